import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, Metric, Option, Result, Schema } from "effect"
import { getEventListeners } from "node:events"
import { inspect } from "node:util"
import { Keyspace, Redis, RedisClient, RedisError, RedisPromise } from "redwheel"
import { Fault, TestRedis } from "redwheel/testing"
import { type Rig, until, withRig } from "../support.ts"

const run = Effect.runPromise

/** An async test with a client of its own. The rig's own client is lazy, and so never connects. */
const withPromises = (body: (redis: RedisPromise.OwnedClient, rig: Rig) => Promise<void>) =>
  withRig({ lazy: true }, function* (rig) {
    yield* Effect.promise(async () => {
      await using redis = await RedisPromise.connect(
        Layer.merge(RedisClient.layer({ url: rig.proxy.url }), Logger.layer([]))
      )
      await body(redis, rig)
    })
  })

const subscribers = ({ server }: Rig, count: number) =>
  run(until(Effect.map(server.call("PUBSUB", "NUMSUB", "news"), ([, actual]) => actual === count)))

describe.concurrent("RedisPromise", () => {
  it.live(
    "has every command, with codecs, bytes and raw",
    withPromises(async (redis) => {
      expect(Object.keys(Redis).filter((name) => redis[name] === undefined)).toEqual([])
      const { set, get } = redis
      expect(await set("k", "1")).toBe(true)
      expect(await get("k")).toEqual(Option.some("1"))
      expect(await redis.incr("k", { bigint: true })).toBe(2n)
      expect(await redis.with({ value: Schema.FiniteFromString }).get("k")).toEqual(Option.some(2))
      expect(await redis.bytes.get("k")).toEqual(Option.some(Buffer.from("2")))
      expect(await redis.bytes.raw("ECHO", "a")).toBe("a")
      expect(await redis.cached(Redis.get("k"))).toEqual(Option.some("2"))
      expect((await redis.health()).ready).toBe(true)
    })
  )

  it.live(
    "rejects with the RedisError itself",
    withPromises(async (redis) => {
      await redis.set("k", "text")
      const error = await redis.lpop("k").catch((error) => error)
      expect(error).toBeInstanceOf(RedisError)
      expect(error).toMatchObject({ reason: { code: "WRONGTYPE" }, command: "LPOP" })
      await expect(redis.run(redis.ping())).rejects.toMatchObject({ reason: { _tag: "InvalidArgument" } })
      await expect(RedisPromise.connect({ url: "nonsense://" })).rejects.toMatchObject({
        reason: { _tag: "InvalidConfig" }
      })
    })
  )

  it("refuses an option of the client among those of connecting", () =>
    expect(RedisPromise.connect({ url: "unix:///none.sock" }, { keyPrefix: "app:" } as never)).rejects.toThrow(
      '"keyPrefix" goes in the first argument'
    ))

  it.live(
    "refuses a signal in place of its options",
    withPromises(async (redis) => {
      expect(() => redis.withOptions(AbortSignal.abort() as never)).toThrow("as in { signal }")
    })
  )

  it.live(
    "shows the caller in the stack of a rejection, and prints its message",
    withPromises(async (redis) => {
      await redis.hset("hash", { a: "b" })
      const calls = {
        command: () => redis.get("hash"),
        refused: () => redis.get(undefined),
        abortable: () => redis.withOptions({ signal: new AbortController().signal }).get("hash"),
        transaction: () => redis.transaction([Redis.get("hash")]),
        cached: () => redis.cached(Redis.get("hash")),
        effect: () => redis.run(Effect.asVoid(Redis.get("hash"))),
        watch: () => redis.watch("hash", async () => [Redis.get("hash")]),
        subscribe: () => redis.subscribe([]),
        scan: () => redis.sscanStream("hash")[Symbol.asyncIterator]().next(),
        lock: () => redis.withLock("job", "no function"),
        options: () => redis.withOptions({ timeout: 5 }),
        connect: () => RedisPromise.connect({ url: "nonsense://" })
      }
      const firstCaller = async (call) => void (await call())
      const secondCaller = async (call) => void (await call())
      for (const [name, call] of Object.entries(calls)) {
        const [first, second] = await Promise.allSettled([firstCaller(call), secondCaller(call)])
        expect(first.reason.stack, name).toMatch(/firstCaller \(.*promises\.test\.ts:\d+/)
        expect(second.reason.stack, name).toMatch(/secondCaller \(.*promises\.test\.ts:\d+/)
        expect(inspect(first.reason), name).toContain(`RedisError: ${first.reason.message}\n    at `)
      }
    })
  )

  it.live(
    "runs pipelines, transactions and once",
    withPromises(async (redis, { proxy }) => {
      const [counted, refused] = await redis.pipeline([Redis.incr("n"), Redis.lpop("n")])
      expect([counted, refused._tag]).toEqual([Result.succeed(1), "Failure"])
      expect(await redis.transaction([Redis.incr("n"), Redis.get("n")])).toEqual([2, Option.some("2")])
      expect(await redis.once(Redis.incr("n"))).toBe(3)
      await run(proxy.cutAfter({ command: "EVALSHA" }))
      expect(await redis.once(Redis.incr("n"))).toBe(4)
    })
  )

  it.live(
    "watch starts again after a conflict, and passes on what its body throws",
    withPromises(async (redis) => {
      await redis.set("n", 1)
      let rounds = 0
      await redis.watch("n", async (watching) => {
        const n = Number(Option.getOrThrow(await watching.get("n")))
        if (rounds++ === 0) await redis.set("n", 10)
        return [Redis.set("n", n * 2)]
      })
      expect([rounds, await redis.get("n")]).toEqual([2, Option.some("20")])
      const mine = new Error("mine")
      await expect(redis.watch("n", () => Promise.reject(mine))).rejects.toBe(mine)
    })
  )

  it.live(
    "takes a policy for some calls and not others",
    withPromises(async (redis, { proxy }) => {
      const once = redis.withOptions({ policy: { retry: { maxAttempts: 1 } } })
      await run(proxy.faults.inject(Fault.dropReply({ command: "GET", times: 2 })))
      await expect(once.bytes.get("k")).rejects.toMatchObject({ attempts: 1, outcome: "Unknown" })
      expect(await redis.get("k")).toEqual(Option.none())
      for (const wrong of [
        { policy: { timeout: { total: "soon" } } },
        { timeout: 5 },
        { signal: new AbortController() }
      ]) {
        expect(() => redis.withOptions(wrong)).toThrow(RedisError)
      }
    })
  )

  it.live(
    "an abort rejects with its reason, frees a blocked connection, and stops later commands",
    withPromises(async (redis, { proxy, sent }) => {
      const controller = new AbortController()
      const abortable = redis
        .withOptions({ signal: controller.signal })
        .withOptions({ signal: new AbortController().signal })
      const pings = Promise.all(Array.from({ length: 50 }, () => abortable.ping()))
      expect(getEventListeners(controller.signal, "abort")).toHaveLength(1)
      await pings
      const popping = abortable.blpop("q", "Infinity").catch((reason) => reason)
      await run(proxy.awaitRequest({ command: "BLPOP" }))
      const unwritten = abortable.set("k", "v").catch((reason) => reason)
      controller.abort("enough")
      expect([await popping, await unwritten]).toEqual(["enough", "enough"])
      await expect(abortable.set("k", "v")).rejects.toBe("enough")
      await run(proxy.awaitOpenSockets(1))
      await redis.ping()
      expect(await run(sent("SET"))).toEqual([])
    })
  )

  it.live(
    "scans are async iterables, which an abort stops",
    withPromises(async (redis) => {
      await redis.mset({ "user:1": "a", "user:2": "b", other: "c" })
      expect((await Array.fromAsync(redis.scanStream({ match: "user:*" }))).toSorted()).toEqual(["user:1", "user:2"])
      expect(await Array.fromAsync(redis.iterate(Keyspace.make("user:{id}").scan()))).toHaveLength(2)
      await expect(Array.fromAsync(redis.sscanStream("other"))).rejects.toBeInstanceOf(RedisError)
      const controller = new AbortController()
      const keys = redis.withOptions({ signal: controller.signal }).scanStream()[Symbol.asyncIterator]()
      await keys.next()
      controller.abort("enough")
      await expect(keys.next()).rejects.toBe("enough")
    })
  )

  it.live(
    "a subscription ends when its loop is left, when it is disposed, and when its signal aborts",
    withPromises(async (redis, rig) => {
      const left = await redis.subscribe("news")
      await redis.publish("news", "one")
      for await (const event of left) {
        expect(event).toEqual({ _tag: "Message", channel: "news", value: "one" })
        break
      }
      await subscribers(rig, 0)
      {
        await using disposed = await redis.subscribe("news")
        await run(rig.proxy.cut)
        expect(await disposed.next()).toMatchObject({ _tag: "Gap", resubscribed: ["news"] })
      }
      await subscribers(rig, 0)
      const controller = new AbortController()
      const aborted = await redis.withOptions({ signal: controller.signal }).subscribe("news")
      const reading = Array.fromAsync(aborted.messagesOnly)
      controller.abort("enough")
      await expect(reading).rejects.toBe("enough")
      await subscribers(rig, 0)
    })
  )

  it.live(
    "consumes a group, and acknowledges with a call",
    withPromises(async (redis) => {
      await redis.xadd("jobs", { n: "not a number" })
      await redis.xadd("jobs", { n: "2" })
      const numbers = redis.with({ value: Schema.FiniteFromString })
      for await (const job of numbers.consume("jobs", {
        group: "g",
        consumer: "c",
        onUndecodable: (bad) => bad.ack()
      })) {
        expect(job.fields).toEqual({ n: 2 })
        await job.ack()
        break
      }
      expect((await redis.xpending("jobs", "g")).count).toBe(0)
    })
  )

  it.live(
    "acknowledges the entry in hand after an abort, which then ends the loop",
    withPromises(async (redis) => {
      const ids = [await redis.xadd("jobs", { n: "1" }), await redis.xadd("jobs", { n: "2" })]
      const controller = new AbortController()
      const done = []
      const work = async () => {
        for await (const job of redis
          .withOptions({ signal: controller.signal })
          .consume("jobs", { group: "g", consumer: "c" })) {
          controller.abort("enough")
          await job.ack()
          done.push(job.id)
        }
      }
      await expect(work()).rejects.toBe("enough")
      expect(done).toEqual([ids[0]])
      expect((await redis.xpending("jobs", "g", { count: 10 })).map(({ id }) => id)).toEqual([ids[1]])
    })
  )

  it.live(
    "closing lets commands finish, ends loops, and leaves no socket",
    withPromises(async (_, { proxy }) => {
      const redis = await RedisPromise.connect({ url: proxy.url })
      const loops = [Array.fromAsync(await redis.subscribe("news")), Array.fromAsync(redis.events())]
      const counting = redis.incr("n")
      await Promise.all([redis.close(), redis.close()])
      expect(await counting).toBe(1)
      expect((await Promise.all(loops))[0]).toEqual([])
      await expect(redis.get("n")).rejects.toMatchObject({ reason: { _tag: "Closed" } })
      await expect(redis.subscribe("news")).rejects.toMatchObject({ reason: { _tag: "Closed" } })
      await run(proxy.awaitOpenSockets(1))
    })
  )

  it.live(
    "an aborted connect leaves no socket",
    withRig({ lazy: true }, function* ({ proxy }) {
      yield* proxy.silence()
      const controller = new AbortController()
      const connecting = RedisPromise.connect({ url: proxy.url }, controller).catch((reason) => reason)
      yield* proxy.awaitOpenSockets(1)
      controller.abort("enough")
      expect(yield* Effect.promise(() => connecting)).toBe("enough")
      yield* proxy.awaitOpenSockets(0)
    })
  )

  it.live(
    "shares the connection of an Effect application",
    withRig({}, function* () {
      const redis = yield* RedisPromise.make
      expect(yield* Effect.promise(() => redis.raw("CLIENT", "ID"))).toBe(yield* Redis.raw("CLIENT", "ID"))
    })
  )

  it.live(
    "starts no fiber for a plain command, with or without a signal or a policy",
    withRig({ keyPrefix: "app:" }, function* ({ sent }) {
      let fibers = 0
      const counting = { recordFiberStart: () => fibers++, recordFiberEnd() {} }
      const redis = yield* Effect.provideService(RedisPromise.make, Metric.FiberRuntimeMetrics, counting)
      const hasty = redis.withOptions({ policy: { timeout: { total: "1 minute" } } })
      yield* Effect.promise(async () => {
        await Promise.all([redis.ping(), hasty.ping()])
        fibers = 0
        for (const client of [redis, hasty, redis.withOptions({ signal: new AbortController().signal })]) {
          await client.incr("n")
          await client.transaction([Redis.incr("n")])
          await expect(client.lpop("n")).rejects.toMatchObject({ reason: { code: "WRONGTYPE" } })
        }
        expect(fibers).toBe(0)
        await redis.run(Effect.asVoid(Redis.ping()))
        expect(fibers).toBe(1)
      })
      expect((yield* sent("INCR")).map(({ args }) => args[1])).toEqual(Array(6).fill("app:n"))
    })
  )

  it.live(
    "lets a client whose run is wrapped see every command",
    withRig({}, function* ({ client }) {
      const seen = []
      const run = (command) => (seen.push(command.name), client.run(command))
      for (const wrapped of [{ ...client, run }, { run }]) {
        const redis = yield* Effect.provideService(RedisPromise.make, RedisClient, wrapped)
        yield* Effect.promise(() => redis.incr("n"))
      }
      expect(seen).toEqual(["INCR", "INCR"])
    })
  )

  it("runs on the in-memory Layer", async () => {
    await using redis = await RedisPromise.connect(TestRedis.layer())
    expect([await redis.incr("n"), await redis.incr("n")]).toEqual([1, 2])
  })
})
