import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Queue, Result, Schema, Stream, Tracer } from "effect"
import { Redis as Store } from "effect/persistence"
import { TestClock } from "effect/testing"
import { Codec, Keyspace, Lock, Policy, Redis, RedisPersistence, SharedCache } from "redwheel"
import { Fault, TestCluster, TestPrimaryReplica, TestRedis, TestSentinel } from "redwheel/testing"
import { failure, start } from "./support.ts"
import { withRegions } from "./regionsSupport.ts"

const written = (region) =>
  Effect.map(region.executedWrites, (writes) => writes.map(({ command, args }) => [command, ...args].join(" ")))

describe("what a switch does", () => {
  it.effect(
    "moves unsent commands in their order, but for one whose caller has left",
    withRegions({}, function* ({ east, west, pass }) {
      yield* Effect.andThen(east.kill, east.settle)
      const push = (token) => Redis.rpush("list", token)
      const fibers = yield* Effect.forEach(
        [
          push("a"),
          Redis.once(push("b")),
          push("gone"),
          Redis.pipeline([push("c"), Redis.llen("list")]),
          Redis.transaction([push("d"), push("e")]),
          Redis.raw("EVAL", "return redis.call('RPUSH', KEYS[1], 'f')", 1, "list"),
          Redis.lrange("list", 0, -1)
        ],
        start
      )
      yield* Fiber.interrupt(fibers.splice(2, 1)[0])
      yield* pass(5)
      const results = yield* Fiber.joinAll(fibers)
      expect(results).toEqual([1, 2, [Result.succeed(3), Result.succeed(3)], [4, 5], 6, [..."abcdef"]])
      yield* Effect.andThen(east.restart(), pass(5))
      expect([yield* east.call("LLEN", "list"), yield* west.call("LLEN", "list")]).toEqual([0, 6])
    })
  )

  it.effect(
    "lets no command pass those that wait behind an unknown one",
    withRegions({}, function* ({ east, west, client, pass }) {
      yield* east.freeze
      const early = yield* Effect.forEach([Effect.ignore(Redis.raw("NEW.COMMAND")), Redis.rpush("list", "a")], start)
      yield* client.switchTo("west")
      const late = yield* start(Redis.rpush("list", "b"))
      yield* Effect.andThen(pass(3), Fiber.joinAll([...early, late]))
      expect(yield* west.call("LRANGE", "list", 0, -1)).toEqual(["a", "b"])
    })
  )

  it.effect(
    "fails a write under once as Unknown when its member stays away",
    withRegions({}, function* ({ east, west, pass }) {
      yield* Redis.once(Redis.incr("warm"))
      yield* east.freeze
      const writes = yield* Effect.forEach([Redis.once(Redis.incr("n")), Redis.set("k", "v")].map(failure), start)
      yield* pass(61)
      expect(yield* Fiber.joinAll(writes)).toMatchObject([{ outcome: "Unknown" }, { outcome: "Unknown" }])
      expect(yield* written(west)).toEqual([])
    })
  )

  it.effect(
    "moves no blocked pop that may have taken an element, nor a read that may not be sent twice",
    withRegions({}, function* ({ east, west, pass }) {
      yield* west.call("RPUSH", "jobs", "job")
      const pop = yield* start(failure(Redis.blpop("jobs", "Infinity")))
      yield* Effect.andThen(pass(1), east.freeze)
      const read = yield* start(failure(Policy.override(Redis.get("k"), Policy.presets.atMostOnce)))
      yield* Effect.all([pass(8), east.kill, pass(1)])
      expect(yield* Fiber.joinAll([pop, read])).toMatchObject([{ outcome: "Unknown" }, { outcome: "Unknown" }])
      expect(yield* west.call("LLEN", "jobs")).toBe(1)
    })
  )

  it.effect(
    "waits no longer than the total timeout for a frozen member to let a blocked command go",
    withRegions({}, function* ({ east, client, pass }) {
      const store = yield* Effect.provide(Store.Redis, RedisPersistence.layer)
      const reserved = yield* store.reserve
      const blocked = yield* Effect.forEach(
        [
          Redis.blpop("jobs", "Infinity"),
          Policy.override(Redis.raw("XREAD", "BLOCK", 0, "STREAMS", "s", "0-0"), Policy.presets.atMostOnce),
          Effect.mapError(reserved.send("BLPOP", "jobs", "0"), ({ cause }) => cause)
        ].map(Effect.flip),
        start
      )
      yield* Effect.all([pass(1), east.freeze, client.switchTo("west"), pass(9)])
      expect(blocked.map((fiber) => fiber.pollUnsafe())).toEqual([undefined, undefined, undefined])
      yield* pass(1.5)
      expect(blocked.map((fiber) => fiber.pollUnsafe()?.value.outcome)).toEqual(["Unknown", "Unknown", "Unknown"])
    })
  )

  it.effect(
    "gives an XREAD from the end only the time that it has left",
    withRegions({}, function* ({ client, pass }) {
      const read = yield* start(Redis.raw("XREAD", "BLOCK", 3000, "STREAMS", "s", "$"))
      yield* Effect.all([pass(2), client.switchTo("west"), pass(0.5)])
      expect(read.pollUnsafe()).toBeUndefined()
      yield* pass(1)
      expect(read.pollUnsafe()).toMatchObject({ value: null })
    })
  )

  it.effect(
    "starts a consumer's new group no later than the end of the new member's stream",
    withRegions({}, function* ({ east, west, client, pass }) {
      const taken = yield* Queue.unbounded()
      const entries = Redis.consume("jobs", { group: "workers", consumer: "one", start: "$" })
      yield* start(Stream.runForEach(entries, ({ id }) => Queue.offer(taken, id)))
      yield* Effect.all([pass(1), east.call("XADD", "jobs", "500-0", "k", "v"), pass(1)])
      yield* Effect.all([west.call("XADD", "jobs", "7-0", "k", "v"), client.switchTo("west"), pass(1)])
      yield* Effect.all([west.call("XADD", "jobs", "8-0", "k", "v"), pass(1)])
      expect(yield* Queue.takeAll(taken)).toEqual(["500-0", "8-0"])
    })
  )

  it.effect(
    "runs the rest of a pipeline on the new member, where an interruption reaches it",
    withRegions({ kinds: [TestCluster, TestRedis] }, function* ({ east, west, client, pass }) {
      yield* Effect.all([Redis.set("k", "east"), west.call("SET", "k", "west")])
      const commands = [Redis.blpop("none", "1 second"), Redis.flushall(), Redis.blpop("jobs", "Infinity")]
      const pipeline = yield* start(Redis.pipeline(commands))
      yield* Effect.all([pass(0.25), client.switchTo("west"), pass(2), Fiber.interrupt(pipeline), pass(0.25)])
      expect([yield* east.call("GET", "k"), yield* west.call("GET", "k")]).toEqual(["east", null])
      yield* Effect.andThen(west.call("RPUSH", "jobs", "job"), west.settle)
      expect(yield* west.call("LLEN", "jobs")).toBe(1)
    })
  )

  it.effect(
    "does not resume a caller who was interrupted by another that moved",
    withRegions({ kinds: [TestRedis, TestCluster] }, function* ({ east, pass }) {
      yield* Effect.andThen(east.kill, east.settle)
      // A cluster refuses each at once, in the midst of the switch.
      const refused = Effect.flip(Redis.rename("a", "b"))
      const cleanup = Effect.sleep("1 minute")
      const race = yield* start(Effect.raceFirst(refused, Effect.ensuring(refused, cleanup)))
      yield* pass(5)
      expect(race.pollUnsafe()).toBeUndefined()
      yield* TestClock.adjust("1 minute")
      expect((yield* Fiber.join(race)).reason._tag).toBe("CrossSlot")
    })
  )

  it.effect(
    "keeps no cached value that came from another member",
    withRegions({}, function* ({ east, west, client, pass }) {
      const read = Effect.map(Redis.cached(Redis.get("k")), Option.getOrThrow)
      yield* Effect.all([east.call("SET", "k", "east"), west.call("SET", "k", "west")])
      expect(yield* read).toBe("east")
      yield* Effect.all([east.call("SET", "k", "east again"), east.settle, east.freeze])
      const moved = yield* start(read)
      yield* pass(8)
      expect(yield* Fiber.join(moved)).toBe("west")
      yield* Effect.all([east.thaw, pass(8), client.switchTo("east")])
      expect(yield* read).toBe("east again")
    })
  )

  const kinds = { TestRedis, TestCluster, TestSentinel, TestPrimaryReplica }
  const pairs = Object.keys(kinds).flatMap((from) => ["TestRedis", "TestCluster"].map((to) => ({ from, to })))
  it.effect.each(pairs)("starts scans again, and misses nothing: $from to $to", ({ from, to }) =>
    withRegions({ kinds: [kinds[from], kinds[to]], client: { keyPrefix: "app:" } }, function* ({ client }) {
      const keys = Array.from({ length: 200 }, (_, at) => `key:${at}`)
      for (const name of ["west", "east"]) {
        yield* client.switchTo(name)
        yield* Redis.mset(keys.map((key) => [`${name}:${key}`, "v"]))
        yield* Redis.sadd("set", ...keys.map((key) => `${name}:${key}`))
      }
      for (const scan of [Redis.scanStream({ match: "*key*", count: 10 }), Redis.sscanStream("set", { count: 10 })]) {
        yield* client.switchTo("east")
        const switching = Stream.tap(Stream.zipWithIndex(scan), ([, at]) =>
          at === 150 ? client.switchTo("west") : Effect.void
        )
        const seen = (yield* Stream.runCollect(switching)).map(([key]) => key)
        expect(new Set(seen.filter((key) => key.startsWith("west"))).size).toBe(keys.length)
      }
    })()
  )

  it.effect(
    "asks the new member for a page that was under way, and for a count of all shards",
    withRegions({ kinds: [TestCluster, TestRedis] }, function* ({ east, west, pass }) {
      yield* Redis.mset(Array.from({ length: 100 }, (_, at) => [`key:${at}`, "v"]))
      yield* west.call("SET", "only", "v")
      const [cursor] = yield* Redis.raw("SCAN", 0, "COUNT", 5)
      yield* east.faults.inject(Fault.silence())
      const reads = yield* Effect.forEach([Redis.raw("SCAN", cursor), Redis.dbsize()], start)
      yield* pass(8)
      expect(yield* Fiber.joinAll(reads)).toEqual([["0", ["only"]], 1])
    })
  )

  it.effect(
    "takes key events to a database with another number, and a pop under once",
    withRegions({ west: { database: 3 } }, function* ({ east, west, pass }) {
      const events = yield* Redis.keyspaceEvents({ match: "k" })
      const pop = yield* start(Redis.once(Redis.blpop("jobs", "Infinity")))
      yield* Effect.all([pass(1), east.freeze, pass(8)])
      expect(yield* events.next).toMatchObject({ _tag: "Gap" })
      yield* Effect.all([Redis.set("k", "v"), Redis.rpush("jobs", "job"), west.settle])
      expect(yield* events.next).toMatchObject({ key: "k", event: "set" })
      expect(JSON.stringify(yield* Fiber.join(pop))).toContain("job")
    })
  )

  it.effect(
    "has a consumer make its group on the new member, and find its pending entries on its return",
    withRegions({}, function* ({ east, west, client, pass }) {
      const taken = yield* Queue.unbounded()
      const entries = Redis.consume("jobs", { group: "workers", consumer: "one" })
      yield* start(Stream.runForEach(entries, (entry) => Queue.offer(taken, entry)))
      yield* east.call("XADD", "jobs", "5-0", "from", "east")
      expect(yield* Queue.take(taken)).toMatchObject({ id: "5-0", deliveries: 1 })
      yield* west.call("XADD", "jobs", "1-0", "from", "west")
      yield* Effect.andThen(east.freeze, pass(8))
      const entry = yield* Queue.take(taken)
      expect(entry).toMatchObject({ id: "1-0", fields: { from: "west" } })
      yield* entry.ack
      expect((yield* west.call("XPENDING", "jobs", "workers"))[0]).toBe(0)
      yield* Effect.all([east.thaw, pass(8), client.switchTo("east"), pass(1)])
      expect(yield* Queue.take(taken)).toMatchObject({ id: "5-0", deliveries: 2 })
    })
  )

  it.effect(
    "stops a lock's holder at once, and lets the next take it on the new member",
    withRegions({}, function* ({ client, pass }) {
      const holder = yield* start(Effect.flip(Lock.withLock("job")(Effect.never)))
      yield* Effect.all([pass(1), client.switchTo("west"), pass(0)])
      expect(yield* Fiber.join(holder)).toMatchObject({ _tag: "LockLost", reason: "Gone" })
      expect(yield* Lock.withLock("job", { timeout: 0 })(Effect.succeed("held"))).toBe("held")
    })
  )

  it.effect(
    "has a shared cache load again, and keeps an invalidation to the member in use",
    withRegions({}, function* ({ client }) {
      const keyspace = Keyspace.make("user:{id}", { value: Codec.json(Schema.Number), ttl: "1 hour" })
      let loads = 0
      const cache = yield* SharedCache.make({ keyspace, lookup: () => Effect.sync(() => ++loads), local: true })
      const twice = Effect.replicateEffect(cache.get({ id: "7" }), 2)
      expect(yield* twice).toEqual([1, 1])
      yield* client.switchTo("west")
      expect(yield* twice).toEqual([2, 2])
      yield* cache.invalidate({ id: "7" })
      yield* client.switchTo("east")
      expect(yield* twice).toEqual([1, 1])
    })
  )

  it.effect(
    "ends a reserved connection, and reserves the next on the new member",
    withRegions({}, function* ({ east, west, client }) {
      const store = yield* Effect.provide(Store.Redis, RedisPersistence.layer)
      const before = yield* store.reserve
      yield* before.send("INCR", "n")
      yield* client.switchTo("west")
      expect((yield* Effect.flip(before.send("INCR", "n"))).cause).toMatchObject({ outcome: "NotExecuted" })
      yield* (yield* store.reserve).send("INCR", "n")
      expect([yield* east.call("GET", "n"), yield* west.call("GET", "n")]).toEqual(["1", "1"])
    })
  )

  it.effect(
    "moves a command in the moment of its issue, with all its time",
    withRegions({}, function* ({ west, client }) {
      const incr = yield* start(Redis.incr("n").pipe(Policy.override({ timeout: { total: "500 millis" } })))
      const plain = yield* start(Redis.incr("n"))
      yield* client.switchTo("west")
      expect([yield* Fiber.joinAll([incr, plain]), yield* west.call("GET", "n")]).toEqual([[1, 2], "2"])
    })
  )

  it.effect(
    "gives a command that moved one span, with the server that answered",
    withRegions({}, function* ({ east, pass }) {
      const spans: Array<Tracer.Span> = []
      const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
      yield* east.freeze
      const read = yield* start(Effect.withTracer(Redis.get("k"), tracer))
      yield* Effect.andThen(pass(8), Fiber.join(read))
      expect(spans.map(({ status, attributes }) => [status._tag, attributes.get("server.address")])).toEqual([
        ["Ended", "west.invalid"]
      ])
    })
  )
})
