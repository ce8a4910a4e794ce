/**
 * The same commands and policy as Promises, for code that is not Effect yet. A failure rejects with the `RedisError`.
 *
 * @example
 * await using redis = await RedisPromise.connect({ url: "redis://127.0.0.1:6379" })
 * await redis.set("greeting", "hello", { ttl: "1 minute" })
 */
import type * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as facade from "./internal/features/promise/facade.ts"
import type { Client, OwnedClient } from "./internal/model/promises/client.ts"
import { Redis } from "./Redis.ts"
import { RedisClient } from "./RedisClient.ts"

export type {
  Ackable,
  CallOptions,
  Client,
  ConsumeOptions,
  Extras,
  OwnedClient
} from "./internal/model/promises/client.ts"
export type { Subscription } from "./internal/model/promises/signatures.ts"

type ClientLayer = Layer.Layer<RedisClient, unknown>

const isLayer = (client: RedisClient.Options | ClientLayer): client is ClientLayer => Layer.isLayer(client)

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
): Promise<OwnedClient> => facade.connect(make, isLayer(client) ? client : RedisClient.layer(client), options)

/**
 * Promises on the client in context, so that both halves of an application share its connections. Closing the scope
 * ends the subscriptions that were made through it.
 */
export const make: Effect.Effect<Client, never, RedisClient | Scope.Scope> = facade.makeFacade(Redis)
