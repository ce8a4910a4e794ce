import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { RedisClient } from "../../model/client.ts"
import { closed, type Reason, type RedisError, redisError } from "../../model/errors.ts"
import type { Endpoint } from "../../model/transport.ts"
import { type Connection, connectionLost, nodeLeft } from "../connection/connection.ts"
import { Dialer } from "../connection/dial.ts"
import { Watchdog } from "../connection/watchdog.ts"
import { isNodeRefusal, type Meaning } from "../../model/failure/table.ts"
import { Runtime } from "../runtime.ts"
import { Breaker } from "./breaker.ts"
import { Conditions } from "./conditions.ts"
import { fateOf, Fence } from "./fence.ts"
import { Gate } from "./gate.ts"
import { Maintenance } from "./maintenance.ts"
import { Outbox } from "./outbox.ts"
import { Pool } from "./pool.ts"
import { type Parcel, ParcelList, queueFull } from "./parcel.ts"
import { Roles } from "./roles.ts"
import { Strikes } from "./strikes.ts"
import { Supervisor } from "./supervisor.ts"
import { needsFixing, type NodeOptions, type Trouble } from "./terms.ts"

/** The runtime, with the register of its nodes. */
export class Fleet extends Runtime {
  readonly nodes = new Set<Node>()
  /** When a primary was last replaced. */
  failoverAt = -Infinity
  /** When a slot was last seen half moved. */
  migrationAt = -Infinity
  redial: (node: Node) => void = () => {}
  onMoving: (node: Node, address: string) => void = () => {}
  /** Another database is ready to take over from this one. */
  hasStandby = false
  onTrouble: (node: Node, trouble: Trouble) => void = () => {}

  protected override onEnd(): void {
    for (const node of this.nodes) node.close()
  }
}

/** One server address: a supervised connection, the commands that wait for it, and a pool for leases. */
export class Node {
  readonly address: string
  readonly endpoint: Endpoint
  readonly options: NodeOptions
  readonly dialer: Dialer
  readonly outbox: Outbox
  readonly gate: Gate
  readonly breaker: Breaker
  readonly pool: Pool<Node>
  readonly maintenance: Maintenance<Node>
  readonly fence = new Fence()
  readonly roles: Roles = new Roles(this)
  /** Parcels that must let another go first. */
  readonly aside = new ParcelList()
  /** Other supervised connections to the same server, which close with this one. */
  readonly siblings = new Map<string, Node>()
  /** The node that this one is a sibling of, or itself. */
  principal: Node = this
  connection: Connection | undefined = undefined
  /** The connection owes replies and says nothing. New commands are held back until that is settled. */
  silent = false
  silentSince = 0
  /** It is silent because the server has paused or blocked it. */
  paused = false
  /** It was last seen with a replica, which can take over from it. */
  replicated = false
  /** When it last had trouble that a failover or some waiting mends. */
  outageAt = -Infinity
  /** Why the supervisor should try a fresh connection. */
  recycling: RedisClient.RecycleReason | undefined = undefined
  /** Why there is no connection. */
  failure: Reason | undefined = undefined
  /** The same, once a dial has failed. */
  dialFailure: Reason | undefined = undefined
  /** Also of a dial that was to replace a connection that works. */
  lastDialFailure: Reason | undefined = undefined
  /** A smoothed round trip in milliseconds. */
  latency: number | undefined = undefined
  /** Names the server that it last had a connection to. */
  lastRunId: string | undefined = undefined
  /** It is draining, and will close. */
  isLeaving = false
  isClosed = false
  /** Set by each answer, for whoever clears it to see whether there has been one. */
  answered = false

  private readonly runtime: Fleet
  private readonly strikes: Strikes
  readonly conditions = new Conditions()
  private supervisor: Fiber.Fiber<void> | "starting" | undefined = undefined
  private watchdog: Watchdog | undefined = undefined
  private holding = false
  private failedDials = 0

  constructor(runtime: Fleet, endpoint: Endpoint, options: NodeOptions = {}) {
    this.runtime = runtime
    this.endpoint = endpoint
    this.options = options
    this.dialer = new Dialer(runtime, endpoint, options.profile ?? runtime.profile)
    this.address = this.dialer.address
    this.outbox = new Outbox(runtime)
    this.gate = new Gate(runtime, this.outbox)
    this.breaker = new Breaker(runtime)
    this.strikes = new Strikes(runtime.policy)
    this.pool = new Pool<Node>(runtime, this)
    this.maintenance = new Maintenance<Node>(runtime, this)
    runtime.nodes.add(this)
  }

  get state(): RedisClient.NodeState {
    if (this.connection === undefined) {
      if (this.failure !== undefined) return "down"
      return this.supervisor === undefined ? "idle" : "connecting"
    }
    if (this.silent) return "silent"
    return this.gate.refusal === undefined ? "ready" : "refusing"
  }

  /** Nothing is known against it. A router should prefer such nodes where it has the choice. */
  get usable(): boolean {
    return this.failure === undefined && !this.silent && this.gate.refusal === undefined && !this.breaker.isCooling
  }

  get expectsFailover(): boolean {
    if (this.gate.refusal !== undefined || this.principal.maintenance.isUnderWay) return true
    // A handshake can be refused for the same passing reason as a command.
    if (this.failure !== undefined && isNodeRefusal(this.failure)) return true
    return this.isAwaitingSuccessor
  }

  get isAwaitingSuccessor(): boolean {
    const relieved = this.principal.replicated || this.runtime.hasStandby
    return relieved && (this.failure !== undefined || this.silent || this.isClosed)
  }

  /** It is silent, and not because its server has paused it. */
  get isUnresponsive(): boolean {
    return this.silent && !this.paused
  }

  get owesNothing(): boolean {
    return this.connection?.isIdle !== false && this.pool.owing.length === 0
  }

  /** Giving up its connections would leave a write in doubt that cannot be sent again. */
  get owesUnsafe(): boolean {
    const siblings = Array.from(this.siblings.values(), ({ connection }) => connection)
    return [this.connection, ...siblings, ...this.pool.owing].some((connection) => connection?.receivers.hasUnsafe)
  }

  get servesData(): boolean {
    return this.principal === this && this.options.profile === undefined
  }

  get queued(): number {
    return this.outbox.waiting.count + this.gate.held.count + this.aside.count + this.pool.waiting.count
  }

  /** What a command that waits here is waiting out. */
  get obstacle(): Reason | undefined {
    return this.failure ?? (this.silent ? connectionLost("the server has stopped answering") : this.gate.refusal)
  }

  /** Starts the supervisor, if nothing has yet. */
  start(): void {
    if (this.supervisor !== undefined || this.isClosed) return
    this.supervisor = "starting"
    this.supervisor = this.runtime.fork(new Supervisor(this, this.runtime).run)
  }

  /** Waits for a connection. Fails after so many failed dials, or at once when dialling again cannot help. */
  ready(tries: number): Effect.Effect<Connection, RedisError> {
    return Effect.suspend(() => {
      const before = this.failedDials
      const hopeless = (): boolean => this.failedDials - before >= tries || needsFixing(this.failure)
      this.start()
      return Effect.flatMap(
        this.until(() => this.connection !== undefined || this.isClosed || hopeless()),
        () =>
          this.connection === undefined
            ? redisError(this.failure ?? closed, { node: this.address, attempts: this.failedDials - before })
            : Effect.succeed(this.connection)
      )
    })
  }

  /** Waits until the condition holds. It is looked at whenever this node's connection changes or reads. */
  until(condition: () => boolean): Effect.Effect<undefined> {
    return this.conditions.until(condition)
  }

  /** A second supervised connection to this server, made on first use. */
  sibling(name: string, options: NodeOptions): Node {
    let sibling = this.siblings.get(name)
    if (sibling === undefined || sibling.isClosed) {
      const setup = (connection: Connection): Effect.Effect<void, RedisError> =>
        Effect.andThen(
          this.options.setup?.(connection) ?? Effect.void,
          () => options.setup?.(connection) ?? Effect.void
        )
      sibling = new Node(this.runtime, this.endpoint, { profile: this.options.profile, ...options, setup })
      sibling.principal = this
      this.siblings.set(name, sibling)
    }
    return sibling
  }

  /** Why it cannot take a parcel. One that was accepted before is never refused for want of room. */
  objectionTo(parcel: Parcel): Reason | undefined {
    if (this.failure?._tag === "GaveUp") return this.failure
    if (this.supervisor === undefined) this.start()
    if (this.breaker.failures > 0 && !this.breaker.admits()) {
      return { _tag: "CircuitOpen", message: "the node's circuit breaker is open" }
    }
    if (parcel.accepted || this.checkRoom(parcel) === undefined) return undefined
    // The limits are for commands that cannot be written, not for those that merely wait for the end of the turn.
    this.outbox.flush(Infinity)
    return this.checkRoom(parcel)
  }

  submit(parcel: Parcel): void {
    if (parcel.leases && this.failure !== undefined) parcel.onUnsent(this.failure)
    else if (parcel.leases) this.pool.run(parcel)
    else if (this.gate.stops(parcel)) this.gate.held.add(parcel)
    else this.outbox.add(parcel)
  }

  /** Queues a parcel that had stepped aside. Nothing is written from here. */
  takeBack(parcel: Parcel): void {
    this.aside.remove(parcel)
    const list = this.gate.stops(parcel) ? this.gate.held : this.outbox.waiting
    list.add(parcel)
    this.outbox.schedule()
  }

  /** The server is no longer the one we want: drops every connection, so that their commands can go elsewhere. */
  disconnect(reason: Reason): void {
    this.pool.disconnect(reason)
    this.connection?.destroy(reason)
    for (const sibling of this.siblings.values()) sibling.disconnect(reason)
  }

  /** Closes once the replies that are owed have come, unless it is silent for no reason. Route nothing here after. */
  drain(): void {
    const { timers, policy } = this.runtime
    this.isLeaving = true
    this.pool.recall()
    for (const sibling of this.siblings.values()) sibling.drain()
    const finished: Effect.Effect<unknown> = timers.timeout(
      this.until(() => this.isUnresponsive || this.owesNothing),
      policy.settings.queue.drainTimeout,
      () => (this.paused || timers.now() < (this.connection?.blockedUntil ?? 0) ? finished : Effect.void)
    )
    this.runtime.fork(Effect.map(finished, () => this.close(nodeLeft)))
  }

  close(reason: Reason = closed): void {
    if (this.isClosed) return
    this.isClosed = true
    this.runtime.nodes.delete(this)
    this.runtime.timers.cancel(this.gate.timer)
    this.runtime.timers.cancel(this.maintenance.timer)
    if (typeof this.supervisor === "object") this.supervisor.interruptUnsafe()
    this.pool.close(reason)
    this.connection?.destroy(reason)
    this.fence.stopAsking()
    for (const sibling of this.siblings.values()) sibling.close(reason)
    for (const list of [this.aside, this.gate.held, this.outbox.waiting, this.pool.waiting]) {
      for (const parcel of list.toArray()) if (parcel.list === list) parcel.onUnsent(reason)
    }
    this.conditions.check()
  }

  /** Has the server drop a connection that died owing replies, now or with the next handshake. */
  fenceOff(dead: Connection): void {
    if (!dead.diedOwing || this.isClosed || !this.runtime.policy.settings.reconnect.fence) return
    this.fence.add(dead)
    if (this.connection !== undefined) this.runtime.fork(Effect.ignore(this.fence.raise(this.connection)))
  }

  /** While the shared connection is idle, the pool is the first to find the server unreachable. */
  notePoolFailure(reason: Reason): void {
    if (this.principal.replicated && !needsFixing(reason)) this.principal.outageAt = this.runtime.timers.now()
  }

  onPolicyChange(): void {
    this.watchdog?.rearm()
    this.pool.maintain()
  }

  // What the executor reports.

  noteAnswer(parcel: Parcel): void {
    this.outbox.noteAnswer()
    this.strikes.inARow = this.breaker.failures = 0
    this.principal.answered = true
    if (this.gate.refusal === undefined || !this.gate.noteAnswer(parcel)) return
    this.principal.outageAt = this.runtime.timers.now()
    this.runtime.onTrouble(this, "recovered")
  }

  noteError(parcel: Parcel, reason: RedisError.Server, meaning: Meaning): void {
    if (meaning.stops === undefined) {
      this.noteAnswer(parcel)
      return meaning.node === "demoted" ? this.noteDemoted() : undefined
    }
    this.principal.outageAt = this.runtime.timers.now()
    const news = this.gate.noteRefusal(parcel, reason, meaning, this.connection)
    if (meaning.node === "demoted") this.leaveDemoted()
    else if (meaning.node === "stale") this.recycle(this.strikes.noteFailure())
    if (news) this.runtime.onTrouble(this, "refusing")
  }

  noteDemoted(): void {
    this.leaveDemoted()
    this.runtime.onTrouble(this, "refusing")
  }

  noteTimeout(now: number): void {
    this.breaker.noteFailure()
    // A silent connection is being looked into already, and a transfer that stalls will be.
    if (!this.silent && !this.connection?.transferring && now >= (this.connection?.blockedUntil ?? 0))
      this.recycle(this.strikes.noteTimeout(now))
  }

  noteLatency(millis: number): void {
    this.latency = this.latency === undefined ? millis : 0.7 * this.latency + 0.3 * millis
  }

  // What the supervisor does.

  dial(): Effect.Effect<Connection, RedisError> {
    return this.dialer.dial((connection) =>
      Effect.andThen(this.fence.raise(connection), () => this.options.setup?.(connection) ?? Effect.void)
    )
  }

  install(connection: Connection): void {
    const { runtime } = this
    const { runId, latency, protocol } = connection.facts
    if (this.lastRunId !== undefined && runId !== this.lastRunId) this.leaveFormerServer(runId)
    if (this.expectsFailover) this.principal.outageAt = runtime.timers.now()
    if (connection.death !== undefined) return
    this.principal.checkAgainst(connection)
    this.connection = connection
    this.lastRunId = runId
    this.failure = this.dialFailure = this.recycling = undefined
    this.silent = this.paused = this.holding = false
    if (this.options.findsReplicas) this.roles.noteReplicas(connection.facts.replicated === true, runtime.timers.now())
    if (this.options.profile === undefined) runtime.protocol = protocol
    if (latency !== undefined) this.noteLatency(latency)
    this.strikes.reset()
    this.watchdog = new Watchdog(connection, runtime.timers, runtime.policy, {
      onSilent: () => this.onSilent(connection),
      onLatency: (millis) => this.noteLatency(millis),
      onRound: () => this.options.findsReplicas && this.roles.ask(runtime.timers.now())
    })
    connection.onActivity = () => this.onActivity(connection)
    connection.onNotice = (notice) => this.principal.maintenance.hear(notice)
    connection.onDeath((reason) => this.onDeath(connection, reason))
    this.options.onConnection?.(connection)
    this.outbox.pace()
    this.updateOutbox()
    this.gate.expire()
    this.pool.maintain()
    // Pooled connections may have died since the handshake raised it.
    if (this.fence.isAsking) runtime.fork(Effect.ignore(this.fence.raise(connection)))
    runtime.emit({ _tag: "Connected", node: this.address })
    this.runtime.onTrouble(this, "recovered")
    this.conditions.check()
  }

  holdWrites(): void {
    this.holding = true
    this.updateOutbox()
  }

  retire(old: Connection, why: RedisClient.RecycleReason): void {
    this.connection = undefined
    this.runtime.emit({ _tag: "Recycled", node: this.address, reason: why })
    old.destroy(connectionLost(`the connection was replaced (${why})`), fateOf(old, this.runtime.policy.settings))
  }

  endRecycle(): void {
    this.recycling = undefined
    this.strikes.recycledAt = this.runtime.timers.now()
    this.holding = false
    this.strikes.reset()
    this.updateOutbox()
    this.runtime.defer(() => this.conditions.check())
  }

  noteDialFailure(reason: Reason): void {
    this.lastDialFailure = reason
    if (this.connection !== undefined && !this.silent) return
    if (this.connection === undefined) this.failure = this.dialFailure = reason
    this.fence.stopAsking()
    this.failedDials++
    this.breaker.noteFailure()
    this.runtime.emit({ _tag: "DialFailed", node: this.address, reason })
    this.runtime.onTrouble(this, "unreachable")
    this.conditions.check()
  }

  noteScheduleEnded(): void {
    this.failure = { _tag: "GaveUp", message: `the reconnect Schedule ended (${this.failure?.message})` }
    this.runtime.onTrouble(this, "exhausted")
    this.conditions.check()
  }

  private checkRoom(parcel: Parcel): Reason | undefined {
    const bytes = this.outbox.waiting.bytes + this.gate.held.bytes + this.aside.bytes
    return queueFull(this.queued, bytes, parcel, this.runtime.policy.settings.queue)
  }

  recycle(why: RedisClient.RecycleReason | undefined): void {
    if (why === undefined || this.recycling !== undefined || this.connection === undefined) return
    if (!this.strikes.allow(why, this.runtime.timers.now())) return
    this.recycling = why
    this.conditions.check()
  }

  /** Reads get no refusal, so the shared connection goes by what a sibling hears. */
  private leaveDemoted(): void {
    this.recycle("readonly")
    if (this.principal.options.findsReplicas) this.principal.recycle("readonly")
  }

  /** A sibling has just reached another primary at this address, so reads here could miss what it writes. */
  private checkAgainst({ facts }: Connection): void {
    const own = this.connection?.facts
    if (own?.role !== "master" || facts.role !== "master" || own.runId === facts.runId) return
    // That is known rather than suspected, so it keeps no quiet period.
    this.recycling ??= "readonly"
    this.holdWrites()
    this.conditions.check()
  }

  private leaveFormerServer(runId: string | undefined): void {
    const reason = connectionLost("another server took over the address")
    if (this.principal.replicated) this.roles.succeededAt = this.runtime.failoverAt = this.runtime.timers.now()
    this.pool.keepOnly(runId, reason)
    for (const { connection } of this.siblings.values()) {
      if (connection?.facts.runId !== runId) connection?.destroy(reason)
    }
  }

  private updateOutbox(): void {
    this.outbox.attach(this.silent || this.holding ? undefined : this.connection)
  }

  private onSilent(connection: Connection): void {
    this.silent = true
    this.silentSince = connection.progressAt
    this.outbox.distrust()
    this.updateOutbox()
    // The server has said that it would be slow, and a new connection would leave these commands in doubt.
    this.paused ||= this.principal.maintenance.isUnderWay
    if (!this.principal.maintenance.isUnderWay) this.recycle("stuck")
    this.runtime.onTrouble(this, "silent")
    this.conditions.check()
  }

  private onActivity(connection: Connection): void {
    if (this.silent && connection.progressAt > this.silentSince) {
      if (this.expectsFailover) this.principal.outageAt = this.runtime.timers.now()
      this.silent = this.paused = false
      this.updateOutbox()
      this.runtime.onTrouble(this, "recovered")
    }
    this.outbox.flush()
    this.conditions.check()
    if (this.principal !== this) this.principal.conditions.check()
  }

  private onDeath(connection: Connection, reason: Reason): void {
    const retired = this.connection !== connection
    if (this.expectsFailover) this.principal.outageAt = this.runtime.timers.now()
    this.connection = undefined
    this.silent = false
    this.updateOutbox()
    this.fenceOff(connection)
    if (this.isClosed) return
    this.pool.dropIdle()
    if (retired) return
    this.failure = reason
    this.breaker.noteFailure()
    this.runtime.emit({ _tag: "Lost", node: this.address, reason })
    // The connection's receivers hear of the loss first, so that they requeue ahead of anything that follows.
    this.runtime.defer(() => {
      if (this.connection === undefined) this.runtime.onTrouble(this, "lost")
      this.conditions.check()
    })
  }
}
