import type * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import type { Timer } from "../../ground/wheel/wheel.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { decodeReason } from "../../model/command/decodeReason.ts"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import type { Rules } from "../../model/policy/settings.ts"
import type { Connection } from "../connection/connection.ts"
import type { Receiver } from "../connection/receivers.ts"
import type { Lease } from "../node/lease.ts"
import type { Node } from "../node/node.ts"
import type { Parcel, ParcelList } from "../node/parcel.ts"
import type { Placement, Routable } from "../router/router.ts"
import { History } from "./history.ts"

export type Phase =
  /** The executor is deciding where it goes. */
  | "routing"
  /** The router has no node for it yet. */
  | "parked"
  /** A node or a lease will write it. */
  | "queued"
  | "written"
  /** It is due for another attempt, but the last one's reply would still do. */
  | "listening"
  | "resting"
  | "settled"

/** The fiber that issues a command, or a note of its state at the time. */
export type Caller = Pick<Fiber.Fiber<unknown, unknown>, "context" | "cache">

/** What the issuer of a request may do with it. */
export interface Ticket {
  readonly index: number
  cancel(): void
}

export type Sink<T = Ticket> = (exit: Exit.Exit<unknown, RedisError>, request: T) => void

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

/** Whoever decides what follows each thing that befalls a request. */
export interface Handler {
  readonly timers: Timers
  onErrorReply(request: Request, reply: ErrorReply): void
  onLost(request: Request, reason: Reason): void
  onUnsent(request: Request, reason: Reason): void
  onTimer(request: Request, now: number): void
  onSettled(request: Request, exit: Exit.Exit<unknown, RedisError> | undefined, outcome: RedisError.Outcome): void
}

const succeedTrue = Exit.succeed(true)
const asking = ["ASKING"]
const multi = ["MULTI"]

/**
 * One run of one command, through all its attempts. Only its own methods change its phase. It is its own timer, list
 * node and receiver, so a command that succeeds allocates little else.
 */
export class Request implements Timer, Parcel, Receiver, Routable {
  phase: Phase = "routing"
  previousTimer: Timer | undefined = undefined
  nextTimer: Timer | undefined = undefined
  dueTick = 0
  list: ParcelList | undefined = undefined
  previous: Parcel | undefined = undefined
  next: Parcel | undefined = undefined
  older: Request | undefined = undefined
  newer: Request | undefined = undefined
  size = 0
  order = 0
  deadline = 0
  sentAt = 0
  blockTime = 0
  attempts = 0
  expected = 0
  position = 0
  index = 0
  accepted = false
  node: Node | undefined = undefined
  /** Set while a reply is owed to it. */
  connection: Connection | undefined = undefined
  /** The pooled connection that a blocking command holds. */
  lease: { release(): void } | undefined = undefined
  history: History | undefined = undefined
  placement: Placement | undefined = undefined
  batch: Batch | undefined = undefined
  /** For the sink's own use. */
  waiter: unknown = undefined
  observer: Observer | undefined = undefined
  declare command: AnyCommand
  declare readonly rules: Rules
  declare readonly context: Context.Context<never>
  declare private readonly sink: Sink<Request>
  declare private readonly handler: Handler

  constructor(handler: Handler, command: AnyCommand, rules: Rules, context: Request["context"], sink: Sink<Request>) {
    this.handler = handler
    this.command = command
    this.rules = rules
    this.context = context
    this.sink = sink
  }

  get isSettled(): boolean {
    return this.phase === "settled"
  }

  get isResting(): boolean {
    return this.phase === "resting" || this.phase === "listening"
  }

  get binary(): boolean {
    return this.command.binary
  }

  get avoid(): Node | undefined {
    return this.history?.avoid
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

  remember(): History {
    return (this.history ??= new History())
  }

  waitsFor(cause: Reason): void {
    this.remember().cause = cause
  }

  error(reason: Reason, outcome: RedisError.Outcome): RedisError {
    const { command, node, attempts } = this
    return redisError(reason, {
      command: command.name,
      node: node?.address,
      attempts,
      outcome: this.inDoubt ? "Unknown" : outcome
    })
  }

  /** Arms the timer as if the command were written then. If it is written later, the timer is simply set again. */
  arm(from: number): void {
    const { attemptTimeout, hedgeDelay } = this.rules
    let wait = attemptTimeout + this.blockTime
    if (hedgeDelay < wait && this.history?.hedged !== true) wait = hedgeDelay
    this.handler.timers.arm(this, Math.min(this.deadline, from + wait))
  }

  // Transitions.

  park(list: ParcelList): void {
    this.phase = "parked"
    list.add(this)
  }

  /** Gives the reason if the node will not take it. */
  queueOn(node: Node): Reason | undefined {
    this.node = node
    const refusal = node.objectionTo(this)
    if (refusal !== undefined) return refusal
    this.phase = "queued"
    this.accepted = true
    node.submit(this)
    return undefined
  }

  queueOnLease(lease: Lease<Node>): void {
    this.node = lease.node
    this.phase = "queued"
    lease.submit(this)
  }

  onLeased(lease: { release(): void }): void {
    this.lease = lease
  }

  writeTo(connection: Connection, now: number): void {
    if (now >= this.deadline) return this.rest(Infinity)
    const { command, history } = this
    if (history?.cause !== undefined && this.batch?.overtook(this, connection)) {
      history.overtaken = true
      return this.rest(now)
    }
    const members = command.traits?.members
    this.phase = "written"
    this.expected = members === undefined ? 1 : members.length + 2
    this.connection = connection
    this.sentAt = now
    if (history?.cost !== "free") this.attempts++
    if (this.blockTime > 0) connection.blockedUntil = now + this.blockTime
    this.position = connection.expect(this, now)
    if (history !== undefined) {
      history.cost = "attempt"
      history.earlyError = history.multi = undefined
      this.arm(now)
      if (history.asking) {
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

  /** A duplicate is never queued behind its original: the next attempt is to wait for that a while longer. */
  listenAgain(now: number): void {
    this.phase = "written"
    this.attempts++
    this.sentAt = now
  }

  rest(until: number): void {
    if (this.isSettled) return
    this.phase = this.connection === undefined ? "resting" : "listening"
    this.remember().resumeAt = until
    this.handler.timers.arm(this, Math.min(until, this.deadline))
  }

  /** Stops waiting to be written. */
  withdraw(): void {
    this.list?.remove(this)
    if (!this.isSettled) this.phase = this.connection === undefined ? "routing" : "written"
    const stepping = this.history?.stepping
    if (stepping === undefined) return
    this.history!.stepping = undefined
    stepping.interruptUnsafe()
  }

  /** Stops waiting for a reply, and gives back a pooled connection. */
  abandon(): void {
    const { connection, lease } = this
    if (connection !== undefined) {
      this.leaveWire()
      this.remember().unknown = true
      connection.receivers.abandon(this.position)
      if (this.blockTime > 0 && !this.leases) this.node?.unblock(connection)
    }
    this.lease = undefined
    lease?.release()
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

  fail(reason: Reason, outcome: RedisError.Outcome = "NotExecuted"): void {
    if (this.isSettled) return
    const error = this.error(reason, outcome)
    this.settle(Exit.fail(error), error.outcome)
  }

  /** The caller has gone. */
  cancel(): void {
    if (!this.isSettled) this.settle(undefined, this.inDoubt ? "Unknown" : "NotExecuted")
  }

  /** Leaves everything before it resumes the caller, who may send, interrupt or close at once. */
  settle(exit: Exit.Exit<unknown, RedisError> | undefined, outcome: RedisError.Outcome): void {
    if (this.isSettled) return
    this.phase = "settled"
    this.handler.timers.cancel(this)
    this.withdraw()
    this.abandon()
    this.history?.twin?.cancel()
    this.handler.onSettled(this, exit, outcome)
    if (exit !== undefined) this.sink(exit, this)
  }

  // What the connection, the node and the wheel report.

  onEarlyReply(reply: Reply): void {
    const members = this.command.traits?.members
    if (members === undefined || this.expected > members.length + 1) return
    if (reply instanceof ErrorReply) {
      const history = this.remember()
      history.earlyError ??= reply
      if (this.expected > members.length) history.multi = "refused"
    } else if (this.history?.multi === "refused") this.history.multi = "ranAlone"
  }

  onReply(reply: Reply): void {
    const connection = this.connection!
    if (this.blockTime > 0) connection.blockedUntil = 0
    this.leaveWire()
    if (reply instanceof ErrorReply) return this.handler.onErrorReply(this, reply)
    this.node!.noteAnswer(this)
    this.deliver(this.command.traits?.amend?.(reply, connection.facts) ?? reply)
  }

  onLost(reason: Reason): void {
    this.leaveWire()
    this.remember().unknown = true
    this.handler.onLost(this, reason)
  }

  onUnsent(reason: Reason): void {
    this.withdraw()
    this.abandon()
    this.handler.onUnsent(this, reason)
  }

  expire(now: number): void {
    this.handler.onTimer(this, now)
  }

  private leaveWire(): void {
    this.connection = undefined
    if (this.phase === "written") this.phase = "routing"
    else if (this.phase === "listening") this.phase = "resting"
  }

  private get inDoubt(): boolean {
    return this.connection !== undefined || this.history?.unknown === true
  }
}
