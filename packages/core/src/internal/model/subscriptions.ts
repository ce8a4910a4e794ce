import type * as DateTime from "effect/DateTime"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { RedisClient } from "./client.ts"
import type { Exclusive, OneOrMany, Types } from "./commands/types.ts"
import type { RedisError } from "./errors.ts"

/** Something that was published. */
export interface Message<A> {
  readonly _tag: "Message"
  readonly channel: string
  /** The pattern that the channel matched, for `psubscribe`. */
  readonly pattern?: string
  readonly value: A
}

/** Messages are missing at this point, or may be. The subscription is live, so this is the time to catch up. */
export interface Gap {
  readonly _tag: "Gap"
  /** How many messages the full buffer discarded. */
  readonly dropped: number
  /**
   * The channels or patterns that were not subscribed for a while; nobody knows what they missed. For keyspace
   * notifications and `monitor`, the nodes.
   */
  readonly resubscribed: ReadonlyArray<string>
}

/** A message that does not fit the codec. The subscription goes on. */
export interface Undecodable {
  readonly _tag: "Undecodable"
  readonly channel: string
  readonly payload: string | Uint8Array
  /** Its reason is `Decode`. */
  readonly error: RedisError
}

/** Something happened to a key. */
export interface KeyEvent<Key> {
  readonly _tag: "KeyEvent"
  readonly key: Key
  /** The server's word for it: `set`, `del`, `expired`, `lpush`… */
  readonly event: string
}

/** A command that a server ran. */
export interface MonitoredCommand {
  readonly _tag: "Command"
  readonly node: string
  readonly time: DateTime.Utc
  readonly database: number
  /** The sender's address, or `lua`. */
  readonly client: string
  /** The name and the arguments, as text. */
  readonly args: ReadonlyArray<string>
}

/**
 * A live subscription: a Stream of its messages and of what went wrong between them. It ends when its scope closes, and
 * fails if the client closes or gives up, or if the server refuses to subscribe it again.
 *
 * The Stream, `messagesOnly` and `next` take from one buffer. A Stream takes a chunk at a time, so stopping one and
 * running it again can lose the rest of that chunk; `next` loses nothing.
 */
export interface Subscription<A> extends Stream.Stream<A | Gap | Undecodable, RedisError> {
  /** For consumers that can live with loss. Gaps are skipped; what does not decode is skipped and logged as a warning. */
  readonly messagesOnly: Stream.Stream<A, RedisError>
  /** Waits for one event. Fails with `Closed` once the scope has closed. */
  readonly next: Effect.Effect<A | Gap | Undecodable, RedisError>
}

/** Subscribes for the scope, and succeeds once the server has confirmed it. `Stream.unwrap` makes it a plain Stream. */
export type Subscribing<A> = Effect.Effect<Subscription<A>, RedisError, RedisClient | Scope.Scope>

/** What a full buffer does: discard its oldest or the newest message and report a `Gap`, or fail with `Overflow`. */
export type OverflowPolicy = "dropOldest" | "dropNewest" | "fail"

/** The bounds of one subscriber's buffer. */
export interface SubscribeOptions {
  /** Default: 100,000. */
  readonly maxMessages?: number | undefined
  /** Of channels and payloads, where text counts by its length. Default: 32 MiB. */
  readonly maxBytes?: number | undefined
  /** Default: `"dropOldest"`. */
  readonly overflow?: OverflowPolicy | undefined
}

/** Which notifications to get: those of keys that `match` glob patterns, or the named `events`. Default: every key's. */
export type KeyspaceEventsOptions = SubscribeOptions &
  Exclusive<{ match: OneOrMany<string | Uint8Array>; events: OneOrMany<string> }>

/** Subscriptions. They share a connection, and come back after a reconnect or a failover. */
export interface Subscriptions<T extends Types> {
  /**
   * Subscribes to channels until the scope closes. It succeeds once the subscription is live, so whatever is published
   * afterwards arrives, or a `Gap` says that it may not have.
   *
   * @example
   * const news = yield* Redis.subscribe("news")
   * yield* Stream.runForEach(news, (event) => (event._tag === "Message" ? show(event.value) : reload))
   */
  subscribe(channels: OneOrMany<string | Uint8Array>, options?: SubscribeOptions): Subscribing<Message<T["value"]>>

  /** `subscribe` for glob patterns. A message comes once for each pattern that its channel matches. */
  psubscribe(patterns: OneOrMany<string | Uint8Array>, options?: SubscribeOptions): Subscribing<Message<T["value"]>>

  /** `subscribe` for sharded channels, which `spublish` sends to. They may be in different slots, and follow them. */
  ssubscribe(channels: OneOrMany<string | Uint8Array>, options?: SubscribeOptions): Subscribing<Message<T["value"]>>

  /**
   * Keyspace notifications from every primary, for the client's database and key prefix. The server's
   * `notify-keyspace-events` needs `K`, or `E` with the option `events`; without it this fails with `InvalidConfig`.
   *
   * @example
   * const expiries = yield* Redis.keyspaceEvents({ events: "expired" })
   */
  keyspaceEvents(options?: KeyspaceEventsOptions): Subscribing<KeyEvent<T["key"]>>

  /** Every command that the primaries run, from any client. It slows them down a great deal: use it to debug. */
  monitor(options?: SubscribeOptions): Subscribing<MonitoredCommand>
}
