/**
 * One Redwheel client in the shapes that other libraries expect. Each adapter takes the client of `RedisPromise.connect`
 * or, in an Effect program, of `RedisPromise.make`. It shares that client's connections and policy, and never closes it.
 *
 * @example
 * const client = yield* RedisPromise.make
 * const queue = new Queue("mail", { connection: Adapters.bullmq(client) })
 */
import type { Client } from "#core/RedisPromise"
import { makeBullMQ } from "./internal/bullmq/client.ts"
import type { BullMQ } from "./internal/bullmq/types.ts"
import { requireClient } from "./internal/errors.ts"
import { type KeyvStore, makeKeyvStore } from "./internal/keyv.ts"
import { makeIORedis } from "./internal/shapes/ioredis.ts"
import { makeNodeRedis } from "./internal/shapes/nodeRedis.ts"
import type { IORedis, NodeRedis } from "./internal/shapes/types.ts"

export type { BullMQ, IORedis, KeyvStore, NodeRedis }

/**
 * A `connection` for BullMQ 6. Queues and workers may share one. The client must have no `keyPrefix`, and in a cluster
 * each queue needs a hash tag, such as `prefix: "{bull}"`.
 *
 * @example
 * new Worker("mail", send, { connection: Adapters.bullmq(client) })
 */
export const bullmq = (client: Client): BullMQ => makeBullMQ(requireClient("bullmq", client))

/**
 * As much of ioredis as rate-limiter-flexible, redlock and the Socket.IO adapter use. Calling another of its members
 * throws an error that names the member.
 *
 * @example
 * new Redlock([Adapters.ioredis(client)])
 */
export const ioredis = (client: Client): IORedis => makeIORedis(requireClient("ioredis", client))

/**
 * As much of node-redis as connect-redis, rate-limiter-flexible and the Socket.IO adapter use. Calling another of its
 * members throws an error that names the member.
 *
 * @example
 * new RedisStore({ client: Adapters.nodeRedis(client) })
 */
export const nodeRedis = (client: Client): NodeRedis => makeNodeRedis(requireClient("nodeRedis", client))

/**
 * A store for Keyv 5 or 6. Keyv gives the store its namespace, so make one store for each Keyv.
 *
 * @example
 * new Keyv(Adapters.keyv(client), { namespace: "pages" })
 */
export const keyv = (client: Client): KeyvStore => makeKeyvStore(requireClient("keyv", client))
