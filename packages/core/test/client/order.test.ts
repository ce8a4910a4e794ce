import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Result, Schema } from "effect"
import { Policy, Redis, RedisClient, RedisPromise, Script } from "redwheel"
import { Fault } from "redwheel/testing"
import { failure, type Rig, start, until, withRig } from "../support.ts"

const summary = Result.getOrElse((error) => error.outcome)

/** The server runs all of it, and none of the replies arrives. */
const cutReplies = ({ proxy }: Pick<Rig, "proxy">, replies: number, effect) =>
  Effect.gen(function* () {
    yield* proxy.holdReplies({ sockets: "existing" })
    const running = yield* start(effect)
    yield* proxy.awaitHeldReplies(replies)
    yield* proxy.cut
    return yield* Fiber.join(running)
  })

describe.concurrent("the order of issue", () => {
  it.live(
    "a write that a later one may have followed fails rather than lands late",
    withRig({}, function* (rig) {
      const transfer = Redis.transaction([Redis.decrby("from", 30), Redis.incrby("to", 30)])
      const moved = yield* cutReplies(rig, 5, Redis.pipeline([Redis.set("from", 100), transfer]))
      expect(moved.map(summary)).toEqual(["Unknown", "Unknown"])
      expect(yield* rig.server.call("MGET", "from", "to")).toEqual(["70", "30"])

      yield* Redis.get("reconnected")
      yield* cutReplies(rig, 2, Redis.pipeline([Redis.set("tmp", "v"), Redis.rename("tmp", "live")]))
      expect(yield* rig.server.call("MGET", "tmp", "live")).toEqual([null, "v"])

      yield* Redis.once(Redis.incr("warm"))
      const counted = yield* cutReplies(rig, 2, Redis.pipeline([Redis.set("n", 0), Redis.once(Redis.incr("n"))]))
      expect([counted.map(summary), yield* rig.server.call("GET", "n")]).toEqual([["Unknown", 1], "1"])
    })
  )

  it.live(
    "a write does not undo one half of a later write to two keys",
    withRig({}, function* (rig) {
      const writes = [Redis.set("a", 1), Redis.mset({ a: 2, b: 2 }), Redis.incr("b")]
      yield* cutReplies(rig, 3, Redis.pipeline(writes))
      expect(yield* rig.server.call("MGET", "a", "b")).toEqual(["2", "3"])

      yield* Redis.get("reconnected")
      const alike = yield* cutReplies(rig, 2, Redis.pipeline([Redis.mset({ a: 4, b: 4 }), Redis.mset({ b: 5, a: 5 })]))
      expect([alike.map(Result.isSuccess), yield* rig.server.call("MGET", "a", "b")]).toEqual([
        [true, true],
        ["5", "5"]
      ])
    })
  )

  it.live(
    "a write fails too if one whose caller has left may have followed it",
    withRig({}, function* ({ proxy, server }) {
      yield* proxy.holdReplies({ sockets: "existing" })
      const [first, second] = [yield* start(failure(Redis.set("n", 0))), yield* start(Redis.incr("n"))]
      yield* proxy.awaitHeldReplies(2)
      yield* Fiber.interrupt(second)
      yield* proxy.cut
      expect([(yield* Fiber.join(first)).outcome, yield* server.call("GET", "n")]).toEqual(["Unknown", "1"])
    })
  )

  it.live("entries with idempotency ids are resent only as far back as the server remembers", (context) =>
    withRig({}, function* (rig) {
      if ((yield* rig.server.call("COMMAND", "INFO", "XCFGSET"))[0] === null) return context.skip()
      const add = (key, id) => Redis.xadd(key, { id }, { idmp: { producer: "p", id: String(id) } })
      const failuresOf = Effect.fnUntraced(function* (commands) {
        yield* Effect.forEach(Array(200).fill("warm"), (key) => Redis.get(key), { concurrency: "unbounded" })
        const results = yield* cutReplies(rig, commands.length, Redis.pipeline(commands))
        return results.filter(Result.isFailure).length
      })
      expect(yield* failuresOf(Array.from({ length: 300 }, (_, id) => add(`spread${id % 10}`, id)))).toBe(0)
      expect(yield* failuresOf(Array.from({ length: 120 }, (_, id) => add("one", id)))).toBe(20)
      expect([yield* Redis.xlen("spread0"), yield* Redis.xlen("one")]).toEqual([30, 120])
    })()
  )

  it.live(
    "a read in a pipeline fails rather than sees a later write",
    withRig({}, function* (rig) {
      yield* Redis.set("k", "old")
      const results = yield* cutReplies(rig, 2, Redis.pipeline([Redis.get("k"), Redis.set("k", "new")]))
      expect(results.map(summary)).toEqual(["Unknown", true])
    })
  )

  it.live(
    "writes that nobody waited for are resent in their order",
    withRig({}, function* ({ proxy, server }) {
      const policy = { reconnect: { backoff: { cap: 5 } } }
      const client = yield* Effect.acquireRelease(
        Effect.promise(() => RedisPromise.connect({ url: proxy.url, policy })),
        (client) => Effect.promise(() => client.close())
      )
      for (let round = 0; round < 12; round++) {
        const both = Effect.promise(() =>
          Promise.all([client.set("k", 1), client.set("k", 2), client.expire("k", "1h")])
        )
        yield* cutReplies({ proxy }, 3, both)
        expect([yield* server.call("GET", "k"), (yield* server.call("TTL", "k")) > 0]).toEqual(["2", true])
      }
    })
  )

  it.live(
    "a later command waits for an earlier one that is backing off",
    withRig({ policy: { retry: { backoff: { kind: "fixed", base: 300 } } } }, function* ({ proxy, server, tagged }) {
      yield* proxy.cutAfter({ command: "SET" })
      const write = yield* start(Redis.set("k", "v"))
      yield* until(Effect.sync(() => tagged("Retried").length > 0))
      const [read, removal] = [yield* start(Redis.get("k")), yield* start(Redis.del("k"))]
      expect(yield* Fiber.joinAll([write, read, removal])).toEqual([true, Option.some("v"), 1])
      expect(yield* server.call("EXISTS", "k")).toBe(0)
    })
  )

  it.live(
    "a read that was answered ahead of a refused write is asked again",
    withRig({}, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.error("READONLY", { command: "SET" }))
      const [write, read] = [yield* start(Redis.set("k", "v")), yield* start(Redis.get("k"))]
      expect(yield* Fiber.joinAll([write, read])).toEqual([true, Option.some("v")])
    })
  )

  it.live(
    "a script that the server has to be given keeps its place",
    withRig({}, function* ({ server }) {
      const push = Script.make({ source: "return redis.call('RPUSH', KEYS[1], 1)", keys: [Schema.String] })
      // Each is new to the connection the first time, and has been flushed behind its back the second.
      for (const first of [Redis.once(Redis.rpush("k", 1)), push({ keys: ["k"] })].flatMap((one) => [one, one])) {
        yield* server.call("SCRIPT", "FLUSH")
        yield* server.call("DEL", "k")
        yield* Fiber.joinAll([yield* start(first), yield* start(Redis.rpush("k", 2))])
        expect(yield* server.call("LRANGE", "k", 0, -1)).toEqual(["1", "2"])
      }
    })
  )

  it.live(
    "a batch of once does not run ahead of one that was refused",
    withRig({ policy: Policy.presets.exactlyOnce }, function* ({ proxy, server }) {
      const tokens = Array.from({ length: 2000 }, (_, index) => String(index))
      const pushAll = (key) => Effect.forEach(tokens, (token) => Redis.rpush(key, token), { concurrency: "unbounded" })
      yield* pushAll("warm")
      yield* proxy.faults.inject(Fault.error("TRYAGAIN", { command: "EVALSHA" }))
      yield* pushAll("list")
      expect(yield* proxy.faults.strikes).toHaveLength(1)
      expect(yield* server.call("LRANGE", "list", 0, -1)).toEqual(tokens)
    })
  )

  it.live(
    "nothing follows a write that was on the wire when another was refused",
    withRig({ policy: Policy.presets.exactlyOnce }, function* ({ proxy, server }) {
      yield* Effect.forEach(Array(2000).fill("lanes"), (key) => Redis.incr(key), { concurrency: "unbounded" })
      yield* server.call("SCRIPT", "FLUSH")
      yield* proxy.holdReplies()
      const first = yield* start(Effect.andThen(Redis.get("answered with the refusal"), Redis.rpush("k", 2)))
      const refused = yield* start(Redis.incr("n"))
      yield* proxy.awaitHeldReplies(2)
      yield* proxy.holdRequests()
      const doomed = yield* start(Redis.rpush("k", 1))
      yield* Effect.yieldNow
      yield* proxy.releaseReplies
      yield* until(
        Effect.map(
          RedisClient.use(({ health }) => health),
          ({ nodes }) => nodes[0].queued > 0
        )
      )
      yield* proxy.releaseRequests
      expect(yield* Fiber.joinAll([refused, doomed, first])).toEqual([1, 1, 2])
    })
  )

  it.live(
    "commands that wait their turn count against the queue",
    withRig({ policy: { queue: { maxCommands: 5, drainTimeout: 0 } } }, function* ({ proxy, node }) {
      yield* proxy.faults.inject(Fault.error("READONLY", { command: "SET", during: "1 minute" }))
      yield* start(Redis.set("k", "v"))
      yield* until(Effect.map(node, ({ state }) => state === "refusing"))
      const reads = yield* Effect.forEach(Array(20).fill("k"), (key) => start(failure(Redis.get(key))))
      expect((yield* Fiber.join(reads.at(-1))).tag).toBe("QueueFull")
    })
  )
})
