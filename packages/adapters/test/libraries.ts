// Each library at work. A story runs up to the failover, and gives what it does from then on.
import { createAdapter, createShardedAdapter } from "@socket.io/redis-adapter"
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq"
import { RedisStore } from "connect-redis"
import Keyv from "keyv"
import Keyv5 from "keyv-5"
import { once } from "node:events"
import { createServer } from "node:http"
import { RateLimiterRedis } from "rate-limiter-flexible"
import Redlock from "redlock"
import Redlock5 from "redlock-5"
import { Adapters } from "redwheel/adapters"
import { Server } from "socket.io"
import { io } from "socket.io-client"
import { expect } from "vitest"
import { eventually } from "./support.ts"

/** In a cluster, the shard of this hash tag is the one that fails. */
export const tag = "{doomed}"

const shapes = { ioredis: Adapters.ioredis, nodeRedis: Adapters.nodeRedis }

const bullmq = async ({ client, other, atEnd }) => {
  const options = { connection: Adapters.bullmq(client), prefix: tag }
  const queue = new Queue("mail", options)
  const flows = new FlowProducer(options)
  const events = new QueueEvents("mail", options)
  const done: Array<string> = []
  const work = async (job) => {
    if (job.name === "flaky" && job.attemptsMade === 0) throw new Error("try again")
    done.push(job.name)
    return job.name === "parent" ? Object.values(await job.getChildrenValues()) : job.data
  }
  const worker = new Worker("mail", work, { ...options, name: "sender", runRetryDelay: 100 })
  const errors: Array<Error> = []
  for (const part of [queue, flows, events, worker]) {
    part.on("error", (error) => errors.push(error))
    await atEnd(() => part.close())
    await part.waitUntilReady()
  }
  const observer = new Queue("mail", { connection: Adapters.bullmq(other), prefix: tag })
  await atEnd(() => observer.close())
  const seesTheWorker = async () =>
    expect((await observer.getWorkers()).map(({ rawname }) => rawname)).toEqual([`${tag}:bWFpbA==:w:sender`])

  expect(await (await queue.add("first", { to: "é" })).waitUntilFinished(events)).toEqual({ to: "é" })
  await eventually(seesTheWorker)
  const parked = await queue.add("parked", 0, { delay: 3_600_000 })

  return async () => {
    const names = Array.from({ length: 20 }, (_, index) => `bulk-${index}`)
    const bulk = await queue.addBulk(names.map((name) => ({ name, data: name })))
    expect(bulk.map(({ id }) => Number(id))).toEqual(names.map((_, index) => index + 3))
    await queue.add("flaky", 0, { attempts: 2 })
    await parked.promote()
    const children = [{ name: "child", queueName: "mail", data: 7 }]
    const { job } = await flows.add({ name: "parent", queueName: "mail", children })
    expect(await job.waitUntilFinished(events)).toEqual([7])
    await eventually(async () => expect(await queue.getCompletedCount()).toBe(25))
    expect(done.toSorted()).toEqual(["first", "parked", "flaky", "child", "parent", ...names].toSorted())
    await eventually(seesTheWorker)
    expect(errors).toEqual([])
  }
}

const rateLimiter =
  (shape: "ioredis" | "nodeRedis") =>
  async ({ client }) => {
    const options = { storeClient: shapes[shape](client), keyPrefix: tag + shape, points: 3 }
    const limiter = new RateLimiterRedis({ ...options, duration: 600 })
    expect(await limiter.get("ann")).toBeNull()
    expect(await limiter.consume("ann", 2)).toMatchObject({ remainingPoints: 1, isFirstInDuration: true })

    return async () => {
      const last = await limiter.consume("ann")
      expect(last.remainingPoints).toBe(0)
      expect(last.msBeforeNext).toBeGreaterThan(500_000)
      await expect(limiter.consume("ann")).rejects.toMatchObject({ consumedPoints: 4 })
      await limiter.block("bob", 60)
      expect((await limiter.get("bob")).msBeforeNext).toSatisfy((millis) => millis > 50_000 && millis <= 60_000)
      expect([await limiter.delete("ann"), await limiter.delete("ann")]).toEqual([true, false])
      const forever = new RateLimiterRedis({ ...options, duration: 0 })
      expect(await forever.consume("cy")).toMatchObject({ consumedPoints: 1, msBeforeNext: -1 })
    }
  }

const redlock =
  (Library, acquire: string, release: string) =>
  async ({ client }) => {
    const locks = new Library([Adapters.ioredis(client)], { retryCount: 0 })
    const key = `${tag}lock:${acquire}`
    const held = await locks[acquire]([key], 120_000)

    return async () => {
      await expect(locks[acquire]([key], 120_000)).rejects.toThrow(/attempts|quorum/)
      const extended = await held.extend(600_000)
      expect(await client.raw("PTTL", key)).toBeGreaterThan(500_000)
      await extended[release]()
      await (await locks[acquire]([key], 120_000))[release]()
      expect(await client.raw("EXISTS", key)).toBe(0)
    }
  }

const socketIo =
  (shape: "ioredis" | "nodeRedis", create, key: string) =>
  async ({ client, other, atEnd }) => {
    const [near, far, beside] = await Promise.all(
      [client, other, client].map(async (redis) => {
        const publisher = shapes[shape](redis)
        const http = createServer().listen(0, "127.0.0.1")
        const adapter = create(publisher, publisher.duplicate(), { key, channelPrefix: tag + key })
        const server = new Server(http, { adapter })
        server.on("connection", (socket) => socket.join("room"))
        await once(http, "listening")
        server.on("who", (answer) => answer(http.address().port))
        await atEnd(() => server.close())
        return { server, port: http.address().port }
      })
    )
    const socket = io(`http://127.0.0.1:${far.port}`, { transports: ["websocket"] })
    await atEnd(() => socket.close())
    const heard: Array<unknown> = []
    socket.on("news", (...news) => heard.push(news))
    // Pub/sub keeps nothing for a subscriber that is not there yet.
    const reachesTheOtherServer = async (round: string) => {
      const news = [round, Buffer.from([0, 0xff, 0xfe])]
      await eventually(() => {
        near.server.to("room").emit("news", ...news)
        expect(heard).toContainEqual(news)
      })
      await eventually(async () => expect((await near.server.fetchSockets()).map(({ id }) => id)).toEqual([socket.id]))
      await eventually(async () => {
        const answers = await Promise.all([near, far].map(({ server }) => server.serverSideEmitWithAck("who")))
        expect(answers.map((ports) => ports.toSorted())).toEqual(
          [far, near].map(({ port }) => [port, beside.port].toSorted())
        )
      })
    }
    await reachesTheOtherServer("before")
    return () => reachesTheOtherServer("after")
  }

const sessions = async ({ client }) => {
  const store = new RedisStore({ client: Adapters.nodeRedis(client), ttl: 600, scanCount: 3 })
  const ids = [tag, ..."abcdefgh"]
  for (const id of ids) await store.set(id, { cookie: {}, user: id })

  return async () => {
    expect(await store.get(tag)).toEqual({ cookie: {}, user: tag })
    expect(await store.get("nobody")).toBeNull()
    expect(await client.raw("TTL", `sess:${tag}`)).toSatisfy((seconds) => seconds > 500 && seconds <= 600)
    await store.touch(tag, { cookie: { expires: new Date(Date.now() + 7_200_000) } })
    expect(await client.raw("TTL", `sess:${tag}`)).toSatisfy((seconds) => seconds > 7100 && seconds <= 7200)
    await store.destroy("a")
    expect((await store.all()).map(({ user }) => user).toSorted()).toEqual(ids.filter((id) => id !== "a").toSorted())
    await store.clear()
    expect(await store.length()).toBe(0)
  }
}

const keyv =
  (Library, namespace: string, keyPrefix: string) =>
  async ({ client }) => {
    const cache = new Library(Adapters.keyv(client), { namespace: `${namespace}*` })
    const neighbour = new Library(Adapters.keyv(client), { namespace: `${namespace}-next` })
    const errors: Array<Error> = []
    cache.on("error", (error) => errors.push(error))
    await neighbour.set("a", "kept")
    await cache.set(tag, { bytes: Buffer.from([0xff]) }, 600_000)

    return async () => {
      expect(await cache.get(tag)).toEqual({ bytes: Buffer.from([0xff]) })
      const left = await client.raw("PTTL", `${namespace}*::${keyPrefix}${tag}`)
      expect(left).toSatisfy((millis) => millis > 500_000 && millis <= 600_000)
      expect(await cache.setMany([..."abc"].map((key) => ({ key, value: key })))).toEqual([true, true, true])
      expect(await cache.getMany(["a", "none", "c"])).toEqual(["a", undefined, "c"])
      expect(await cache.hasMany(["a", "none"])).toEqual([true, false])
      expect([await cache.delete(tag), await cache.delete(tag), await cache.has(tag)]).toEqual([true, false, false])
      expect(Object.fromEntries(await Array.fromAsync(cache.iterator()))).toEqual({ a: "a", b: "b", c: "c" })
      expect([await cache.deleteMany(["b"]), await cache.deleteMany(["b", "c"])]).toEqual(
        Library === Keyv5 ? [true, false] : [[true], [false, true]]
      )
      await cache.clear()
      expect([await cache.get("a"), await neighbour.get("a")]).toEqual([undefined, "kept"])
      expect(errors).toEqual([])
    }
  }

export const stories = {
  BullMQ: bullmq,
  "rate-limiter-flexible as ioredis": rateLimiter("ioredis"),
  "rate-limiter-flexible as node-redis": rateLimiter("nodeRedis"),
  "redlock 4": redlock(Redlock, "lock", "unlock"),
  "redlock 5": redlock(Redlock5, "acquire", "release"),
  "Socket.IO as ioredis": socketIo("ioredis", createAdapter, "one"),
  "Socket.IO as node-redis": socketIo("nodeRedis", createAdapter, "two"),
  "sharded Socket.IO as ioredis": socketIo("ioredis", createShardedAdapter, "three"),
  "sharded Socket.IO as node-redis": socketIo("nodeRedis", createShardedAdapter, "four"),
  "connect-redis": sessions,
  "Keyv 5": keyv(Keyv5, "five", "five*:"),
  "Keyv 6": keyv(Keyv, "six", "")
}
