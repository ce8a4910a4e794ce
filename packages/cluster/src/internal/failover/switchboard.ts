import type * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { closed, invalidConfig, redisError } from "#core/model"
import type { Executor } from "#core/routing"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { Member, type Overseer } from "./member.ts"
import type { Candidate, Settings } from "./settings.ts"

type Switched = Extract<RedisClient.Event, { readonly _tag: "Switched" }>

/** Decides which member is in use, and moves the client there. */
export class Switchboard implements Overseer {
  readonly settings: Settings
  readonly members: ReadonlyArray<Member>
  readonly listeners = new Set<(event: RedisClient.Event) => void>()
  readonly started = Deferred.makeUnsafe<void, RedisError>()
  /** Both are set once it has started. */
  active!: Member
  serving!: Executor
  isClosed = false
  /** Calls of `switchTo` that wait for a member's first verdict. */
  private readonly waiting = new Set<() => void>()
  private readonly ranked: ReadonlyArray<Member>
  private readonly context: Context.Context<never>
  private prefix: string | undefined = undefined
  /** The start no longer waits for a member that has had no verdict. */
  private impatient = false
  /** The active member was chosen by hand. */
  private pinned = false
  /** What is to be done when the switch in hand is over, since that runs the code of callers. */
  private queued: Array<() => void> | undefined = undefined

  constructor(candidates: ReadonlyArray<Candidate<never>>, settings: Settings, context: Context.Context<never>) {
    this.settings = settings
    this.context = context
    this.members = candidates.map((candidate) => new Member(candidate, this))
    this.ranked = this.members.toSorted((a, b) => b.weight - a.weight)
  }

  enlist(name: string, executor: Executor): string | undefined {
    const { prefix } = executor.preparer
    // A command that moves has its prefix already.
    if (prefix !== (this.prefix ??= prefix)) {
      return `all members must have one keyPrefix, not "${this.prefix}" and "${prefix}"`
    }
    executor.join(name, () => this.serving ?? executor)
    return undefined
  }

  emit(event: RedisClient.Event): void {
    for (const listener of this.listeners) listener(event)
    if (event._tag === "MemberDown") this.warn(`the member "${event.member}" is down (${event.reason.message})`)
    if (event._tag === "Switched")
      this.warn(`switched from the member "${event.from}" to "${event.to}" (${event.cause})`)
  }

  stopWaiting(): void {
    this.impatient = true
    this.review()
  }

  close(): void {
    this.isClosed = true
    this.wake()
  }

  review(): void {
    if (this.isClosed) return
    if (this.queued !== undefined) return void this.queued.push(() => this.review())
    if (this.active === undefined) return this.tryToStart()
    const { active, ranked } = this
    // A grace period is no reason to stay with a member that is down.
    const best = ranked.find(({ state }) => state === "up") ?? ranked.find(({ answers }) => answers)
    if (!active.answers && best !== undefined) this.activate(best, "failure")
    else if (this.settings.failback && !this.pinned && best?.state === "up" && best.weight > active.weight) {
      this.activate(best, "failback")
    } else if (active.built!.executor !== this.serving) this.serve(active, false)
    this.tellOfStandby()
    this.wake()
  }

  switchTo(name: string): Effect.Effect<void, RedisError> {
    return Effect.suspend(() => {
      if (this.queued !== undefined) return Effect.andThen(Effect.yieldNow, this.switchTo(name))
      if (this.isClosed) return redisError(closed)
      const member = this.members.find((one) => one.name === name)
      if (member === undefined) {
        const names = this.members.map((one) => `"${one.name}"`).join(", ")
        return redisError({ _tag: "InvalidArgument", message: `there is no member "${name}": there are ${names}` })
      }
      if (member.state === "starting") return Effect.andThen(this.nextReview, this.switchTo(name))
      if (!member.answers) {
        const message = `the member "${name}" is ${member.state}${member.problem ? ` (${member.problem.message})` : ""}`
        return redisError({ _tag: "Routing", message })
      }
      if (member === this.active) this.pinned = true
      else this.activate(member, "manual")
      this.tellOfStandby()
      return Effect.void
    })
  }

  resumeFailback(): void {
    this.pinned = false
    this.review()
  }

  private readonly nextReview: Effect.Effect<void> = Effect.callback((resume) => {
    const waiter = (): void => resume(Effect.void)
    this.waiting.add(waiter)
    return Effect.sync(() => void this.waiting.delete(waiter))
  })

  private wake(): void {
    const waiters = Array.from(this.waiting)
    this.waiting.clear()
    for (const waiter of waiters) waiter()
  }

  private tryToStart(): void {
    const { ranked, started } = this
    if (Deferred.isDoneUnsafe(started)) return
    const wrong = ranked.find(({ problem, built }) => built === undefined && problem?._tag === "InvalidConfig")
    if (wrong !== undefined) {
      return void Deferred.doneUnsafe(started, invalidConfig(`the member "${wrong.name}": ${wrong.problem!.message}`))
    }
    const first = ranked.find(({ answers, state }) => answers || (state === "starting" && !this.impatient))
    if (first?.answers === false) return
    // With none up, a lazy member can at least hold commands.
    const chosen = first ?? ranked.find(({ built }) => built !== undefined)
    if (chosen === undefined) {
      if (ranked.some(({ state }) => state === "starting")) return
      const problems = ranked.map(({ name, problem }) => `"${name}": ${problem?.message}`).join("; ")
      const message = `no member could be started (${problems})`
      return void Deferred.doneUnsafe(started, redisError({ _tag: "ConnectFailed", message }))
    }
    this.active = chosen
    this.serving = chosen.built!.executor
    this.tellOfStandby()
    Deferred.doneUnsafe(started, Effect.void)
  }

  private activate(member: Member, cause: Switched["cause"]): void {
    const { active } = this
    this.pinned = cause === "manual"
    this.serve(member, active.problem === undefined, { _tag: "Switched", from: active.name, to: member.name, cause })
  }

  private serve(member: Member, formerIsSound: boolean, event?: Switched): void {
    const former = this.serving
    const queued: Array<() => void> = (this.queued = [])
    this.active = member
    this.serving = member.built!.executor
    former.leave(formerIsSound)
    if (event !== undefined) this.emit(event)
    this.queued = undefined
    for (const task of queued) task()
  }

  private tellOfStandby(): void {
    const hasStandby = this.members.some((member) => member !== this.active && member.answers)
    for (const { built } of this.members) {
      if (built !== undefined) built.executor.runtime.hasStandby = hasStandby && built.executor === this.serving
    }
  }

  private warn(message: string): void {
    Effect.runForkWith(this.context)(Effect.logWarning(`Redis: ${message}`))
  }
}
