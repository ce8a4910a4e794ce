import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import { loadLua } from "./lua/load.ts"
import type { LuaEngine } from "./lua/engine.ts"

export type Cancel = () => void

/** All that the servers take from outside. It comes from the Layer's context, so a seed and a clock replay a run. */
export interface World {
  readonly lua: LuaEngine
  /** Whole milliseconds since the epoch. */
  now(): number
  /** At least 0 and below 1. */
  random(): number
  /** Counts up. */
  next(): number
  /** Runs the task on a later turn of the scheduler, in order. */
  defer(task: () => void): void
  after(millis: number, task: () => void): Cancel
  /** Waits until nothing has been deferred for a while, without moving the clock. */
  readonly settle: Effect.Effect<void>
}

/** More turns than a client takes between hearing a reply and writing its next request. */
export const quietTurns = 16

export const makeWorld: Effect.Effect<World, never, Scope.Scope> = Effect.gen(function* () {
  const lua = yield* loadLua
  const context = yield* Effect.context<never>()
  const clock = Context.get(context, Clock.Clock)
  const random = Context.get(context, Random.Random)
  const dispatcher = Context.get(context, Scheduler.Scheduler).makeDispatcher()
  const fork = Effect.runForkWith(context)
  const timers = new Set<Fiber.Fiber<void>>()
  let open = true
  let deferred = 0
  let counted = 0

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      open = false
      for (const timer of timers) timer.interruptUnsafe()
    })
  )

  const defer = (task: () => void): void => {
    deferred++
    dispatcher.scheduleTask(task, 0)
  }

  return {
    lua,
    now: () => Math.floor(clock.currentTimeMillisUnsafe()),
    random: () => random.nextDoubleUnsafe(),
    next: () => counted++,
    defer,
    after(millis, task) {
      if (!open) return () => {}
      let wanted = true
      // Deferred, so that a task never runs inside its caller and a throw is not lost in an unobserved fiber.
      const fire = Effect.sync(() => defer(() => open && wanted && task()))
      const timer = fork(Effect.andThen(clock.sleep(Duration.millis(millis)), fire))
      timers.add(timer)
      timer.addObserver(() => timers.delete(timer))
      return () => {
        wanted = false
        timer.interruptUnsafe()
      }
    },
    settle: Effect.gen(function* () {
      for (let quiet = 0; quiet < quietTurns;) {
        const before = deferred
        yield* Effect.yieldNow
        quiet = deferred === before ? quiet + 1 : 0
      }
    })
  }
})

/** Forty hexadecimal digits, as run ids and node ids are. */
export const randomId = (world: World): string => {
  let id = ""
  while (id.length < 40) id += (Math.floor(world.random() * 2 ** 32) + 2 ** 32).toString(16).slice(1)
  return id
}
