import type * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import type { Arguments } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import type { Timer } from "../../ground/wheel/wheel.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { decodeReason, withResult } from "../../model/command/decodeReason.ts"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { writesData } from "../../model/once/coverage.ts"
import type { Confirm, Rules } from "../../model/policy/settings.ts"
import type { Connection } from "../connection/connection.ts"
import type { Receiver } from "../connection/receivers.ts"
import type { Lease } from "../node/lease.ts"
import type { Node } from "../node/node.ts"
import type { OwnConnection, Parcel, ParcelList } from "../node/parcel.ts"
import type { Placement, Routable } from "../router/router.ts"
import { History } from "./history.ts"
import type { Phase } from "./phase.ts"
import type { Batch, Observer, Sink, Ticket } from "./ticket.ts"

/** A request's place among the commands on its keys, while the ledger is kept. */
export interface Turn {
  /** Nothing may follow it on the wire. */
  alone: boolean
  /** It is a read, and was answered ahead of an earlier command that has to be sent again. */
  readonly cameEarly: boolean
  readonly waitsFor: Request | undefined
  /** The oldest command on each of its keys, unless that is itself. */
  readonly leaders: ReadonlyArray<Request>
  admission(connection: Connection): "now" | "later" | "never"
  moved(): void
  leaveLines(): void
  leave(mayHaveRun: boolean): void
}

/** A `once` batch, which is the only one who can say what became of the requests that were written in it. */
export interface Carrier {
  inquire(request: Request): void
  release(): void
}

/** Whoever decides what follows each thing that befalls a request. */
export interface Handler {
  readonly timers: Timers
  /** A later command could now pass an earlier one. */
  onDisturbance(): void
  onTurn(request: Request, connection: Connection, now: number): boolean
  onFirstWrite(connection: Connection, node: Node): void
  onAnswer(request: Request, reply: Reply, connection: Connection): void
  /** No connection means that it had been answered, and was waiting for the replicas. */
  onLost(request: Request, reason: Reason, connection: Connection | undefined): void
  /** It no longer waits for a reply that the connection owes it. */
  onStray(request: Request, connection: Connection): void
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
  /** It is one frame out and its reply back, with nothing to look out for. */
  plain = true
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
  /** It has its deadline and its timer. Most are answered before they need either: see `Stragglers`. */
  timed = true
  deadline = 0
  sentAt = 0
  blockTime = 0
  attempts = 0
  expected = 0
  position = 0
  /** Where its bytes end in all that its connection was given, to 32 bits. */
  endsAt = 0
  accepted = false
  ordered = true
  once = false
  confirm: Confirm | undefined = undefined
  turn: Turn | undefined = undefined
  carrier: Carrier | undefined = undefined
  node: Node | undefined = undefined
  /** Set while a reply is owed to it. */
  connection: Connection | undefined = undefined
  /** The pooled connection that a blocking command holds. */
  lease: OwnConnection | undefined = undefined
  history: History | undefined = undefined
  placement: Placement | undefined = undefined
  batch: Batch | undefined = undefined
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

  get isUnsafe(): boolean {
    return this.command.retry === "unsafe" || this.command.retry === "convergent"
  }

  get avoid(): Node | undefined {
    return this.history?.avoid
  }

  /** WAIT and WAITAOF block too, but speak of the shared connection's writes and so must stay on it. */
  get leases(): boolean {
    return this.blockTime > 0 && !this.command.spec.name.startsWith("WAIT")
  }

  get mayWrite(): boolean {
    return writesData(this.command) || this.batch?.writes() === true || this.once
  }

  hasFlag(flag: string): boolean {
    return (this.command.traits?.members ?? [this.command]).every((command) => command.spec.flags.has(flag))
  }

  /** Its time counts from when it was written, or else from `now`. */
  startClock(now?: number): void {
    if (this.timed || this.isSettled) return
    const from = this.attempts > 0 ? this.sentAt : (now ?? this.handler.timers.wholeNow())
    this.timed = true
    this.deadline = from + this.rules.totalTimeout + this.blockTime
    this.arm(from)
  }

  isLate(now: number): boolean {
    return this.timed && now >= this.deadline
  }

  remember(): History {
    this.startClock()
    this.plain = false
    return (this.history ??= new History())
  }

  waitsFor(cause: Reason): void {
    this.remember().cause = cause
  }

  leaveOrder(): void {
    this.ordered = false
    this.turn?.leaveLines()
  }

  takeTurn(turn: Turn | undefined): void {
    this.startClock()
    this.turn = turn
    this.plain = false
    turn?.moved()
  }

  error(reason: Reason, outcome: RedisError.Outcome): RedisError {
    const { command, node, attempts } = this
    return redisError(withResult(reason, command, this.history?.held), {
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
    this.enter("parked")
    list.add(this)
    this.handler.onDisturbance()
  }

  /** Gives the reason if the node will not take it. */
  queueOn(node: Node): Reason | undefined {
    this.node = node
    const refusal = node.objectionTo(this)
    if (refusal !== undefined) return refusal
    this.enter("queued")
    this.accepted = true
    // Its gate lets some commands pass others.
    if (node.gate.refusal !== undefined) this.handler.onDisturbance()
    node.submit(this)
    return undefined
  }

  queueOnLease(lease: Lease<Node>): void {
    this.node = lease.node
    this.phase = "queued"
    lease.submit(this)
  }

  onLeased(lease: OwnConnection): void {
    this.lease = lease
  }

  /** An earlier command on its key has to go first. */
  stepAside(): void {
    this.list?.remove(this)
    this.node!.aside.add(this)
    this.handler.onDisturbance()
  }

  stepBack(): void {
    if (this.list !== undefined && this.list === this.node?.aside) this.node.takeBack(this)
  }

  writeTo(connection: Connection, now: number): boolean {
    if (!this.plain || this.isLate(now)) return this.handler.onTurn(this, connection, now)
    this.write(connection, now, this.command.frame)
    return true
  }

  write(connection: Connection, now: number, frame: Arguments): void {
    const members = this.command.traits?.members
    connection.gathering?.before(this.command)
    this.board(connection, now)
    this.expected = members === undefined ? 1 : members.length + 2
    if (this.blockTime > 0) connection.blockedUntil = now + this.blockTime
    this.position = connection.expect(this, now)
    if (this.history?.asking) {
      this.expected++
      connection.encode(asking)
    }
    if (members !== undefined) {
      connection.encode(multi)
      for (const member of members) connection.encode(member.frame)
    }
    this.endsAt = connection.encode(frame)
  }

  writeIn(carrier: Carrier, position: number, connection: Connection, now: number): void {
    this.carrier = carrier
    this.position = position
    this.board(connection, now)
  }

  /** A duplicate is never queued behind its original: the next attempt is to wait for that a while longer. */
  listenAgain(): void {
    this.phase = "written"
    if (!this.node!.expectsFailover) this.attempts++
    this.sentAt = this.handler.timers.now()
  }

  /** A part of its block time has passed with nothing to take. */
  blockAgain(elapsed: number): void {
    this.blockTime -= elapsed
    this.attempts = 0
    this.remember().startAfresh()
    this.withdraw()
    this.phase = "queued"
    const queue = this.lease ?? this.node!
    queue.submit(this)
  }

  /** It has blocked for so long, and will go on elsewhere. No time at all would mean for ever. */
  noteBlocked(elapsed: number): void {
    this.blockTime = Math.max(2, this.blockTime - elapsed)
  }

  rest(until: number): void {
    this.waitIn(this.connection === undefined ? "resting" : "listening", until)
  }

  inquire(): void {
    this.withdraw()
    this.waitIn("inquiring", Infinity)
  }

  awaitConfirmation(until: number): void {
    this.withdraw()
    this.waitIn("confirming", until)
  }

  /** The batch that it was written in has said all that it can. */
  leaveCarrier(): void {
    const { carrier } = this
    if (carrier === undefined) return
    this.carrier = undefined
    this.leaveWire()
    carrier.release()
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
      if (this.carrier === undefined) connection.receivers.abandon(this.position)
      this.handler.onStray(this, connection)
      if (this.blockTime > 0 && !this.leases) this.node?.pool.unblock(connection)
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
    if (this.isSettled) return this.history?.heir?.cancel()
    this.settle(undefined, this.inDoubt ? "Unknown" : this.phase === "confirming" ? "Executed" : "NotExecuted")
  }

  /** Ends here with no result. The caller gets that of the request which `issue` makes. */
  handOver(issue: (sink: (exit: Exit.Exit<unknown, RedisError>) => void) => Ticket): void {
    const { observer } = this
    const history = this.remember()
    this.observer = undefined
    this.settle(undefined, "NotExecuted")
    this.observer = observer
    history.heir = issue((exit) => this.sink(exit, this))
  }

  /** Leaves everything before it resumes the caller, who may send, interrupt or close at once. */
  settle(exit: Exit.Exit<unknown, RedisError> | undefined, outcome: RedisError.Outcome): void {
    if (this.isSettled) return
    this.phase = "settled"
    if (this.timed) this.handler.timers.cancel(this)
    if (!this.plain || this.list !== undefined || this.connection !== undefined) {
      this.withdraw()
      this.abandon()
      this.leaveCarrier()
      this.history?.twin?.cancel()
    }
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
    if (!this.plain || reply instanceof ErrorReply) {
      this.noteAnswered()
      return this.handler.onAnswer(this, reply, connection)
    }
    this.node!.noteAnswer(this)
    this.deliver(reply)
  }

  /** Its last attempt is no longer in doubt, though it may have timed out first. */
  noteAnswered(): void {
    if (this.history !== undefined) this.history.unknown = this.history.unknownBefore
  }

  onLost(reason: Reason): void {
    const { connection } = this
    this.leaveWire()
    this.remember().unknown = true
    if (connection !== undefined) this.handler.onStray(this, connection)
    this.handler.onLost(this, reason, connection)
  }

  onUnsent(reason: Reason): void {
    this.withdraw()
    this.abandon()
    this.handler.onUnsent(this, reason)
  }

  expire(now: number): void {
    this.handler.onTimer(this, now)
  }

  private enter(phase: Phase): void {
    this.phase = phase
    this.turn?.moved()
  }

  private waitIn(phase: Phase, until: number): void {
    if (this.isSettled) return
    this.remember().resumeAt = until
    this.enter(phase)
    this.handler.onDisturbance()
    this.handler.timers.arm(this, Math.min(until, this.deadline))
  }

  private board(connection: Connection, now: number): void {
    const { history } = this
    this.list!.remove(this)
    this.connection = connection
    this.sentAt = now
    this.enter("written")
    if (!connection.wrote && !this.command.spec.flags.has("readonly") && writesData(this.command)) {
      this.handler.onFirstWrite(connection, this.node!)
    }
    if (history?.cost !== "free" || this.attempts === 0) this.attempts++
    if (history === undefined) return
    history.cost = "attempt"
    history.unknownBefore = history.unknown
    history.earlyError = history.multi = undefined
    this.arm(now)
  }

  private leaveWire(): void {
    this.connection = undefined
    if (this.phase === "written") this.phase = "routing"
    else if (this.phase === "listening") this.phase = "resting"
  }

  get inDoubt(): boolean {
    return this.connection !== undefined || this.history?.unknown === true
  }
}
