import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Command, RedisClient } from "./client.ts"
import type { EntryOf, StreamEntry } from "./commands/streamTypes.ts"
import type { Types } from "./commands/types.ts"
import type { RedisError } from "./errors.ts"
import type { DurationInput } from "./policy/model.ts"

/** An entry that is this consumer's to handle. */
export interface Consumed<Fields> extends StreamEntry<Fields> {
  /** 1 the first time. An entry that keeps coming back can be given up on by this count. */
  readonly deliveries: number
  /** Marks the entry as done. It is safe to retry, and can join a transaction with the entry's own writes. */
  readonly ack: Command<void>
}

/** An entry that does not fit the codecs, with its fields as they are stored. */
export interface UndecodableEntry extends Consumed<ReadonlyArray<readonly [field: Uint8Array, value: Uint8Array]>> {
  readonly error: RedisError
}

/** Who reads, and how. */
export interface ConsumeOptions<E = never, R = never> {
  readonly group: string
  /** Unique among the running readers of the group. One that keeps its name across a restart resumes at once. */
  readonly consumer: string
  /** Creates the group and the stream if they are absent. Otherwise that fails with `NOGROUP`. Default: true. */
  readonly createGroup?: boolean | undefined
  /** A group that is created reads what follows this id, where `"$"` is the newest. Default: `"0"`, everything. */
  readonly start?: string | undefined
  /** The most entries to take at a time. Default: 10. */
  readonly count?: number | undefined
  /**
   * Takes over any entry of the group that has been pending this long, so it must exceed the time that `count` entries
   * take to handle. `"Infinity"` turns that off. Default: 5 minutes.
   */
  readonly reclaimAfter?: DurationInput | undefined
  /** Gets the entries that do not decode. Default: logs a warning, and leaves the entry pending. */
  readonly onUndecodable?: ((entry: UndecodableEntry) => Effect.Effect<unknown, E, R>) | undefined
}

/** Reading a consumer group. */
export interface Consumer<T extends Types> {
  /**
   * The entries that a group gives this consumer: first its own pending ones, then new ones and stale ones. Each comes
   * at least once, and again until it is acknowledged. The Stream waits out lost connections and failovers.
   *
   * @example
   * Redis.consume("jobs", { group: "mailers", consumer: "mailer-1" }).pipe(
   *   Stream.runForEach((job) => Effect.andThen(send(job.fields), job.ack))
   * )
   */
  consume<E = never, R = never>(
    key: T["keyIn"],
    options: ConsumeOptions<E, R>
  ): Stream.Stream<Consumed<EntryOf<T>["fields"]>, RedisError | E, RedisClient | R>
}
