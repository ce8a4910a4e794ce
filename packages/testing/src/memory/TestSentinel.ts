import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { layerWithTransport } from "./internal/layers.ts"
import { makeSentinel } from "./internal/sentinel/service.ts"
import type * as Types from "./internal/types/TestSentinel.ts"

/**
 * A test double of a primary, its replicas and three Sentinels. `TestRedis.layerSentinel` provides it with a client. As
 * under real Sentinels, a replaced primary goes on taking writes, and losing them, until it is told: after 2 seconds, or
 * 10 with `stock` timings.
 *
 * @example
 * Effect.gen(function* () {
 *   const deployment = yield* TestSentinel
 *   yield* (yield* deployment.primary).freeze
 *   yield* TestClock.adjust("32 seconds") // a replica has taken over
 * }).pipe(Effect.provide(TestRedis.layerSentinel({ timings: "stock" })))
 */
export class TestSentinel extends Context.Service<TestSentinel, TestSentinel.Service>()(
  "redwheel/testing/TestSentinel"
) {
  /** The deployment, with no client yet. */
  static readonly make = (
    options: TestSentinel.Options = {}
  ): Effect.Effect<TestSentinel.Service, RedisError, Scope.Scope> => makeSentinel(options)

  /** The deployment as the `Transport`, so that every client Layer built on it with `TestSentinel.seed` shares it. */
  static readonly layerTransport = (options?: TestSentinel.Options): Layer.Layer<TestSentinel | Faults, RedisError> =>
    layerWithTransport(TestSentinel, TestSentinel.make(options))

  /** Where the first Sentinel is, on the deployment's own `Transport`. */
  static readonly seed: string = "redis://memory.invalid:26379"
}

export declare namespace TestSentinel {
  /** The shape of the deployment. `password` and `config` are for the servers alone. */
  export type Options = Types.Options
  /** The deployment and its controls. `seeds` are the URLs of the Sentinels. */
  export type Service = Types.Service
}
