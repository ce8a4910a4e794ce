import type * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Command } from "./client.ts"
import type { RedisError } from "./errors.ts"
import type { DurationInput } from "./policy/model.ts"

/** As much of a `Keyspace` as a cache uses. */
export interface CacheKeyspace<Params, Value> {
  key(params: Params): string
  get(params: Params): Command<Option.Option<Value>>
  set(params: NoInfer<Params>, value: NoInfer<Value>): Command<unknown>
}

/** The options that Effects and Promises have in common. */
export interface CacheSettings<Params, Value> {
  /** Names the keys, encodes the values, and says with its `ttl` how long they are fresh. */
  readonly keyspace: CacheKeyspace<Params, Value>
  /** How long after its TTL a value is still served, while one process loads the next. Default: 0. */
  readonly staleWhileRevalidate?: DurationInput | undefined
  /** The largest share that is taken off a TTL at random, so that values do not expire together. Default: 0.1. */
  readonly jitter?: number | undefined
  /** Also keeps values in this process, through `Redis.cached`. Default: false. */
  readonly local?: boolean | undefined
  /**
   * How long `lookup` may take. Its callers then fail with Effect's `TimeoutError`, as do those who have waited for
   * other processes for this plus `lease`. Default: 30 seconds.
   */
  readonly lookupTimeout?: DurationInput | undefined
  /** How long `get` waits for a command before it does without Redis. Default: 500 milliseconds. */
  readonly redisTimeout?: DurationInput | undefined
  /** How long the others wait for a process that died while loading. It renews itself. Default: 5 seconds. */
  readonly lease?: DurationInput | undefined
}

/** What a cache holds, and where that comes from. */
export interface CacheOptions<Params, Value, E = never, R = never> extends CacheSettings<Params, Value> {
  /** Loads a value from its source. Its failures are not cached. */
  readonly lookup: (params: NoInfer<Params>) => Effect.Effect<NoInfer<Value>, E, R>
}

/** Cache-aside, with one loader across processes. */
export interface SharedCache<Params, Value, E = never> {
  /**
   * The stored value, or else that of one `lookup`, here or in another process. The `RedisError` is never an outage:
   * it is `InvalidArgument` for parameters or a value that do not fit the keyspace, or `Closed` after the cache's scope.
   */
  get(params: Params): Effect.Effect<Value, E | Cause.TimeoutError | RedisError>
  /** Deletes the value. No load that began earlier is stored, or given to a later `get`. It fails as any write does. */
  invalidate(params: Params): Effect.Effect<void, RedisError>
}

/** `CacheOptions`, for Promises. */
export interface PromisedCacheOptions<Params, Value> extends CacheSettings<Params, Value> {
  /** Loads a value from its source. `signal` aborts at `lookupTimeout`, and when the client closes. */
  readonly lookup: (params: NoInfer<Params>, signal: AbortSignal) => NoInfer<Value> | PromiseLike<NoInfer<Value>>
}

/** `SharedCache`, for Promises. */
export interface PromisedCache<Params, Value> {
  /** As `SharedCache`'s. It rejects with what `lookup` rejected with. */
  get(params: Params): Promise<Value>
  /** As `SharedCache`'s. */
  invalidate(params: Params): Promise<void>
}

/** Makes caches for Promises. */
export interface PromisedCaches {
  /** As `SharedCache.make`. Make it once and keep it. It throws if an option is wrong. */
  sharedCache<Params, Value>(options: PromisedCacheOptions<Params, Value>): PromisedCache<Params, Value>
}
