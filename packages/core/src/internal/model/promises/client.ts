import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Results, Values, WatchOptions } from "../batches.ts"
import type { ConfirmInput } from "../policy/model.ts"
import type { Command, RedisClient } from "../client.ts"
import type { Raw } from "../command/raw.ts"
import type { EntryOf } from "../commands/streamTypes.ts"
import type { BytesTypes, CodecOptions, TextTypes, Types, TypesFor } from "../commands/types.ts"
import type * as Effects from "../consumer.ts"
import type { PromisedLocks } from "../lock.ts"
import type { Override } from "../policy/model.ts"
import type { PromisedCaches } from "../sharedCache.ts"
import type { TypedRedis } from "../typedRedis.ts"
import type { AllPromised, Promised } from "./signatures.ts"

/** What `withOptions` applies to each call. */
export interface CallOptions {
  /** Rejects with the signal's reason. A command that was not written yet never is; one that was may still run. */
  readonly signal?: AbortSignal | undefined
  /** As `Policy.override`. */
  readonly policy?: Override | undefined
}

/** An entry of a consumer group. `await entry.ack()` marks it as done. */
export type Ackable<Entry> = Omit<Entry, "ack"> & { ack(): Promise<void> }

/** Who reads, and how. */
export interface ConsumeOptions extends Omit<Effects.ConsumeOptions, "onUndecodable"> {
  /** Gets the entries that do not decode. Default: logs a warning, and leaves the entry pending. */
  readonly onUndecodable?: ((entry: Ackable<Effects.UndecodableEntry>) => unknown) | undefined
}

/** Every command of `Redis`. An Effect becomes a Promise, and a Stream an async iterable. */
export type Client<T extends Types = TextTypes> = AllPromised<Omit<TypedRedis<T>, keyof Extras<T>>, T> & Extras<T>

/** What a `Client` has beside the plain commands. Those that take commands take them from `Redis`, as data. */
export interface Extras<T extends Types> extends PromisedLocks, PromisedCaches {
  /** The same client, with a signal or a policy for its calls. It is cheap, and throws if an option is wrong. */
  withOptions(options: CallOptions): Client<T>
  /** The same client, with Schemas as its codecs. Make it once and keep it. */
  with<const Options extends CodecOptions>(codecs: Options): Client<TypesFor<Options>>
  /** The same client, giving bytes instead of text. */
  readonly bytes: Client<BytesTypes>
  /** As `Redis.raw`. */
  readonly raw: Promised<Raw>
  /** Runs a command of a `Keyspace` or a `Script`, or any other Effect that needs only the client. */
  run<A, E>(effect: Effect.Effect<A, E, RedisClient>): Promise<A>
  /** `run` for a Stream, such as the scan of a `Keyspace`. */
  iterate<A, E>(stream: Stream.Stream<A, E, RedisClient>): AsyncIterable<A>

  /** As `Redis.once`: `await redis.once(Redis.incr("visits"))`. */
  once<A>(command: Command<A>): Promise<A>
  /** As `Redis.confirmed`. */
  confirmed<A>(command: Command<A>, options?: ConfirmInput): Promise<A>
  /** As `Redis.idempotent`. */
  idempotent<A>(command: Command<A>): Promise<A>
  /** As `Redis.discard`. */
  discard(command: Command<unknown>): Promise<void>
  /** As `Redis.cached`. */
  cached<A>(command: Command<A>): Promise<A>
  /** As `Redis.pipeline`: it gives a `Result` for each command. */
  pipeline<const Commands extends ReadonlyArray<Command<unknown>>>(commands: Commands): Promise<Results<Commands>>
  /** As `Redis.transaction`. */
  transaction<const Commands extends ReadonlyArray<Command<unknown>>>(commands: Commands): Promise<Values<Commands>>
  transaction<const Commands extends ReadonlyArray<Command<unknown>>>(
    commands: Commands,
    options: { readonly mode: "result" }
  ): Promise<Results<Commands>>
  /** As `Redis.watch`. Read through the client that `body` is given, which keeps to the primary. */
  watch<const Commands extends ReadonlyArray<Command<unknown>> | []>(
    keys: T["keyIn"] | ReadonlyArray<T["keyIn"]>,
    body: (redis: Client<T>) => Promise<Commands>,
    options?: WatchOptions
  ): Promise<Values<Commands>>
  /** As `Redis.consume`. */
  consume(key: T["keyIn"], options: ConsumeOptions): AsyncIterable<Ackable<Effects.Consumed<EntryOf<T>["fields"]>>>

  /** A snapshot for readiness checks. It asks no server. */
  health(): Promise<RedisClient.Health>
  /** Replaces the connections, or those to one node, and fails no command. See `Redis.reconnect`. */
  reconnect(node?: string): Promise<void>
  /** What the client does and sees, from the start of the loop until the client closes. */
  events(): AsyncIterable<RedisClient.Event>
}

/** A `Client` with connections of its own. */
export type OwnedClient = Client &
  AsyncDisposable & {
    /** Ends the subscriptions, lets running commands finish for a while, then ends every connection. */
    close(): Promise<void>
  }
