import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Random } from "effect"
import { TestClock } from "effect/testing"
import { Redis } from "redwheel"
import { Cluster } from "redwheel/cluster"
import { Fault, TestCluster, TestRedis } from "redwheel/testing"

/** Runs the effect while the clock moves on. */
const during = Effect.fnUntraced(function* <A, E, R>(seconds: number, effect: Effect.Effect<A, E, R>) {
  const fiber = yield* Effect.forkChild(effect)
  yield* (yield* TestCluster).settle
  yield* TestClock.adjust(seconds * 1000)
  return yield* Fiber.join(fiber)
})

it.effect("makes a killed primary a delay for the cluster client", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster
    yield* Redis.incr("visits")
    yield* (yield* cluster.primaryOf("visits")).kill
    expect(yield* during(10, Redis.once(Redis.incr("visits")))).toBe(2)
    const increments = (yield* cluster.survivingWrites).filter(({ args }) => args[0] === "INCR")
    expect(increments.map(({ at }) => at >= 2000)).toEqual([false, true])
  }).pipe(Effect.provide(TestRedis.layerCluster({ password: "secret" })))
)

it.effect("waits out the failover of the node that a moving slot's ASK names", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster
    yield* Redis.mset({ "{a}1": "one", "{b}1": "two" })
    const { moveKeys, target } = yield* cluster.beginMove("{a}", yield* cluster.primaryOf("{b}"))
    yield* Effect.andThen(moveKeys(), cluster.settle)
    yield* target.freeze
    expect(yield* during(30, Redis.get("{a}1"))).toEqual(Option.some("one"))
  }).pipe(Effect.provide(TestRedis.layerCluster({ timings: "stock" })))
)

it.effect("lets the cluster client follow a slot as it moves", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster
    yield* Redis.set("{a}1", "one")
    const move = yield* cluster.beginMove("{a}", yield* cluster.primaryOf("{b}"))
    yield* move.moveKeys()
    expect(yield* Redis.get("{a}1")).toEqual(Option.some("one"))
    yield* move.finish
    expect(yield* Redis.append("{a}1", "!")).toBe(4)
    expect((yield* move.target.executedWrites).map(({ args }) => args[0])).toEqual(["APPEND"])
  }).pipe(Effect.provide(TestRedis.layerCluster({ protocol: 2 })))
)

it.effect("shows the cluster client a thousand nodes", () =>
  Effect.gen(function* () {
    yield* Redis.set("k", "v")
    expect(yield* (yield* Cluster).view).toHaveLength(1000)
  }).pipe(Effect.provide(TestRedis.layerCluster({ shards: 500 })))
)

it.live("replays every request of a run with faults, at the same times", () =>
  Effect.gen(function* () {
    const run = (seed: number) =>
      Effect.gen(function* () {
        const { faults, primaryOf } = yield* TestCluster
        yield* faults.inject(Fault.dropReply({ skip: 3, times: 4 }), Fault.failover({ after: "1 second" }))
        yield* (yield* primaryOf("k0")).kill
        const work = (key: number) =>
          Effect.forEach([1, 2, 3, 4], (n) => Effect.delay(Effect.ignore(Redis.set(`k${key}`, String(n))), 400))
        yield* during(30, Effect.forEach([0, 1, 2, 3, 4, 5], work, { concurrency: "unbounded" }))
        return (yield* faults.record).map(({ at, node, connection, args }) => [at, node, connection, ...args].join(" "))
      }).pipe(Effect.provide(TestRedis.layerCluster()), Effect.provide(TestClock.layer()), Random.withSeed(seed))
    const first = yield* run(1)
    expect(yield* run(1)).toEqual(first)
    expect(yield* run(2)).not.toEqual(first)
  })
)
