// Runs inside a project that has installed the package, on any runtime: TLS, large binary values and a lost connection.
import { Effect, Logger, Option } from "effect"
import assert from "node:assert/strict"
import { Buffer } from "node:buffer"
import { Socket } from "node:net"
import process from "node:process"
import { Redis, RedisClient, RedisPromise } from "redwheel"
import { Adapters } from "redwheel/adapters"
import { Cluster } from "redwheel/cluster"

const { REDIS_URL, REDIS_TLS_URL, REDIS_CA } = process.env

const exercise = Effect.fnUntraced(function* (options) {
  const [client, admin] = yield* Effect.replicateEffect(RedisClient.make(options), 2)
  const key = `exercise:${process.pid}`
  const large = Uint8Array.from({ length: 1 << 20 }, (_, at) => at % 251)
  yield* client.run(Redis.set(key, large))
  assert.equal(Buffer.compare(Option.getOrThrow(yield* client.run(Redis.bytes.get(key))), large), 0)

  const id = yield* client.run(Redis.raw("CLIENT", "ID"))
  assert.equal(yield* admin.run(Redis.raw("CLIENT", "KILL", "ID", id)), 1)
  const increments = Array.from({ length: 200 }, () => client.run(Redis.once(Redis.incr(`${key}:count`))))
  const counts = yield* Effect.all(increments, { concurrency: "unbounded" })
  assert.deepEqual([new Set(counts).size, Math.max(...counts)], [200, 200])
  assert.notEqual(yield* client.run(Redis.raw("CLIENT", "ID")), id)
})

// None of the libraries is installed here.
const adapt = Effect.gen(function* () {
  const client = yield* RedisPromise.make
  const key = `adapters:${process.pid}`
  yield* Effect.promise(async () => {
    await Adapters.keyv(client).set(key, "value")
    for (const adapter of [Adapters.bullmq, Adapters.ioredis, Adapters.nodeRedis]) {
      assert.equal(await adapter(client).get(`keyv::${key}`), "value")
    }
  })
})

const main = Effect.gen(function* () {
  yield* exercise({ url: REDIS_URL })
  yield* exercise({ url: REDIS_TLS_URL, tls: { ca: REDIS_CA } })

  // Said once where the runtime cannot set them, however many connections the client opens.
  const logged = []
  const probing = RedisClient.layer({ url: REDIS_URL, keepAliveInterval: "5s", keepAliveCount: 3 })
  yield* Redis.blpop("exercise:empty", 1).pipe(
    Effect.provide(probing),
    Effect.provide(Logger.layer([Logger.make(({ message }) => logged.push(String(message)))]))
  )
  const warnings = logged.filter((line) => line.includes("keepAliveCount have no effect"))
  assert.equal(warnings.length, Socket.prototype.setKeepAlive.length < 4 ? 1 : 0)

  yield* Effect.provide(Effect.scoped(adapt), RedisClient.layer({ url: REDIS_URL }))

  const untrusted = yield* Effect.flip(RedisClient.make({ url: REDIS_TLS_URL }))
  assert.match(untrusted.message, /the certificate is not trusted/)
  const tls = { ca: REDIS_CA, servername: "other.invalid" }
  const misnamed = yield* Effect.flip(RedisClient.make({ url: REDIS_TLS_URL, tls }))
  assert.match(misnamed.message, /the certificate is for another name/)
  const wrongLayer = yield* Effect.flip(Cluster.make({ seeds: [REDIS_URL] }))
  assert.match(wrongLayer.message, /RedisClient\.layer/)
})

await Effect.runPromise(Effect.scoped(main))
