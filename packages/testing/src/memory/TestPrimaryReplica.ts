import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { makePrimaryReplica } from "./internal/group/primaryReplica.ts"
import { layerWithTransport } from "./internal/layers.ts"
import type * as Memory from "./Memory.ts"

/**
 * A test double of a primary and its replicas with no Sentinel or Cluster, so nobody is promoted unless the test says so.
 * `TestRedis.layerPrimaryReplica` provides it with a client.
 *
 * @example
 * Effect.gen(function* () {
 *   const deployment = yield* TestPrimaryReplica
 *   yield* (yield* deployment.primary).kill
 *   yield* deployment.failover()
 * }).pipe(Effect.provide(TestRedis.layerPrimaryReplica()))
 */
export class TestPrimaryReplica extends Context.Service<TestPrimaryReplica, TestPrimaryReplica.Service>()(
  "redwheel/testing/TestPrimaryReplica"
) {
  /** The deployment, with no client yet. */
  static readonly make = (
    options: TestPrimaryReplica.Options = {}
  ): Effect.Effect<TestPrimaryReplica.Service, RedisError, Scope.Scope> => makePrimaryReplica(options)

  /** The deployment as the `Transport`, so that every client Layer built on it with `TestPrimaryReplica.seeds` shares it. */
  static readonly layerTransport = (
    options?: TestPrimaryReplica.Options
  ): Layer.Layer<TestPrimaryReplica | Faults, RedisError> =>
    layerWithTransport(TestPrimaryReplica, TestPrimaryReplica.make(options))

  /** Where the first primary and the first replica are, on the deployment's own `Transport`. */
  static readonly seeds: ReadonlyArray<string> = ["redis://memory.invalid:6379", "redis://memory.invalid:6380"]
}

export declare namespace TestPrimaryReplica {
  /** The shape of the deployment. */
  export type Options = Memory.GroupOptions
  /** The deployment and its controls. `seeds` are the URLs of all its servers. */
  export type Service = Memory.Group
}
