import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Redis, RedisClient, RedisPromise } from "redwheel"
import { Cluster, Failover, PrimaryReplica, Sentinel } from "redwheel/cluster"
import { Fault, FaultProxy, RedisCluster, RedisSentinel, RedisServer } from "redwheel/testing"
import { replicaOf } from "../../core/test/support.ts"
import { eventsOf, failure, on, openLoop, optionsFor, scenario, start, until } from "./support.ts"

const healthCheck = { interval: "20 millis", timeout: "1 second", failures: 2 }
const policy = { timeout: { total: "30 seconds" } }

const untilStates = (client, ...states) =>
  until(Effect.map(client.members, (members) => members.every(({ state }, at) => state === states[at])))
const untilActive = (client, name) => until(Effect.map(client.active, (active) => active === name))
const untilBlocked = (server) =>
  until(Effect.map(server.call("INFO", "clients"), (info) => info.includes("blocked_clients:1")))

const eastAndWest = (east, west, options = {}) => ({
  members: [
    { name: "west", layer: west, weight: 1 },
    { name: "east", layer: east, weight: 2 }
  ],
  healthCheck,
  ...options
})

/** Two servers, of which the heavier is behind a proxy. */
const withRegions = ({ client: clientOptions = {}, ...options }, body) =>
  scenario(function* () {
    const [east, west] = yield* Effect.all([RedisServer.make(), RedisServer.make()], { concurrency: 2 })
    const proxy = yield* FaultProxy.make({ target: east })
    const [first, second] = [proxy, west].map(({ url }) => RedisClient.layer({ url, policy, ...clientOptions }))
    const client = yield* Failover.make(eastAndWest(first, second, options))
    yield* untilStates(client, "up", "up")
    const { tagged } = yield* eventsOf(client)
    yield* on(client, () => body({ east, west, proxy, client, tagged }))
  })

describe.concurrent("a Failover client on real servers", () => {
  it.live(
    "leaves a killed member under load, and returns after the grace period",
    withRegions({ failback: true, gracePeriod: "200 millis" }, function* ({ east, west, client, tagged }) {
      const load = yield* openLoop()
      yield* load.progress
      expect(yield* west.call("EXISTS", "tokens")).toBe(0)
      yield* east.kill
      yield* untilActive(client, "west")
      yield* load.progress
      expect((yield* client.health).ready).toBe(true)
      yield* east.restart()
      yield* untilActive(client, "east")
      yield* load.progress
      const { failedReads, failedWrites } = yield* load.stop
      expect(failedReads).toEqual([])
      expect(failedWrites.filter(({ outcome }) => outcome !== "Unknown")).toEqual([])
      const tokens = [
        ...(yield* west.call("LRANGE", "tokens", 0, -1)),
        ...(yield* east.call("LRANGE", "tokens", 0, -1))
      ]
      const numbers = tokens.map((token) => Number(token.slice("token-".length)))
      expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b))
      expect(tagged("Switched")).toEqual([
        { _tag: "Switched", from: "east", to: "west", cause: "failure" },
        { _tag: "Switched", from: "west", to: "east", cause: "failback" }
      ])
      expect([...tagged("MemberDown"), ...tagged("MemberUp")]).toMatchObject([{ member: "east" }, { member: "east" }])
    })
  )

  for (const once of [false, true]) {
    it.live(
      `switches by hand under load with no failure and no loss${once ? ", under once" : ""}`,
      withRegions({}, function* ({ east, west, client }) {
        const tokens = Array.from({ length: 600 }, (_, at) => String(at))
        const push = (token) => (once ? Redis.once(Redis.rpush("list", token)) : Redis.rpush("list", token))
        const writing = yield* start(Effect.forEach(tokens, push, { concurrency: 20 }))
        for (let turn = 0; writing.pollUnsafe() === undefined; turn++) {
          yield* client.switchTo(turn % 2 === 0 ? "west" : "east")
          yield* Redis.get("probe")
        }
        yield* Fiber.join(writing)
        const lists = yield* Effect.forEach([east, west], (server) => server.call("LRANGE", "list", 0, -1))
        expect(lists.map((list) => list.length > 0)).toEqual([true, true])
        expect(lists.flat().sort()).toEqual(tokens.sort())
      })
    )
  }

  it.live(
    "takes a read off a frozen member, and leaves there the writes in doubt, which get its replies when it thaws",
    withRegions({ client: { policy: { ...policy, health: { silence: "1 minute" } } } }, function* (rig) {
      const { east, west, client } = rig
      yield* west.call("SET", "where", "west")
      yield* Redis.once(Redis.incr("warm"))
      yield* east.freeze
      const writes = yield* Effect.forEach([Redis.incr("a"), Redis.once(Redis.incr("b")), Redis.set("c", "1")], start)
      expect(yield* Redis.get("where")).toEqual(Option.some("west"))
      expect(yield* client.active).toBe("west")
      yield* east.thaw
      expect(yield* Fiber.joinAll(writes)).toEqual([1, 1, true])
      expect(yield* east.call("MGET", "a", "b", "c")).toEqual(["1", "1", "1"])
      expect(yield* west.call("DBSIZE")).toBe(1)
    })
  )

  it.live(
    "never moves a write whose reply was lost, though it is idempotent or under once",
    withRegions({}, function* ({ east, west, proxy, client }) {
      yield* Redis.once(Redis.incr("warm"))
      yield* proxy.holdReplies()
      const [set, incr] = yield* Effect.forEach([failure(Redis.set("k", "v")), Redis.once(Redis.incr("n"))], start)
      yield* until(Effect.map(east.call("GET", "n"), (n) => n === "1"))
      yield* proxy.faults.inject(Fault.refuse())
      expect(yield* Fiber.join(set)).toMatchObject({ outcome: "Unknown" })
      expect(yield* client.active).toBe("west")
      yield* Effect.andThen(proxy.faults.clear, proxy.heal)
      expect(yield* Fiber.join(incr)).toBe(1)
      expect(yield* east.call("GET", "n")).toBe("1")
      expect(yield* west.call("DBSIZE")).toBe(0)
    })
  )

  it.live(
    "fails a write under once that turns out not to have reached the member that was left",
    withRegions({}, function* ({ east, west, proxy, client }) {
      yield* Redis.once(Redis.incr("warm"))
      yield* proxy.faults.inject(Fault.silence())
      const incr = yield* start(failure(Redis.once(Redis.incr("n"))))
      yield* untilActive(client, "west")
      yield* Effect.andThen(proxy.cut, proxy.faults.clear)
      expect(yield* Fiber.join(incr)).toMatchObject({ tag: "ConnectionLost", outcome: "NotExecuted" })
      expect([yield* east.call("GET", "n"), yield* west.call("GET", "n")]).toEqual([null, null])
    })
  )

  it.live(
    "takes subscriptions, the cache, a blocked pop and a watch along, there and back",
    withRegions({}, function* ({ east, west, client }) {
      const news = yield* Redis.subscribe("news")
      yield* east.call("MSET", "price", "east", "stock", 10)
      yield* west.call("MSET", "price", "west", "stock", 20)
      for (const [from, to, name, stock] of [
        [east, west, "west", "21"],
        [west, east, "east", "11"]
      ]) {
        yield* Effect.replicateEffect(Redis.cached(Redis.get("price")), 2)
        const pop = yield* start(Redis.blpop("jobs", "Infinity"))
        yield* untilBlocked(from)
        const body = Effect.gen(function* () {
          const seen = Number(Option.getOrThrow(yield* Redis.get("stock")))
          yield* client.switchTo(name)
          return [Redis.set("stock", String(seen + 1))]
        })
        yield* Redis.watch("stock", body)
        expect(yield* to.call("GET", "stock")).toBe(stock)
        expect(yield* Redis.cached(Redis.get("price"))).toEqual(Option.some(name))
        expect(yield* news.next).toMatchObject({ _tag: "Gap" })
        yield* from.call("PUBLISH", "news", "stale")
        yield* to.call("PUBLISH", "news", name)
        expect(yield* news.next).toMatchObject({ value: name })
        yield* to.call("RPUSH", "jobs", name)
        expect(JSON.stringify(yield* Fiber.join(pop))).toContain(name)
        yield* until(Effect.map(from.call("PUBSUB", "NUMSUB", "news"), ([, count]) => count === 0))
      }
    })
  )

  it.live(
    "fails a blocked pop as Unknown when a frozen member does not let it go",
    withRegions({ client: { policy: { timeout: { total: "500 millis" } } } }, function* ({ east, west, client }) {
      yield* west.call("RPUSH", "jobs", "job")
      const pop = yield* start(failure(Redis.blpop("jobs", "Infinity")))
      yield* Effect.all([untilBlocked(east), east.freeze, client.switchTo("west")])
      expect(yield* Fiber.join(pop)).toMatchObject({ tag: "ConnectionLost", outcome: "Unknown" })
      yield* east.thaw
      expect(yield* west.call("LLEN", "jobs")).toBe(1)
    })
  )

  it.live.each(["1-0", "500-0"])("looks up the end of a stream again, which was %s", (end) =>
    withRegions({ client: { keyPrefix: "app:" } }, function* ({ east, west, client }) {
      yield* Effect.all([east.call("XADD", "app:s", end, "k", "east"), west.call("XADD", "app:s", "7-0", "k", "old")])
      const read = yield* start(Redis.raw("XREAD", "BLOCK", 0, "STREAMS", "s", "$"))
      yield* Effect.all([untilBlocked(east), client.switchTo("west"), untilBlocked(west)])
      yield* west.call("XADD", "app:s", "8-0", "k", "new")
      expect(JSON.stringify(yield* Fiber.join(read)).match(/\d+-0/g)).toEqual(["8-0"])
    })()
  )

  it.live(
    "sends an ack to no other member than the one that gave its entry",
    withRegions({ client: { keyPrefix: "app:" } }, function* ({ east, west, client }) {
      for (const server of [east, west]) yield* server.call("XADD", "app:s", "1-1", "k", "v")
      yield* west.call("XGROUP", "CREATE", "app:s", "g", "0")
      yield* west.call("XREADGROUP", "GROUP", "g", "other", "STREAMS", "app:s", ">")
      const { ack } = Option.getOrThrow(yield* Stream.runHead(Redis.consume("s", { group: "g", consumer: "me" })))
      const pending = Effect.forEach([east, west], (server) =>
        Effect.map(server.call("XPENDING", "app:s", "g"), ([count]) => count)
      )
      const unsent = yield* start(ack)
      yield* client.switchTo("west")
      yield* Effect.all([Fiber.join(unsent), ack, Redis.once(ack), Redis.pipeline([ack])])
      const both = [Redis.incr("n"), ack]
      const together = Redis.transaction(both)
      for (const batch of [together, Redis.once(together), Redis.watch("n", Effect.succeed(both))])
        expect(yield* failure(batch)).toMatchObject({ tag: "InvalidArgument", outcome: "NotExecuted" })
      expect([yield* pending, yield* west.call("GET", "app:n")]).toEqual([[1, 1], null])
      yield* Effect.andThen(client.switchTo("east"), together)
      expect(yield* pending).toEqual([0, 1])
    })
  )

  it.live(
    "confirms writes on the member in use, and lets no WAIT vouch for another's",
    withRegions({}, function* ({ east, west, client }) {
      const [, replica] = yield* Effect.all([replicaOf(east), replicaOf(west)], { concurrency: 2 })
      yield* Redis.set("k", "east")
      yield* client.switchTo("west")
      expect(yield* failure(Redis.wait(1, "5 seconds"))).toMatchObject({ tag: "Unconfirmed" })
      yield* Redis.confirmed(Redis.set("k", "west"), { replicas: 1 })
      expect(yield* replica.call("GET", "k")).toBe("west")
    })
  )

  it.live(
    "reconnects to every member, or to the one node that health names",
    withRegions({}, function* ({ west, proxy, client, tagged }) {
      const recycled = () => new Set(tagged("Recycled").map(({ node }) => node))
      expect((yield* client.health).nodes.map(({ node }) => node)).toEqual([proxy.address, west.address])
      yield* Redis.reconnect(west.address)
      yield* until(Effect.sync(() => recycled().size > 0))
      expect(recycled()).toEqual(new Set([west.address]))
      yield* Redis.reconnect()
      yield* until(Effect.sync(() => recycled().has(proxy.address)))
      const { tag, message } = yield* failure(Redis.reconnect("nowhere"))
      expect([tag, message]).toEqual(["InvalidArgument", expect.stringContaining(west.address)])
    })
  )

  it.live(
    "starts without a member that is down, serves Promises, and moves their unsent commands in order",
    scenario(function* () {
      const [east, west] = yield* Effect.all([RedisServer.make(), RedisServer.make()], { concurrency: 2 })
      yield* east.kill
      const [first, second] = [east, west].map(({ url }) => RedisClient.layer({ url, policy }))
      const client = yield* Failover.make(eastAndWest(first, second, { healthCheck: { ...healthCheck, failures: 10 } }))
      const redis = yield* on(client, RedisPromise.make)
      expect(yield* Effect.promise(() => redis.rpush("list", "first"))).toBe(1)
      expect(yield* west.call("LLEN", "list")).toBe(1)

      yield* east.restart()
      yield* untilStates(client, "up", "recovering")
      const { tagged } = yield* eventsOf(client)
      yield* west.kill
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0))
      const tokens = Array.from({ length: 100 }, (_, at) => String(at))
      yield* Effect.promise(() => Promise.all(tokens.map((token) => redis.rpush("list", token))))
      expect(yield* east.call("LRANGE", "list", 0, -1)).toEqual(tokens)
    })
  )

  it.live(
    "goes from a cluster to Sentinel to a lone primary, with a scan, a subscription and split commands",
    scenario(function* () {
      const [cluster, group, server] = yield* Effect.all(
        [RedisCluster.make({ replicas: 0 }), RedisSentinel.make(), RedisServer.make()],
        { concurrency: 3 }
      )
      const layers = [
        Cluster.layer(optionsFor(cluster, { policy })),
        Sentinel.layer(optionsFor(group, { policy })),
        PrimaryReplica.layer({ seeds: [server.url], policy })
      ]
      const client = yield* Failover.make({ members: layers.map((layer) => ({ layer })), healthCheck })
      yield* untilStates(client, "up", "up", "up")
      const keys = Array.from({ length: 300 }, (_, at) => `key:${at}`)
      yield* on(client, function* () {
        for (const name of ["2", "1", "0"]) {
          yield* client.switchTo(name)
          yield* Redis.mset(keys.map((key) => [key, name]))
        }
        const news = yield* Redis.subscribe("news")
        const [cursor] = yield* Redis.raw("SCAN", 0, "COUNT", 150)
        yield* (yield* cluster.primaryOf("key:0")).kill
        expect(new Set((yield* Redis.mget(keys.slice(0, 1))).map(Option.getOrThrow))).toEqual(new Set(["1"]))
        yield* untilActive(client, "1")
        const seen = new Set()
        let next = cursor
        do {
          const [after, page] = yield* Redis.raw("SCAN", next, "COUNT", 50)
          for (const key of page) seen.add(key)
          next = after
        } while (next !== "0")
        expect(seen).toEqual(new Set(keys))
        yield* client.switchTo("2")
        expect(yield* Stream.runCount(Redis.scanStream())).toBeGreaterThanOrEqual(keys.length)
        yield* until(Effect.map(server.call("PUBLISH", "news", "hello"), (count) => count === 1))
        let event = yield* news.next
        expect(event._tag).toBe("Gap")
        while (event._tag === "Gap") event = yield* news.next
        expect(event.value).toBe("hello")
      })
    })
  )
})
