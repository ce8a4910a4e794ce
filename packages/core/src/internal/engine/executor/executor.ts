import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { closed, type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { type AnyCommand, type Command, implOf, runOn } from "../../model/command/command.ts"
import { Conditions } from "../node/conditions.ts"
import type { Lease } from "../node/lease.ts"
import { type Fleet, Node } from "../node/node.ts"
import type { Trouble } from "../node/terms.ts"
import { reconnect } from "../node/reconnect.ts"
import { ParcelList, queueFull } from "../node/parcel.ts"
import { alwaysFits, nodeLeft } from "../connection/connection.ts"
import type { Engine, Extension } from "../engine.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { measure } from "../../ground/protocol/encoder.ts"
import type { Placement, Router } from "../router/router.ts"
import { Telemetry } from "../telemetry/telemetry.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import { Availability } from "./availability.ts"
import { Pending } from "./pending.ts"
import { Reporter } from "./reporter.ts"
import { isCovered, publishes, writesData } from "../../model/once/coverage.ts"
import { isBlockingPop } from "../../model/once/pops.ts"
import type { Confirm, Rules } from "../../model/policy/settings.ts"
import { Confirmers, requirementOf } from "../confirm/confirmer.ts"
import { Witness } from "../confirm/witness.ts"
import type { Host } from "../once/channel.ts"
import { popOnce } from "../once/pop.ts"
import { OnceWriter } from "../once/writer.ts"
import { Answers } from "./answers.ts"
import { overdue } from "./deadline.ts"
import { Ledger } from "./ledger.ts"
import { Writer } from "./writer.ts"
import { Preparer } from "./preparer.ts"
import { type Handler, Request } from "./request.ts"
import type { Batch, Caller, Sink, Ticket } from "./ticket.ts"
import { type Dispatcher, Recovery } from "./recovery.ts"
import { type Heir, Succession } from "./succession.ts"
import { canStartUntimed, Stragglers } from "./stragglers.ts"
import { Strays } from "./strays.ts"
import { canSuspend, resumeWaiter, suspendOn } from "./suspension.ts"

const unrouted: Router = { sharded: false, route: () => undefined, primaryFor: () => undefined, primaries: () => [] }

const sizeOf = (command: AnyCommand): number | Unencodable => {
  let total = measure(command.frame)
  const members = command.traits?.members
  if (members === undefined) return total
  for (const member of members) {
    const size = measure(member.frame)
    if (total instanceof Unencodable || size instanceof Unencodable) return total instanceof Unencodable ? total : size
    total += size
  }
  return total
}

const confirmOf = (command: AnyCommand, rules: Rules): Confirm | undefined => {
  const own = command.traits?.confirm
  const confirm = own === undefined ? rules.confirm : { ...rules.confirm, ...own }
  return (confirm.replicas > 0 || confirm.fsync) && writesData(command) ? confirm : undefined
}

/** Takes commands from fibers to nodes and back. One serves every topology. */
export class Executor implements Engine, Dispatcher, Host, Heir {
  readonly runtime: Fleet
  readonly timers: Timers
  readonly preparer: Preparer
  readonly reporter: Reporter
  readonly availability: Availability
  readonly telemetry: Telemetry
  readonly recovery: Recovery
  readonly answers: Answers
  readonly confirmers: Confirmers
  readonly handler: Handler
  readonly topologyListeners = new Set<() => void>()
  router: Router = unrouted
  onWrite: ((command: AnyCommand) => void) | undefined = undefined
  ended: Reason | undefined = undefined
  issued = 0
  succession: Succession<Executor> | undefined = undefined

  private readonly witness: Witness
  private readonly requests = new Pending()
  private readonly stragglers: Stragglers
  private readonly strays: Strays
  private readonly ledger = new Ledger(this.requests)
  private primaries: ReadonlyArray<Node> = []
  /** Requests for which the router has no node yet. */
  private readonly parked = new ParcelList()
  private readonly conditions = new Conditions()
  private readonly extensions = new Map<unknown, Extension>()
  private rerouteQueued = false
  private isDraining = false

  constructor(runtime: Fleet, options: { readonly keyPrefix: string; readonly metrics: boolean }) {
    this.runtime = runtime
    this.timers = runtime.timers
    this.stragglers = new Stragglers(runtime, this.requests)
    this.recovery = new Recovery(this)
    this.preparer = new Preparer(this, options.keyPrefix)
    this.reporter = new Reporter(runtime)
    this.telemetry = new Telemetry(runtime, options.metrics)
    this.availability = new Availability(runtime, (reason) => this.giveUp(reason))
    this.confirmers = new Confirmers(runtime)
    const { recovery, ledger } = this
    const witness = (this.witness = new Witness(runtime, this))
    const strays = (this.strays = new Strays(runtime))
    const writer = new Writer(this, ledger, strays, new OnceWriter(this))
    const answers = (this.answers = new Answers(recovery, this.confirmers, witness))
    this.handler = {
      timers: runtime.timers,
      onDisturbance: () => ledger.disturb(),
      onTurn: (request, connection, now) => writer.onTurn(request, connection, now),
      onFirstWrite: (connection, node) => witness.noteWriter(connection, node),
      onAnswer: (request, reply, connection) => answers.onAnswer(request, reply, connection),
      onLost: (request, reason, connection) => recovery.onLost(request, reason, connection),
      onStray: (request, connection) => strays.note(request, connection),
      onUnsent: (request, reason) => recovery.onUnsent(request, reason),
      onTimer: (request, now) => recovery.onTimer(request, now),
      onSettled: (request, exit, outcome) => this.onSettled(request, exit, outcome)
    }
    runtime.redial = (node) => void (node.isLeaving || runtime.fork(Effect.ignore(reconnect(node))))
    runtime.onMoving = (node, address) => this.router.onMoving?.(node, address)
    runtime.onTrouble = (node, trouble) => this.onTrouble(node, trouble)
  }

  get pending(): number {
    return this.requests.count
  }

  get serving(): Executor {
    return this.succession?.serving() ?? this
  }

  /** The client's `run`. */
  readonly run = <A>(command: Command<A>): Effect.Effect<A, RedisError> => runOn(this, command)

  /** Runs a user's command, from inside its fiber. One that succeeds costs that fiber a single suspension. */
  start(command: AnyCommand, fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<unknown, RedisError> {
    if (!this.preparer.isDirect(command)) return this.preparer.run(command)
    const prefixed = this.preparer.prefixed(command)
    // Cancelling a blocking command hands its connection on, and so may run others' code.
    if (prefixed.spec.blockTime !== undefined || !canSuspend(fiber)) return this.send(prefixed)
    return (
      this.split(prefixed, fiber) ??
      suspendOn(this.submit(prefixed, fiber, resumeWaiter, undefined, undefined, undefined), fiber)
    )
  }

  call(command: AnyCommand, caller: Caller, sink: Sink, waiter: unknown): Ticket | undefined {
    if (!this.preparer.isDirect(command) || command.spec.blockTime !== undefined) return undefined
    const prefixed = this.preparer.prefixed(command)
    return this.split(prefixed, caller) ? undefined : this.submit(prefixed, caller, sink, undefined, undefined, waiter)
  }

  /** What sends a command that takes several: one that spans slots or nodes, or a blocking pop under `once`. */
  split(command: AnyCommand, caller: Caller): Effect.Effect<unknown, RedisError> | undefined {
    const { spec, traits } = command
    const popsOnce =
      spec.blockTime !== undefined && (traits?.once ?? this.runtime.policy.rules(spec, caller.context).once)
    const parts =
      popsOnce && isBlockingPop(command) ? popOnce(this, command) : this.router.split?.(command, caller.context)
    if (parts === undefined) return undefined
    const whole = this.telemetry.observeSplit(parts, command)
    // The parts of a read that names no key are aimed at this database's nodes, so only the whole can move.
    const movesWhole = this.succession !== undefined && command.retry === "read" && command.keys.length === 0
    return movesWhole ? this.unlessLeft(whole, () => this.serving.send(command)) : whole
  }

  send<A>(command: Command<A>, placement?: Placement): Effect.Effect<A, RedisError> {
    return Effect.callback((resume) => {
      const fiber = Fiber.getCurrent()!
      const impl = implOf(command)
      const split = placement === undefined ? this.split(impl, fiber) : undefined
      if (split !== undefined) return resume(split as Effect.Effect<A, RedisError>)
      const request = this.submit(impl, fiber, resume as Sink, placement, undefined, undefined)
      return Effect.sync(() => request.cancel())
    })
  }

  submit(
    command: AnyCommand,
    caller: Caller,
    sink: Sink<Request>,
    placement: Placement | undefined,
    batch: Batch | undefined,
    waiter: unknown
  ): Request {
    const { spec, traits } = command
    const rules = this.runtime.policy.rules(traits?.alias ?? spec, caller.context)
    const request = new Request(this.handler, command, rules, caller.context, sink)
    request.placement = placement
    request.batch = batch
    request.waiter = waiter
    request.order = ++this.issued
    request.timed = false
    if (this.telemetry.metering || caller.cache.tracer !== undefined)
      this.telemetry.observe(request, caller, this.timers.now())

    const size = sizeOf(command)
    if (typeof size === "number") {
      request.size = size
      request.once = traits?.once ?? (rules.once && placement === undefined && isCovered(command))
      request.confirm = confirmOf(command, rules)
      if (spec.blockTime !== undefined) request.blockTime = spec.blockTime(command.frame)
      const simple = traits === undefined && (spec.soleKey !== 0 || !this.router.sharded)
      request.plain = simple && !request.once && !request.confirm && request.blockTime === 0 && size <= alwaysFits
    }
    const sharesQueue = batch === undefined && placement === undefined && request.blockTime === 0
    if (sharesQueue && this.ended === undefined && canStartUntimed(rules)) this.stragglers.expect()
    else request.startClock(batch?.startedAt)
    this.admit(request, typeof size === "number" ? undefined : size)
    return request
  }

  assist(client: Request, command: AnyCommand, rules: Rules, sink: Sink<Request>): Request {
    const request = new Request(this.handler, command, rules, this.runtime.context, sink)
    const { order, confirm } = client
    Object.assign(request, { order, confirm, deadline: Infinity, plain: false, ordered: false, accepted: true })
    request.remember().failover = client.history?.failover === "none" ? "none" : "expected"
    request.remember().stays = true
    // A client that is draining still finds out what became of its writes.
    this.requests.add(request)
    this.dispatch(request)
    return request
  }

  inherit(former: Request, timeLeft: number, sink: Sink): Ticket {
    const { command, rules, context, size, once, confirm, blockTime, observer, batch, waiter } = former
    const request = new Request(this.handler, command, rules, context, sink)
    observer?.follow(request)
    const parts = this.router.split?.(command, context)
    if (parts !== undefined) {
      const fiber = Effect.runForkWith(context)(parts)
      fiber.addObserver((exit) => {
        observer?.onDone(exit, undefined)
        if (!Exit.hasInterrupts(exit)) sink(exit, request)
      })
      return { waiter, cancel: () => fiber.interruptUnsafe() }
    }
    const now = this.timers.now()
    Object.assign(request, { size, once, confirm, blockTime, observer, batch, waiter })
    Object.assign(request, { order: ++this.issued, deadline: now + timeLeft, accepted: former.accepted })
    request.remember().failover = former.history?.failover === "applied" ? "applied" : "expected"
    request.arm(now)
    this.admit(request)
    return request
  }

  /** Makes it one of several databases behind one client. */
  join(name: string, serving: () => Executor): void {
    this.succession = new Succession<Executor>(this, name, this.runtime, serving)
  }

  /** Call when `serving` has just become another. */
  leave(sound: boolean): void {
    this.serving.witness.takeOver(this.witness)
    this.serving.preparer.learner.queueBehind(this.preparer.learner)
    this.succession?.leave(this.requests.toArray(), this.issued, sound)
    for (const extension of this.extensions.values()) extension.onLeft()
  }

  unlessLeft<A, E, R>(effect: Effect.Effect<A, E, R>, orElse: () => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return this.succession?.unlessLeft(effect, orElse) ?? effect
  }

  admit(request: Request, invalid?: Unencodable): void {
    this.requests.add(request)
    if (this.ledger.owed > 0) this.ledger.enter(request)
    const local = request.command.traits?.local
    if (invalid !== undefined) request.fail({ _tag: "InvalidArgument", message: invalid.message })
    else if (this.ended !== undefined && !this.finishes(request)) this.refuse(request, this.ended)
    else if (local !== undefined) request.deliver(local.reply)
    else this.route(request)
  }

  /** Finds the request a node for its next attempt. */
  dispatch(request: Request): void {
    request.arm(this.timers.now())
    this.route(request)
  }

  private route(request: Request): void {
    if (this.succession?.intercepts(request)) return
    const lease = request.placement?.lease
    if (lease !== undefined) {
      const refusal = this.router.refuse?.(request.command)
      return refusal === undefined ? request.queueOnLease(lease) : request.fail(refusal)
    }
    const target = this.destination(request)
    if (request.connection !== undefined) {
      if (target instanceof Node && target.connection === request.connection) return request.listenAgain()
      request.abandon()
    }
    if (request.carrier === undefined) this.place(request, target)
    else request.carrier.inquire(request)
  }

  reroute(): void {
    const primaries = this.router.primaries()
    if (this.primaries.some((node) => !primaries.includes(node))) this.runtime.failoverAt = this.timers.now()
    this.primaries = primaries
    this.ledger.disturb()
    for (const request of this.requests.toArray()) {
      const { phase, placement, history, node } = request
      if ((phase !== "parked" && phase !== "queued") || (placement?.node ?? placement?.lease ?? request.lease)) continue
      if (history?.asking && node?.usable) continue
      const target = this.destination(request)
      if (target === (phase === "parked" ? undefined : node)) continue
      if (node?.expectsFailover || (phase === "parked" && primaries.length > 0)) request.remember().expectFailover()
      request.withdraw()
      this.place(request, target)
    }
    for (const listener of this.topologyListeners) listener()
  }

  limitFor(rules: Rules, startedAt: number): number {
    const troubled = (node: Node): boolean => node.expectsFailover || node.principal.outageAt > startedAt
    const expected = this.runtime.failoverAt > startedAt || [...this.runtime.nodes].some(troubled)
    return expected ? rules.failoverTimeout : rules.totalTimeout
  }

  reconnect(address: string | undefined): Effect.Effect<void, RedisError> {
    if (this.ended !== undefined) return redisError(this.ended)
    const all = this.availability.dataNodes
    const nodes = all.filter((node) => address === undefined || node.address === address)
    if (nodes.length > 0 || address === undefined)
      return Effect.forEach(nodes, reconnect, { concurrency: "unbounded", discard: true })
    const message = `the client has no such node; it has ${all.map((node) => node.address).join(", ")}`
    return redisError({ _tag: "InvalidArgument", message })
  }

  lease(node: Node, rules: Rules, startedAt: number): Effect.Effect<Lease<Node>, RedisError, Scope.Scope> {
    const leased = Effect.acquireRelease(
      Effect.suspend(() => {
        node.start()
        if (this.ended !== undefined) return redisError(this.ended)
        if (this.succession === undefined) return node.pool.acquire()
        return this.succession.lend(node.pool.acquire())
      }),
      (lease) => Effect.sync(() => lease.release())
    )
    // A primary that answers no dial for so long may be about to be replaced.
    const limit = (): number => (node.replicated ? rules.failoverTimeout : this.limitFor(rules, startedAt))
    return Effect.raceFirst(leased, overdue(this.timers, node, rules, startedAt, limit))
  }

  extension<A extends Extension>(make: new (engine: Engine) => A): A {
    if (!this.extensions.has(make)) this.extensions.set(make, new make(this))
    return this.extensions.get(make) as A
  }

  private onSettled(
    request: Request,
    exit: Exit.Exit<unknown, RedisError> | undefined,
    outcome: RedisError.Outcome
  ): void {
    this.requests.remove(request)
    if (request.turn !== undefined) {
      request.turn.leave(outcome !== "NotExecuted" && request.attempts > 0)
      request.turn = undefined
    } else if (outcome === "Unknown" && request.command.retry !== "read" && !request.leases)
      this.ledger.noteOrphan(request)
    this.reporter.settled(request, exit, outcome)
    if (this.onWrite !== undefined && request.attempts > 0 && request.command.retry !== "read") {
      this.onWrite(request.command)
    }
    if (this.ended !== undefined) this.runtime.defer(() => this.conditions.check())
  }

  get untilEnded(): Effect.Effect<Reason> {
    return Effect.map(
      this.conditions.until(() => this.ended !== undefined),
      () => this.ended ?? closed
    )
  }

  /** Takes no more commands, lets those in hand finish for the policy's `drainTimeout`, and fails the rest. */
  readonly drain: Effect.Effect<void> = Effect.suspend(() => {
    this.isDraining = this.ended === undefined
    this.ended ??= closed
    for (const request of this.unwritten()) if (request.leases && request.phase !== "confirming") request.fail(closed)
    for (const node of this.runtime.nodes) node.pool.dropBlocked(closed)
    this.conditions.check()
    const settled = this.timers.unlessStalled(this.conditions.until(() => this.pending === 0))
    return Effect.map(
      this.timers.timeout(settled, this.runtime.policy.settings.queue.drainTimeout, () => Effect.void),
      () => this.failAll(closed)
    )
  })

  private finishes({ batch, leases }: Request): boolean {
    return this.isDraining && batch?.isInHand === true && !leases
  }

  private refuse(request: Request, reason: Reason): void {
    if (!this.succession?.intercepts(request)) request.fail(reason)
  }

  private destination(request: Request): Node | Reason | undefined {
    const { placement, history } = request
    let target: Node | Reason | undefined = placement?.node
    if (history !== undefined) {
      if (history.redirectTo?.isClosed === false) target ??= history.redirectTo
      else history.asking = false
      history.redirectTo = undefined
    }
    target ??= this.router.route(request)
    if (!(target instanceof Node)) return target
    if (request.command.spec.name === "PUBLISH" && placement === undefined && target.replicated && !this.router.sharded)
      target.roles.onPublish(this.timers.now())
    if (placement?.via !== undefined) return placement.via(target.principal)
    const confirm = request.confirm ?? (request.rules.confirm.replicas > 0 ? this.follows(request) : undefined)
    if (confirm === undefined || request.leases) return target
    // WAIT holds up its connection, so the writes that need it have one to themselves.
    target.principal.start()
    this.ledger.disturb()
    return target.principal.sibling(requirementOf(confirm), {})
  }

  /** What needs no confirmation itself, but should not pass the writes that do. */
  private follows({ command, batch, rules, blockTime }: Request): Confirm | undefined {
    return publishes(command) || (batch?.writes() && blockTime === 0) ? rules.confirm : undefined
  }

  private place(request: Request, target: Node | Reason | undefined): void {
    if (target instanceof Node && target.isClosed) return request.onUnsent(nodeLeft)
    if (target instanceof Node && this.strays.areBeside(target)) request.plain = false
    const refusal = target instanceof Node ? request.queueOn(target) : (target ?? this.park(request))
    if (refusal !== undefined) this.recovery.onTurnedAway(request, refusal)
    // Credentials may have been mended since the last dial, so only the next one counts against them.
    else if (request.node?.dialFailure?._tag === "ConnectFailed" && request.phase === "queued") {
      this.recovery.onUndialled([request], request.node.dialFailure)
    }
  }

  private park(request: Request): Reason | undefined {
    const { parked } = this
    const limits = this.runtime.policy.settings.queue
    const refusal = request.accepted ? undefined : queueFull(parked.count, parked.bytes, request, limits)
    if (refusal === undefined) request.park(parked)
    return refusal
  }

  private onTrouble(node: Node, trouble: Trouble): void {
    if (this.ended !== undefined) return
    this.router.onTrouble?.(node, trouble)
    this.availability.onTrouble(node, trouble)
    if (trouble === "unreachable" && node.dialFailure !== undefined) {
      const waiting = this.requests.toArray().filter((request) => request.phase === "queued" && request.node === node)
      this.recovery.onUndialled(waiting, node.dialFailure)
    }
    if (!this.router.discovers || this.rerouteQueued) return
    this.rerouteQueued = true
    this.runtime.defer(() => {
      this.rerouteQueued = false
      this.reroute()
    })
  }

  private giveUp(reason: Reason): void {
    this.ended = reason
    this.runtime.emit({ _tag: "GaveUp", reason })
    this.runtime.fork(Effect.logError(`Redis: ${reason.message}`))
    this.runtime.defer(() => this.failAll(reason))
  }

  private unwritten(): Array<Request> {
    return this.requests.toArray().filter(({ phase }) => phase !== "written")
  }

  private failAll(reason: Reason): void {
    this.isDraining = false
    this.timers.cancel(this.availability.timer)
    for (const request of this.unwritten())
      request.fail(reason, request.phase === "confirming" ? "Executed" : "NotExecuted")
    for (const node of this.runtime.nodes) node.close(reason)
    for (const request of this.unwritten()) request.fail(reason)
    this.conditions.check()
  }
}
