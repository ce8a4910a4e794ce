import { Effect } from "effect"
import { once } from "node:events"
import { RateLimiterRedis } from "rate-limiter-flexible"
import { RedisClient, RedisPromise } from "redwheel"
import { Adapters } from "redwheel/adapters"
import { Fault, TestRedis } from "redwheel/testing"
import { describe, expect, it, vi } from "vitest"
import { eventually, useServer } from "./support.ts"

const { run, call, connectByProxy } = useServer()

const setUp = async (options = {}) => {
  const { client, proxy } = await connectByProxy(options)
  return { proxy, client, io: Adapters.ioredis(client), node: Adapters.nodeRedis(client) }
}

const subscribers = async (channel: string) => (await call("PUBSUB", "NUMSUB", channel))[1]

it.each(Object.entries(Adapters))(
  "Adapters.%s says what it takes when it is given Effect's service",
  async (name, adapt) => {
    const service = await run(RedisClient.make({ url: (await setUp()).proxy.url }))
    expect(() => adapt(service)).toThrow(`Adapters.${name} takes the client of \`await RedisPromise.connect`)
  }
)

it("an Effect program gets an adapter from the client in its context", async () => {
  const program = Effect.gen(function* () {
    const store = Adapters.keyv(yield* RedisPromise.make)
    yield* Effect.promise(() => store.set("k", "v"))
    return yield* (yield* TestRedis).call("GET", "keyv::k")
  })
  expect(await run(Effect.provide(Effect.scoped(program), TestRedis.layer()))).toBe("v")
})

it("a member that is missing says so by name, and the other library's members are absent", async () => {
  const { io, node } = await setUp()
  for (const [shape, adapter, names] of [
    [io, "ioredis", ["hgetall", "getBuffer", "scanStream", "pipeline", "client"]],
    [io.multi(), "ioredis(…).multi()", ["zadd"]],
    [node, "nodeRedis", ["hGetAll", "hScanIterator", "setEx", "watch", "lPopCount", "evalRo", "withTypeMapping"]],
    [node.multi(), "nodeRedis(…).multi()", ["zAdd"]]
  ]) {
    for (const name of names) expect(() => shape[name]()).toThrow(`Adapters.${adapter} has no "${name}"`)
  }
  expect(() => node.json.get("k")).toThrow('Adapters.nodeRedis has no "json.get"')
  expect([io.pSubscribe, io.isCluster, io.then, node.defineCommand, node.status, node.mget]).toEqual(Array(6))
})

it("an argument that cannot be honoured is refused by name, and nothing is written", async () => {
  const { client, io, node } = await setUp()
  const bull = Adapters.bullmq(client)
  for (const [attempt, name] of [
    [() => io.duplicate({ db: 3 }), '"db"'],
    [() => node.duplicate({ database: 3 }), '"database"'],
    [() => bull.duplicate({ db: 3 }), '"db"'],
    [() => bull.set("k", "v", { NX: true }), '"NX"'],
    [() => io.multi({ pipeline: false }), "argument 1 of multi"],
    [() => io.multi([["zadd", "k", 1, "a"]]), '"zadd"'],
    [() => io.multi().del("k", () => {}), "argument 2 of del"],
    [() => io.set("k", { a: 1 }), "argument 2 of set"],
    [() => io.call("HSET", "k", new Map()), "argument 3 of call"],
    ...[undefined, null, { a: 1 }, ["v", "NX"]].map((value) => [() => node.set("k", value), "argument 2 of set"]),
    [() => node.set("k", "v", "EX", 10), "argument 3 of set"],
    [() => node.set("k", "v", { ex: 10 }), '"ex"'],
    [() => node.multi().set("k", undefined), "argument 2 of set"],
    [() => node.del("a", "b"), "argument 2 of del"],
    [() => node.publish("c", {}), "argument 2 of publish"],
    [() => node.eval("return 1", { args: ["a"] }), '"args"'],
    [() => node.sendCommand(["GET", "k"], { returnBuffers: true }), '"returnBuffers"'],
    [() => node.scanIterator({ match: "a*" }), '"match"'],
    [() => Adapters.keyv(client).set("k", "v", "60"), "ttl"]
  ]) {
    await expect(async () => attempt(), String(attempt)).rejects.toMatchObject({
      reason: { _tag: "InvalidArgument", message: expect.stringContaining(name) }
    })
  }
  await bull.quit()
  expect(await call("KEYS", "*")).toEqual([])
})

it.each([
  ["subscribe", "NUMSUB"],
  ["ssubscribe", "SHARDNUMSUB"]
])("the adapters of one client that %s are each counted, from any client", async (kind, subcommand) => {
  const [{ io }, { node }] = [await setUp({ keyPrefix: "app:" }), await setUp({ keyPrefix: "app:" })]
  const counts = () => Promise.all([io.call("PUBSUB", subcommand, "n"), node.sendCommand(["PUBSUB", subcommand, "n"])])
  const three = [io.duplicate(), io.duplicate(), io.duplicate()]
  await Promise.all(three.map((each) => each[kind]("n")))
  expect(await counts()).toEqual(Array(2).fill(["n", 3]))
  for (const [at, each] of three.entries()) {
    await each.quit()
    await eventually(async () => expect(await counts()).toEqual(Array(2).fill(["n", 2 - at])))
  }
})

describe("ioredis", () => {
  it("runs the commands that multi is given", async () => {
    const { io } = await setUp()
    expect(
      await io
        .multi([["set", "q", 1]])
        .get("q")
        .exec()
    ).toEqual([
      [null, "OK"],
      [null, "1"]
    ])
  })

  it("gives nulls and the server's units, by Promise or by callback", async () => {
    const { io } = await setUp({ keyPrefix: "app:" })
    expect([await io.get("k"), await io.ttl("k"), await io.expire("k", 1)]).toEqual([null, -2, 0])
    expect([await io.set("k", 1, "EX", 100, "NX"), await io.set("k", 2, "NX")]).toEqual(["OK", null])
    expect([await io.ttl("k"), await io.mget(["k", "none"])]).toEqual([100, ["1", null]])
    expect(await io.scan(0, "MATCH", "k*")).toEqual(["0", ["k"]])
    expect(await new Promise((done) => io.get("k", (...args) => done(args)))).toEqual([null, "1"])
    io.defineCommand("echoKey", { lua: "return {KEYS[1], ARGV[1]}" })
    expect(await io.echoKey(1, ["k", 2])).toEqual(["app:k", "2"])
  })

  it("gives an error in the server's words, and one for each command of a transaction", async () => {
    const { io } = await setUp()
    await expect(io.evalsha("0".repeat(40), 0)).rejects.toMatchObject({
      message: expect.stringMatching(/^NOSCRIPT/),
      cause: { _tag: "RedisError" }
    })
    const [set, [error], get] = await io.multi().set("k", "a").incrby("k", 1).get("k").exec()
    expect([set, error.message, get]).toEqual([[null, "OK"], expect.stringMatching(/^ERR value/), [null, "a"]])
  })

  it("emits messages as text and as bytes, and a duplicate's subscriptions are its own", async () => {
    const { io } = await setUp()
    const other = io.duplicate()
    expect([await io.subscribe("a", "b"), await io.psubscribe("a*"), await other.subscribe("a")]).toEqual([2, 3, 1])
    const heard = Promise.all([once(io, "message"), once(io, "pmessageBuffer")])
    await io.publish("a", "é")
    expect(await heard).toEqual([
      ["a", "é"],
      ["a*", Buffer.from("a"), Buffer.from("é")]
    ])
    await io.quit()
    await eventually(async () => expect([await subscribers("a"), await subscribers("b")]).toEqual([1, 0]))
    expect(await other.unsubscribe()).toBe(0)
  })
})

describe("node-redis", () => {
  it("takes SET's options in both spellings", async () => {
    const { node } = await setUp()
    expect(await node.set("k", 1, { expiration: { type: "PX", value: 100_000 }, condition: "NX" })).toBe("OK")
    expect([await node.set("k", 2, { NX: true }), await node.ttl("k")]).toEqual([null, 100])
    expect([await node.set("k", 3, { expiration: "KEEPTTL", GET: true }), await node.ttl("k")]).toEqual(["1", 100])
    expect(await node.multi().set("k", 4, { EX: 7 }).ttl("k").get("none").exec()).toEqual(["OK", 7, null])
  })

  it("stays subscribed until a channel's last listener is removed", async () => {
    const { node } = await setUp()
    const [text, bytes] = [vi.fn(), vi.fn()]
    await Promise.all([node.subscribe("c", text), node.subscribe(["c"], bytes, true)])
    await node.publish("c", "one")
    await eventually(() => expect(bytes.mock.calls).toEqual([[Buffer.from("one"), Buffer.from("c")]]))
    await node.unsubscribe("c", text)
    await node.publish("c", "two")
    await eventually(() => expect(bytes).toHaveBeenCalledTimes(2))
    expect(text.mock.calls).toEqual([["one", "c"]])
    await node.unsubscribe("c", bytes, true)
    await eventually(async () => expect(await subscribers("c")).toBe(0))
  })
})

describe.each([
  ["ioredis", Adapters.ioredis],
  ["nodeRedis", Adapters.nodeRedis]
])("%s in an outage", (_, adapt) => {
  it("reports a lost PUBLISH that nobody awaits as an event, not as an unhandled rejection", async () => {
    const { client, proxy } = await setUp()
    const adapter = adapt(client)
    await run(proxy.faults.inject(Fault.dropReply({ command: "PUBLISH" })))
    adapter.publish("c", "message")
    expect(await once(adapter, "error")).toMatchObject([{ command: "PUBLISH", outcome: "Unknown" }])
  })

  it("is not ready, and a subscription that was asked for outlasts the deadline", async () => {
    const { client, proxy } = await setUp({ policy: { timeout: { total: 50 } } })
    const adapter = adapt(client)
    const limiter = new RateLimiterRedis({ storeClient: adapter, points: 9, duration: 9, rejectIfRedisNotReady: true })
    await run(proxy.faults.inject(Fault.refuse()))
    await eventually(() => expect(limiter.get("k")).rejects.toThrow("not ready"))
    const subscribed = adapter.subscribe("late", () => {})
    await expect(client.subscribe("other")).rejects.toMatchObject({ reason: { _tag: "Timeout" } })
    await run(proxy.faults.clear)
    await subscribed
    expect(await subscribers("late")).toBe(1)
    await eventually(() => limiter.consume("k"))
  })
})

it("a Keyv store without a namespace clears only its own keys, and refuses what is not text", async () => {
  const { client } = await setUp()
  const store = Adapters.keyv(client)
  await Promise.all([client.set("other", "kept"), store.set("k", "v", 60_000.5)])
  await expect(store.set("k", { a: 1 })).rejects.toMatchObject({ reason: { _tag: "InvalidArgument" } })
  await store.clear()
  expect(await client.keys("*")).toEqual(["other"])
})
