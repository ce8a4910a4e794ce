import { expect, layer } from "@effect/vitest"
import { Clock, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { Redis } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { noHealing, rig } from "./rig.ts"

layer(RedisServer.layer(), { excludeTestServices: true })("a command that starts without a timer", (it) => {
  it.effect.each([200, 250, 251, 1000])("ends %i ms after its call, whether it was written or held back", (total) =>
    Effect.gen(function* () {
      const { proxy, use } = yield* rig({ ...noHealing, timeout: { total, attempt: 5000 } })
      yield* proxy.holdReplies()
      const timed = Effect.gen(function* () {
        const started = yield* Clock.currentTimeMillis
        const error = yield* Effect.flip(use(Redis.incr("n")))
        return { took: (yield* Clock.currentTimeMillis) - started, outcome: error.outcome }
      })
      const calls = []
      // A new connection takes 64 commands before its first answer, so the later ones stay in the queue.
      for (const pause of [7, 100, 160, 0]) {
        for (let call = 0; call < 30; call++) calls.push(yield* Effect.forkChild(timed, { startImmediately: true }))
        yield* TestClock.adjust(pause)
      }
      yield* TestClock.adjust(total)
      const ends = yield* Fiber.joinAll(calls)
      expect(new Set(ends.map(({ took }) => took))).toEqual(new Set([total]))
      expect(new Set(ends.map(({ outcome }) => outcome))).toEqual(new Set(["Unknown", "NotExecuted"]))
    }).pipe(Effect.provide(TestClock.layer()))
  )
})
