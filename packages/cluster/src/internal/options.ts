import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import { type Configurable, invalidConfig, refuseUnknownOptions, requireVariable, unwrapOptions } from "#core/model"
import * as Policy from "#core/Policy"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../Nodes.ts"
import { urlList } from "./seeds.ts"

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

/** What a `layerConfig` was given, or else the environment's seeds and policy. */
export const seededOptionsFrom = (
  given: Configurable<SeededOptions> | Config.Wrap<SeededOptions> | undefined
): Effect.Effect<SeededOptions, RedisError | Config.ConfigError> =>
  given === undefined
    ? Effect.andThen(
        requireVariable("REDIS_SEEDS", "redis://127.0.0.1:7000,redis://127.0.0.1:7001"),
        Config.all({ seeds: urlList("REDIS_SEEDS"), policy: Policy.config() })
      )
    : unwrapOptions<SeededOptions>(given)
