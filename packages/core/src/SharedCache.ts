/**
 * Cache-aside over a `Keyspace`. One process loads a missing value while the others wait, and each falls back on the
 * source when Redis is down.
 *
 * @example
 * const users = yield* SharedCache.make({ keyspace: Users, lookup: ({ id }) => findUser(id) })
 * const ada = yield* users.get({ id: 7 })
 */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { makeSharedCache } from "./internal/features/sharedCache/sharedCache.ts"
import type { CacheOptions as Options, SharedCache } from "./internal/model/sharedCache.ts"
import type { RedisClient } from "./RedisClient.ts"
import type { RedisError } from "./RedisError.ts"

export type {
  CacheOptions as Options,
  PromisedCache,
  PromisedCacheOptions as PromisedOptions,
  SharedCache
} from "./internal/model/sharedCache.ts"

/**
 * A cache on the client in context. Make it once and keep it. Closing the scope ends its loads. A wrong option fails
 * with `InvalidConfig`.
 */
export const make: <Params, Value, E = never, R = never>(
  options: Options<Params, Value, E, R>
) => Effect.Effect<SharedCache<Params, Value, E>, RedisError, R | RedisClient | Scope.Scope> = makeSharedCache
