import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { closed, type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { type AnyCommand, type Command, implOf } from "../../model/command/command.ts"
import { Conditions } from "../node/conditions.ts"
import type { Lease } from "../node/lease.ts"
import { Node, type Trouble } from "../node/node.ts"
import { queueFull, RequestList } from "../node/requestList.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { measure } from "../../ground/protocol/encoder.ts"
import type { Router } from "../router/router.ts"
import type { Runtime } from "../runtime.ts"
import { Telemetry } from "../telemetry/telemetry.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import { Availability } from "./availability.ts"
import { FailureLog } from "./log.ts"
import { maxOnceDeadline, Once } from "./once.ts"
import { Preparer } from "./preparer.ts"
import { type Batch, type Placement, Request, type Sink } from "./request.ts"
import { Retries } from "./retries.ts"
import { canSuspend, resumeWaiter, suspendOn } from "./suspension.ts"

/** The fiber that issues a command, or a note of its state at the time. */
export type Caller = Pick<Fiber.Fiber<unknown, unknown>, "context" | "cache">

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

/** Takes commands from fibers to nodes and back. One serves every topology. */
export class Executor {
  readonly runtime: Runtime
  readonly timers: Timers
  readonly retries: Retries
  readonly preparer: Preparer
  readonly log: FailureLog
  readonly availability: Availability
  readonly telemetry: Telemetry
  /** Requests between two attempts. */
  readonly resting = new RequestList("any order")
  /** Called after each `reroute`, for whatever else follows the topology. */
  readonly topologyListeners = new Set<() => void>()
  router: Router = unrouted
  /** Sees each command that may have written, before its caller does. */
  onWrite: ((command: AnyCommand) => void) | undefined = undefined
  /** Why no more commands are taken. */
  ended: Reason | undefined = undefined
  issued = 0
  pending = 0

  /** Requests for which the router has no node yet. */
  private readonly parked = new RequestList()
  private readonly conditions = new Conditions()
  private readonly once = new Once()
  private readonly extensions = new Map<unknown, unknown>()
  private rerouteQueued = false

  constructor(runtime: Runtime, options: { readonly keyPrefix: string; readonly metrics: boolean }) {
    this.runtime = runtime
    this.timers = runtime.timers
    this.retries = new Retries(this, runtime)
    this.preparer = new Preparer(this, options.keyPrefix)
    this.log = new FailureLog(runtime)
    this.telemetry = new Telemetry(runtime, options.metrics)
    this.availability = new Availability(runtime, (reason) => this.giveUp(reason))
    runtime.onTrouble = (node, trouble) => this.onTrouble(node, trouble)
  }

  /** The client's `run`. */
  readonly run = <A>(command: Command<A>): Effect.Effect<A, RedisError> =>
    Effect.withFiber((fiber) => this.start(implOf(command), fiber) as Effect.Effect<A, RedisError>)

  /** Runs a user's command, from inside its fiber. One that succeeds costs that fiber a single suspension. */
  start(command: AnyCommand, fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<unknown, RedisError> {
    if (!this.preparer.isDirect(command)) return this.preparer.run(command)
    const prefixed = this.preparer.prefixed(command)
    // Cancelling a blocking command hands its connection on, and so may run others' code.
    if (prefixed.spec.blockTime !== undefined || !canSuspend(fiber)) return this.send(prefixed)
    return (
      this.split(prefixed, fiber) ??
      suspendOn(this.submit(prefixed, fiber, resumeWaiter, undefined, undefined, 0), fiber)
    )
  }

  /** What sends the parts of a command that spans slots or nodes. */
  split(command: AnyCommand, caller: Caller): Effect.Effect<unknown, RedisError> | undefined {
    const parts = this.router.split?.(command, caller.context)
    return parts && this.telemetry.observeSplit(parts, command)
  }

  /** Sends a command whose keys are final: see `Preparer`. */
  send<A>(command: Command<A>, placement?: Placement): Effect.Effect<A, RedisError> {
    return Effect.callback((resume) => {
      const fiber = Fiber.getCurrent()!
      const impl = implOf(command)
      const split = placement === undefined ? this.split(impl, fiber) : undefined
      if (split !== undefined) return resume(split as Effect.Effect<A, RedisError>)
      const request = this.submit(impl, fiber, resume as Sink, placement, undefined, 0)
      return Effect.sync(() => request.cancel())
    })
  }

  /** `send` for callers that wait in their own way. The sink may be called before this returns. */
  submit(
    command: AnyCommand,
    caller: Caller,
    sink: Sink,
    placement: Placement | undefined,
    batch: Batch | undefined,
    index: number
  ): Request {
    const { spec, traits } = command
    const rules = this.runtime.policy.rules(traits?.alias ?? spec, caller.context)
    const request = new Request(this, command, rules, caller.context, sink)
    const now = batch === undefined ? this.timers.wholeNow() : batch.startedAt
    request.placement = placement
    request.batch = batch
    request.index = index
    request.order = ++this.issued
    request.deadline = now + rules.totalTimeout
    if (this.telemetry.metering || caller.cache.tracer !== undefined)
      this.telemetry.observe(request, caller, this.timers.now())

    let size = sizeOf(command)
    if (traits?.once === true && typeof size === "number") {
      const total = Math.min(rules.totalTimeout, maxOnceDeadline)
      request.deadline = now + total
      request.command = this.once.wrap(command, total, this.runtime.protocol, this.preparer.prefix, batch !== undefined)
      size = sizeOf(request.command)
    } else if (spec.blockTime !== undefined && typeof size === "number") {
      request.blockTime = spec.blockTime(command.frame)
      request.deadline += request.blockTime
    }
    if (typeof size === "number") request.size = size
    this.admit(request, now, size instanceof Unencodable ? size : undefined)
    return request
  }

  admit(request: Request, now: number, invalid?: Unencodable): void {
    this.pending++
    const local = request.command.traits?.local
    if (invalid !== undefined) request.fail({ _tag: "InvalidArgument", message: invalid.message })
    else if (this.ended !== undefined) request.fail(this.ended)
    else if (local !== undefined) request.deliver(local.reply)
    else this.dispatch(request, now)
  }

  /** Finds the request a node for its next attempt. */
  dispatch(request: Request, now: number = this.timers.now()): void {
    const lease = request.placement?.lease
    request.arm(now)
    if (lease !== undefined) {
      const refusal = this.router.refuse?.(request.command)
      return refusal === undefined ? lease.submit(request) : request.fail(refusal)
    }
    const target = this.destination(request)
    if (request.connection !== undefined) {
      // A duplicate is never queued behind its original: the next attempt is to wait for that a while longer.
      if (target instanceof Node && target.connection === request.connection) {
        request.attempts++
        request.sentAt = now
        return
      }
      request.abandon()
    }
    this.place(request, target)
  }

  /** Call when the router's answers have changed: every unwritten request is routed again. */
  reroute(): void {
    const waiting = [...this.runtime.nodes].flatMap((node) => node.waiting()).concat(this.parked.toArray())
    for (const request of waiting) {
      const { list, placement, recovery } = request
      if (list === undefined || list === this.resting || placement?.node !== undefined) continue
      if (recovery?.asking && request.node?.usable) continue
      const target = this.destination(request)
      if (list === this.parked ? target === undefined : target === request.node) continue
      request.withdraw()
      this.place(request, target)
    }
    for (const listener of this.topologyListeners) listener()
  }

  /** Borrows a pooled connection to a node for the scope. */
  lease(node: Node): Effect.Effect<Lease, RedisError, Scope.Scope> {
    return Effect.acquireRelease(
      Effect.suspend(() => {
        node.start()
        return this.ended === undefined ? node.pool.acquire() : redisError(this.ended)
      }),
      (lease) => Effect.sync(() => lease.release())
    )
  }

  /** State that a feature keeps for each client, made on first use. */
  extension<A>(make: new (executor: Executor) => A): A {
    if (!this.extensions.has(make)) this.extensions.set(make, new make(this))
    return this.extensions.get(make) as A
  }

  noteSettled(request: Request): void {
    this.pending--
    if (this.onWrite !== undefined && request.attempts > 0 && request.command.retry !== "read") {
      this.onWrite(request.command)
    }
    if (this.ended !== undefined) this.runtime.defer(() => this.conditions.check())
  }

  /** Succeeds with the reason once the client has closed or given up. */
  get untilEnded(): Effect.Effect<Reason> {
    return Effect.map(
      this.conditions.until(() => this.ended !== undefined),
      () => this.ended ?? closed
    )
  }

  /** Takes no more commands, lets those in hand finish for the policy's `drainTimeout`, and fails the rest. */
  readonly drain: Effect.Effect<void> = Effect.suspend(() => {
    this.ended ??= closed
    for (const request of this.unwritten()) if (request.leases) request.fail(closed)
    for (const node of this.runtime.nodes) node.pool.dropBlocked(closed)
    this.conditions.check()
    const settled = this.conditions.until(() => this.pending === 0)
    return Effect.map(
      this.timers.timeout(settled, this.runtime.policy.settings.queue.drainTimeout, () => Effect.void),
      () => this.failAll(closed)
    )
  })

  private destination(request: Request): Node | Reason | undefined {
    const { placement, recovery } = request
    let target: Node | Reason | undefined = placement?.node
    if (recovery !== undefined) {
      if (recovery.redirectTo?.isClosed === false) target ??= recovery.redirectTo
      else recovery.asking = false
      recovery.redirectTo = undefined
    }
    target ??= this.router.route(request)
    return placement?.via !== undefined && target instanceof Node ? placement.via(target.principal) : target
  }

  private place(request: Request, target: Node | Reason | undefined): void {
    const refusal = target instanceof Node ? target.submit(request) : (target ?? this.park(request))
    if (refusal === undefined) return
    if (target instanceof Node) request.node = target
    this.retries.onTurnedAway(request, refusal)
  }

  private park(request: Request): Reason | undefined {
    const { parked } = this
    const limits = this.runtime.policy.settings.queue
    const refusal = request.accepted ? undefined : queueFull(parked.count, parked.bytes, request, limits)
    if (refusal === undefined) parked.add(request)
    return refusal
  }

  private onTrouble(node: Node, trouble: Trouble): void {
    if (this.ended !== undefined) return
    this.router.onTrouble?.(node, trouble)
    this.availability.onTrouble(node, trouble)
    // Only a router that hears of trouble can have another node to offer.
    if (this.router.onTrouble === undefined || this.rerouteQueued) return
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
    const waiting = [...this.runtime.nodes].flatMap((node) => node.waiting())
    return waiting.concat(this.parked.toArray(), this.resting.toArray())
  }

  private failAll(reason: Reason): void {
    this.timers.cancel(this.availability.timer)
    for (const request of this.unwritten()) request.fail(reason)
    for (const node of this.runtime.nodes) node.close(reason)
    for (const request of this.unwritten()) request.fail(reason)
    this.conditions.check()
  }
}
