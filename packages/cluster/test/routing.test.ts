import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Result, Schema, Stream } from "effect"
import { Policy, Redis } from "redwheel"
import { Cluster } from "redwheel/cluster"
import { Fault, RedisCluster } from "redwheel/testing"
import { slotOf } from "#core/model"
import {
  addresses,
  connect,
  failure,
  freshKeyIn,
  k0,
  k1,
  k2,
  on,
  sent,
  serversOf,
  shared,
  start,
  until,
  withClient
} from "./support.ts"

const cluster = shared(RedisCluster.make({ proxied: true, nodeTimeout: "15 seconds" }))
const test = (name, options, body) => it.live(name, withClient(cluster, options, body))
const names = (count, stem) => Array.from({ length: count }, (_, index) => `${stem}${index}`)

describe("commands with keys", () => {
  test("go straight to the slot of the key's bytes", {}, function* ({ deployment }) {
    const keys = [...names(30, "key"), "{tag}a", "{}a", "a{b", "ключ", new Uint8Array([0xff, 0x7b, 0xfe, 0x7d])]
    for (const key of keys) yield* Redis.set(key, "v")
    expect((yield* sent(deployment, "SET")).length).toBe(keys.length)
    for (const key of keys) expect(yield* (yield* deployment.primaryOf(key)).call("GET", key)).toBe("v")
  })

  test("are split by slot and merged in order", {}, function* () {
    const keys = names(200, "split")
    yield* Redis.mset(Object.fromEntries(keys.map((key) => [key, `of ${key}`])))
    const asked = [...keys.toReversed(), "absent", keys[0]]
    expect((yield* Redis.mget(asked)).map(Option.getOrNull)).toEqual(
      asked.map((key) => (key === "absent" ? null : `of ${key}`))
    )
    expect(yield* Redis.raw("mget", keys[1], "absent", keys[2])).toEqual(["of split1", null, "of split2"])
    expect(yield* Redis.bytes.mget(keys[1], keys[2])).toEqual(
      [1, 2].map((n) => Option.some(Buffer.from(`of split${n}`)))
    )
    expect([yield* Redis.exists(asked), yield* Redis.touch(keys)]).toEqual([201, 200])
    expect([yield* Redis.del(keys.slice(0, 50)), yield* Redis.unlink(keys)]).toEqual([50, 150])
  })

  test("set what they can when a split MSETNX says no", {}, function* () {
    expect(yield* Redis.msetnx({ nx1: "a", nx2: "a" })).toBe(true)
    expect(yield* Redis.msetnx({ nx2: "b", nx3: "b" })).toBe(false)
    expect(yield* Redis.raw("MGET", "nx1", "nx2", "nx3")).toEqual(["a", "a", "b"])
  })

  test("keep their order in a pipeline, split or not", {}, function* () {
    const results = yield* Redis.pipeline([
      Redis.set(k0, "old"),
      Redis.mset({ [k0]: "new", [k1]: "new" }),
      Redis.raw("GET", k0),
      Redis.flushall(),
      Redis.set(k1, "last"),
      Redis.raw("MGET", k0, k1)
    ])
    expect([results[2].success, results[5].success]).toEqual(["new", [null, "last"]])
  })

  test("name the keys of the parts that failed, without the prefix", { keyPrefix: "app:" }, function* ({ deployment }) {
    yield* deployment.faults.inject(Fault.error("ERR out of luck", { key: "app:two" }))
    const error = yield* Effect.flip(Redis.mset({ one: "1", two: "2", three: "3" }))
    expect([error.reason._tag, error.outcome]).toEqual(["PartialFailure", "Executed"])
    expect(error.reason.failures.map(({ keys, error }) => [keys, error.reason.code])).toEqual([[["two"], "ERR"]])
    expect(yield* Redis.raw("MGET", "one", "two", "three")).toEqual(["1", null, "3"])
  })

  test(
    "send no part when one cannot be encoded, and name the key that does not decode",
    {},
    function* ({ deployment }) {
      expect((yield* failure(Redis.raw("MSET", k0, "1", k1, NaN))).tag).toBe("InvalidArgument")
      expect(yield* sent(deployment, "MSET")).toEqual([])
      yield* Redis.mset({ [k0]: "1", [k1]: "x" })
      const error = yield* Effect.flip(Redis.with({ value: Schema.FiniteFromString }).mget(k0, k1))
      expect(error.reason).toMatchObject({ _tag: "Decode", key: k1 })
    }
  )

  test("count a split DEL rightly under once, though a reply is lost", {}, function* ({ deployment }) {
    yield* Redis.mset({ [k0]: "1", [k1]: "1", [k2]: "1" })
    yield* deployment.faults.inject(Fault.dropReply({ key: k1 }))
    expect(yield* Redis.once(Redis.del(k0, k1, k2))).toBe(3)
    expect((yield* deployment.faults.strikes).length).toBe(1)
  })

  test("are refused before sending when they span slots and cannot be split", {}, function* ({ deployment }) {
    const spanning = [
      Redis.rename(k0, k1),
      Redis.once(Redis.smove(k0, k1, "m")),
      Redis.transaction([Redis.incr(k0), Redis.incr(k1)]),
      Redis.watch([k0, k1], Effect.succeed([Redis.incr(k0)]))
    ]
    for (const effect of spanning) {
      const error = yield* Effect.flip(effect)
      expect(error).toMatchObject({
        outcome: "NotExecuted",
        reason: { _tag: "CrossSlot", slots: [slotOf(k0), slotOf(k1)] }
      })
      expect(error.message).toMatch(/3300, 7365.*hash tag/)
    }
    expect((yield* deployment.faults.record).filter(({ keys }) => keys.length > 0)).toEqual([])
  })

  test("stream the values of any number of keys in order", {}, function* () {
    const keys = names(2500, "many")
    yield* Redis.mset(keys.slice(1).map((key) => [key, key]))
    const pairs = yield* Stream.runCollect(Cluster.mgetStream(keys))
    expect(pairs).toEqual(keys.map((key, index) => [key, index === 0 ? Option.none() : Option.some(key)]))
    const bytes = yield* Stream.runCollect(Cluster.mgetStream(Stream.make("many1"), Redis.bytes.mget))
    expect(bytes).toEqual([["many1", Option.some(Buffer.from("many1"))]])
  })
})

describe("commands without keys", () => {
  test("speak of every shard", {}, function* () {
    yield* Redis.flushall()
    expect(yield* Redis.randomkey()).toEqual(Option.none())
    yield* Redis.mset({ [k0]: "1", [k1]: "1", [k2]: "1" })
    expect([yield* Redis.dbsize(), (yield* Redis.keys("*")).toSorted()]).toEqual([3, ["a", "b", "c"]])
    expect(new Set(yield* Effect.replicateEffect(Redis.raw("RANDOMKEY"), 60)).size).toBe(3)
    expect(yield* Redis.wait(1, "20 seconds")).toBe(1)
    yield* Redis.flushdb()
    expect(yield* Redis.dbsize()).toBe(0)
    expect((yield* failure(Redis.once(Redis.raw("FUNCTION", "LOAD", "x")))).tag).toBe("InvalidArgument")
  })

  test("load, find and flush scripts and functions everywhere", {}, function* ({ deployment }) {
    const onEach = (...words) => Effect.forEach(deployment.nodes, (node) => node.call(...words))
    const sha = yield* Redis.raw("SCRIPT", "LOAD", "return 1")
    expect((yield* onEach("SCRIPT", "EXISTS", sha)).flat()).toEqual([1, 1, 1, 1, 1, 1])
    expect(yield* Redis.raw("SCRIPT", "EXISTS", sha, "0".repeat(40))).toEqual([1, 0])
    yield* (yield* deployment.primaryOf(k1)).call("SCRIPT", "FLUSH")
    expect(yield* Redis.raw("SCRIPT", "EXISTS", sha)).toEqual([0])
    yield* Redis.raw("SCRIPT", "FLUSH")
    expect((yield* onEach("SCRIPT", "EXISTS", sha)).flat()).toEqual([0, 0, 0, 0, 0, 0])

    const library = "#!lua name=lib\nredis.register_function('echo', function(keys) return keys[1] end)"
    expect(yield* Redis.raw("FUNCTION", "LOAD", library)).toBe("lib")
    for (const key of [k0, k1, k2]) expect(yield* Redis.raw("FCALL", "echo", 1, key)).toBe(key)
    yield* Redis.raw("FUNCTION", "DELETE", "lib")
    for (const key of [k0, k1, k2]) expect((yield* failure(Redis.raw("FCALL", "echo", 1, key))).code).toBe("ERR")
  })

  test("kill a script on whichever node runs it", { eager: true }, function* ({ deployment, client }) {
    expect((yield* failure(Redis.raw("SCRIPT", "KILL"))).code).toBe("NOTBUSY")
    const busy = yield* deployment.primaryOf(k2)
    yield* busy.call("CONFIG", "SET", "busy-reply-threshold", 20)
    const script = yield* start(Effect.flip(busy.call("EVAL", "while true do end", 0)))
    yield* until(Effect.isFailure(busy.call("GET", k2)))
    expect(yield* client.run(Redis.raw("SCRIPT", "KILL"))).toBe("OK")
    expect((yield* Fiber.join(script)).message).toMatch(/killed/i)
  })

  test("configure every node, and say which could not be reached", {}, function* ({ deployment }) {
    yield* Redis.raw("CONFIG", "SET", "slowlog-max-len", 77)
    for (const node of deployment.nodes) expect((yield* node.call("CONFIG", "GET", "slowlog-max-len"))[1]).toBe("77")
    const [replica] = yield* deployment.replicasOf(k0)
    yield* replica.proxy.refuse()
    const error = yield* Effect.flip(Redis.raw("CONFIG", "SET", "slowlog-max-len", 78))
    expect(error.reason.failures.map(({ error }) => error.node)).toEqual([replica.proxy.address])
    expect(yield* Redis.raw("SCRIPT", "LOAD", "return 2")).toMatch(/^\w{40}$/)
  })

  test("name the connections that are open and those to come", {}, function* ({ client }) {
    yield* Redis.get(k0)
    yield* Redis.raw("CLIENT", "SETNAME", "renamed")
    const answers = yield* client.runOnEach("all", Redis.raw("CLIENT", "GETNAME"))
    expect(answers.map(({ result }) => result.success)).toEqual(Array(6).fill("renamed"))
  })

  test("otherwise go to the primary with the lowest latency, or another if it is down", {}, function* ({ deployment }) {
    const [first, near, last] = yield* deployment.primaries
    for (const far of [first, last]) yield* far.proxy.delay("200 millis")
    const client = yield* connect(deployment, { eager: true })
    yield* until(Effect.map(client.view, (view) => view.every(({ state }) => state === "ready")))
    const echo = Effect.replicateEffect(client.run(Redis.raw("ECHO", "x")), 3)
    expect(yield* serversOf(deployment, "ECHO", echo)).toEqual(addresses(near))
    yield* near.proxy.refuse()
    expect(yield* echo).toEqual(["x", "x", "x"])
  })
})

describe("node selections", () => {
  test("run a command on one node, by id or by address", {}, function* ({ deployment, client }) {
    const node = deployment.nodes[4]
    for (const target of [node.id, { host: node.host, port: node.port }, { host: node.host, port: node.proxy.port }]) {
      expect(yield* client.runOn(target, Redis.raw("CLUSTER", "MYID"))).toBe(node.id)
    }
    expect((yield* failure(client.runOn("nobody", Redis.raw("PING")))).tag).toBe("Routing")
    expect((yield* failure(client.runOn(undefined, Redis.raw("PING")))).tag).toBe("InvalidArgument")
    expect((yield* failure(client.runOn((yield* deployment.primaryOf(k0)).id, Redis.get(k1)))).code).toBe("MOVED")
  })

  test("give a result for each selected node", {}, function* ({ deployment, client }) {
    const ids = (selection) =>
      Effect.map(client.runOnEach(selection, Redis.raw("CLUSTER", "MYID")), (answers) =>
        answers.map(({ node, result }) => (result.success === node.id ? node.id : "wrong")).sort()
      )
    const idsOf = (nodes) => nodes.map(({ id }) => id).sort()
    expect(yield* ids("all")).toEqual(idsOf(deployment.nodes))
    expect(yield* ids("primaries")).toEqual(idsOf(deployment.nodes.slice(0, 3)))
    expect(yield* ids("replicas")).toEqual(idsOf(deployment.nodes.slice(3)))
    expect(yield* ids(({ slots }) => slots[0]?.[0] === 0)).toEqual([deployment.nodes[0].id])
    const gets = yield* client.runOnEach("primaries", Redis.get(k0))
    expect(gets.filter(({ result }) => Result.isSuccess(result)).length).toBe(1)
    expect((yield* failure(client.runOnEach("some", Redis.raw("PING")))).tag).toBe("InvalidArgument")
  })
})

describe("a shard that does not answer", () => {
  const policy = {
    queue: { maxCommands: 20, drainTimeout: "1 millis" },
    health: { silence: "100 millis" },
    timeout: { total: "50 seconds" }
  }

  test(
    "fills its own queue, and holds up no other shard and no refresh",
    { policy },
    function* ({ deployment, client }) {
      const { proxy } = yield* deployment.primaryOf(k0)
      yield* Redis.get(k0)
      yield* proxy.silence()
      const stuck = [yield* start(Redis.get(k0))]
      yield* until(
        Effect.map(client.health, ({ nodes }) =>
          nodes.some(({ state, node }) => state === "silent" && node === proxy.address)
        )
      )
      for (let count = 0; count < 20; count++) stuck.push(yield* start(Redis.get(k0)))
      expect((yield* failure(Redis.get(k0))).tag).toBe("QueueFull")
      for (const key of [k1, k2]) yield* Effect.replicateEffect(Redis.set(key, "v"), 30)
      yield* client.refresh
      expect(stuck.filter((fiber) => fiber.pollUnsafe() !== undefined)).toEqual([])
    }
  )
})

describe("redirects", () => {
  /** A key whose slot can move from the first shard to the second. */
  const movable = Effect.fnUntraced(function* (deployment, stem) {
    return { key: yield* freshKeyIn(deployment, k0, stem), target: yield* deployment.primaryOf(k1) }
  })

  test(
    "learn a slot's new owner from MOVED, with discovery off",
    { policy: { topology: { discovery: false } } },
    function* ({ deployment }) {
      const { key, target } = yield* movable(deployment, "moved")
      yield* deployment.moveSlot(key, target)
      expect((yield* serversOf(deployment, "INCR", Redis.incr(key))).length).toBe(2)
      expect(yield* serversOf(deployment, "INCR", Redis.incr(key))).toEqual(addresses(target))
      expect(yield* target.call("GET", key)).toBe("2")
    }
  )

  test("do not read from a replica that a late MOVED calls the owner", {}, function* ({ deployment, client }) {
    const primary = yield* deployment.primaryOf(k0)
    const replica = (yield* client.view).find(({ primaryId }) => primaryId === primary.id)
    yield* client.suspendRefresh
    yield* client.runOn(replica.id, Redis.get(k0))
    yield* deployment.faults.inject(
      Fault.error(`MOVED ${slotOf(k0)} ${replica.host}:${replica.port}`, { node: primary.address, command: "GET" })
    )
    yield* Redis.get(k0)
    const last = (yield* sent(deployment, "GET")).slice(-2)
    expect(last.map(({ node }) => node)).toEqual([`${replica.host}:${replica.port}`, primary.address])
  })

  test("put ASKING right before its command, and leave the map alone", {}, function* ({ deployment }) {
    const { key, target } = yield* movable(deployment, "asked")
    const [gone, kept] = [`{${key}}gone`, `{${key}}kept`]
    yield* Redis.mset({ [gone]: "1", [kept]: "2" })
    const move = yield* deployment.beginMove(key, target)
    yield* move.moveKeys([gone])
    yield* deployment.faults.clearRecord
    yield* Effect.all(
      Array(20)
        .fill([Redis.get(gone), Redis.get(k1)])
        .flat(),
      { concurrency: "unbounded" }
    )
    const record = (yield* target.proxy.record).filter(({ command }) => ["ASKING", "GET"].includes(command))
    const afterAsking = record.filter((_, index) => record[index - 1]?.command === "ASKING")
    expect(afterAsking.map(({ keys }) => keys[0])).toEqual(Array(20).fill(gone))
    expect(yield* serversOf(deployment, "GET", Redis.get(kept))).toEqual(addresses(move.source))

    const both = yield* start(Redis.raw("MGET", gone, kept))
    yield* move.source.proxy.awaitRequest({ command: "MGET", count: 2 })
    yield* move.finish
    expect(yield* Fiber.join(both)).toEqual(["1", "2"])
  })

  test(
    "give up at the limit when two nodes keep pointing at each other",
    { policy: { topology: { maxRedirects: 5 } } },
    function* ({ deployment }) {
      const [one, other] = yield* deployment.primaries
      const pointing = (from, to) =>
        Fault.error(`MOVED ${slotOf(k0)} ${to.address}`, { node: from.address, key: k0, during: "1 minute" })
      yield* deployment.faults.inject(pointing(one, other), pointing(other, one))
      expect(yield* failure(Redis.incr(k0))).toMatchObject({ tag: "Routing", outcome: "NotExecuted" })
      expect((yield* deployment.faults.strikes).length).toBe(6)
    }
  )

  test("pause until the target takes a slot that its source gave up first", {}, function* ({ deployment }) {
    const { key, target } = yield* movable(deployment, "bounced")
    const move = yield* deployment.beginMove(key, target)
    yield* move.source.call("CLUSTER", "SETSLOT", move.slot, "NODE", target.id)
    const bouncing = yield* start(Redis.incr(key))
    // Valkey's target takes the slot by itself.
    yield* Effect.raceFirst(target.proxy.awaitRequest({ command: "INCR", count: 3 }), Fiber.await(bouncing))
    yield* target.call("CLUSTER", "SETSLOT", move.slot, "NODE", target.id)
    expect(yield* Fiber.join(bouncing)).toBe(1)
    yield* deployment.settled
  })

  test("send a transaction again as a whole, with one ASKING before MULTI", {}, function* ({ deployment }) {
    const { key, target } = yield* movable(deployment, "block")
    yield* Redis.set(key, 0)
    const move = yield* deployment.beginMove(key, target)
    yield* move.moveKeys()
    yield* deployment.faults.clearRecord
    expect(yield* Redis.transaction([Redis.incr(key), Redis.incr(key)])).toEqual([1, 2])
    expect(
      (yield* target.proxy.record)
        .map(({ command }) => command)
        .filter((name) => /^(ASKING|MULTI|INCR|EXEC)$/.test(name))
    ).toEqual(["ASKING", "MULTI", "INCR", "INCR", "EXEC"])
    const doubled = Effect.map(Redis.raw("GET", key), (value) => [Redis.incrby(key, Number(value))])
    expect(yield* Redis.watch(key, doubled)).toEqual([4])
    yield* move.finish
    expect(yield* Redis.transaction([Redis.incr(key)])).toEqual([5])
  })

  test(
    "let once reach a key that is still on the source, with its record in another slot",
    {},
    function* ({ deployment }) {
      const { key, target } = yield* movable(deployment, "stays")
      yield* Effect.all([Redis.once(Redis.incr(k0)), Redis.set(key, 0)])
      const move = yield* deployment.beginMove(key, target)
      const script = Redis.raw("EVAL", "return redis.call('INCR', KEYS[1])", 1, key)
      const writes = [script, Redis.incr(key)].map((write) => Redis.once(write))
      expect(yield* Effect.all(writes)).toEqual([1, 2])
      yield* move.finish
    }
  )

  test("find the record of once after its slot has moved", {}, function* ({ deployment }) {
    const { key, target } = yield* movable(deployment, "once")
    const source = yield* deployment.primaryOf(key)
    yield* Redis.once(Redis.incr(key))
    yield* source.proxy.holdReplies()
    const second = yield* start(
      Policy.override(Redis.once(Redis.incr(key)), { timeout: { total: "40 seconds", attempt: "40 seconds" } })
    )
    yield* until(Effect.map(source.call("GET", key), (value) => value === "2"))
    yield* deployment.moveSlot(key, target)
    yield* source.proxy.cut
    yield* source.proxy.heal
    expect([yield* Fiber.join(second), yield* target.call("GET", key)]).toEqual([2, "2"])
  })

  test("move a blocked command with its slot", {}, function* ({ deployment }) {
    const { key, target } = yield* movable(deployment, "queue")
    const popped = yield* start(Redis.raw("BLPOP", key, 0))
    yield* (yield* deployment.primaryOf(key)).proxy.awaitRequest({ command: "BLPOP" })
    yield* deployment.moveSlot(key, target)
    yield* Redis.rpush(key, "job")
    expect(yield* Fiber.join(popped)).toEqual([key, "job"])
  })

  test(
    "commit each transaction once across a failover, and start a watch again from its reads",
    {},
    function* ({ deployment }) {
      const [one, two] = [yield* connect(deployment), yield* connect(deployment)]
      const key = `{${k2}}count`
      yield* one.run(Redis.transaction([Redis.incr(key)]))
      let rounds = 0
      const body = Effect.gen(function* () {
        const value = Number(yield* Redis.raw("GET", key))
        if (rounds++ === 0) yield* deployment.failover(k2)
        return [Redis.set(key, value + 10)]
      })
      yield* on(two, Policy.override(Redis.watch(key, body), { timeout: { total: "50 seconds" } }))
      expect(rounds).toBe(2)
      expect(yield* one.run(Redis.transaction([Redis.incr(key), Redis.incr(key)]))).toEqual([12, 13])
    }
  )
})
