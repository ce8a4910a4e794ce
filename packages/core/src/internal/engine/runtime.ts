import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import * as Scheduler from "effect/Scheduler"
import type { RedisClient } from "../model/client.ts"
import type { Transport } from "../model/transport.ts"
import { CurrentTransport } from "./transport/nodeTransport.ts"
import type { Connection } from "./connection/connection.ts"
import type { Profile } from "../model/config/options.ts"
import { closed } from "../model/errors.ts"
import type { LivePolicy } from "../model/policy/settings.ts"
import type { Limits } from "../ground/protocol/decoder.ts"
import type { Timers } from "../ground/wheel/timers.ts"
import type { Timer } from "../ground/wheel/wheel.ts"

/** What all the parts of one client share, and the register of all that must end with it. */
export class Runtime {
  /** The Layer's context: its Clock, Random, Scheduler, loggers and Transport. */
  readonly context: Context.Context<never>
  readonly timers: Timers
  readonly policy: LivePolicy
  readonly profile: Profile
  readonly limits: Limits
  readonly transport: Transport
  readonly listeners = new Set<(event: RedisClient.Event) => void>()
  /** What the latest connection speaks. */
  protocol: 2 | 3

  private readonly dispatcher: Scheduler.SchedulerDispatcher
  private readonly random: Random.Random
  private readonly connections = new Set<Connection>()
  private readonly fibers = new Set<Fiber.Fiber<unknown>>()
  private readonly owned = new Set<Timer>()
  private ended = false

  constructor(context: Context.Context<never>, timers: Timers, policy: LivePolicy, profile: Profile, limits: Limits) {
    this.context = context
    this.timers = timers
    this.policy = policy
    this.profile = profile
    this.limits = limits
    this.transport = Context.get(context, CurrentTransport)
    this.random = Context.get(context, Random.Random)
    this.dispatcher = Context.get(context, Scheduler.Scheduler).makeDispatcher()
    this.protocol = profile.protocol === 2 || profile.minimal ? 2 : 3
  }

  /** Runs a task at the end of this turn of the event loop. `TestClock` waits for such tasks. */
  defer(task: () => void): void {
    this.dispatcher.scheduleTask(task, 0)
  }

  /** Between half of `millis` and all of it. */
  jitter(millis: number): number {
    return (millis * (1 + this.random.nextDoubleUnsafe())) / 2
  }

  /** For `fork`: a task that runs later, unless the client has ended. */
  after(millis: number, task: () => void): Effect.Effect<void> {
    return Effect.map(this.timers.sleep(millis), task)
  }

  emit(event: RedisClient.Event): void {
    for (const listener of this.listeners) listener(event)
  }

  /** Starts a fiber at once. It ends with the client at the latest. */
  fork<A>(effect: Effect.Effect<A>, context: Context.Context<never> = this.context): Fiber.Fiber<A> {
    const fiber = Effect.runForkWith(context)(this.ended ? Effect.interrupt : effect)
    if (fiber.pollUnsafe() === undefined) {
      this.fibers.add(fiber)
      fiber.addObserver(() => this.fibers.delete(fiber))
    }
    return fiber
  }

  adopt(connection: Connection): void {
    this.connections.add(connection)
    connection.onDeath(() => this.connections.delete(connection))
    if (this.ended) connection.destroy(closed)
  }

  /** Cancels a timer when the client ends, since the wheel may be a shared one that lives on. */
  own(timer: Timer): () => void {
    this.owned.add(timer)
    return () => void this.owned.delete(timer)
  }

  protected onEnd(): void {}

  readonly end: Effect.Effect<void> = Effect.suspend(() => {
    this.ended = true
    this.onEnd()
    for (const connection of this.connections) connection.destroy(closed)
    return Effect.map(Fiber.interruptAll([...this.fibers]), () =>
      this.owned.forEach((timer) => this.timers.cancel(timer))
    )
  })
}
