import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { redisError } from "#core/model"
import type { Executor, Runtime } from "#core/routing"
import { CallbackTimer } from "#core/ground"
import type { RedisError } from "#core/RedisError"

/** Failed refreshes back off to this. */
const maxRetryGap = 1000
/** A topology that is still on the move is looked at again after this, then ever less often. */
const firstFollowUp = 500
const maxFollowUp = 3_600_000

/** What is refreshed. */
export interface Subject {
  /** Says whether the view changed. */
  refresh(): Effect.Effect<boolean, RedisError>
  /** Called when a refresh has ended, well or not. It may ask for the next. */
  afterRefresh(): void
  /** Nothing is down or loading. */
  isSettled(): boolean
}

/** Decides when the topology is refreshed: one at a time, with a gap between two. */
export class Refresher {
  isRunning = false
  /** Why the last refresh failed. */
  failure: RedisError | undefined = undefined
  private readonly executor: Executor
  private readonly runtime: Runtime
  private readonly subject: Subject
  private readonly timer = new CallbackTimer(() => this.begin())
  /** Those who wait for the next refresh by hand. */
  private callers: Deferred.Deferred<void, RedisError> | undefined = undefined
  private wanted = false
  private suspended = false

  private everSucceeded = false
  private endedAt = -Infinity
  private failures = 0
  private followUp = Infinity

  constructor(executor: Executor, subject: Subject) {
    this.executor = executor
    this.runtime = executor.runtime
    this.subject = subject
    this.runtime.own(this.timer)
    this.runtime.policy.onChange(() => this.plan())
  }

  /** The first view is needed whatever the settings say. */
  get isAutomatic(): boolean {
    return !this.everSucceeded || (!this.suspended && this.runtime.policy.settings.topology.discovery)
  }

  /** Asks for a refresh as soon as the gap allows. It costs nothing if one is asked for already, and resumes nobody. */
  request(): void {
    if (this.wanted) return
    this.wanted = true
    this.plan()
  }

  suspend(suspended: boolean): void {
    this.suspended = suspended
    this.plan()
  }

  /** A refresh that starts after the call. */
  readonly now: Effect.Effect<void, RedisError> = Effect.suspend(() => {
    const done = (this.callers ??= Deferred.makeUnsafe())
    this.begin()
    return Effect.raceFirst(
      Deferred.await(done),
      Effect.flatMap(this.executor.untilEnded, (reason) => redisError(reason))
    )
  })

  /** `now`, within the limits of an automatic refresh, and for no longer than so many milliseconds. */
  freshen(patience: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const { timers, policy } = this.runtime
      if (!this.isAutomatic || timers.now() < this.endedAt + policy.settings.topology.minRefreshGap) return Effect.void
      return timers.timeout(Effect.ignore(this.now), patience, () => Effect.void)
    })
  }

  private plan(): void {
    const { runtime } = this
    if (this.isRunning || this.executor.ended !== undefined) return
    if (!this.isAutomatic || !(this.wanted || this.everSucceeded)) return runtime.timers.cancel(this.timer)
    const { minRefreshGap, refreshInterval } = runtime.policy.settings.topology
    const least = Math.max(1, minRefreshGap)
    const gap = Math.max(least, Math.min(maxRetryGap, (least * 2 ** this.failures) / 2))
    const delay = this.wanted ? 0 : runtime.jitter(Math.min(refreshInterval, this.followUp))
    const at = this.endedAt + Math.max(delay, gap + runtime.jitter(gap) / 4)
    runtime.timers.arm(this.timer, Math.max(at, Math.floor(runtime.timers.now()) - 1))
  }

  private begin(): void {
    if (this.isRunning || this.executor.ended !== undefined) return
    const { runtime, callers } = this
    this.isRunning = true

    this.wanted = false
    this.callers = undefined
    runtime.timers.cancel(this.timer)
    runtime.fork(Effect.map(Effect.exit(this.subject.refresh()), (exit) => this.end(exit, callers)))
  }

  private end(exit: Exit.Exit<boolean, RedisError>, callers: Deferred.Deferred<void, RedisError> | undefined): void {
    const error = Exit.findErrorOption(exit)
    this.failure = error._tag === "Some" ? error.value : undefined
    this.failures = Exit.isSuccess(exit) ? 0 : this.failures + 1
    this.everSucceeded ||= Exit.isSuccess(exit)
    if (Exit.isSuccess(exit) && this.subject.isSettled()) this.followUp = Infinity
    else if (this.followUp === Infinity || (Exit.isSuccess(exit) && exit.value)) this.followUp = firstFollowUp
    else this.followUp = Math.min(this.followUp * 1.5, maxFollowUp)
    this.subject.afterRefresh()
    this.isRunning = false
    this.endedAt = this.runtime.timers.now()
    if (this.callers === undefined) this.plan()
    else this.begin()
    if (callers !== undefined) Deferred.doneUnsafe(callers, Exit.asVoid(exit))
  }
}
