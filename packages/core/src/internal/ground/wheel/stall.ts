import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"

/** A `Clock` that has not moved for this many real milliseconds has nobody left to move it. */
const stalledAfter = 1000

export const untilStall = (wait: Effect.Effect<void>, clock: Clock.Clock): Effect.Effect<void> =>
  Effect.raceFirst(
    wait,
    Effect.callback<void>((resume) => {
      let before = clock.monotonicTimeNanosUnsafe()
      const watch = setInterval(() => {
        const now = clock.monotonicTimeNanosUnsafe()
        if (now !== before) return void (before = now)
        clearInterval(watch)
        resume(Effect.void)
      }, stalledAfter)
      return Effect.sync(() => clearInterval(watch))
    })
  )

/** Cuts a finalizer's wait short if the `Clock` stands still, as a `TestClock` does once its test has ended. */
export const unlessStalled = (wait: Effect.Effect<void>): Effect.Effect<void> =>
  Clock.clockWith((clock) => (clock === Clock.Clock.defaultValue() ? wait : untilStall(wait, clock)))
