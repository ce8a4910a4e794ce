// Each library's own types take its adapter without a cast.
import { createAdapter, createShardedAdapter } from "@socket.io/redis-adapter"
import { FlowProducer, type IRedisClient, Queue, QueueEvents, Worker } from "bullmq"
import { RedisStore } from "connect-redis"
import { Keyv, type KeyvBridgeStore } from "keyv"
import { Keyv as Keyv5 } from "keyv-5"
import { RateLimiterRedis } from "rate-limiter-flexible"
import Redlock from "redlock"
import type { RedisPromise } from "redwheel"
import { Adapters } from "redwheel/adapters"
import { expectTypeOf } from "vitest"

declare const client: RedisPromise.OwnedClient

const connection = Adapters.bullmq(client) satisfies IRedisClient
new Queue("mail", { connection })
new Worker("mail", async () => {}, { connection })
new QueueEvents("mail", { connection })
new FlowProducer({ connection })

for (const shape of [Adapters.ioredis(client), Adapters.nodeRedis(client)]) {
  new RateLimiterRedis({ storeClient: shape, points: 1, duration: 1 })
  createAdapter(shape, shape.duplicate())
  createShardedAdapter(shape, shape.duplicate())
}
new Redlock([Adapters.ioredis(client)])
new RedisStore({ client: Adapters.nodeRedis(client) })
new Keyv(Adapters.keyv(client) satisfies KeyvBridgeStore)
new Keyv5(Adapters.keyv(client))

expectTypeOf(Adapters.ioredis(client).get("key")).toEqualTypeOf<Promise<string | null>>()
void Adapters.ioredis(client).get("key", (_, value) => expectTypeOf(value).toEqualTypeOf<string | null>())
void Adapters.nodeRedis(client).subscribe("news", (message) => expectTypeOf(message).toEqualTypeOf<Buffer>(), true)
// @ts-expect-error: a member that is missing is not in the type
void Adapters.ioredis(client).hgetall
