import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Scheduler from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import { millisWithUnit } from "./internal/model/config/duration.ts"
import { type Configurable, unwrapOptions } from "./internal/model/config/unwrap.ts"
import type { DurationInput } from "./internal/model/policy/model.ts"
import { providedTimers, wheelService, type WheelService } from "./internal/ground/wheel/service.ts"
import { Timers } from "./internal/ground/wheel/timers.ts"

/** The constructors also take a tick such as `"5ms"`. `Options` stays narrow, for programs that read it. */
type OptionsInput = Omit<TimingWheel.Options, "tick"> & { readonly tick?: DurationInput | undefined }

const shared = new WeakMap<Clock.Clock, Timers>()

/** These calls have no error for it, so a malformed delay is a defect. NaN is no delay, as in `Effect.sleep`. */
const delayOf = (input: DurationInput): number => {
  if (typeof input === "number") return input || 0
  const millis = millisWithUnit(input)
  if (Number.isNaN(millis)) throw new Cause.IllegalArgumentError('a delay must be a duration, such as "2 seconds"')
  return millis
}

const currentTimers = (context: Context.Context<never>): Timers => {
  const provided = providedTimers(context)
  if (provided !== undefined) return provided
  const clock = Context.get(context, Clock.Clock)
  let timers = shared.get(clock)
  if (timers === undefined) {
    timers = new Timers(Context.pick(Clock.Clock, Scheduler.Scheduler)(context))
    shared.set(clock, timers)
  }
  return timers
}

/**
 * A hierarchical timing wheel on Effect's `Clock`: adding and cancelling a timer are O(1), a timer never fires early,
 * and expiry runs in batches that yield. A client uses the wheel that is provided to its Layer, or else makes its own.
 *
 * @example
 * fetchUser.pipe(TimingWheel.timeout("2 seconds"))
 */
export class TimingWheel extends Context.Service<TimingWheel, TimingWheel.Service>()("redwheel/TimingWheel") {
  /** A wheel that stops with its scope. Timers that are still pending then never fire. */
  static readonly make: (
    options?: OptionsInput
  ) => Effect.Effect<TimingWheel.Service, Cause.IllegalArgumentError, Scope.Scope> = Effect.fnUntraced(
    function* (options) {
      const tick = millisWithUnit(options?.tick ?? 1)
      const size = options?.size ?? 256
      if (!(tick > 0 && tick < Infinity)) {
        return yield* new Cause.IllegalArgumentError("a timing wheel's tick must be positive and finite")
      }
      if (!(size >= 2 && size <= 65536)) {
        return yield* new Cause.IllegalArgumentError("a timing wheel's size must be from 2 to 65536")
      }
      const timers = new Timers(yield* Effect.context<never>(), tick, 2 ** Math.ceil(Math.log2(size)))
      yield* Effect.addFinalizer(() => Effect.sync(() => timers.stop()))
      return wheelService(timers, delayOf)
    }
  )

  /** Provides a wheel of your own tick and size. */
  static readonly layer = (options?: OptionsInput): Layer.Layer<TimingWheel, Cause.IllegalArgumentError> =>
    Layer.effect(TimingWheel, TimingWheel.make(options))

  /** `layer`, with its options from `Config`. */
  static readonly layerConfig = (
    options: Configurable<OptionsInput> | Config.Wrap<TimingWheel.Options>
  ): Layer.Layer<TimingWheel, Cause.IllegalArgumentError | Config.ConfigError> =>
    Layer.effect(
      TimingWheel,
      unwrapOptions<OptionsInput>(options).pipe(
        Effect.catchTag("RedisError", ({ reason }) => new Cause.IllegalArgumentError(reason.message)),
        Effect.flatMap(TimingWheel.make)
      )
    )

  /**
   * `Effect.timeout` on the wheel: interrupts the Effect and fails with `TimeoutError`. Without a `TimingWheel` in
   * context it uses a shared one, which holds no resources while it is empty.
   */
  static readonly timeout: {
    (duration: DurationInput): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E | Cause.TimeoutError, R>
    <A, E, R>(self: Effect.Effect<A, E, R>, duration: DurationInput): Effect.Effect<A, E | Cause.TimeoutError, R>
  } = dual(2, <A, E, R>(self: Effect.Effect<A, E, R>, duration: DurationInput) =>
    Effect.withFiber((fiber) =>
      currentTimers(fiber.context).timeout(self, delayOf(duration), () => Effect.fail(new Cause.TimeoutError()))
    )
  )

  /** `Effect.sleep` on the wheel. */
  static readonly sleep = (duration: DurationInput): Effect.Effect<void> =>
    Effect.withFiber((fiber) => currentTimers(fiber.context).sleep(delayOf(duration)))
}

export declare namespace TimingWheel {
  /** The shape of a wheel. */
  export interface Options {
    /** The resolution: a timer fires up to one tick late. Default: 1 millisecond. */
    readonly tick?: Duration.Input | undefined
    /** Slots on each level, rounded up to a power of two. Default: 256. */
    readonly size?: number | undefined
  }

  /** A running wheel, as `TimingWheel.make` gives it. */
  export interface Service extends WheelService<Duration.Input> {}
}
