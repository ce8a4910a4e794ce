/**
 * The same commands and policy as Promises, for code that is not Effect yet. A failure rejects with the `RedisError`.
 *
 * @example
 * await using redis = await RedisPromise.connect({ url: "redis://127.0.0.1:6379" })
 * await redis.set("greeting", "hello", { ttl: "1 minute" })
 */
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { EntryOf } from "./internal/model/commands/streamTypes.ts"
import type { BytesTypes, CodecOptions, TextTypes, Types, TypesFor } from "./internal/model/commands/types.ts"
import type { Command } from "./internal/model/command/command.ts"
import * as facade from "./internal/features/promise/facade.ts"
import type { AllPromised, Promised } from "./internal/features/promise/signatures.ts"
import type * as Operations from "./operations/index.ts"
import type * as Policy from "./Policy.ts"
import type { Redis, TypedRedis } from "./Redis.ts"
import type { RedisClient } from "./RedisClient.ts"

/** What `withOptions` applies to each call. */
export interface CallOptions {
  /** Rejects with the signal's reason. A command that was not written yet never is; one that was may still run. */
  readonly signal?: AbortSignal | undefined
  /** As `Policy.override`. */
  readonly policy?: Policy.Override | undefined
}

/** A live subscription. It ends on `close`, when its signal aborts, and when a `for await` loop over it is left. */
export interface Subscription<A> extends AsyncIterable<A | Operations.Gap | Operations.Undecodable>, AsyncDisposable {
  /** For consumers that can live with loss: it skips gaps, and logs what does not decode. */
  readonly messagesOnly: AsyncIterable<A>
  /** Waits for one event. Rejects with `Closed` once the subscription has ended. */
  next(): Promise<A | Operations.Gap | Operations.Undecodable>
  /** Unsubscribes, and ends any loop over the subscription. */
  close(): Promise<void>
}

/** An entry of a consumer group. `await entry.ack()` marks it as done. */
export type Ackable<Entry> = Omit<Entry, "ack"> & { ack(): Promise<void> }

/** Who reads, and how. */
export interface ConsumeOptions extends Omit<Operations.ConsumeOptions, "onUndecodable"> {
  /** Gets the entries that do not decode. Default: logs a warning, and leaves the entry pending. */
  readonly onUndecodable?: ((entry: Ackable<Operations.UndecodableEntry>) => unknown) | undefined
}

/** Every command of `Redis`. An Effect becomes a Promise, and a Stream an async iterable. */
export type Client<T extends Types = TextTypes> = AllPromised<Omit<TypedRedis<T>, keyof Extras<T>>, T> & Extras<T>

/** What a `Client` has beside the plain commands. Those that take commands take them from `Redis`, as data. */
export interface Extras<T extends Types> {
  /** The same client, with a signal or a policy for its calls. It is cheap, and throws if an option is wrong. */
  withOptions(options: CallOptions): Client<T>
  /** The same client, with Schemas as its codecs. Make it once and keep it. */
  with<const Options extends CodecOptions>(codecs: Options): Client<TypesFor<Options>>
  /** The same client, giving bytes instead of text. */
  readonly bytes: Client<BytesTypes>
  /** As `Redis.raw`. */
  readonly raw: Promised<Redis["raw"]>
  /** Runs a command of a `Keyspace` or a `Script`, or any other Effect that needs only the client. */
  run<A, E>(effect: Effect.Effect<A, E, RedisClient>): Promise<A>
  /** `run` for a Stream, such as the scan of a `Keyspace`. */
  iterate<A, E>(stream: Stream.Stream<A, E, RedisClient>): AsyncIterable<A>

  /** As `Redis.once`: `await redis.once(Redis.incr("visits"))`. */
  once<A>(command: Command<A>): Promise<A>
  /** As `Redis.idempotent`. */
  idempotent<A>(command: Command<A>): Promise<A>
  /** As `Redis.discard`. */
  discard(command: Command<unknown>): Promise<void>
  /** As `Redis.cached`. */
  cached<A>(command: Command<A>): Promise<A>
  /** As `Redis.pipeline`: it gives a `Result` for each command. */
  pipeline<const Commands extends ReadonlyArray<Command<unknown>>>(
    commands: Commands
  ): Promise<Operations.Results<Commands>>
  /** As `Redis.transaction`. */
  transaction<const Commands extends ReadonlyArray<Command<unknown>>>(
    commands: Commands
  ): Promise<Operations.Values<Commands>>
  transaction<const Commands extends ReadonlyArray<Command<unknown>>>(
    commands: Commands,
    options: { readonly mode: "result" }
  ): Promise<Operations.Results<Commands>>
  /** As `Redis.watch`. Read through the client that `body` is given, which keeps to the primary. */
  watch<const Commands extends ReadonlyArray<Command<unknown>> | []>(
    keys: T["keyIn"] | ReadonlyArray<T["keyIn"]>,
    body: (redis: Client<T>) => Promise<Commands>,
    options?: Operations.WatchOptions
  ): Promise<Operations.Values<Commands>>
  /** As `Redis.consume`. */
  consume(key: T["keyIn"], options: ConsumeOptions): AsyncIterable<Ackable<Operations.Consumed<EntryOf<T>["fields"]>>>

  /** A snapshot for readiness checks. It asks no server. */
  health(): Promise<RedisClient.Health>
  /** What the client does and sees, from the start of the loop until the client closes. */
  events(): AsyncIterable<RedisClient.Event>
}

/** A `Client` with connections of its own. */
export type OwnedClient = Client &
  AsyncDisposable & {
    /** Ends the subscriptions, lets running commands finish for a while, then ends every connection. */
    close(): Promise<void>
  }

/**
 * Connects to one server, or builds any client Layer. Whatever else the Layer provides, such as a tracer or loggers,
 * applies to the commands. `signal` aborts the connecting alone.
 *
 * @example
 * const redis = await RedisPromise.connect(Cluster.layer({ seeds: ["redis://127.0.0.1:7000"] }))
 */
export const connect = (
  client: RedisClient.Options | Layer.Layer<RedisClient, unknown>,
  options?: { readonly signal?: AbortSignal | undefined }
): Promise<OwnedClient> => facade.connect(client, options?.signal)

/**
 * Promises on the client in context, so that both halves of an application share its connections. Closing the scope
 * ends the subscriptions that were made through it.
 */
export const make: Effect.Effect<Client, never, RedisClient | Scope.Scope> = facade.makeFacade
