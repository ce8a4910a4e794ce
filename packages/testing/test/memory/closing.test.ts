import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream } from "effect"
import { Lock, Redis, RedisClient } from "redwheel"
import { Fault, FaultProxy, Faults, TestRedis } from "redwheel/testing"

const layers: Record<string, Layer.Layer<RedisClient | Faults, unknown>> = {
  "a server": TestRedis.layer(),
  "a cluster": TestRedis.layerCluster(),
  Sentinels: TestRedis.layerSentinel(),
  "a primary with replicas": TestRedis.layerPrimaryReplica(),
  "a shared transport": Layer.provideMerge(RedisClient.layer({ url: TestRedis.url }), TestRedis.layerTransport()),
  "a real server": Layer.unwrap(FaultProxy.useSync(({ url }) => RedisClient.layer({ url }))).pipe(
    Layer.provideMerge(FaultProxy.layerServer())
  )
}

describe.concurrent("a test that fails with commands pending, and a clock that nobody moves, shows its failure", () => {
  for (const [name, layer] of Object.entries(layers)) {
    it.effect(`on ${name}`, () =>
      Effect.gen(function* () {
        const pending: Array<Fiber.Fiber<unknown, unknown>> = []
        const test = Effect.gen(function* () {
          const faults = yield* Faults
          yield* Effect.forkScoped(Stream.runDrain(yield* Redis.subscribe("news")))
          yield* Lock.acquire("job")
          yield* faults.inject(Fault.silence())
          for (const command of [Redis.incr("n"), Redis.once(Redis.incr("n")), Redis.blpop("jobs", "1 hour")]) {
            pending.push(yield* Effect.forkChild<unknown, unknown, RedisClient>(command, { startImmediately: true }))
          }
          return yield* Effect.fail("the assertion")
        })
        expect(yield* Effect.flip(Effect.provide(Effect.scoped(test), layer))).toBe("the assertion")
        for (const exit of yield* Fiber.awaitAll(pending)) expect(exit._tag).toBe("Failure")
      })
    )
  }
})
