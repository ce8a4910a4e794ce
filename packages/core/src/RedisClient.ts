import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { makeClient } from "./internal/engine/client.ts"
import { standaloneRouter } from "./internal/engine/router/standalone.ts"
import type { RedisClient } from "./internal/model/client.ts"
import { refuseUnknownOptions } from "./internal/model/config/names.ts"
import { endpointOf, profileOf, readUrl, requireVariable } from "./internal/model/config/options.ts"
import { type Configurable, unwrapOptions } from "./internal/model/config/unwrap.ts"
import * as Policy from "./Policy.ts"
import type { RedisError } from "./RedisError.ts"

/** The key of the service, with its constructors. It is exported for inferred.ts. */
export class ClientService extends Context.Service<RedisClient, RedisClient.Service>()("redwheel/RedisClient") {
  /** Connects to one server. Closing the scope lets running commands finish for a while, then ends every connection. */
  static readonly make: (options: RedisClient.Options) => Effect.Effect<RedisClient.Service, RedisError, Scope.Scope> =
    Effect.fnUntraced(function* (options) {
      yield* refuseUnknownOptions(options, ["url", "anyMode"])
      const url = yield* readUrl(options.url)
      const endpoint = yield* endpointOf(url, options)
      const profile = yield* profileOf(url, options)
      return yield* makeClient(options, profile, (executor) => standaloneRouter(executor, endpoint, options))
    })

  /** Provides a client for one server. A wrong address or password fails the Layer, unless it is `lazy`. */
  static readonly layer = (options: RedisClient.Options): Layer.Layer<RedisClient, RedisError> =>
    Layer.effect(RedisClient, RedisClient.make(options))

  /**
   * `layer`, where any option at any depth may be a `Config`. With no argument it reads `REDIS_URL`, and the policy from
   * `REDIS_POLICY_…`.
   *
   * @example
   * RedisClient.layerConfig({ url: Config.Redacted("REDIS_URL"), keyPrefix: "app:" })
   */
  static readonly layerConfig = (
    options?: Configurable<RedisClient.Options> | Config.Wrap<RedisClient.Options>
  ): Layer.Layer<RedisClient, RedisError | Config.ConfigError> =>
    Layer.effect(
      RedisClient,
      Effect.gen(function* () {
        if (options === undefined) yield* requireVariable("REDIS_URL", "redis://127.0.0.1:6379")
        const config = options ?? { url: Config.Redacted("REDIS_URL"), policy: Policy.config() }
        return yield* RedisClient.make(yield* unwrapOptions<RedisClient.Options>(config))
      })
    )
}

/**
 * The service that commands run on. `RedisClient.layer` provides it for one server; `Cluster.layer`, `Sentinel.layer`
 * and `TestRedis.layer` provide the same service.
 *
 * @example
 * Redis.get("greeting").pipe(Effect.provide(RedisClient.layer({ url: "redis://127.0.0.1:6379" })))
 */
const RedisClient: typeof ClientService = ClientService

// One name for the value here and for the model's types, which the lower layers use too.
export { RedisClient }
