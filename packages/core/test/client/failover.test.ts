import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Option, Result } from "effect"
import { Policy, Redis, RedisClient } from "redwheel"
import { Fault, RedisServer } from "redwheel/testing"
import { failure, quiet, replicaOf, start, until, withRig } from "../support.ts"

const short = { timeout: { total: 300, failover: "30 seconds" } } as const
const outlastsTotal = Effect.flip(Redis.get("gone").pipe(Policy.override({ timeout: { total: 600 } })))

describe.concurrent("timeout.failover", () => {
  it.live(
    "a command waits past the total timeout for a primary that has a replica",
    withRig({ policy: short, replicas: 1 }, function* ({ server, proxy, replicas: [replica], node }) {
      yield* server.kill
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      const waiting = yield* Effect.forEach(
        [
          Redis.incr("n"),
          Redis.get("n"),
          Redis.watch("w", Effect.succeed([Redis.incr("w")])),
          Effect.as(Redis.subscribe("c"), 0)
        ],
        start
      )
      expect((yield* outlastsTotal).reason).toMatchObject({ _tag: "Timeout", phase: "total", limit: "total" })
      const impatient = Redis.get("k").pipe(Policy.override({ timeout: { total: 50, failover: 100 } }))
      expect((yield* Effect.flip(impatient)).reason).toMatchObject({
        limit: "failover",
        message: expect.stringContaining("the failover timeout of 100 ms")
      })
      yield* replica.call("REPLICAOF", "NO", "ONE")
      yield* proxy.retarget(replica)
      expect(yield* Fiber.joinAll(waiting)).toEqual([1, Option.some("1"), [1], 0])
    })
  )

  it.live(
    "so does a watch, when only the pool has found the primary silent",
    withRig({ policy: { timeout: { ...short.timeout, connect: 200 } }, replicas: 1 }, function* ({ proxy }) {
      const before = (yield* proxy.accepts).length
      yield* proxy.holdReplies()
      const watch = yield* start(Redis.watch("w", Effect.succeed([Redis.incr("w")])))
      yield* Effect.raceFirst(proxy.awaitAccepts(before + 4), Fiber.join(watch))
      yield* proxy.releaseReplies
      expect(yield* Fiber.join(watch)).toEqual([1])
    })
  )

  it.live(
    "so do the members of a pipeline that wait behind a blocking command",
    withRig({ policy: short }, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.error("READONLY", { command: "BLPOP", times: 8 }))
      const results = yield* Redis.pipeline([Redis.blpop("jobs", 700), Redis.incr("n")])
      expect(results.map(Result.isSuccess)).toEqual([true, true])
      expect(yield* proxy.faults.strikes).toHaveLength(8)
    })
  )

  it.live(
    "a watch warns only of the failure that ends it",
    withRig({}, function* ({ proxy }) {
      const lines: Array<string> = []
      const logged = Effect.provide(Logger.layer([Logger.make(({ message }) => lines.push(String(message)))]))
      const watch = logged(Redis.watch("w", Effect.succeed([Redis.incr("w")])))
      yield* proxy.faults.inject(Fault.error("READONLY", { command: "INCR" }))
      expect([yield* watch, lines]).toEqual([[1], []])
      yield* proxy.faults.inject(Fault.dropReply({ command: "EXEC" }))
      yield* Effect.flip(watch)
      expect(lines).toEqual([expect.stringContaining("outcome Unknown")])
    })
  )

  it.live(
    "a lone server that is down fails at the total timeout",
    withRig({ policy: short }, function* ({ server, node }) {
      yield* server.kill
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      expect((yield* Effect.flip(Redis.get("k"))).reason).toMatchObject({ limit: "total" })
    })
  )

  it.live(
    "a replica that attaches later is noticed",
    withRig({ policy: { health: { idlePing: 100 } } }, function* ({ server, proxy, node }) {
      yield* replicaOf(server)
      yield* proxy.faults.clearRecord
      yield* proxy.awaitRequest({ command: "INFO" })
      yield* Redis.get("answered after it")
      yield* server.kill
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      const read = Redis.get("k").pipe(Policy.override({ timeout: { total: 50, failover: 100 } }))
      expect((yield* Effect.flip(read)).reason.limit).toBe("failover")
    })
  )

  it.live(
    "a primary that has just taken over is waited for, though it has no replica yet",
    withRig({ replicas: 1 }, function* ({ server, proxy, replicas: [replica], node }) {
      yield* replica.call("REPLICAOF", "NO", "ONE")
      yield* Effect.andThen(proxy.retarget(replica), server.kill)
      yield* Redis.get("answered by the successor")
      yield* replica.kill
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      const read = Redis.get("k").pipe(Policy.override({ timeout: { total: 50, failover: 100 } }))
      expect((yield* Effect.flip(read)).reason.limit).toBe("failover")
    })
  )

  it.live(
    "a read of a frozen primary spends no attempts",
    withRig(
      {
        policy: { timeout: { attempt: 150 }, retry: { maxAttempts: 2, backoff: { cap: 1 } }, health: { silence: 50 } },
        replicas: 1
      },
      function* ({ proxy, tagged }) {
        yield* proxy.holdReplies()
        const read = yield* start(Redis.get("k"))
        yield* until(Effect.sync(() => tagged("Retried").length >= 3 || read.pollUnsafe() !== undefined))
        yield* proxy.releaseReplies
        expect(yield* Fiber.join(read)).toEqual(Option.none())
      }
    )
  )

  it.live(
    "a command that has waited for a frozen primary keeps that limit on the next",
    withRig(
      {
        policy: { timeout: { connect: 200, total: 2000, failover: "30 seconds" }, health: { silence: 700 } },
        replicas: 1
      },
      function* ({ proxy, server, replicas: [replica], node }) {
        yield* server.freeze
        yield* start(Redis.get("unanswered"))
        yield* until(Effect.map(node, ({ state }) => state === "silent"))
        const write = yield* start(Redis.incr("n"))
        yield* replica.call("REPLICAOF", "NO", "ONE")
        yield* replica.call("CLIENT", "PAUSE", 60_000, "WRITE")
        yield* proxy.retarget(replica)
        yield* Effect.flip(Redis.get("n").pipe(Policy.override({ timeout: { total: 2200 } })))
        yield* replica.call("CLIENT", "UNPAUSE")
        expect(yield* Fiber.join(write)).toBe(1)
      }
    )
  )

  it.live(
    "NOREPLICAS is waited out, by scripts too",
    withRig({ policy: short, server: { config: ["min-replicas-to-write 1"] } }, function* ({ server, sent }) {
      const script = Redis.raw("EVAL", "return redis.call('INCR', KEYS[1])", 1, "s")
      const writes = yield* Effect.forEach([script, Redis.incr("n"), Redis.once(Redis.incr("m"))], start)
      yield* Effect.flip(Redis.set("x", "v").pipe(Policy.override({ timeout: { total: 600 } })))
      yield* server.call("CONFIG", "SET", "min-replicas-to-write", 0)
      expect(yield* Fiber.joinAll(writes)).toEqual([1, 1, 1])
      expect((yield* sent("EVAL")).length).toBeGreaterThan(2)
    })
  )

  it.live(
    "a write that cannot be resent keeps listening until its deadline",
    withRig({ policy: { timeout: { attempt: 50, listen: true } } }, function* ({ server }) {
      yield* server.call("CLIENT", "PAUSE", 60_000, "WRITE")
      const write = yield* start(Redis.incr("n"))
      yield* outlastsTotal
      yield* server.call("CLIENT", "UNPAUSE")
      expect(yield* Fiber.join(write)).toBe(1)
    })
  )

  it("a timeout that is set stays a hard bound", () => {
    const timeoutOf = (...levels) => Policy.makeUnsafe(...levels).timeout
    expect(timeoutOf({})).toMatchObject({ total: 10_000, failover: 60_000, listen: true })
    expect(timeoutOf({ timeout: { total: "10s", attempt: "2s" } })).toMatchObject({ failover: 10_000, listen: false })
    expect(timeoutOf({ timeout: { failover: "2m" } }, { timeout: { total: "1s" } }).failover).toBe(1000)
    expect(timeoutOf({ timeout: { total: "1s", failover: "2m" } }).failover).toBe(120_000)
    expect(timeoutOf(Policy.makeUnsafe({}))).toEqual(Policy.defaults.timeout)
    const { cache, store, atMostOnce } = Policy.presets
    const longest = [cache, store, atMostOnce, {}].map((one) => Effect.runSync(Policy.explain(one)).worstCaseInFailover)
    expect(longest).toEqual([500, 45_000, 10_000, 60_000])
  })
})

// Not concurrent: one of them stops the whole process.
describe("few writes in doubt", () => {
  it.live(
    "nothing more is written to a connection that is overdue",
    withRig({ policy: { health: { silence: "5 seconds" } } }, function* ({ proxy, node }) {
      yield* proxy.holdRequests({ sockets: "existing" })
      const first = yield* start(failure(Redis.incr("first")))
      yield* outlastsTotal
      const later = yield* Effect.forEach(Array(50).fill("n"), (key) => start(Redis.incr(key)))
      yield* Effect.flip(Redis.get("k").pipe(Policy.override({ timeout: { total: 50 } })))
      expect(yield* node).toMatchObject({ queued: 50, inFlight: 2 })
      yield* proxy.cut
      yield* Effect.exit(Fiber.join(first))
      expect((yield* Fiber.joinAll(later)).at(-1)).toBe(50)
    })
  )

  it.live(
    "the backlog of a stall goes out a little at a time",
    withRig({ policy: { health: { silence: "5 seconds" } } }, function* ({ proxy, node }) {
      yield* Effect.forEach(Array(500).fill("warm"), (key) => Redis.get(key), { concurrency: "unbounded" })
      yield* proxy.holdReplies({ sockets: "existing" })
      const first = yield* start(Redis.incr("first"))
      yield* outlastsTotal
      const later = yield* Effect.forEach(Array(300).fill("n"), (key) => start(Effect.result(Redis.incr(key))))
      yield* proxy.holdRequests({ sockets: "existing" })
      yield* proxy.releaseReplies
      yield* Fiber.join(first)
      yield* until(Effect.map(node, ({ queued }) => queued < 300))
      yield* proxy.cut
      expect((yield* Fiber.joinAll(later)).filter(Result.isFailure).length).toBeLessThanOrEqual(10)
    })
  )

  it.live(
    "timeouts behind an unanswered ping replace the connection, where silence is off",
    withRig({ policy: { health: { silence: "off", idlePing: 50, maxTimeouts: 2 } } }, function* ({ proxy, node }) {
      yield* proxy.silence({ sockets: "existing" })
      yield* until(Effect.map(node, ({ inFlight }) => inFlight > 0))
      const read = Redis.get("k").pipe(Policy.override({ timeout: { total: 50 } }))
      expect(yield* Effect.retry(read, { times: 40 })).toEqual(Option.none())
    })
  )

  it.live(
    "a connection that has been idle too long is checked before a write",
    withRig({ policy: { health: { idlePing: 200, silence: 200 } } }, function* ({ proxy, sent }) {
      yield* Redis.raw("BLPOP", "pooled", 0.01)
      yield* Redis.rpush("q", "job")
      yield* proxy.silence({ sockets: "existing" })
      // The whole process stands still, so no timer has had its turn.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 250)
      const both = Effect.all([Redis.incr("n"), Redis.raw("BLPOP", "q", 1)], { concurrency: 2 })
      expect(yield* both).toEqual([1, ["q", "job"]])
      expect(yield* sent("INCR")).toHaveLength(1)
    })
  )

  it.live(
    "where the server counts what it has read, a write that never arrived is sent again",
    withRig({ policy: { health: { silence: 200 } } }, function* ({ proxy, server }) {
      const counts = (yield* server.call("CLIENT", "INFO")).includes("tot-net-in")
      yield* proxy.holdReplies({ sockets: "existing" })
      const arrived = yield* start(Effect.result(Redis.incr("arrived")))
      yield* proxy.awaitHeldReplies()
      expect((yield* Fiber.join(arrived)).failure.outcome).toBe("Unknown")

      yield* Redis.get("reconnected")
      yield* proxy.holdRequests({ sockets: "existing" })
      const held = yield* Redis.pipeline([Redis.incr("n"), Redis.transaction([Redis.incr("n"), Redis.incr("n")])])
      expect(held.map(Result.getOrElse((error) => error.outcome))).toEqual(
        counts ? [1, [2, 3]] : ["Unknown", "Unknown"]
      )
      yield* Redis.get("fenced")
      yield* proxy.releaseRequests
      expect(yield* server.call("MGET", "arrived", "n")).toEqual(["1", counts ? "3" : null])
    })
  )
})

describe.concurrent("failed dials", () => {
  it.live(
    "a failed dial ends the wait if the policy does not list it, and the hooks see it",
    withRig({}, function* ({ server, tagged }) {
      yield* server.kill
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0))
      const unlisted = Redis.get("k").pipe(Policy.override({ retry: { maxAttempts: 1, on: { reasons: [] } } }))
      expect(yield* failure(unlisted)).toMatchObject({ tag: "ConnectFailed", outcome: "NotExecuted" })
      const seen: Array<string> = []
      const retry = { when: () => seen.length < 2, onFailure: (error) => void seen.push(error.reason._tag) }
      yield* Effect.flip(Redis.get("k").pipe(Policy.override({ retry })))
      expect(seen).toEqual(Array(3).fill("ConnectFailed"))
    })
  )

  it.live(
    "a password that has changed fails commands with Auth",
    withRig({ password: "old", server: { password: "old" } }, function* ({ proxy, node }) {
      yield* Redis.raw("CONFIG", "SET", "requirepass", "new")
      yield* proxy.cut
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      for (const command of [Redis.get("k"), Redis.raw("BLPOP", "q", 0)])
        expect((yield* failure(command)).tag).toBe("Auth")
    })
  )

  it.live(
    "it gives up on a server that shakes hands and answers nothing",
    withRig(
      {
        policy: {
          reconnect: { giveUpAfter: 1500, backoff: { cap: 20 } },
          retry: { maxAttempts: "infinite", backoff: { cap: 20 } }
        }
      },
      function* ({ proxy }) {
        yield* proxy.faults.inject(Fault.dropReply({ command: "GET", times: 100_000 }))
        expect((yield* failure(Redis.get("k"))).tag).toBe("GaveUp")
      }
    )
  )

  it.live("a lazy client is not ready until it has connected, which asking starts", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make()
      yield* server.kill
      const client = yield* RedisClient.make({ url: server.url, lazy: true })
      expect((yield* client.health).ready).toBe(false)
      yield* server.start()
      yield* until(Effect.map(client.health, ({ ready }) => ready))
    }).pipe(Effect.scoped, quiet)
  )
})
