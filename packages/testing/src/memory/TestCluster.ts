import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { makeCluster } from "./internal/cluster/service.ts"
import { layerWithTransport } from "./internal/layers.ts"
import type * as Types from "./internal/types/TestCluster.ts"

/**
 * A test double of Redis Cluster, made of the servers of `TestRedis`. `TestRedis.layerCluster` provides it with a
 * client. There is no gossip: every node learns of a change at once.
 *
 * @example
 * Effect.gen(function* () {
 *   const cluster = yield* TestCluster
 *   yield* (yield* cluster.primaryOf("visits")).kill
 *   yield* TestClock.adjust("2 seconds") // its replica has taken over
 * }).pipe(Effect.provide(TestRedis.layerCluster()))
 */
export class TestCluster extends Context.Service<TestCluster, TestCluster.Service>()("redwheel/testing/TestCluster") {
  /** A cluster with no client yet. */
  static readonly make = (
    options: TestCluster.Options = {}
  ): Effect.Effect<TestCluster.Service, RedisError, Scope.Scope> => makeCluster(options)

  /** A cluster as the `Transport`, so that every client Layer built on it with `TestCluster.seed` shares that cluster. */
  static readonly layerTransport = (options?: TestCluster.Options): Layer.Layer<TestCluster | Faults, RedisError> =>
    layerWithTransport(TestCluster, TestCluster.make(options))

  /** Where the first node is, on the cluster's own `Transport`. */
  static readonly seed: string = "redis://memory.invalid:7000"
}

export declare namespace TestCluster {
  /** The shape of a cluster. */
  export type Options = Types.Options
  /** A server of the cluster. */
  export type Node = Types.Node
  /** A slot by its number, or by a key in it. */
  export type Slot = Types.Slot
  /** A slot on its way. Its source answers `ASK` for the keys that it no longer has. A failover does not end it. */
  export type Move = Types.Move
  /** A cluster and its controls. `call` goes to the node that has the command's first key. */
  export type Service = Types.Service
}
