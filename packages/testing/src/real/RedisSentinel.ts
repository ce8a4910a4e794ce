import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Configurable, unwrapOptions } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { layerWithFaults } from "./internal/layer.ts"
import { makeSentinel } from "./internal/sentinel.ts"
import type * as Types from "./internal/types/RedisSentinel.ts"

/**
 * A real primary, its replicas and three Sentinels, on loopback. The Sentinels' timers are shortened, so that a failover
 * takes a few seconds, unless `timings` is `stock`.
 *
 * @example
 * Effect.gen(function* () {
 *   const deployment = yield* RedisSentinel.make()
 *   yield* (yield* deployment.primary).freeze
 *   yield* deployment.settled // a replica has taken over
 * }).pipe(Effect.scoped)
 */
export class RedisSentinel extends Context.Service<RedisSentinel, RedisSentinel.Service>()(
  "redwheel/testing/RedisSentinel"
) {
  /** Starts the servers and the Sentinels, and waits until they are settled. */
  static readonly make = (
    options: RedisSentinel.Options = {}
  ): Effect.Effect<RedisSentinel.Service, RedisError, Scope.Scope> => makeSentinel(options)

  /** The deployment and its `Faults`. */
  static readonly layer = (options?: RedisSentinel.Options): Layer.Layer<RedisSentinel | Faults, RedisError> =>
    layerWithFaults(RedisSentinel, RedisSentinel.make(options))

  /** `layer`, with its options from `Config`. */
  static readonly layerConfig = (
    options: Configurable<RedisSentinel.Options> | Config.Wrap<RedisSentinel.Options>
  ): Layer.Layer<RedisSentinel | Faults, RedisError | Config.ConfigError> =>
    layerWithFaults(RedisSentinel, Effect.flatMap(unwrapOptions<RedisSentinel.Options>(options), RedisSentinel.make))
}

export declare namespace RedisSentinel {
  /** How to start the deployment. `password` and `config` are for the servers alone. */
  export type Options = Types.Options
  /** The deployment and its controls. */
  export type Service = Types.Service
}
