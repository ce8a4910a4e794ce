import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { untyped } from "../../model/command/decoders.ts"
import { slotOf } from "../../model/command/slot.ts"
import { decodeReason } from "../../model/command/decodeReason.ts"
import type { Engine, Node } from "../../engine/index.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { measure } from "../../ground/protocol/encoder.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { Watching } from "../../model/watching.ts"
import { cacheObjection, writesBlindly } from "./cacheable.ts"
import { Flight, type Landing } from "./flight.ts"
import { copyOf } from "./replies.ts"
import { argumentIdentity, type Entry, Store } from "./store.ts"
import { Tracker, trustedFor } from "./tracker.ts"

type Reader = Fiber.Fiber<unknown, unknown>

/** PTTL's answer for a key that does not exist. */
const absent = -2

/** One client's cache. It keeps replies rather than values, so each caller decodes a copy of its own. */
export class Cache {
  private readonly executor: Engine
  private readonly store: Store
  private readonly trackers = new Map<Node, Tracker>()

  constructor(executor: Engine) {
    const { runtime } = executor
    this.executor = executor
    this.store = new Store(runtime.policy)
    executor.onWrite = (command) => this.onWrite(command)
    executor.topologyListeners.add(() => this.dropFormerPrimaries())
    // Reads that wait for a tracked connection which cannot be made go to the ordinary one.
    runtime.listeners.add(({ _tag }) => {
      if (_tag !== "DialFailed" || ![...this.trackers.values()].some(({ reader }) => reader.queued > 0)) return
      runtime.defer(() => executor.reroute())
    })
  }

  /** A hit does not suspend. */
  read(command: AnyCommand, fiber: Reader): Effect.Effect<unknown, RedisError> {
    const { executor, store } = this
    const entry = store.find(command)
    if (entry === undefined || entry.flight !== undefined || !this.isFresh(entry) || fiber.getRef(Watching)) {
      return this.miss(command)
    }
    store.touch(entry)
    executor.telemetry.noteCacheRead(true)
    return this.decode(command, entry.reply)
  }

  /** A read that has moved brings back another database's reply. */
  onLeft(): void {
    this.store.removeWhere(undefined)
  }

  private isFresh(entry: Entry): boolean {
    const { timers, router, ended } = this.executor
    const { provenAt, server } = entry.tracker!
    const now = timers.now()
    return (
      now - Math.max(entry.readAt, provenAt) < trustedFor &&
      !this.store.isExpired(entry, now) &&
      router.primaryFor(entry.slot) === server &&
      ended === undefined
    )
  }

  private decode(command: AnyCommand, reply: Reply): Exit.Exit<unknown, RedisError> {
    try {
      return Exit.succeed(command.decode(copyOf(reply)))
    } catch (thrown) {
      const reason = decodeReason(this.executor.preparer.prefixed(command), thrown)
      return Exit.fail(redisError(reason, { command: command.name, attempts: 1, outcome: "Executed" }))
    }
  }

  private miss(command: AnyCommand): Effect.Effect<unknown, RedisError> {
    const { executor } = this
    const size = measure(command.frame)
    const objection = cacheObjection(command)
    if (size instanceof Unencodable || objection !== undefined) {
      const message = size instanceof Unencodable ? size.message : `Redis.cached refuses it: ${objection}`
      return redisError({ _tag: "InvalidArgument", message }, { command: command.name })
    }
    const prepared = executor.preparer.prefixed(command)
    const slots = executor.router.sharded ? prepared.keys.map(slotOf) : []
    if (slots.some((slot) => slot !== slots[0])) return this.acrossSlots(command, slots)

    return Effect.withFiber((fiber) => {
      if (fiber.getRef(Watching)) return executor.send(prepared)
      executor.telemetry.noteCacheRead(false)
      const owner = executor.router.primaryFor(slots[0])
      if (owner !== undefined && this.trackers.get(owner)?.serves === false) {
        return executor.send(prepared, { via: (primary) => primary })
      }
      const fetched = Effect.callback<Reply, RedisError>((resume) =>
        this.flightFor(command, prepared, slots[0], fiber).join(resume)
      )
      return Effect.flatMap(fetched, (reply) => this.decode(command, reply))
    })
  }

  private flightFor(command: AnyCommand, prepared: AnyCommand, slot: number | undefined, fiber: Reader): Flight {
    const { executor, store } = this
    const now = executor.timers.now()
    const { totalTimeout } = executor.runtime.policy.rules(command.spec, fiber.context)
    const former = store.find(command)
    // The reply to an old request may be stale already, and nobody should wait under another's timeout.
    if (former?.flight?.timeout === totalTimeout && now - former.readAt < trustedFor) return former.flight
    if (former !== undefined) store.remove(former)

    const entry = store.open(command, [...new Set(prepared.keys.map(argumentIdentity))], slot, now)
    const flight = new Flight(executor, totalTimeout, (landing) => this.land(entry, landing))
    entry.flight = flight
    flight.start(prepared, fiber, { via: (primary) => this.route(entry, primary) })
    return flight
  }

  /** A read is kept only if one tracked connection took all of it. */
  private route(entry: Entry, primary: Node): Node {
    const tracker = primary.isClosed ? undefined : this.trackerOf(primary)
    entry.tracker ??= tracker
    if (tracker?.serves !== true || entry.tracker !== tracker) this.store.remove(entry)
    return tracker?.serves ? tracker.reader : primary
  }

  private land(entry: Entry, landing: Landing | undefined): void {
    const { store } = this
    entry.flight = undefined
    const left = this.executor.serving !== this.executor
    if (left || landing?.outcome._tag !== "Success" || !entry.isCurrent || entry.tracker?.refused !== false) {
      return store.remove(entry)
    }
    for (const lifetime of landing.lifetimes) {
      if (!Exit.isSuccess(lifetime)) return store.remove(entry)
      const millis = Number(lifetime.value)
      // The server tells of a key that leaves with its slot, but not of one that is then created elsewhere.
      if (millis === absent && entry.slot !== undefined) return store.remove(entry)
      // The server may take its time to notice that a key has expired.
      if (millis >= 0) entry.expiresAt = Math.min(entry.expiresAt, entry.readAt + millis)
    }
    store.keep(entry, landing.outcome.value)
  }

  private acrossSlots(command: AnyCommand, slots: ReadonlyArray<number>): Effect.Effect<unknown, RedisError> {
    if (command.spec.name !== "MGET") {
      const message = "Redis.cached needs the keys in one slot, except for MGET: give them a common hash tag"
      return redisError({ _tag: "CrossSlot", slots: [...new Set(slots)], message }, { command: command.name })
    }
    const parts = command.keys.map((key) => command.with({ frame: ["MGET", key], decode: untyped }))
    const replies = Effect.forEach(parts, (part) => Effect.withFiber((fiber) => this.read(part, fiber)), {
      concurrency: "unbounded"
    })
    return Effect.flatMap(replies, (lists) => this.decode(command, lists.flat() as ReadonlyArray<Reply>))
  }

  /** A node that only a redirect has named gets none: it would be dropped as a former primary's, under its first read. */
  private trackerOf(primary: Node): Tracker | undefined {
    let tracker = this.trackers.get(primary)
    if (tracker === undefined && this.executor.router.primaries().includes(primary)) {
      tracker = new Tracker(this.executor.runtime, this.store, primary)
      this.trackers.set(primary, tracker)
    }
    return tracker
  }

  private dropFormerPrimaries(): void {
    const primaries = new Set(this.executor.router.primaries())
    for (const [server, tracker] of this.trackers) {
      if (primaries.has(server)) continue
      this.trackers.delete(server)
      tracker.close()
    }
  }

  /** The server's own word of our write comes on another connection, and may come after the writer's next read. */
  private onWrite(command: AnyCommand): void {
    const { store } = this
    if (store.isEmpty) return
    for (const write of command.traits?.members ?? [command]) {
      if (write.retry === "read") continue
      if (writesBlindly(write)) return store.removeWhere(undefined)
      for (const key of write.keys) store.removeWhere(argumentIdentity(key))
    }
  }
}
