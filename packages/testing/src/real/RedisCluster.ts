import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Configurable, unwrapOptions } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { makeCluster } from "./internal/cluster.ts"
import { layerWithFaults } from "./internal/layer.ts"
import type * as Types from "./internal/types/RedisCluster.ts"

/**
 * A real Redis Cluster on loopback: three primaries with a replica each, unless told otherwise. It takes two to three
 * seconds to start, because a new primary refuses commands for its first two.
 *
 * @example
 * Effect.gen(function* () {
 *   const cluster = yield* RedisCluster.make()
 *   yield* (yield* cluster.primaryOf("visits")).kill
 *   yield* cluster.settled // its replica has taken over
 * }).pipe(Effect.scoped)
 */
export class RedisCluster extends Context.Service<RedisCluster, RedisCluster.Service>()(
  "redwheel/testing/RedisCluster"
) {
  /** Starts a cluster, and waits until it is settled. */
  static readonly make = (
    options: RedisCluster.Options = {}
  ): Effect.Effect<RedisCluster.Service, RedisError, Scope.Scope> => makeCluster(options)

  /** A cluster and its `Faults`. */
  static readonly layer = (options?: RedisCluster.Options): Layer.Layer<RedisCluster | Faults, RedisError> =>
    layerWithFaults(RedisCluster, RedisCluster.make(options))

  /** `layer`, with its options from `Config`. */
  static readonly layerConfig = (
    options: Configurable<RedisCluster.Options> | Config.Wrap<RedisCluster.Options>
  ): Layer.Layer<RedisCluster | Faults, RedisError | Config.ConfigError> =>
    layerWithFaults(RedisCluster, Effect.flatMap(unwrapOptions<RedisCluster.Options>(options), RedisCluster.make))
}

export declare namespace RedisCluster {
  /** How to start a cluster. */
  export type Options = Types.Options
  /** A server of the cluster. */
  export type Node = Types.Node
  /** A slot by its number, or by a key in it. */
  export type Slot = Types.Slot
  /** A slot on its way. Its source answers `ASK` for the keys that it no longer has. */
  export type Move = Types.Move
  /** A cluster and its controls. */
  export type Service = Types.Service
}
