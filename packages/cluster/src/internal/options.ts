import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Redacted from "effect/Redacted"
import {
  endpointOf,
  invalidConfig,
  type ParsedUrl,
  type Profile,
  profileOf,
  readUrl,
  refuseUnknownOptions,
  requireVariable
} from "#core/model"
import * as Policy from "#core/Policy"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../Nodes.ts"
import type { TcpEndpoint } from "./topology/addressing.ts"

const kinds = {
  eager: "boolean",
  mapAddress: "function",
  tlsName: "function",
  readFrom: "function",
  zone: "string",
  zoneOf: "function"
} as const satisfies Record<Exclude<keyof Nodes.Options, keyof RedisClient.CommonOptions>, string>

export const checkOptions: (options: Nodes.Options, own: ReadonlyArray<string>) => Effect.Effect<void, RedisError> =
  Effect.fnUntraced(function* (options, own) {
    yield* refuseUnknownOptions(options, [...own, ...Object.keys(kinds)])
    for (const [name, kind] of Object.entries(kinds)) {
      const value: unknown = Reflect.get(options, name)
      if (value === undefined || typeof value === kind) continue
      const hint = name === "readFrom" ? "; a setting by name goes in the policy, as topology.readFrom" : ""
      return yield* invalidConfig(`${name} must be a ${kind}${hint}`)
    }
    if (options.lazy && options.eager) return yield* invalidConfig("a client cannot be both lazy and eager")
  })

export interface SeededOptions extends Nodes.Options {
  readonly seeds: ReadonlyArray<string | Redacted.Redacted<string>>
}

/** The entry points, and how to log in to them. */
export interface Seeds {
  readonly endpoints: ReadonlyArray<TcpEndpoint>
  readonly profile: Profile
}

export const readSeeds: (
  option: string,
  given: unknown,
  options: RedisClient.CommonOptions,
  defaultPort?: number
) => Effect.Effect<Seeds, RedisError> = Effect.fnUntraced(function* (option, given, options, defaultPort) {
  if (!Array.isArray(given) || given.length === 0) return yield* invalidConfig(`${option} must list at least one URL`)
  const urls = yield* Effect.forEach(given, (url) => readUrl(url, defaultPort))
  const stated = <Key extends keyof ParsedUrl>(key: Key): ParsedUrl[Key] | undefined =>
    urls.find((url) => url[key] !== undefined)?.[key]
  for (const key of ["tls", "username", "password", "database"] as const) {
    if (urls.every((url) => url[key] === undefined || Equal.equals(url[key], stated(key)))) continue
    return yield* invalidConfig(`the URLs in ${option} disagree on ${key}`)
  }
  const endpoints: Array<TcpEndpoint> = []
  for (const url of urls) {
    const endpoint = yield* endpointOf(url, options)
    if (endpoint._tag === "Unix") return yield* invalidConfig(`${option} takes TCP addresses, not Unix sockets`)
    endpoints.push(endpoint)
  }
  return { endpoints, profile: yield* profileOf(Object.assign({}, ...urls), options) }
})

/** Comma-separated URLs, which may hold passwords. */
export const urlList = (name: string): Config.Config<ReadonlyArray<Redacted.Redacted<string>>> =>
  Config.map(Config.Redacted(name), (list) =>
    Redacted.value(list)
      .split(",")
      .map((url) => Redacted.make(url.trim()))
  )

export const seedsFromEnvironment: Effect.Effect<SeededOptions, RedisError | Config.ConfigError> = Effect.andThen(
  requireVariable("REDIS_SEEDS", "redis://127.0.0.1:7000,redis://127.0.0.1:7001"),
  () => Config.all({ seeds: urlList("REDIS_SEEDS"), policy: Policy.config() })
)
