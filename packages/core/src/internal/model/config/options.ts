import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import type { RedisClient } from "../client.ts"
import { invalidConfig, type RedisError } from "../errors.ts"
import type { Endpoint } from "../transport.ts"
import { defaultLimits, type Limits } from "../../ground/protocol/decoder.ts"
import { millisOrNaN } from "./duration.ts"
import { reveal } from "./secret.ts"
import { type ParsedUrl, parseUrl } from "./url.ts"

/** How a connection introduces itself. */
export interface Profile {
  readonly credentials: Effect.Effect<RedisClient.Credentials | undefined, unknown>
  readonly protocol: 2 | 3 | "auto"
  /** Send no HELLO, CLIENT or INFO. */
  readonly minimal: boolean
  readonly database: number
  /** CLIENT SETNAME changes it for later connections. */
  name: string | undefined
}

const defaultKeepAlive = 15_000

const commonKeys = [
  "username",
  "password",
  "credentials",
  "database",
  "tls",
  "keepAlive",
  "protocol",
  "minimalHandshake",
  "clientName",
  "keyPrefix",
  "lazy",
  "limits",
  "metrics",
  "policy",
  "policyUpdates"
] as const satisfies ReadonlyArray<keyof RedisClient.CommonOptions>

export const insist = (holds: boolean, message: string): Effect.Effect<void, RedisError> =>
  holds ? Effect.void : invalidConfig(message)

/** A misspelt option would otherwise fall back to a default. */
export const refuseUnknownOptions = (options: object, own: ReadonlyArray<string>): Effect.Effect<void, RedisError> => {
  const known: ReadonlyArray<string> = [...own, ...commonKeys]
  if (typeof options !== "object" || options === null)
    return invalidConfig("the options must be an object, as in { url }")
  const unknown = Object.keys(options).find((key) => !known.includes(key))
  return insist(unknown === undefined, `there is no option "${unknown}"; the options are ${known.join(", ")}`)
}

/** `Config`'s own error for a missing variable does not say what to put there. */
export const requireVariable = (name: string, example: string): Effect.Effect<void, RedisError | Config.ConfigError> =>
  Effect.flatMap(Config.option(Config.String(name)), (value) =>
    insist(Option.isSome(value), `${name} is not set; set it to something like ${example}`)
  )

export const readUrl = (
  url: string | Redacted.Redacted<string>,
  defaultPort?: number
): Effect.Effect<ParsedUrl, RedisError> => Effect.fromResult(parseUrl(reveal(url), defaultPort))

/** Where a URL points, with the options' TLS settings and keepalive. */
export const endpointOf: (
  url: Pick<ParsedUrl, "address" | "tls">,
  options: Pick<RedisClient.CommonOptions, "tls" | "keepAlive">
) => Effect.Effect<Endpoint, RedisError> = Effect.fnUntraced(function* ({ address, tls: secure }, { tls, keepAlive }) {
  yield* insist(!(secure && tls === false), "the URL asks for TLS but the tls option is false")
  if ("path" in address) {
    yield* insist(!tls, "a Unix socket does not take TLS")
    return { _tag: "Unix", path: address.path }
  }
  const interval = millisOrNaN(keepAlive === false ? 0 : (keepAlive ?? defaultKeepAlive))
  yield* insist(interval >= 0 && interval < 2 ** 31, "keepAlive must be a finite duration, or false")
  const settings = typeof tls === "object" && tls !== null ? tls : secure || tls ? {} : undefined
  return { _tag: "Tcp", ...address, tls: settings, keepAlive: interval }
})

/** How to introduce a connection. What both the URL and an option state must agree. */
export const profileOf: (
  url: Pick<ParsedUrl, "username" | "password" | "database">,
  options: RedisClient.CommonOptions
) => Effect.Effect<Profile, RedisError> = Effect.fnUntraced(function* (url, options) {
  const given = options.password === undefined ? undefined : reveal(options.password)
  const inUrl = url.password === undefined ? undefined : reveal(url.password)
  for (const [name, option, stated] of [
    ["username", options.username || undefined, url.username],
    ["password", given || undefined, inUrl],
    ["database", options.database, url.database]
  ]) {
    yield* insist((option ?? stated) === (stated ?? option), `the URL and the ${name} option disagree; keep one`)
  }
  const username = options.username || url.username
  const password = given || inUrl
  const database = options.database ?? url.database ?? 0
  const { credentials, protocol = "auto", minimalHandshake = false, clientName } = options
  yield* insist(typeof (password ?? "") === "string", "the password must be a string or Redacted")
  yield* insist(credentials === undefined || Effect.isEffect(credentials), "credentials must be an Effect")
  yield* insist(credentials === undefined || password === undefined, "give either a password or credentials, not both")
  yield* insist(Number.isSafeInteger(database) && database >= 0, "the database must be a whole number from 0")
  yield* insist([2, 3, "auto"].includes(protocol), 'the protocol must be 2, 3 or "auto"')
  yield* insist(!(minimalHandshake && protocol === 3), "RESP3 needs HELLO, which minimalHandshake does not send")
  yield* insist(/^[!-~]*$/.test(clientName ?? ""), "a client name may hold only printable ASCII, without blanks")
  const fixed = (username ?? password) === undefined ? undefined : { username, password: Redacted.make(password ?? "") }
  return {
    credentials:
      credentials?.pipe(Effect.map((fresh) => ({ ...fresh, username: fresh.username ?? username }))) ??
      Effect.succeed(fixed),
    protocol,
    minimal: minimalHandshake,
    database,
    name: clientName
  }
})

export const limitsOf = (given: RedisClient.CommonOptions["limits"]): Effect.Effect<Limits, RedisError> => {
  const stated = Object.entries(given ?? {}).filter(([, value]) => value !== undefined)
  const wrong = stated.find(
    ([key, value]) => !Object.hasOwn(defaultLimits, key) || !(Number.isSafeInteger(value) && value > 0)
  )
  if (wrong === undefined) return Effect.succeed({ ...defaultLimits, ...Object.fromEntries(stated) })
  return invalidConfig(
    `limits.${wrong[0]} is refused: ${Object.keys(defaultLimits).join(", ")} take a positive whole number`
  )
}
