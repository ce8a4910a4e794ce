import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Connection } from "../connection/connection.ts"
import type { Receiver } from "../connection/receivers.ts"
import type { Lease } from "../node/lease.ts"
import type { Node } from "../node/node.ts"
import type { RequestList } from "../node/requestList.ts"
import { CurrentBlock } from "../../model/policy/block.ts"
import type { Rules } from "../../model/policy/settings.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { Timer } from "../../ground/wheel/wheel.ts"
import { decodeReason } from "../../model/command/decodeReason.ts"
import type { Executor } from "./executor.ts"
import type { Suspendable } from "./suspension.ts"

export type Sink = (exit: Exit.Exit<unknown, RedisError>, request: Request) => void

/** Takes a command's destination out of the router's hands. */
export interface Placement {
  /** This node and no other: redirects are not followed. */
  readonly node?: Node | undefined
  /** This connection, once: nothing is retried. */
  readonly lease?: Lease | undefined
  /** A primary of the router's choice, reached through the node that this returns for it. */
  readonly via?: ((node: Node) => Node) | undefined
}

/** What the members of a pipeline share. */
export interface Batch {
  readonly startedAt: number
  /** Some member writes, so the reads must not overtake it. */
  writes(): boolean
  /** Has a later member written one of this member's keys? Trying it again would then undo that. */
  overtook(request: Request, connection: Connection): boolean
}

/** Telemetry's view of one request. */
export interface Observer {
  onRetry(reason: Reason): void
  onRedirect(kind: string, to: string | undefined): void
  /** No exit means that the caller was interrupted. */
  onDone(exit: Exit.Exit<unknown, RedisError> | undefined, error: RedisError | undefined): void
}

/** The part of a request that only exists once something has gone wrong. */
export class Recovery {
  /** An attempt was written and never answered. */
  unknown = false
  failures = 0
  /** Redirects and other refusals that did not spend an attempt. */
  pauses = 0
  redirects = 0
  /** Times it was not even queued, as by an open breaker. They count towards `maxAttempts`. */
  turnedAway = 0
  /** The next write follows a refusal, so it is not a new attempt. */
  free = false
  /** When a resting request goes on. */
  resumeAt = Infinity
  /** The next write is a resend, which the budget must allow. */
  needsBudget = false
  asking = false
  redirectTo: Node | undefined = undefined
  avoid: Node | undefined = undefined
  cause: Reason | undefined = undefined
  /** The first error before EXEC. */
  earlyError: ErrorReply | undefined = undefined
  /** MULTI itself was refused, and so were all the commands after it, or else some of them ran. */
  multi: "refused" | "ranAlone" | undefined = undefined
  /** Its timer is set for the total deadline, so writing must bring it forward. */
  armOnWrite = false
  /** It is to fail with its last `cause`: see `Batch.overtook`. */
  overtaken = false
  hedged = false
  twin: Request | undefined = undefined
  step: ((now: number, error: RedisError) => Effect.Effect<[unknown, Duration.Duration], unknown>) | undefined =
    undefined
}

const succeedTrue = Exit.succeed(true)
const asking = ["ASKING"]
const multi = ["MULTI"]

/**
 * One run of one command, through all its attempts. It is its own timer, queue node and receiver, so a command that
 * succeeds allocates little else.
 */
export class Request implements Timer, Receiver {
  previousTimer: Timer | undefined = undefined
  nextTimer: Timer | undefined = undefined
  dueTick = 0
  list: RequestList | undefined = undefined
  previous: Request | undefined = undefined
  next: Request | undefined = undefined
  /** About how many bytes it takes on the wire. */
  size = 0
  /** Its place among all the client's commands. */
  order = 0
  deadline = 0
  sentAt = 0
  blockTime = 0
  attempts = 0
  expected = 0
  position = 0
  index = 0
  /** A node has taken it, so it counts against no queue again. */
  accepted = false
  node: Node | undefined = undefined
  /** Set while a reply is owed to it. */
  connection: Connection | undefined = undefined
  /** The pooled connection that a blocking command holds. */
  lease: Lease | undefined = undefined
  /** A fiber that works for it: waiting for the pool, or stepping the Schedule. */
  helper: Fiber.Fiber<unknown> | undefined = undefined
  recovery: Recovery | undefined = undefined
  placement: Placement | undefined = undefined
  batch: Batch | undefined = undefined
  /** The suspended caller, or the result if that came before the caller could suspend. */
  waiter: Suspendable | undefined = undefined
  earlyExit: Exit.Exit<unknown, RedisError> | undefined = undefined
  observer: Observer | undefined = undefined
  declare command: AnyCommand
  /** Gone once the request has settled. */
  declare sink: Sink | undefined
  declare readonly executor: Executor
  declare readonly rules: Rules
  declare readonly context: Context.Context<never>

  constructor(executor: Executor, command: AnyCommand, rules: Rules, context: Context.Context<never>, sink: Sink) {
    this.executor = executor
    this.command = command
    this.rules = rules
    this.context = context
    this.sink = sink
  }

  get binary(): boolean {
    return this.command.binary
  }

  get avoid(): Node | undefined {
    return this.recovery?.avoid
  }

  /** WAIT and WAITAOF block too, but speak of the shared connection's writes and so must stay on it. */
  get leases(): boolean {
    return this.blockTime > 0 && !this.command.spec.name.startsWith("WAIT")
  }

  get mayWrite(): boolean {
    const { retry, spec, traits } = this.command
    const touchesData = spec.flags.has("write") || spec.script || !spec.known || traits?.members !== undefined
    return (retry !== "read" && touchesData) || this.batch?.writes() === true
  }

  hasFlag(flag: string): boolean {
    return (this.command.traits?.members ?? [this.command]).every((command) => command.spec.flags.has(flag))
  }

  recover(): Recovery {
    return (this.recovery ??= new Recovery())
  }

  /**
   * Arms the timer as if the command were written now. Writing it later does not move the timer: when it comes up, it
   * is simply set again.
   */
  arm(from: number): void {
    const { attemptTimeout, hedgeDelay } = this.rules
    let wait = attemptTimeout + this.blockTime
    if (hedgeDelay < wait && this.recovery?.hedged !== true) wait = hedgeDelay
    this.executor.timers.arm(this, Math.min(this.deadline, from + wait))
  }

  writeTo(connection: Connection, now: number): void {
    if (now >= this.deadline) return this.executor.resting.add(this)
    const { command, recovery } = this
    if (recovery?.cause !== undefined && this.batch?.overtook(this, connection)) {
      recovery.overtaken = true
      this.executor.resting.add(this)
      return this.executor.timers.arm(this, now)
    }
    const members = command.traits?.members
    this.expected = members === undefined ? 1 : members.length + 2
    this.connection = connection
    this.sentAt = now
    if (recovery?.free !== true) this.attempts++
    if (this.blockTime > 0) connection.blockedUntil = now + this.blockTime
    this.position = connection.expect(this, now)
    if (recovery !== undefined) {
      recovery.free = false
      recovery.earlyError = recovery.multi = undefined
      if (recovery.armOnWrite) this.arm(now)
      if (recovery.asking) {
        this.expected++
        connection.encode(asking)
      }
    }
    if (members !== undefined) {
      connection.encode(multi)
      for (const member of members) connection.encode(member.frame)
    }
    connection.encode(command.frame)
  }

  onEarlyReply(reply: Reply): void {
    const members = this.command.traits?.members
    if (members === undefined || this.expected > members.length + 1) return
    if (reply instanceof ErrorReply) {
      const recovery = this.recover()
      recovery.earlyError ??= reply
      if (this.expected > members.length) recovery.multi = "refused"
    } else if (this.recovery?.multi === "refused") this.recovery.multi = "ranAlone"
  }

  onReply(reply: Reply): void {
    if (this.blockTime > 0) this.connection!.blockedUntil = 0
    this.connection = undefined
    if (reply instanceof ErrorReply) return this.executor.retries.onErrorReply(this, reply)
    this.node!.noteAnswer(this)
    this.deliver(reply)
  }

  onLost(reason: Reason): void {
    this.connection = undefined
    this.executor.retries.onLost(this, reason)
  }

  /** Where it was waiting is gone, and it was never written there. */
  onUnsent(reason: Reason): void {
    this.executor.retries.onUnsent(this, reason)
  }

  expire(now: number): void {
    this.executor.retries.onTimer(this, now)
  }

  /** Decodes a reply and settles. */
  deliver(reply: Reply): void {
    let value: unknown
    try {
      value = this.command.decode(reply)
    } catch (thrown) {
      const reason = decodeReason(this.command, thrown)
      return this.fail(reason, this.attempts === 0 || reason._tag === "Conflict" ? "NotExecuted" : "Executed")
    }
    this.settle(value === true ? succeedTrue : Exit.succeed(value), "Executed")
  }

  error(reason: Reason, outcome: RedisError.Outcome): RedisError {
    return redisError(reason, {
      command: this.command.name,
      node: this.node?.address,
      attempts: this.attempts,
      outcome: this.inDoubt ? "Unknown" : outcome
    })
  }

  fail(reason: Reason, outcome: RedisError.Outcome = "NotExecuted"): void {
    if (this.sink === undefined) return
    const error = this.error(reason, outcome)
    this.executor.log.failed(error, this.context)
    this.settle(Exit.fail(error), error.outcome)
  }

  /** The caller has gone. */
  cancel(): void {
    if (this.sink !== undefined) this.settle(undefined, this.inDoubt ? "Unknown" : "NotExecuted")
  }

  /** Leaves everything before it resumes the caller, who may send, interrupt or close at once. */
  settle(exit: Exit.Exit<unknown, RedisError> | undefined, outcome: RedisError.Outcome): void {
    const { sink, executor } = this
    if (sink === undefined) return
    this.sink = undefined
    executor.timers.cancel(this)
    this.withdraw()
    this.abandon()
    this.recovery?.twin?.cancel()
    // A block of `Policy.retry` always has its inner retries off.
    if (this.rules.maxAttempts === 1) this.markBlock(outcome)
    this.observer?.onDone(exit, exit && Option.getOrUndefined(Exit.findErrorOption(exit)))
    executor.noteSettled(this)
    if (exit !== undefined) sink(exit, this)
  }

  /** Stops waiting to be written. */
  withdraw(): void {
    this.list?.remove(this)
    const helper = this.helper
    if (helper === undefined) return
    this.helper = undefined
    helper.interruptUnsafe()
  }

  /** Stops waiting for a reply, and gives back a pooled connection. */
  abandon(): void {
    const { connection, lease } = this
    if (connection !== undefined) {
      this.connection = undefined
      this.recover().unknown = true
      connection.receivers.abandon(this.position)
      if (this.blockTime > 0 && !this.leases) this.node?.unblock(connection)
    }
    if (lease !== undefined) {
      this.lease = undefined
      lease.release()
    }
  }

  private get inDoubt(): boolean {
    return this.connection !== undefined || this.recovery?.unknown === true
  }

  private markBlock(outcome: RedisError.Outcome): void {
    const marks = Context.getOrUndefined(this.context, CurrentBlock)
    if (marks === undefined || this.command.retry === "read") return
    if (outcome === "Unknown") marks.unknownWrite = true
    // A second run would get another reply, even from a convergent write: a GETDEL would find nothing.
    if (outcome === "Executed" && (this.command.retry !== "idempotent" || this.command.traits?.once)) marks.wrote = true
  }
}
