import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { type Engine, withExecutor } from "../../engine/index.ts"
import type { StreamCommands } from "../../model/commands/streams.ts"
import type { EntryOf, XpendingOptions } from "../../model/commands/streamTypes.ts"
import type { BytesTypes } from "../../model/commands/types.ts"
import type { Command, RedisClient } from "../../model/client.ts"
import type { RedisError } from "../../model/errors.ts"
import { implOf } from "../../model/command/command.ts"
import { override } from "../../model/policy/override.ts"

export interface Settings {
  readonly group: string
  readonly consumer: string
  readonly start: string
  readonly count: number
  /** In milliseconds, or `Infinity`. */
  readonly reclaimAfter: number
}

export interface Taken extends EntryOf<BytesTypes, true> {
  readonly deliveries: number
}

type Batch = Effect.Effect<ReadonlyArray<Taken>, RedisError, RedisClient>

const beginning = "0-0"
const maxSweepInterval = 10_000

const now: Effect.Effect<number> = Effect.map(Clock.monotonicTimeNanos, (nanos) => Number(nanos) / 1e6)

const ordinal = (id: string): bigint => {
  const [time, sequence] = id.split("-")
  return (BigInt(time) << 64n) + BigInt(sequence)
}

/**
 * Takes a consumer's entries a batch at a time, as bytes. A batch may be empty. After a failure, the next call finds what
 * the server handed out in a reply that never arrived.
 */
export class GroupReader<Key> {
  private readonly commands: StreamCommands<Omit<BytesTypes, "keyIn" | "key"> & { keyIn: Key; key: string }>
  private readonly key: Key
  private readonly settings: Settings
  private readonly sweepInterval: number
  private phase: "own" | "stale" | "new" = "own"
  /** Our pending entries up to here have been given out, and may be in hand. Any after it have not. */
  private seen = beginning
  /** What `start: "$"` stood for, or "$" if the server will not say. */
  private origin: string | undefined = undefined
  /** How far the sweep for stale entries has come. */
  private swept = beginning
  private nextSweep = -Infinity
  /** Under `Failover`, the database that all this is about, and how far we had come on the one before. */
  private engine: Engine | undefined = undefined
  private seenBefore = beginning

  constructor(commands: GroupReader<Key>["commands"], key: Key, settings: Settings) {
    this.commands = commands
    this.key = key
    this.settings = settings
    this.sweepInterval = Math.min(settings.reclaimAfter / 2, maxSweepInterval)
  }

  readonly next: Batch = withExecutor((engine) => {
    if (this.engine !== undefined && this.engine !== engine) this.startOver()
    this.engine = engine
    const batch = this.phase === "new" ? this.readNew() : this.phase === "own" ? this.readOwn() : this.readStale()
    return engine.unlessLeft(batch, () => Effect.sync(() => (this.startOver(), [])))
  }).pipe(Effect.tapError(() => Effect.sync(() => (this.phase = "own"))))

  readonly createGroup: Effect.Effect<void, RedisError, RedisClient> = Effect.suspend(() => {
    const created = Effect.catchIf(
      Effect.flatMap(this.groupStart(), (from) =>
        this.commands.xgroupCreate(this.key, this.settings.group, from, { mkStream: true })
      ),
      ({ reason }: RedisError) => reason._tag === "Server" && reason.code === "BUSYGROUP",
      () => Effect.void
    )
    return this.engine!.unlessLeft(created, () => Effect.void)
  })

  /** For an entry of the latest batch. */
  ack(id: string): Command<number> {
    const ack = this.commands.xack(this.key, this.settings.group, id)
    const acksOn = this.engine?.succession?.name
    return acksOn === undefined ? ack : implOf(ack).with({ traits: { acksOn } })
  }

  /** A group that was lost under us, or left behind, must not skip what came in the meantime. */
  private groupStart(): Effect.Effect<string, RedisError, RedisClient> {
    const { seen, seenBefore, origin, settings } = this
    if (settings.start !== "$") return Effect.succeed(settings.start)
    if (seen !== beginning) return Effect.succeed(seen)
    if (origin !== undefined && origin !== "$") return Effect.succeed(origin)
    if (seenBefore === beginning) return Effect.succeed("$")
    // Another database's id may lie beyond this stream's end, and beyond the entries to come.
    return Effect.map(this.commands.xrevrange(this.key, "+", "-", { count: 1, pairs: true }), ([last]) => {
      const end = last?.id ?? beginning
      return ordinal(end) < ordinal(seenBefore) ? end : seenBefore
    })
  }

  /** Until an entry has come, only the group itself knows where it is. */
  private readonly learnOrigin: Effect.Effect<void, RedisError, RedisClient> = Effect.suspend(() => {
    const { start, group } = this.settings
    if (start !== "$" || this.seen !== beginning || this.origin !== undefined) return Effect.void
    return implOf(this.commands.xinfoGroups(this.key))
      .with({ retry: "idempotent" })
      .pipe(
        Effect.map((groups) => groups.find(({ name }) => name === group)?.lastDeliveredId),
        Effect.catchIf(
          ({ reason }) => reason._tag === "Server" && (reason.code === "NOPERM" || reason.code === "ERR"),
          // One that ran found no stream, and is asked again when there is one.
          ({ outcome }) => Effect.succeed(outcome === "Executed" ? undefined : "$")
        ),
        Effect.map((origin) => void (this.origin = origin))
      )
  })

  private startOver(): void {
    if (this.seen !== beginning) this.seenBefore = this.seen
    this.phase = "own"
    this.seen = this.swept = beginning
    this.origin = undefined
    this.nextSweep = -Infinity
  }

  private readOwn(): Batch {
    return Effect.map(this.claim(this.seen, { consumer: this.settings.consumer }), ({ taken, last }) => {
      if (last !== undefined) this.seen = last
      else this.phase = this.nextSweep === -Infinity && this.reclaims ? "stale" : "new"
      return taken
    })
  }

  private readStale(): Batch {
    return Effect.gen({ self: this }, function* () {
      const { taken, last } = yield* this.claim(this.swept, { minIdle: this.settings.reclaimAfter })
      const newest = taken.at(-1)?.id ?? beginning
      if (ordinal(newest) > ordinal(this.seen)) this.seen = newest
      this.swept = last ?? beginning
      if (last === undefined) {
        this.phase = "new"
        this.nextSweep = (yield* now) + this.sweepInterval
      }
      return taken
    })
  }

  private readNew(): Batch {
    return Effect.gen({ self: this }, function* () {
      const { group, consumer, count } = this.settings
      yield* this.learnOrigin
      const options = { count, block: this.sweepInterval, pairs: true } as const
      const read = this.commands.xreadgroup(group, consumer, [[this.key, ">"]], options)
      // Whatever the policy allows, a silent second try would hide that the first may have taken entries.
      const entries = (yield* override(read, { retry: { resend: "none" } }))[0]?.entries ?? []
      this.seen = entries.at(-1)?.id ?? this.seen
      if (this.reclaims && (entries.length === 0 || (yield* now) >= this.nextSweep)) this.phase = "stale"
      return entries.map((entry) => ({ ...entry, deliveries: 1 }))
    })
  }

  private get reclaims(): boolean {
    return this.settings.reclaimAfter !== Infinity
  }

  /**
   * Takes one page of pending entries, and gives the `last` id that it looked at. XAUTOCLAIM would not tell how often
   * they were delivered. XCLAIM forgets those that were deleted from the stream.
   */
  private claim(
    after: string,
    filter: Pick<XpendingOptions, "consumer" | "minIdle">
  ): Effect.Effect<{ taken: ReadonlyArray<Taken>; last: string | undefined }, RedisError, RedisClient> {
    return Effect.gen({ self: this }, function* () {
      const { group, consumer, count } = this.settings
      const list = this.commands.xpending(this.key, group, { ...filter, start: { exclusive: after }, count })
      // Not as a read, which a replica that lags behind might serve.
      const pending = yield* implOf(list).with({ retry: "idempotent" })
      const before = new Map(pending.map(({ id, deliveries }) => [id, deliveries]))
      // An entry that another consumer takes in between is less idle than these, and stays theirs.
      const minIdle = filter.minIdle ?? pending.reduce((least, { idle }) => Duration.min(least, idle), Duration.days(1))
      const entries = yield* this.commands.xclaim(this.key, group, consumer, [...before.keys()], {
        minIdle,
        pairs: true
      })
      const taken = entries.map((entry) => ({ ...entry, deliveries: (before.get(entry.id) ?? 0) + 1 }))
      return { taken, last: pending.at(-1)?.id }
    })
  }
}
