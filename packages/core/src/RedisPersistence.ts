/** Runs the stores of `effect/persistence` on any `RedisClient`: one server, Cluster, Sentinel or in memory. */
import * as Layer from "effect/Layer"
import { KeyValueStore } from "effect/persistence/KeyValueStore"
import * as Store from "effect/persistence/Redis"
import { makeKeyValueStore } from "./internal/features/persistence/keyValueStore.ts"
import { makeService } from "./internal/features/persistence/service.ts"
import { checked } from "./internal/model/command/checkedOptions.ts"
import { RedisClient } from "./RedisClient.ts"
import type { RedisError } from "./RedisError.ts"

/**
 * Provides the `Redis` service that `RateLimiter`, `PersistedQueue`, `Persistence` and `CircuitBreaker` need, in place
 * of `NodeRedis.layer`. The `cause` of its errors is this library's `RedisError`. In a cluster, some stores need a hash
 * tag: see docs/ecosystem.md.
 *
 * @example
 * RateLimiter.layerStoreRedis().pipe(Layer.provide(RedisPersistence.layer), Layer.provide(RedisClient.layer({ url })))
 */
export const layer: Layer.Layer<Store.Redis, never, RedisClient> = Layer.effect(
  Store.Redis,
  RedisClient.useSync(makeService)
)

/** Where a `KeyValueStore` keeps its keys. */
export interface KeyValueStoreOptions {
  /** Keys are stored as `kv:<namespace>:<key>`. It may not hold a colon. Default: `"default"`. */
  readonly namespace?: string | undefined
}

const storeFor = checked(
  "layerKeyValueStore",
  (options?: KeyValueStoreOptions) => makeKeyValueStore(options?.namespace ?? "default"),
  { at: 0, names: ["namespace"] }
)

/**
 * Provides Effect's `KeyValueStore`. `modify` is atomic, and calls its function again after a conflict. `clear`, `keys`
 * and `size` scan the database, and see the namespace alone.
 */
export const layerKeyValueStore = (
  options?: KeyValueStoreOptions
): Layer.Layer<KeyValueStore, RedisError, RedisClient> => Layer.effect(KeyValueStore, storeFor(options))
