import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Timers } from "./timers.ts"
import { CallbackTimer } from "./wheel.ts"

/** A running wheel. */
export interface WheelService<Delay> {
  /** Calls back once after the delay, and returns a function that cancels. A callback that throws is logged. */
  scheduleUnsafe(delay: Delay, callback: () => void): () => void
  /** How many timers are pending. */
  readonly size: Effect.Effect<number>
}

const TimersKey: unique symbol = Symbol.for("redwheel/TimingWheel/timers")

export const wheelService = <Delay>(timers: Timers, millisOf: (delay: Delay) => number): WheelService<Delay> => {
  const service: WheelService<Delay> = {
    size: Effect.sync(() => timers.count),
    scheduleUnsafe(delay, callback) {
      const timer = new CallbackTimer(() => {
        try {
          callback()
        } catch (defect) {
          Effect.runForkWith(timers.context)(Effect.logError("A timing wheel callback threw", defect))
        }
      })
      timers.arm(timer, timers.now() + millisOf(delay))
      return () => timers.cancel(timer)
    }
  }
  return Object.assign(service, { [TimersKey]: timers })
}

const WheelKey = Context.Service<{ readonly [TimersKey]: Timers }>("redwheel/TimingWheel")

/** The timers of the `TimingWheel` in context. */
export const providedTimers = (context: Context.Context<never>): Timers | undefined =>
  Context.getOrUndefined(context, WheelKey)?.[TimersKey]
