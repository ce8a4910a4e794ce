import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Result } from "effect"
import { Command, Policy, Redis } from "redwheel"
import { failure, start, until, withRig } from "../support.ts"

const fill = Redis.mset({ a: "A", b: "B", c: "C" })

it.live(
  "run refuses an Effect that is no command, and says what to write",
  withRig({}, function* ({ client }) {
    expect(yield* failure(client.run(Redis.subscribe("news")))).toMatchObject({
      tag: "InvalidArgument",
      message: expect.stringContaining("Effect.provideService")
    })
  })
)

describe.concurrent("matching replies to commands", () => {
  const leavers = {
    "is interrupted": Redis.get("a"),
    "is interrupted inside a pipeline": Redis.pipeline([Redis.get("a"), Redis.get("c")]),
    "is interrupted inside a transaction": Redis.transaction([Redis.get("a"), Redis.get("c")])
  }
  for (const [how, leaver] of Object.entries(leavers)) {
    it.live(
      `a reply is dropped, not shifted, when its command ${how}`,
      withRig({ policy: { health: { silence: "off" } } }, function* ({ proxy }) {
        yield* fill
        yield* proxy.holdReplies()
        const first = yield* start(leaver)
        yield* proxy.awaitHeldReplies()
        yield* Fiber.interrupt(first)
        const second = yield* start(Redis.get("b"))
        yield* proxy.awaitRequest({ command: "GET", key: "b" })
        yield* proxy.releaseReplies
        expect(yield* Fiber.join(second)).toEqual(Option.some("B"))
      })
    )
  }

  it.live(
    "a reply is dropped, not shifted, when its command times out",
    withRig({}, function* ({ proxy, sent }) {
      yield* fill
      yield* proxy.holdReplies()
      const late = yield* failure(Redis.get("a").pipe(Policy.override({ timeout: { total: 300 } })))
      expect(late).toMatchObject({ tag: "Timeout", outcome: "Unknown" })
      const second = yield* start(Redis.get("b"))
      yield* proxy.releaseReplies
      expect(yield* Fiber.join(second)).toEqual(Option.some("B"))
      expect((yield* sent("GET")).map((request) => request.keys[0])).toEqual(["a", "b"])
    })
  )

  it.live(
    "a cut in the middle of a reply leaves nothing behind for the next socket",
    withRig({}, function* ({ proxy, server, tagged }) {
      const texts = Array.from({ length: 200 }, (_, index) => `${index}:`.padEnd(100, "x"))
      const echoAll = Effect.forEach(texts, (text) => Redis.raw("ECHO", text), { concurrency: "unbounded" })
      yield* proxy.cutAt("replies", 5050)
      expect(yield* echoAll).toEqual(texts)
      yield* server.call("CLIENT", "KILL", "ID", yield* Redis.raw("CLIENT", "ID"))
      expect(yield* echoAll).toEqual(texts)
      yield* until(Effect.sync(() => tagged("Connected").length === 2))
      expect(tagged("Lost")).toHaveLength(2)
    })
  )

  it.live(
    "an argument that cannot be sent, or a decoder that throws, fails its own command alone",
    withRig({}, function* ({ tagged }) {
      yield* fill
      const throwing = Command.make({ name: "GET", args: ["c"], decode: () => JSON.parse("secret") })
      const commands = [Redis.get("a"), Redis.raw("SET", "k", undefined), throwing, Redis.get("b")]
      const results = yield* Effect.forEach(commands, Effect.result, { concurrency: "unbounded" })
      expect(
        results.map(Result.match({ onSuccess: Option.getOrNull, onFailure: (e) => `${e.reason._tag} ${e.outcome}` }))
      ).toEqual(["A", "InvalidArgument NotExecuted", "Decode Executed", "B"])
      expect(results[2].failure.message).not.toContain("secret")
      expect(tagged("Lost")).toEqual([])
    })
  )

  it.live(
    "a framing error is typed, and replaces the socket",
    withRig({}, function* ({ proxy }) {
      yield* proxy.rewriteReplies((reply, request) => (request?.command === "INCR" ? "?oops\r\n" : reply))
      expect(yield* failure(Redis.incr("n"))).toMatchObject({ tag: "Protocol", outcome: "Unknown" })
      expect(yield* Redis.get("n")).toEqual(Option.some("1"))
      expect(yield* proxy.accepts).toHaveLength(2)
    })
  )

  it.live(
    "a reply past a limit is refused by that limit's name",
    withRig({ limits: { maxBulkLength: 4096 } }, function* () {
      yield* Redis.set("big", "x".repeat(4097))
      const refused = yield* failure(Redis.get("big"))
      expect(refused).toMatchObject({
        tag: "Protocol",
        attempts: 1,
        message: expect.stringContaining("limits.maxBulkLength")
      })
      expect(yield* Redis.strlen("big")).toBe(4097)
    })
  )

  for (const protocol of [2, 3] as const) {
    it.live(
      `a RESP${protocol} reply is the same wherever it is split`,
      withRig({ protocol }, function* ({ proxy }) {
        const items = [">2\r\n", "-ERR", "*1\r\n", "🙂"]
        yield* Redis.rpush("list", items)
        for (let at = 1; at < 44; at++) {
          yield* proxy.split({ at })
          expect(yield* Redis.lrange("list", 0, -1)).toEqual(items)
        }
      })
    )
  }

  it.live(
    "integers are exact or an error, and cursors are opaque",
    withRig({}, function* ({ proxy }) {
      expect(yield* Redis.incrby("n", Number.MAX_SAFE_INTEGER)).toBe(Number.MAX_SAFE_INTEGER)
      expect(yield* failure(Redis.incr("n"))).toMatchObject({ tag: "Decode", outcome: "Executed" })
      expect(yield* Redis.incr("n", { bigint: true })).toBe(2n ** 53n + 1n)
      expect(yield* Redis.raw("INCRBY", "max", 2n ** 63n - 1n)).toBe(2n ** 63n - 1n)
      expect(yield* Redis.raw("INCRBY", "min", -(2n ** 63n))).toBe(-(2n ** 63n))
      yield* proxy.rewriteReplies(() => "*2\r\n$19\r\n9223372036854775807\r\n*0\r\n")
      const { cursor } = yield* Redis.scan("0")
      yield* Redis.scan(cursor)
      expect((yield* proxy.record).at(-1).args).toContain("9223372036854775807")
    })
  )

  it.live(
    "large values pass whole, and bytes belong to their caller",
    withRig({}, function* () {
      const value = Buffer.alloc(5_000_000, Buffer.from(Array.from({ length: 253 }, (_, index) => index)))
      yield* Redis.mset({ big: value, small: "small" })
      const [small, big] = yield* Redis.bytes.mget(["small", "big"])
      yield* Redis.get("big")
      expect([Buffer.from(small.value).toString(), value.equals(big.value)]).toEqual(["small", true])
    })
  )

  it.live(
    "concurrent fibers share one connection",
    withRig({}, function* ({ proxy }) {
      const counts = yield* Effect.forEach(Array(3000).fill("n"), (key) => Redis.incr(key), {
        concurrency: "unbounded"
      })
      expect(new Set(counts).size).toBe(3000)
      expect(yield* proxy.accepts).toHaveLength(1)
    })
  )
})
