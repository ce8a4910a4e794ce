import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { closed, type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { type Connection, connectionLost, nodeLeft } from "../connection/connection.ts"
import { ErrorReply } from "../../ground/protocol/reply.ts"
import type { Runtime } from "../runtime.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import { Lease, type Lender } from "./lease.ts"
import { type Parcel, ParcelList } from "./parcel.ts"

interface Idle {
  readonly connection: Connection
  readonly since: number
}

/** What a pool needs of its node. */
export interface PoolOwner extends Lender {
  readonly address: string
  readonly isClosed: boolean
  /** It is the client's own connection to a data node: not a sibling, and not a Sentinel's. */
  readonly servesData: boolean
  dial(): Effect.Effect<Connection, RedisError>
  fenceOff(dead: Connection): void
  notePoolFailure(reason: Reason): void
}

const surplus = connectionLost("the pool let the connection go")

/** A node's connections for exclusive use: blocking commands, WATCH, MONITOR. */
export class Pool<N extends PoolOwner> {
  /** Blocking commands that have no connection yet. */
  readonly waiting = new ParcelList((parcel) => this.stopAcquiring(parcel))
  /** Places taken: connections that are lent, being dialled or being tested. */
  inUse = 0
  /** When its blocked commands were last woken. */
  recalledAt = -Infinity
  private readonly runtime: Runtime
  private readonly node: N
  /** The most recently used is last, and is lent first. */
  private idle: Array<Idle> = []
  private readonly lent = new Set<Connection>()
  private readonly recalled = new WeakSet<Connection>()
  private readonly claimants = new Set<() => void>()
  private readonly evictor = new CallbackTimer(() => this.evict())
  private readonly acquiring = new Map<Parcel, Fiber.Fiber<unknown>>()
  private warming = false
  private granting = false

  constructor(runtime: Runtime, node: N) {
    this.runtime = runtime
    this.node = node
  }

  get idleCount(): number {
    return this.idle.length
  }

  /** The lent connections that wait for a reply. */
  get owing(): ReadonlyArray<Connection> {
    return [...this.lent].filter((connection) => !connection.isIdle)
  }

  /** Lends a connection. Call it uninterruptibly, and release the lease; its waiting stays interruptible. */
  acquire(): Effect.Effect<Lease<N>, RedisError> {
    return Effect.andThen(this.takePlace(), () =>
      Effect.interruptible(this.findConnection()).pipe(
        Effect.onError(() => Effect.sync(() => this.freePlace())),
        Effect.map((connection) => {
          this.lent.add(connection)
          return new Lease<N>(this.runtime, this.node, connection, () => this.takeBack(connection))
        })
      )
    )
  }

  /** Sends a blocking command on a connection of its own. */
  run(parcel: Parcel): void {
    this.waiting.add(parcel)
    const leased = Effect.match(this.acquire(), {
      onFailure: (error) => {
        this.acquiring.delete(parcel)
        if (parcel.list === this.waiting) parcel.onUnsent(error.reason)
      },
      onSuccess: (lease) => {
        if (parcel.list !== this.waiting) return lease.release()
        this.acquiring.delete(parcel)
        this.waiting.remove(parcel)
        parcel.onLeased(lease)
        lease.submit(parcel)
      }
    })
    const fiber = this.runtime.fork(Effect.uninterruptible(leased))
    if (parcel.list === this.waiting) this.acquiring.set(parcel, fiber)
  }

  /** They probably share the fate of the node's own connection. */
  dropIdle(): void {
    for (const { connection } of this.idle.splice(0)) connection.destroy(surplus)
  }

  disconnect(reason: Reason): void {
    this.dropIdle()
    for (const connection of this.lent) connection.destroy(reason)
  }

  /** Ends what has no reason to finish soon: blocked commands. */
  dropBlocked(reason: Reason): void {
    for (const connection of this.lent) if (connection.blockedUntil > 0) connection.destroy(reason)
  }

  /** Lends none of its connections again. The server wakes the blocked commands, which proves that they did not run. */
  recall(): void {
    this.dropIdle()
    this.recalledAt = this.runtime.timers.now()
    for (const connection of this.lent) {
      this.recalled.add(connection)
      if (connection.blockedUntil === 0) continue
      const { clientId, runId } = connection.facts
      const over = this.node.connection
      if (over === undefined || clientId === undefined || over.facts.runId !== runId) connection.destroy(nodeLeft)
      else {
        over.send(["CLIENT", "UNBLOCK", clientId, "ERROR"], (reply) => {
          if (typeof reply !== "number") connection.destroy(nodeLeft)
        })
      }
    }
  }

  /** Ends a WAIT that nobody waits for any more, since it holds up the node's shared connection. */
  unblock(shared: Connection): void {
    const { clientId, runId } = shared.facts
    shared.blockedUntil = 0
    if (clientId === undefined || this.node.isClosed) return
    const unblock = ({ connection }: Lease<N>): Effect.Effect<unknown, RedisError> =>
      connection.facts.runId === runId ? connection.call(["CLIENT", "UNBLOCK", clientId]) : Effect.void
    const release = (lease: Lease<N>): Effect.Effect<void> => Effect.sync(() => lease.release())
    this.runtime.fork(Effect.ignore(Effect.acquireUseRelease(this.acquire(), unblock, release)))
  }

  /** Another server has taken over the address. */
  keepOnly(runId: string | undefined, reason: Reason): void {
    for (const connection of [...this.lent, ...this.idle.map((idle) => idle.connection)]) {
      if (connection.facts.runId !== runId) connection.destroy(reason)
    }
  }

  close(reason: Reason): void {
    this.runtime.timers.cancel(this.evictor)
    this.disconnect(reason)
    // A dial that is interrupted gives no place back, and the client's timers may stop before `maxWait` is over.
    if (this.claimants.size > 0) this.runtime.defer(() => this.grant())
  }

  /** Keeps `minIdle` connections ready, and the evictor running while any are idle. */
  maintain(): void {
    if (this.node.isClosed || !this.node.servesData) return
    const { timers, policy } = this.runtime
    const { minIdle, maxIdle, maxTotal, evictionInterval } = policy.settings.pool
    this.grant()
    if ((this.idle.length > 0 || minIdle > 0) && this.evictor.nextTimer === undefined) {
      timers.arm(this.evictor, timers.now() + evictionInterval)
    }
    const wanted = this.idle.length < Math.min(minIdle, maxIdle) && this.idle.length + this.inUse < maxTotal
    if (!wanted || this.warming || this.node.connection === undefined) return
    this.warming = true
    this.inUse++
    this.runtime.fork(
      Effect.map(Effect.option(this.dial()), (dialled) => {
        this.warming = false
        // After a failure, the evictor's next round tries again.
        if (dialled._tag === "None") return this.freePlace()
        this.shelve(dialled.value, timers.now())
        this.maintain()
      })
    )
  }

  private stopAcquiring(parcel: Parcel): void {
    const fiber = this.acquiring.get(parcel)
    this.acquiring.delete(parcel)
    fiber?.interruptUnsafe()
  }

  private takePlace(): Effect.Effect<void, RedisError> {
    return Effect.suspend(() => {
      const { maxTotal, maxWait } = this.runtime.policy.settings.pool
      if (this.inUse < maxTotal) {
        this.inUse++
        return Effect.void
      }
      let granted = false
      const claimed = Effect.callback<void>((resume) => {
        const claim = (): void => {
          granted = true
          resume(Effect.void)
        }
        this.claimants.add(claim)
        this.grant()
        return Effect.sync(() => this.claimants.delete(claim))
      })
      const message = `all ${maxTotal} pooled connections stayed busy for ${maxWait} ms: raise pool.maxTotal or pool.maxWait`
      const exhausted = (): RedisError => redisError({ _tag: "PoolExhausted", message }, { node: this.node.address })
      return Effect.onError(Effect.interruptible(this.runtime.timers.timeout(claimed, maxWait, exhausted)), () =>
        Effect.sync(() => granted && this.freePlace())
      )
    })
  }

  private freePlace(): void {
    this.inUse--
    this.grant()
  }

  private grant(): void {
    // A claimant that fails at once frees its place from inside this loop.
    if (this.granting) return
    this.granting = true
    try {
      for (const claim of this.claimants) {
        if (this.inUse >= this.runtime.policy.settings.pool.maxTotal && !this.node.isClosed) return
        this.claimants.delete(claim)
        this.inUse++
        claim()
      }
    } finally {
      this.granting = false
    }
  }

  private findConnection(): Effect.Effect<Connection, RedisError> {
    return Effect.gen({ self: this }, function* () {
      for (let idle; (idle = this.idle.pop()) !== undefined;) {
        const { connection } = idle
        const { timers, policy } = this.runtime
        const stale = timers.now() - connection.progressAt > policy.settings.health.idlePing
        if (!(stale || policy.settings.pool.testOnBorrow) || (yield* this.test(connection))) return connection
      }
      return yield* this.node.isClosed ? redisError(closed) : this.dial()
    })
  }

  private dial(): Effect.Effect<Connection, RedisError> {
    const dialled = Effect.tapError(this.node.dial(), ({ reason }) =>
      Effect.sync(() => this.node.notePoolFailure(reason))
    )
    return Effect.map(dialled, (connection) => {
      connection.onDeath(() => {
        this.idle = this.idle.filter((idle) => idle.connection !== connection)
        this.node.fenceOff(connection)
      })
      return connection
    })
  }

  /** Pings, and destroys a connection that fails. */
  private test(connection: Connection): Effect.Effect<boolean> {
    const { timers, policy } = this.runtime
    const limit = Math.min(policy.settings.health.silence, policy.settings.connectTimeout)
    const pinged = Effect.match(connection.call(["PING"]), {
      onFailure: () => false,
      // A server that cannot save refuses PING too.
      onSuccess: (reply) => !(reply instanceof ErrorReply) || reply.code === "MISCONF"
    })
    return Effect.onExit(
      timers.timeout(pinged, limit, () => Effect.succeed(false)),
      (exit) => Effect.sync(() => (exit._tag === "Success" && exit.value ? undefined : connection.destroy(surplus)))
    )
  }

  private takeBack(connection: Connection): void {
    this.lent.delete(connection)
    // Closing is what frees a blocked client on the server.
    if (connection.receivers.count > 0 || this.recalled.has(connection)) connection.destroy(surplus)
    const keep = (): void => {
      this.shelve(connection, this.runtime.timers.now())
      this.maintain()
    }
    if (connection.death !== undefined || !this.runtime.policy.settings.pool.testOnReturn) keep()
    else this.runtime.fork(Effect.map(this.test(connection), keep))
  }

  /** Gives up the connection's place, and keeps it if it is alive and wanted. */
  private shelve(connection: Connection, since: number): void {
    const wanted = this.idle.length < this.runtime.policy.settings.pool.maxIdle || this.claimants.size > 0
    if (connection.death === undefined && wanted && !this.node.isClosed) this.idle.push({ connection, since })
    else connection.destroy(surplus)
    this.freePlace()
  }

  private evict(): void {
    const { minIdle, idleTimeout, testWhileIdle } = this.runtime.policy.settings.pool
    const now = this.runtime.timers.now()
    for (const { connection, since } of this.idle) {
      if (now - since >= idleTimeout && this.idle.length > minIdle) connection.destroy(surplus)
    }
    if (!testWhileIdle) return this.maintain()
    const tested = this.idle.splice(0)
    this.inUse += tested.length
    const tests = Effect.forEach(tested, ({ connection }) => this.test(connection), { concurrency: "unbounded" })
    this.runtime.fork(
      Effect.map(tests, () => {
        for (const { connection, since } of tested) this.shelve(connection, since)
        this.maintain()
      })
    )
  }
}
