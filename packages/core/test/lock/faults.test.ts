import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope, Supervisor } from "effect"
import { Lock, Policy, RedisClient } from "redwheel"
import { Fault } from "redwheel/testing"
import { counting, tea } from "../sharedCache/support.ts"
import { start, until, withRig } from "../support.ts"
import { holder, inMemory, isFree, on } from "./support.ts"

for (const [how, fault, allowance] of [
  ["cut", Fault.refuse, 2000],
  ["silence", Fault.silence, 7000]
]) {
  for (const lease of [12_000, 15_000, 20_000, 60_000]) {
    it.effect(
      `a lease of ${lease} ms survives a ${how} of 70% less ${allowance} ms, from just before a renewal`,
      inMemory(function* ({ faults, pass }) {
        const first = yield* holder("job", { lease })
        yield* pass(lease / 5 - 10, 1000)
        yield* faults.inject(fault({ during: Math.round(lease * 0.7) - allowance }))
        yield* pass(lease)
        expect(first.holds()).toBe(true)
      })
    )
  }
}

it.live(
  "a caller does not pass one of its client whose first reply is still on its way",
  withRig({}, function* ({ proxy, server }) {
    const direct = on(yield* RedisClient.make({ url: server.url }))
    const first = yield* direct(holder("job"))
    yield* isFree("other")
    const order = []
    const ask = (index) => start(Lock.withLock("job")(Effect.sync(() => order.push(index))))
    yield* proxy.holdReplies()
    const earlier = yield* ask(0)
    yield* proxy.awaitHeldReplies()
    yield* first.release
    const later = yield* ask(1)
    yield* proxy.releaseReplies
    yield* Fiber.joinAll([earlier, later])
    expect(order).toEqual([0, 1])
  })
)

it.live(
  "under atMostOnce, a lost reply fails no step of a lock or a cache",
  withRig({ policy: Policy.presets.atMostOnce }, function* ({ proxy }) {
    const prices = yield* counting()
    yield* Effect.all([isFree("job"), prices.invalidate(tea)])
    const loseReply = proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" }))
    for (const timeout of [0, undefined]) {
      yield* Effect.andThen(loseReply, Lock.withLock("job", { timeout })(Effect.void))
      yield* until(isFree("job"))
    }
    yield* Effect.andThen(loseReply, prices.invalidate(tea))
    yield* loseReply
    expect([yield* prices.get(tea), yield* prices.get(tea)]).toEqual([1, 1])
    expect(yield* proxy.faults.strikes).toHaveLength(4)
  })
)

it.effect(
  "a release that is being retried ends with its client",
  inMemory(function* ({ server, faults, pass }) {
    const live = new Set()
    const supervisor = {
      onStart: (one) => live.add(one),
      onEnd: (one) => live.delete(one),
      onBlock() {},
      onUnblock() {}
    }
    const watched = Effect.provideService(Supervisor.Supervisor, supervisor)
    const scope = yield* Scope.make()
    const client = yield* watched(Scope.provide(server.client({ policy: { retry: { maxAttempts: 1 } } }), scope))
    const first = yield* watched(on(client)(holder("job")))
    yield* faults.inject(Fault.error("LOADING", { command: "@scripting", times: 100 }))
    const releasing = yield* start(first.release)
    yield* pass(1500)
    yield* Fiber.join(releasing)
    yield* Scope.close(scope, Exit.void)
    yield* server.settle
    expect(live.size).toBe(0)
  })
)
