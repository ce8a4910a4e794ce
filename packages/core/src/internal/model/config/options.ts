import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import type { RedisClient } from "../client.ts"
import { invalidConfig, type RedisError } from "../errors.ts"
import { type EndpointType, endpointTypes } from "../notices.ts"
import type { Endpoint } from "../transport.ts"
import { defaultLimits, type Limits } from "../../ground/protocol/decoder.ts"
import { millisWithUnit } from "./duration.ts"
import { refuseWrongKinds } from "./kinds.ts"
import { warnOfMisspeltCredentials } from "./names.ts"
import { reveal } from "./secret.ts"
import { type ParsedUrl, parseUrl } from "./url.ts"

/** How a connection introduces itself. */
export interface Profile {
  readonly credentials: Effect.Effect<RedisClient.Credentials | undefined, unknown>
  /** The credentials can differ from one dial to the next. */
  readonly hasProvider: boolean
  readonly protocol: 2 | 3 | "auto"
  /** Send no HELLO, CLIENT or INFO. */
  readonly minimal: boolean
  /** `true` asks for the kind of address that was given. */
  readonly notices: boolean | EndpointType
  readonly database: number
  /** CLIENT SETNAME changes it for later connections. */
  name: string | undefined
}

const defaultKeepAlive = 15_000

/** Linux takes no more than these, and Node does not report its refusal. */
const maxProbeInterval = 32_767_000
const maxProbes = 127

export const insist = (holds: boolean, message: string): Effect.Effect<void, RedisError> =>
  holds ? Effect.void : invalidConfig(message)

/** `Config`'s own error for a missing variable does not say what to put there. */
export const requireVariable = (name: string, example: string): Effect.Effect<void, RedisError | Config.ConfigError> =>
  Effect.flatMap(Config.option(Config.String(name)), (value) =>
    insist(Option.isSome(value), `${name} is not set; set it to something like ${example}`)
  )

export const readUrl = (
  url: string | Redacted.Redacted<string> | URL,
  defaultPort?: number
): Effect.Effect<ParsedUrl, RedisError> =>
  Effect.tap(Effect.fromResult(parseUrl(url instanceof URL ? url.href : reveal(url), defaultPort)), ({ warning }) =>
    warning === undefined ? Effect.void : Effect.logWarning(`Redis: ${warning}`)
  )

type KeepAliveOptions = Pick<RedisClient.CommonOptions, "keepAlive" | "keepAliveInterval" | "keepAliveCount">

const keepAliveOf = Effect.fnUntraced(function* (options: KeepAliveOptions) {
  const { keepAliveInterval, keepAliveCount: count } = options
  const keepAlive = millisWithUnit(options.keepAlive === false ? 0 : (options.keepAlive ?? defaultKeepAlive))
  yield* insist(
    keepAlive >= 0 && keepAlive < 2 ** 31,
    'keepAlive must be a finite duration, such as "15 seconds", or false; the probes are set by keepAliveInterval and keepAliveCount'
  )
  if (keepAliveInterval === undefined && count === undefined) return { keepAlive }
  const interval = keepAliveInterval === undefined ? undefined : millisWithUnit(keepAliveInterval)
  yield* insist(keepAlive > 0, "keepAliveInterval and keepAliveCount need keepAlive, which is turned off")
  yield* insist(
    interval === undefined || (interval >= 1000 && interval <= maxProbeInterval),
    'keepAliveInterval must be a duration from 1 second to 9 hours, such as "5 seconds"'
  )
  yield* insist(
    count === undefined || (Number.isInteger(count) && count >= 1 && count <= maxProbes),
    `keepAliveCount must be a whole number from 1 to ${maxProbes}`
  )
  return { keepAlive, keepAliveProbes: { interval, count } }
})

/** Where a URL points, with the options' TLS settings and keepalive. */
export const endpointOf: (
  url: Pick<ParsedUrl, "address" | "tls" | "family">,
  options: Pick<RedisClient.CommonOptions, "tls"> & KeepAliveOptions
) => Effect.Effect<Endpoint, RedisError> = Effect.fnUntraced(function* ({ address, tls: secure, family }, options) {
  const { tls } = options
  // The Sentinels have options of their own.
  yield* refuseWrongKinds(options)
  yield* insist(!(secure && tls === false), "the URL asks for TLS but the tls option is false")
  if ("path" in address) {
    yield* insist(!tls && !secure, "a Unix socket does not take TLS")
    return { _tag: "Unix", path: address.path }
  }
  const settings = typeof tls === "object" && tls !== null ? tls : secure || tls ? {} : undefined
  return { _tag: "Tcp", ...address, ...(family && { family }), tls: settings, ...(yield* keepAliveOf(options)) }
})

/** The provider's credentials, with the user name of the options where they have none. */
const provided = (
  provider: Effect.Effect<RedisClient.Credentials, unknown>,
  username: string | undefined
): Profile["credentials"] => {
  let looked = false
  return Effect.flatMap(provider, (fresh) => {
    const look = looked ? Effect.void : warnOfMisspeltCredentials(fresh)
    looked = true
    const expiresIn = fresh.expiresIn && millisWithUnit(fresh.expiresIn)
    return Effect.as(look, { ...fresh, username: fresh.username ?? username, expiresIn })
  })
}

/** How to introduce a connection. What both the URL and an option state must agree. */
export const profileOf: (
  url: Pick<ParsedUrl, "username" | "password" | "database" | "protocol" | "clientName">,
  options: RedisClient.CommonOptions
) => Effect.Effect<Profile, RedisError> = Effect.fnUntraced(function* (url, options) {
  const given = options.password === undefined ? undefined : reveal(options.password)
  const inUrl = url.password === undefined ? undefined : reveal(url.password)
  for (const [name, option, stated] of [
    ["username", options.username || undefined, url.username],
    ["password", given || undefined, inUrl],
    ["database", options.database, url.database],
    ["protocol", options.protocol === "auto" ? undefined : options.protocol, url.protocol],
    ["clientName", options.clientName || undefined, url.clientName]
  ]) {
    yield* insist((option ?? stated) === (stated ?? option), `the URL and the ${name} option disagree; keep one`)
  }
  const username = options.username || url.username
  const password = given || inUrl
  const database = options.database ?? url.database ?? 0
  const {
    credentials,
    protocol: chosen = "auto",
    minimalHandshake = false,
    maintenanceNotices: notices = true
  } = options
  const protocol = url.protocol ?? chosen
  const clientName = url.clientName ?? (options.clientName ? String(options.clientName) : undefined)
  yield* insist(typeof (password ?? "") === "string", "the password must be a string or Redacted")
  yield* insist(credentials === undefined || Effect.isEffect(credentials), "credentials must be an Effect")
  yield* insist(credentials === undefined || password === undefined, "give either a password or credentials, not both")
  yield* insist(Number.isSafeInteger(database) && database >= 0, "the database must be a whole number from 0")
  yield* insist([2, 3, "auto"].includes(protocol), 'the protocol must be 2, 3 or "auto"')
  yield* insist(!(minimalHandshake && protocol === 3), "RESP3 needs HELLO, which minimalHandshake does not send")
  yield* insist(/^[!-~]*$/.test(clientName ?? ""), "a client name may hold only printable ASCII, without blanks")
  yield* insist(
    typeof notices === "boolean" || endpointTypes.includes(notices),
    `maintenanceNotices must be true, false or one of ${endpointTypes.join(", ")}`
  )
  const fixed = (username ?? password) === undefined ? undefined : { username, password: Redacted.make(password ?? "") }
  return {
    credentials: credentials === undefined ? Effect.succeed(fixed) : provided(credentials, username),
    hasProvider: credentials !== undefined,
    protocol,
    minimal: minimalHandshake,
    notices,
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
