import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Option, References, Result } from "effect"
import { Policy, Redis } from "redwheel"
import { Fault, RedisServer } from "redwheel/testing"
import { failure, start, until, withRig } from "../support.ts"

const within = (total: number) => Policy.override({ timeout: { total } })

describe.concurrent("the delivery contract", () => {
  it.live(
    "a read or an idempotent write whose reply was lost is sent again",
    withRig({}, function* ({ proxy, sent, tagged }) {
      yield* proxy.cutAfter({ command: "SET" })
      yield* Redis.set("k", "v")
      yield* proxy.cutAfter({ command: "GET" })
      expect(yield* Redis.get("k")).toEqual(Option.some("v"))
      expect([(yield* sent("SET")).length, (yield* sent("GET")).length]).toEqual([2, 2])
      expect(tagged("Retried").map((event) => event.command)).toEqual(["SET", "GET"])
    })
  )

  it.live(
    "an unsafe write whose reply was lost runs once and fails as Unknown",
    withRig({}, function* ({ proxy, sent }) {
      const sha = yield* Redis.raw("SCRIPT", "LOAD", "return redis.call('INCR', KEYS[1])")
      const writes = [
        Redis.incr("n"),
        Redis.lpush("l", "a"),
        Redis.raw("EVALSHA", sha, 1, "m"),
        Redis.raw("XADD", "s", "*", "f", "v")
      ]
      for (const write of writes) {
        yield* proxy.cutAfter({ command: write.name })
        expect(yield* failure(write)).toMatchObject({ tag: "ConnectionLost", outcome: "Unknown", attempts: 1 })
        yield* Redis.raw("PING")
        expect(yield* sent(write.name)).toHaveLength(1)
      }
      expect(yield* Redis.mget(["n", "m"])).toEqual([Option.some("1"), Option.some("1")])
    })
  )

  it.live(
    "a convergent write is sent again only if its reply is discarded",
    withRig({}, function* ({ proxy, sent }) {
      yield* proxy.cutAfter({ command: "SADD" })
      expect(yield* failure(Redis.sadd("s", "a"))).toMatchObject({ outcome: "Unknown" })
      yield* proxy.cutAfter({ command: "SADD" })
      expect(yield* Redis.discard(Redis.sadd("s", "b"))).toBeUndefined()
      expect(yield* sent("SADD")).toHaveLength(3)
      yield* proxy.cutAfter({ command: "INCR" })
      expect(yield* failure(Redis.discard(Redis.incr("n")))).toMatchObject({ outcome: "Unknown" })
    })
  )

  it.live(
    "resend and Redis.idempotent move the line",
    withRig({}, function* ({ proxy }) {
      const commands = [Redis.get("k"), Redis.set("k", "v"), Redis.del("k"), Redis.incr("n")]
      for (const [resent, resend] of (["none", "reads", "idempotent", "convergent", "all"] as const).entries()) {
        for (const [index, command] of commands.entries()) {
          yield* proxy.cutAfter({ command: command.name })
          const result = yield* command.pipe(Policy.override({ retry: { resend } }), Effect.result)
          expect(Result.isSuccess(result), `${command.name} under ${resend}`).toBe(index < resent)
        }
      }
      yield* proxy.cutAfter({ command: "INCR" })
      expect(yield* Redis.idempotent(Redis.incr("twice"))).toBe(2)
    })
  )

  it.live(
    "a command that provably did not run is tried again, whatever its class",
    withRig({}, function* ({ proxy, server }) {
      for (const code of ["LOADING", "READONLY", "MASTERDOWN", "BUSY", "CLUSTERDOWN", "TRYAGAIN"] as const) {
        yield* proxy.faults.inject(Fault.error(code, { command: "INCR", times: 2 }))
        yield* Redis.incr("n").pipe(Policy.override({ retry: { resend: "none", maxAttempts: 2 } }))
      }
      expect(yield* server.call("GET", "n")).toBe("6")
    })
  )

  it.live(
    "a script that raises a refusal after writing is not run again",
    withRig({}, function* ({ server }) {
      for (const text of ["READONLY no", "TRYAGAIN later", "LOADING soon", "MOVED away"]) {
        const script = `redis.call('INCR', KEYS[1]) return redis.error_reply('${text}')`
        expect(yield* failure(Redis.raw("EVAL", script, 1, "n"))).toMatchObject({ tag: "Server", outcome: "Executed" })
      }
      expect(yield* server.call("GET", "n")).toBe("4")
    })
  )

  it.live(
    "a script whose source is not at hand is believed only if the server confirms its refusal",
    withRig({}, function* ({ server, node }) {
      const forger =
        "redis.call('INCR', KEYS[1]) return redis.error_reply('LOADING Redis is loading the dataset in memory')"
      const [forged, honest] = yield* Effect.forEach([forger, "return redis.call('INCR', KEYS[1])"], (source) =>
        server.call("SCRIPT", "LOAD", source)
      )
      expect(yield* failure(Redis.raw("EVALSHA", forged, 1, "n"))).toMatchObject({
        code: "LOADING",
        outcome: "Unknown"
      })
      yield* server.call("REPLICAOF", server.host, server.port)
      const waiting = yield* start(Redis.raw("EVALSHA", honest, 1, "n"))
      yield* until(Effect.map(node, ({ state }) => state === "refusing"))
      yield* server.call("REPLICAOF", "NO", "ONE")
      expect(yield* Fiber.join(waiting)).toBe(2)
    })
  )

  it.live(
    "a script that may have published on a replica is not run again",
    withRig({}, function* ({ server, sent }) {
      yield* server.call("REPLICAOF", server.host, server.port)
      const script = Redis.raw("EVAL", "redis.call('PUBLISH', 'news', 'x') redis.call('INCR', KEYS[1])", 1, "n")
      expect(yield* failure(script)).toMatchObject({ code: "READONLY", outcome: "Executed" })
      expect(yield* sent("EVAL")).toHaveLength(1)
    })
  )

  it.live(
    "a block is not run again after a write whose second reply would differ",
    withRig({}, function* ({ proxy }) {
      yield* Redis.set("k", "v")
      yield* proxy.cutAfter({ command: "GET" })
      expect((yield* failure(Policy.retry(Effect.tap(Redis.getdel("k"), () => Redis.get("other"))))).tag).toBe(
        "ConnectionLost"
      )
    })
  )

  it.live(
    "one unknown attempt keeps the outcome unknown",
    withRig({}, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.dropReply({ command: "SET" }), Fault.error("OOM", { command: "SET" }))
      expect(yield* failure(Redis.set("k", "v"))).toMatchObject({ code: "OOM", outcome: "Unknown", attempts: 2 })
      yield* proxy.faults.inject(Fault.error("OOM", { command: "SET" }))
      expect(yield* failure(Redis.set("k", "v"))).toMatchObject({ code: "OOM", outcome: "NotExecuted", attempts: 1 })
      expect(yield* failure(Redis.lpush("k", "v"))).toMatchObject({
        code: "WRONGTYPE",
        outcome: "Executed",
        attempts: 1
      })
    })
  )

  it.live(
    "retrying stops at maxAttempts",
    withRig({ policy: { retry: { maxAttempts: 3 } } }, function* ({ proxy, sent }) {
      yield* proxy.faults.inject(Fault.dropReply({ command: "GET", times: 10 }))
      expect(yield* failure(Redis.get("k"))).toMatchObject({ tag: "ConnectionLost", attempts: 3 })
      expect(yield* sent("GET")).toHaveLength(3)
    })
  )

  it.live(
    "waiting for a connection spends the deadline, not attempts",
    withRig({ policy: { retry: { maxAttempts: 1 }, timeout: { attempt: 5000 } } }, function* ({ server, tagged }) {
      yield* server.kill
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0))
      const waiting = yield* start(Redis.incr("n"))
      yield* until(Effect.sync(() => tagged("DialFailed").length > 2))
      yield* server.start()
      expect(yield* Fiber.join(waiting)).toBe(1)
    })
  )

  it.live(
    "a command that expired or was interrupted before it was written is never written",
    withRig({}, function* ({ proxy, server, sent, node }) {
      yield* Fiber.interrupt(yield* start(Redis.set("k", "same turn")))
      yield* proxy.refuse()
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      const expired = yield* failure(Redis.set("k", "old").pipe(within(200)))
      expect(expired).toMatchObject({ tag: "Timeout", outcome: "NotExecuted", attempts: 0 })
      expect(expired.message).toContain("ECONNREFUSED")
      yield* Fiber.interrupt(yield* start(Redis.set("k", "interrupted")))
      yield* server.call("SET", "k", "new")
      yield* proxy.heal
      expect(yield* Redis.get("k")).toEqual(Option.some("new"))
      expect(yield* sent("SET")).toEqual([])
    })
  )

  it.live(
    "a duplicate is never queued behind its original, whose late reply counts",
    withRig(
      { policy: { timeout: { attempt: 100 }, retry: { maxAttempts: 100 }, health: { silence: "1 minute" } } },
      function* ({ proxy, sent, tagged }) {
        yield* proxy.holdReplies()
        const slow = yield* start(Redis.set("k", "v"))
        yield* until(Effect.sync(() => tagged("Retried").length >= 2))
        yield* proxy.releaseReplies
        expect(yield* Fiber.join(slow)).toBe(true)
        expect(yield* sent("SET")).toHaveLength(1)
      }
    )
  )

  it.live(
    "an unsafe write fails as Unknown at an attempt timeout that was set",
    withRig({ policy: { timeout: { attempt: 100 } } }, function* ({ proxy }) {
      yield* proxy.holdReplies()
      const error = yield* Effect.flip(Redis.incr("n"))
      expect([error.reason.phase, error.outcome, error.attempts]).toEqual(["attempt", "Unknown", 1])
    })
  )

  it.live(
    "a held-up write cannot land after a later one",
    withRig({}, function* ({ proxy, server, tagged }) {
      yield* proxy.holdRequests({ sockets: "existing" })
      yield* Redis.set("k", "old")
      yield* Redis.set("k", "new")
      expect(tagged("Recycled")).toMatchObject([{ reason: "stuck" }])
      yield* proxy.releaseRequests
      yield* until(Effect.map(server.call("CLIENT", "LIST"), (list) => list.trim().split("\n").length === 2))
      expect(yield* Redis.get("k")).toEqual(Option.some("new"))
    })
  )

  it.live(
    "nor after the address has led to another server and back",
    withRig({ policy: { health: { silence: 100 } } }, function* ({ proxy, server }) {
      const other = yield* RedisServer.make()
      yield* Effect.andThen(proxy.holdRequests({ sockets: "existing" }), proxy.retarget(other))
      yield* Redis.set("k", "old")
      yield* Effect.andThen(proxy.retarget(server), Redis.reconnect())
      yield* Redis.set("k", "new")
      expect((yield* server.call("CLIENT", "LIST")).trim().split("\n")).toHaveLength(2)
    })
  )

  it.live(
    "a connection that reaches a new primary takes the shared one along",
    withRig({}, function* ({ proxy }) {
      const successor = yield* RedisServer.make()
      yield* Effect.andThen(successor.call("SET", "k", "new"), proxy.retarget(successor))
      yield* Redis.subscribe("news")
      expect(yield* Redis.get("k")).toEqual(Option.some("new"))
    })
  )

  it.live(
    "without the fence it can",
    withRig({ policy: { reconnect: { fence: false } } }, function* ({ proxy, server, sent }) {
      yield* proxy.holdRequests({ sockets: "existing" })
      yield* Redis.set("k", "old")
      yield* Redis.set("k", "new")
      yield* proxy.releaseRequests
      yield* until(Effect.map(server.call("GET", "k"), (value) => value === "old"))
      expect(yield* sent("CLIENT KILL")).toEqual([])
    })
  )

  it.live(
    "the fence hits no client of a restarted server",
    withRig({}, function* ({ proxy, server, sent }) {
      yield* proxy.holdRequests({ sockets: "existing" })
      const write = yield* start(Redis.set("k", "v"))
      yield* proxy.awaitRequest({ command: "SET" })
      yield* proxy.refuse({ sockets: "new" })
      yield* server.restart()
      yield* proxy.heal
      yield* Fiber.join(write)
      expect(yield* sent("CLIENT KILL")).toEqual([])
    })
  )

  it.live(
    "where the server refuses the fence, the client carries on",
    withRig({ server: { config: ["user default on nopass ~* &* +@all -client|kill"] } }, function* ({ proxy, sent }) {
      yield* proxy.cutAfter({ command: "SET" })
      expect(yield* Redis.set("k", "v")).toBe(true)
      expect(yield* sent("CLIENT KILL")).toHaveLength(1)
    })
  )

  it.live(
    "a final failure is one warning, rate-limited, and single attempts are debug lines",
    withRig({ policy: { retry: { maxAttempts: 2 } } }, function* ({ proxy }) {
      const lines: Array<string> = []
      const logger = Logger.make(({ logLevel, message }) => lines.push(`${logLevel} ${message}`))
      yield* proxy.rewriteReplies((reply, request) => (request?.command === "GET" ? "?" + reply : reply))
      yield* Redis.pipeline(Array(20).fill(Redis.get("k"))).pipe(
        Effect.provide(Logger.layer([logger])),
        Effect.provideService(References.MinimumLogLevel, "Debug")
      )
      expect(lines.filter((line) => line.startsWith("Debug"))).toHaveLength(20)
      expect(lines.filter((line) => line.startsWith("Warn"))).toEqual([expect.stringContaining("2 attempts")])
    })
  )
})

describe.concurrent("bounds", () => {
  const overflowOf = Effect.fnUntraced(function* (count: number, value: string) {
    const fibers = yield* Effect.forEach(Array(count).fill(0), () => start(Effect.result(Redis.set("k", value))))
    const refused = fibers.map((fiber) => fiber.pollUnsafe()?.value.failure).filter((error) => error !== undefined)
    expect(new Set(refused.map((error) => `${error.reason._tag} ${error.outcome}`))).toEqual(
      new Set(["QueueFull NotExecuted"])
    )
    return { fibers, refused: refused.length }
  })

  it.live(
    "the queue is bounded in count while disconnected",
    withRig({ policy: { queue: { maxCommands: 10 } } }, function* ({ proxy, node, sent }) {
      yield* proxy.refuse()
      yield* until(Effect.map(node, ({ state }) => state === "down"))
      const { fibers, refused } = yield* overflowOf(100, "v")
      expect([refused, (yield* node).queued]).toEqual([90, 10])
      yield* proxy.heal
      yield* Fiber.awaitAll(fibers)
      expect(yield* sent("SET")).toHaveLength(10)
    })
  )

  it.live(
    "the queue is bounded in bytes when the socket is not read",
    withRig({ policy: { queue: { maxBytes: 4_100_000, drainTimeout: 0 } } }, function* ({ proxy, node }) {
      yield* proxy.stopReading()
      const { refused } = yield* overflowOf(100, "v".repeat(1_000_000))
      expect(refused).toBeGreaterThan(70)
      expect((yield* node).queued).toBeLessThanOrEqual(4)
    })
  )

  it.live(
    "a small queue does not limit a healthy connection",
    withRig({ policy: { queue: { maxCommands: 4 } } }, function* () {
      yield* Effect.forEach(Array(300).fill("n"), (key) => Redis.incr(key), { concurrency: "unbounded" })
      yield* Redis.pipeline(Array(300).fill(Redis.incr("n")))
      expect(yield* Redis.get("n")).toEqual(Option.some("600"))
    })
  )

  it.live(
    "resends stop when the budget is spent",
    withRig({ policy: { budget: { ratio: 0.1, minPerSecond: 0 } } }, function* ({ proxy, sent }) {
      yield* proxy.holdReplies({ sockets: "existing" })
      const reads = yield* start(
        Effect.forEach(Array(50).fill("k"), (key) => Effect.result(Redis.get(key)), { concurrency: "unbounded" }).pipe(
          within(3000)
        )
      )
      yield* proxy.awaitHeldReplies(50)
      yield* proxy.cut
      const served = (yield* Fiber.join(reads)).filter(Result.isSuccess).length
      expect([4, 5]).toContain(served)
      expect(yield* sent("GET")).toHaveLength(50 + served)
    })
  )

  it.live(
    "an open breaker fails commands at once, and closes after a good trial",
    withRig(
      { policy: { breaker: { enabled: true, failures: 2, cooldown: "2 seconds" } } },
      function* ({ proxy, node }) {
        yield* proxy.refuse()
        yield* until(Effect.map(node, ({ breakerOpen }) => breakerOpen))
        expect(yield* failure(Redis.get("k"))).toMatchObject({ tag: "CircuitOpen", outcome: "NotExecuted" })
        const counts: Array<number> = []
        const onFailure = (_, count) => Effect.sync(() => void counts.push(count))
        const retry = {
          maxAttempts: 3,
          alsoOn: { reasons: ["CircuitOpen"] },
          backoff: { kind: "immediate" },
          onFailure
        }
        yield* Effect.flip(Redis.get("k").pipe(Policy.override({ retry })))
        expect(counts).toEqual([1, 2, 3])
        yield* proxy.heal
        yield* until(Effect.isSuccess(Redis.get("k")))
        expect((yield* node).breakerOpen).toBe(false)
      }
    )
  )

  it.live(
    "through a LOADING, few commands probe and the backlog keeps its order",
    withRig({}, function* ({ proxy, server }) {
      const tokens = Array.from({ length: 1000 }, (_, index) => String(index))
      yield* proxy.faults.inject(Fault.error("LOADING", { during: "5 seconds" }))
      yield* Effect.forEach(tokens, (token) => Redis.rpush("list", token), { concurrency: "unbounded" })
      const requests = (yield* proxy.faults.strikes).length + tokens.length
      expect(requests).toBeGreaterThan(1010)
      expect(requests).toBeLessThanOrEqual(1200)
      expect(yield* server.call("LRANGE", "list", 0, -1)).toEqual(tokens)
    })
  )

  it.live(
    "reads of other keys pass a write that waits out READONLY, and SCRIPT KILL passes BUSY",
    withRig({ server: { config: ["busy-reply-threshold 20"] } }, function* ({ server, proxy, node }) {
      const refusing = until(Effect.map(node, ({ state }) => state === "refusing"))
      const script = yield* start(Effect.flip(server.call("EVAL", "while true do end", 0)))
      yield* until(Effect.isFailure(server.call("PING")))
      const blocked = yield* start(Redis.incr("n"))
      yield* refusing
      yield* Redis.raw("SCRIPT", "KILL")
      yield* Fiber.join(script)
      expect(yield* Fiber.join(blocked)).toBe(1)

      yield* proxy.faults.inject(Fault.error("READONLY", { command: "INCR", during: "1 minute" }))
      const write = yield* start(Redis.incr("n"))
      yield* refusing
      const sameKey = yield* start(Redis.get("n"))
      expect(yield* Redis.get("other")).toEqual(Option.none())
      yield* proxy.faults.clear
      expect([yield* Fiber.join(write), yield* Fiber.join(sameKey)]).toEqual([2, Option.some("2")])
    })
  )
})
