import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { type Configurable, requireVariable, unwrapOptions } from "#core/model"
import * as Policy from "#core/Policy"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { layerWithClient, makeNodesClient } from "./internal/client.ts"
import { readUrls, urlList } from "./internal/seeds.ts"
import { readSentinelOptions } from "./internal/sentinel/options.ts"
import { SentinelRouter } from "./internal/sentinel/router.ts"
import type * as Nodes from "./Nodes.ts"

/**
 * A client for a primary that Sentinels watch. Its Layers provide `RedisClient` for commands, and this service for the
 * primary and its replicas.
 *
 * @example
 * Redis.get("greeting").pipe(Effect.provide(Sentinel.layer({ name: "main", sentinels: ["redis://127.0.0.1:26379"] })))
 */
export class Sentinel extends Context.Service<Sentinel, Nodes.Service>()("redwheel/cluster/Sentinel") {
  /** Asks the Sentinels for the primary. The result is also a `RedisClient.Service`. */
  static readonly make: (options: Sentinel.Options) => Effect.Effect<Nodes.Service, RedisError, Scope.Scope> =
    Effect.fnUntraced(function* (options) {
      const group = yield* readSentinelOptions(options)
      return yield* makeNodesClient(options, group.profile, (executor) => new SentinelRouter(executor, options, group))
    })

  /** Provides a client that follows the primary. It fails if no primary can be reached, unless it is `lazy`. */
  static readonly layer = (options: Sentinel.Options): Layer.Layer<RedisClient | Sentinel, RedisError> =>
    layerWithClient(Sentinel, Sentinel.make(options))

  /**
   * `layer` from `Config`. With no argument it reads `REDIS_SENTINEL_NAME`, the comma-separated `REDIS_SENTINELS`, the
   * servers' `REDIS_PASSWORD` if it is set, and `REDIS_POLICY_…`.
   */
  static readonly layerConfig = (
    options?: Configurable<Sentinel.Options> | Config.Wrap<Sentinel.Options>
  ): Layer.Layer<RedisClient | Sentinel, RedisError | Config.ConfigError> =>
    layerWithClient(
      Sentinel,
      Effect.gen(function* () {
        if (options === undefined) {
          yield* requireVariable("REDIS_SENTINELS", "redis://127.0.0.1:26379,redis://127.0.0.1:26380")
          // A redis+sentinel:// URL holds the name, and its refusal says what to write.
          yield* readUrls("REDIS_SENTINELS", yield* urlList("REDIS_SENTINELS"))
          yield* requireVariable("REDIS_SENTINEL_NAME", "mymaster")
        }
        const config = options ?? {
          name: Config.String("REDIS_SENTINEL_NAME"),
          sentinels: urlList("REDIS_SENTINELS"),
          password: Config.withDefault(Config.Redacted("REDIS_PASSWORD"), undefined),
          policy: Policy.config()
        }
        return yield* Sentinel.make(yield* unwrapOptions<Sentinel.Options>(config))
      })
    )
}

export declare namespace Sentinel {
  /** Options for a Sentinel group. The credentials, `tls` and `database` at this level are for the servers. */
  export interface Options extends Nodes.Options {
    /** The name that the Sentinels know the primary by. */
    readonly name: string
    /** The URLs of some of the Sentinels. Credentials and `rediss://` in them are for the Sentinels alone. */
    readonly sentinels: ReadonlyArray<string | Redacted.Redacted<string>>
    /** How to log in to the Sentinels. With `rediss://` URLs and no `tls` here, the servers' `tls` is used. */
    readonly sentinelOptions?:
      | Pick<RedisClient.CommonOptions, "username" | "password" | "credentials" | "tls">
      | undefined
  }
}
