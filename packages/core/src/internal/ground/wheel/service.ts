import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Timers } from "./timers.ts"
import { CallbackTimer } from "./wheel.ts"

/** A running wheel. */
export interface WheelService {
  /** Calls back once after the delay, and returns a function that cancels. A callback that throws is logged. */
  scheduleUnsafe(delay: Duration.Input, callback: () => void): () => void
  /** How many timers are pending. */
  readonly size: Effect.Effect<number>
}

const TimersKey: unique symbol = Symbol.for("redwheel/TimingWheel/timers")

export const wheelService = (timers: Timers): WheelService => {
  const service: WheelService = {
    size: Effect.sync(() => timers.count),
    scheduleUnsafe(delay, callback) {
      const timer = new CallbackTimer(() => {
        try {
          callback()
        } catch (defect) {
          Effect.runForkWith(timers.context)(Effect.logError("A timing wheel callback threw", defect))
        }
      })
      timers.arm(timer, timers.now() + (typeof delay === "number" ? delay || 0 : Duration.toMillis(delay)))
      return () => timers.cancel(timer)
    }
  }
  return Object.assign(service, { [TimersKey]: timers })
}

const WheelKey = Context.Service<WheelService & { readonly [TimersKey]: Timers }>("redwheel/TimingWheel")

/** The timers of the `TimingWheel` in context. */
export const providedTimers = (context: Context.Context<never>): Timers | undefined =>
  Context.getOrUndefined(context, WheelKey)?.[TimersKey]
