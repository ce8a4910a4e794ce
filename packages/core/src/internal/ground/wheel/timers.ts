import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scheduler from "effect/Scheduler"
import { performance } from "node:perf_hooks"
import { untilStall } from "./stall.ts"
import { CallbackTimer, type Timer, Wheel } from "./wheel.ts"

/** Timers handled between two turns of the event loop. */
const batchSize = 512
/** Waking this many milliseconds late means that the event loop was blocked. */
const blockedAfter = 50
/** One turn reads only so much from a socket, so a backlog gets several before anything times out. */
const turnsAfterBlock = 8

/** A wheel on Effect's `Clock`. Its one fiber exists only while a timer is armed. Times are milliseconds. */
export class Timers {
  private readonly wheel: Wheel
  private readonly tick: number
  private readonly clock: Clock.Clock
  private readonly isLive: boolean
  private readonly origin = performance.now()
  private readonly originNanos: bigint
  readonly context: Context.Context<never>
  private readonly dispatcher: Scheduler.SchedulerDispatcher
  private readonly sleepers = new Set<Timer>()
  private driver: Fiber.Fiber<void> | undefined = undefined
  /** A timer due before this tick must wake the driver. */
  private wakeTick = Infinity
  private idleCheckQueued = false
  private stopped = false

  constructor(context: Context.Context<never>, tick = 1, size = 256) {
    this.wheel = new Wheel(size)
    this.tick = tick
    this.context = context
    this.clock = Context.get(context, Clock.Clock)
    this.isLive = Context.getOrUndefined(context, Clock.Clock) === undefined
    this.originNanos = this.clock.monotonicTimeNanosUnsafe()
    this.dispatcher = Context.get(context, Scheduler.Scheduler).makeDispatcher()
  }

  get count(): number {
    return this.wheel.count
  }

  now(): number {
    // Effect's own Clock reads the same source, but through a bigint.
    return this.isLive
      ? performance.now() - this.origin
      : Number(this.clock.monotonicTimeNanosUnsafe() - this.originNanos) / 1e6
  }

  /** `now`, rounded up. V8 stores a whole number in place, where it would box a fraction. */
  wholeNow(): number {
    return Math.ceil(this.now())
  }

  /** Arms or moves a timer. `Infinity` cancels it. */
  arm(timer: Timer, at: number): void {
    if (at === Infinity || this.stopped) return this.cancel(timer)
    this.wheel.remove(timer)
    const dueTick = Math.max(0, Math.ceil(this.tick === 1 ? at : at / this.tick))
    if (dueTick >= this.wakeTick) return this.wheel.add(timer, dueTick)
    this.wheel.skipTo(Math.floor(this.now() / this.tick))
    this.wheel.add(timer, dueTick)
    this.park()
    this.driver = Effect.runForkWith(this.context)(this.drive())
  }

  cancel(timer: Timer): void {
    this.wheel.remove(timer)
    if (this.wheel.count > 0 || this.idleCheckQueued || this.driver === undefined) return
    // A sleeping driver keeps the process alive. Looking a turn later spares a busy caller the restart.
    this.idleCheckQueued = true
    this.dispatcher.scheduleTask(() => {
      this.idleCheckQueued = false
      if (this.wheel.count === 0) this.park()
    }, 0)
  }

  /** Nothing expires afterwards. A fiber that is asleep here finishes its sleep on the Clock. */
  stop(): void {
    this.stopped = true
    this.park()
    for (const sleeper of this.sleepers) sleeper.expire(this.now())
  }

  sleep(millis: number): Effect.Effect<void> {
    return Effect.callback((resume) => {
      if (this.stopped) return resume(this.clock.sleep(Duration.millis(millis)))
      const at = this.now() + millis
      const leave = (): void => {
        this.sleepers.delete(timer)
        this.cancel(timer)
      }
      const timer: Timer = new CallbackTimer((now) => {
        leave()
        resume(this.stopped ? this.clock.sleep(Duration.millis(at - now)) : Effect.void)
      })
      this.sleepers.add(timer)
      this.arm(timer, at)
      return Effect.sync(leave)
    })
  }

  /** Interrupts `effect` when the time is up, waits for its finalizers, and goes on with `orElse`. */
  timeout<A, E, R, B, E2>(
    effect: Effect.Effect<A, E, R>,
    millis: number,
    orElse: () => Effect.Effect<B, E2>
  ): Effect.Effect<A | B, E | E2, R> {
    return Effect.uninterruptibleMask((restore) => {
      const deadline = this.now() + millis
      return Effect.flatMap(Effect.forkChild(effect, { startImmediately: true }), (child) => {
        const finished = child.pollUnsafe()
        if (finished !== undefined) return finished
        let expired = false
        const timer = new CallbackTimer(() => {
          expired = true
          child.interruptUnsafe()
        })
        this.arm(timer, deadline)
        const awaited = Effect.onExit(restore(Fiber.await(child)), (exit) => {
          this.cancel(timer)
          return Exit.isSuccess(exit) ? Effect.void : Fiber.interrupt(child)
        })
        return Effect.flatMap(awaited, (exit): Effect.Effect<A | B, E | E2> =>
          expired && Exit.isFailure(exit) ? restore(orElse()) : exit
        )
      })
    })
  }

  /** `unlessStalled`, by this wheel's `Clock`. */
  unlessStalled(wait: Effect.Effect<void>): Effect.Effect<void> {
    return this.isLive ? wait : untilStall(wait, this.clock)
  }

  private park(): void {
    this.driver?.interruptUnsafe()
    this.driver = undefined
    this.wakeTick = Infinity
  }

  /** Expiry resumes foreign code, whose exception must not stop every other timer. */
  private sweep(now: number): boolean {
    try {
      return this.wheel.advance(Math.floor(now / this.tick), now, batchSize)
    } catch (defect) {
      Effect.runForkWith(this.context)(Effect.logError("A timing wheel callback threw", defect))
      return true
    }
  }

  private drive(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      let now = this.now()
      while (this.wheel.count > 0) {
        this.wakeTick = this.wheel.nextTick()
        const due = Math.max(this.wakeTick * this.tick, now)
        const wait = Math.ceil(due - this.now())
        if (wait > 0) yield* this.clock.sleep(Duration.millis(wait))
        this.wakeTick = -Infinity
        // The time is read before yielding, so a reply that was already in the socket wins over its timeout.
        now = this.now()
        for (let turns = now - due > blockedAfter ? turnsAfterBlock : 1; turns > 0; turns--) yield* Effect.yieldNow
        while (this.sweep(now)) yield* Effect.yieldNow
      }
      this.wakeTick = Infinity
    })
  }
}
