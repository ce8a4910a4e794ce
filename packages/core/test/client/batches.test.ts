import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Option, Result, Schedule } from "effect"
import { Redis } from "redwheel"
import { Fault, RedisServer } from "redwheel/testing"
import { failure, start, until, withRig } from "../support.ts"

const numberAt = (key: string) => Effect.map(Redis.get(key), (value) => Number(Option.getOrElse(value, () => 0)))

describe.concurrent("Redis.pipeline", () => {
  it.live(
    "gives a result for each command",
    withRig({}, function* () {
      const [set, wrong, none, invalid, got] = yield* Redis.pipeline([
        Redis.set("k", "v"),
        Redis.lpush("k", "a"),
        Redis.mget([]),
        Effect.void,
        Redis.get("k")
      ])
      expect([set.success, wrong.failure.reason.code, none.success, invalid.failure.reason._tag, got.success]).toEqual([
        true,
        "WRONGTYPE",
        [],
        "InvalidArgument",
        Option.some("v")
      ])
      expect(yield* Redis.pipeline([])).toEqual([])
    })
  )

  it.live(
    "keeps its order through a cut, and sends only what is safe again",
    withRig({}, function* ({ proxy }) {
      yield* proxy.holdReplies({ sockets: "existing" })
      const writes = Array.from({ length: 20_000 }, (_, index) => Redis.set("k", index))
      const batch = yield* start(Redis.pipeline([Redis.incr("n"), ...writes]))
      yield* proxy.awaitHeldReplies(30)
      yield* proxy.cut
      const [increment, ...rest] = yield* Fiber.join(batch)
      expect([increment.failure.outcome, rest.every(Result.isSuccess)]).toEqual(["Unknown", true])
      expect([yield* numberAt("n"), yield* numberAt("k")]).toEqual([1, 19_999])
      const resent = (yield* proxy.record).filter(
        (request, _, all) => request.command === "SET" && request.connection !== all[0].connection
      )
      expect(resent.every((request, index) => request.args.at(-1) === String(index))).toBe(true)
    })
  )

  it.live(
    "does not undo a later write by retrying an earlier one",
    withRig({}, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.error("LOADING", { command: "SET", times: 2 }))
      const [old, other, fresh] = yield* Redis.pipeline([
        Redis.set("k", "old"),
        Redis.set("other", "v"),
        Redis.set("k", "new")
      ])
      expect([old.failure.reason.code, old.failure.outcome, other.success, fresh.success]).toEqual([
        "LOADING",
        "NotExecuted",
        true,
        true
      ])
      expect(yield* Redis.get("k")).toEqual(Option.some("new"))
    })
  )

  it.live(
    "keeps a blocking command, and one whose keys must be learnt, in their places",
    withRig({ keyPrefix: "p:", server: { config: ["rename-command RPUSH MOD.PUSH"] } }, function* () {
      const results = yield* Redis.pipeline([
        Redis.raw("MOD.PUSH", "q", "a", "b"),
        Redis.llen("q"),
        Redis.raw("BLPOP", "q", 1),
        Redis.del("q")
      ])
      expect(results.map((result) => result.success)).toEqual([2, 2, ["q", "a"], 1])
    })
  )

  it.live(
    "refuses what the types would not allow, and keeps its own copy of the commands",
    withRig({}, function* () {
      const [get, effect] = [Redis.get("k"), Effect.void]
      const detached = new Uint8Array(8)
      structuredClone(detached, { transfer: [detached.buffer] })
      const bad = [
        Redis.pipeline(new Set([get])),
        Redis.pipeline(get, get),
        Redis.transaction(get, get),
        Redis.once(effect),
        Redis.discard(effect),
        Redis.idempotent(effect),
        Redis.watch("k", effect),
        Redis.set("k", detached)
      ]
      for (const command of bad) expect((yield* failure(command)).tag).toBe("InvalidArgument")
      const commands = [get, get]
      const running = yield* start(Redis.pipeline(commands))
      commands.length = 0
      expect(yield* Fiber.join(running)).toHaveLength(2)
    })
  )

  it.live(
    "a read does not overtake a write that waits out READONLY",
    withRig({}, function* ({ proxy, node }) {
      yield* proxy.faults.inject(Fault.error("READONLY", { command: "SET", during: "1 minute" }))
      const first = yield* start(Redis.set("other", "v"))
      yield* until(Effect.map(node, ({ state }) => state === "refusing"))
      const batch = yield* start(Redis.pipeline([Redis.set("k", "v"), Redis.get("k")]))
      yield* Redis.get("unrelated")
      yield* proxy.faults.clear
      expect((yield* Fiber.join(batch))[1].success).toEqual(Option.some("v"))
      yield* Fiber.join(first)
    })
  )
})

describe.concurrent("Redis.transaction", () => {
  const both = Redis.transaction([Redis.incr("a"), Redis.incr("b")])

  it.live(
    "is never partly run or partly resent",
    withRig({}, function* ({ proxy }) {
      const cuts = [...[5, 14, 23].map((bytes) => proxy.cutAt("replies", bytes)), proxy.cutAt("requests", 40)]
      for (const cut of cuts) {
        yield* Redis.del(["a", "b"])
        yield* cut
        expect(yield* failure(both)).toMatchObject({ outcome: "Unknown", attempts: 1 })
        const [a, b] = [yield* numberAt("a"), yield* numberAt("b")]
        expect(a === b && a <= 1).toBe(true)
        expect(yield* Redis.raw("ECHO", "in step")).toBe("in step")
      }
    })
  )

  it.live(
    "is sent again whole when the server refused it",
    withRig({}, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.error("LOADING", { command: "INCR", key: "b" }))
      expect(yield* both).toEqual([1, 1])
    })
  )

  it.live(
    "is sent again after a lost reply only if all of it may be",
    withRig({}, function* ({ proxy }) {
      const survives = (commands) =>
        Effect.andThen(proxy.cutAfter({ command: "EXEC" }), Effect.isSuccess(Redis.transaction(commands)))
      expect(yield* survives([Redis.get("a"), Redis.get("b")])).toBe(true)
      expect(yield* survives([Redis.set("a", 1), Redis.set("b", 1)])).toBe(true)
      expect(yield* survives([Redis.get("a"), Redis.set("a", 2)])).toBe(false)
      expect(yield* survives([Redis.discard(Redis.sunionstore("d", ["s"])), Redis.discard(Redis.sadd("s", "x"))])).toBe(
        false
      )
    })
  )

  it.live(
    "reports a command that fails as it is queued or as it runs",
    withRig({}, function* () {
      expect(yield* failure(Redis.transaction([Redis.incr("a"), Redis.raw("GET")]))).toMatchObject({
        code: "ERR",
        outcome: "NotExecuted"
      })
      const failing = [Redis.incr("a"), Redis.lpush("a", "x")]
      expect(yield* failure(Redis.transaction(failing))).toMatchObject({
        code: "WRONGTYPE",
        outcome: "Executed",
        message: expect.stringContaining("index 1")
      })
      const [ran, wrong] = yield* Redis.transaction(failing, { mode: "result" })
      expect([ran.success, wrong.failure.reason.code]).toEqual([2, "WRONGTYPE"])
      expect((yield* failure(Redis.discard(Redis.transaction(failing)))).code).toBe("WRONGTYPE")
      expect((yield* failure(Redis.transaction([both]))).tag).toBe("InvalidArgument")
    })
  )

  it.live(
    "mixes text, bytes and commands that need no server",
    withRig({}, function* () {
      yield* Redis.set("k", "é")
      const [text, none, raw, bytes] = yield* Redis.transaction([
        Redis.get("k"),
        Redis.mget([]),
        Redis.raw("GET", "k"),
        Redis.bytes.get("k")
      ])
      expect([text.value, none, raw, [...bytes.value]]).toEqual(["é", [], "é", [0xc3, 0xa9]])
      expect(yield* Redis.transaction([])).toEqual([])
    })
  )

  it.live(
    "does not claim that nothing ran when MULTI itself was refused",
    withRig({ server: { config: ["user default on nopass ~* &* +@all -multi"] } }, function* () {
      expect(yield* failure(both)).toMatchObject({ code: "NOPERM", outcome: "Executed" })
      expect(yield* numberAt("a")).toBe(1)
    })
  )
})

describe.concurrent("Redis.watch", () => {
  const addOne = (afterRead = Effect.void) =>
    Redis.watch(
      "n",
      numberAt("n").pipe(
        Effect.tap(() => afterRead),
        Effect.map((n) => [Redis.set("n", n + 1)])
      )
    )

  it.live(
    "concurrent check-and-set loops reach the exact total",
    withRig({}, function* () {
      yield* Effect.all([Effect.replicateEffect(addOne(), 25), Effect.replicateEffect(addOne(), 25)], {
        concurrency: 2
      })
      expect(yield* numberAt("n")).toBe(50)
    })
  )

  it.live(
    "never commits on a read from before a cut",
    withRig({}, function* ({ proxy, server, tagged }) {
      let rounds = 0
      const interfere = Effect.gen(function* () {
        if (rounds++ > 0) return
        yield* proxy.cut
        yield* server.call("SET", "n", 10)
        yield* until(Effect.sync(() => tagged("Connected").length > 0))
      })
      yield* addOne(interfere)
      expect([rounds, yield* numberAt("n")]).toEqual([2, 11])
    })
  )

  it.live(
    "fails with Conflict when its Schedule ends, and does not retry a failing body",
    withRig({}, function* () {
      let rounds = 0
      const conflicting = Effect.as(
        Effect.tap(Redis.incr("n"), () => Effect.sync(() => rounds++)),
        [Redis.set("out", "v")]
      )
      expect(yield* failure(Redis.watch("n", conflicting, { schedule: Schedule.recurs(2) }))).toMatchObject({
        tag: "Conflict",
        outcome: "NotExecuted"
      })
      expect(yield* Effect.flip(Redis.watch("n", Effect.andThen(conflicting, Effect.fail("mine"))))).toBe("mine")
      expect([rounds, yield* Redis.exists("out")]).toEqual([4, 0])
    })
  )

  it.live(
    "gives its connection back clean, wherever it is interrupted or abandoned",
    withRig({ policy: { pool: { maxTotal: 1 } } }, function* ({ proxy, node }) {
      const inBody = yield* Deferred.make<void>()
      const stops = [
        { body: Effect.void, reached: Effect.void },
        { body: Effect.andThen(Deferred.succeed(inBody, undefined), Effect.never), reached: Deferred.await(inBody) },
        { body: proxy.holdReplies(), reached: proxy.awaitHeldReplies() }
      ]
      const borrowAgain = Effect.gen(function* () {
        yield* Redis.incr("n")
        expect(
          yield* Redis.watch("other", Effect.succeed([Redis.set("other", "v")]), { schedule: Schedule.recurs(0) })
        ).toEqual([true])
        expect((yield* node).pool.inUse).toBe(0)
      })
      for (const { body, reached } of stops) {
        const watching = yield* start(addOne(body))
        yield* reached
        yield* Fiber.interrupt(watching)
        yield* proxy.releaseReplies
        yield* borrowAgain
      }
      expect(yield* Redis.watch("n", Effect.succeed([]))).toEqual([])
      yield* borrowAgain
    })
  )

  it.live(
    "does not commit on a new primary what it read from the old one",
    withRig({}, function* ({ server, proxy }) {
      const promoted = yield* RedisServer.make()
      yield* promoted.call("SET", "n", 10)
      yield* server.call("REPLICAOF", server.host, server.port)
      yield* proxy.retarget(promoted)
      yield* addOne()
      expect(yield* promoted.call("GET", "n")).toBe("11")
    })
  )
})
