import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Supervisor } from "effect"
import { Redis, RedisClient } from "redwheel"
import { canSuspend } from "../../src/internal/engine/executor/suspension.ts"
import { start, withRig } from "../support.ts"

it.effect("the installed Effect lets a command suspend its fiber directly", () =>
  Effect.map(Effect.fiber, (fiber) => expect(canSuspend(fiber)).toBe(true))
)

it.live(
  "under a Supervisor a command waits through Effect.callback, and behaves the same",
  withRig({}, function* ({ proxy }) {
    const supervised = Effect.gen(function* () {
      expect(canSuspend(yield* Effect.fiber)).toBe(false)
      yield* Redis.mset({ a: "A", b: "B" })
      yield* proxy.holdReplies()
      const first = yield* start(Redis.get("a"))
      yield* proxy.awaitHeldReplies()
      yield* Fiber.interrupt(first)
      yield* proxy.releaseReplies
      return yield* Redis.get("b")
    })
    const supervisor = { onStart() {}, onEnd() {}, onBlock() {}, onUnblock() {} }
    const fiber = yield* Effect.provideService(Effect.forkChild(supervised), Supervisor.Supervisor, supervisor)
    expect(yield* Fiber.join(fiber)).toEqual(Option.some("B"))
  })
)

it.live(
  "a client whose run is wrapped sees each command",
  withRig({}, function* ({ client }) {
    const seen: Array<string> = []
    const wrapped = { ...client, run: (command) => (seen.push(command.name), client.run(command)) }
    expect(yield* Effect.provideService(Redis.incr("n"), RedisClient, wrapped)).toBe(1)
    expect(seen).toEqual(["INCR"])
  })
)
