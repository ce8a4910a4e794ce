import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Redis, RedisClient } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { failure, type Rig, start, withRig } from "../support.ts"

const members = Array.from({ length: 1000 }, (_, index) => `m${index}`)

/** Two servers with the same data, which each lays out in its own way. */
const twin = Effect.fnUntraced(function* ({ server }: Rig) {
  const other = yield* RedisServer.make()
  for (const { call } of [server, other]) {
    yield* call("SADD", "set", ...members)
    yield* call("HSET", "hash", ...members.flatMap((member) => [member, "v"]))
    yield* call("ZADD", "zset", ...members.flatMap((member) => [1, member]))
    yield* call("MSET", ...members.flatMap((member) => [member, "v"]))
  }
  return other
})

type Page = { readonly cursor: string; readonly items: ReadonlyArray<unknown> }

/** Runs `midway` once about half has come. Gives all that came. */
const scanned = Effect.fnUntraced(function* (
  pageAt: (cursor: string) => Effect.Effect<Page, unknown, RedisClient>,
  midway: Effect.Effect<unknown, unknown>
) {
  const seen: Array<string> = []
  let cursor = "0"
  do {
    const before = seen.length
    const page = yield* pageAt(cursor)
    expect(Number.isSafeInteger(Number(page.cursor))).toBe(true)
    seen.push(...page.items.map((item) => /m\d+/.exec(JSON.stringify(item))![0]))
    if (before < 500 && seen.length >= 500) yield* midway
    cursor = page.cursor
  } while (cursor !== "0")
  return seen
})

const count = 100
const pages: Record<string, (cursor: string) => Effect.Effect<Page, unknown, RedisClient>> = {
  scan: (cursor) => Redis.scan(cursor, { count, match: "m*" }),
  hscan: (cursor) => Redis.hscan("hash", cursor, { count }),
  zscan: (cursor) => Redis.zscan("zset", cursor, { count }),
  raw: (cursor) =>
    Effect.map(Redis.raw("sscan", "set", cursor, "COUNT", count), ([next, items]: any) => ({ cursor: next, items })),
  transaction: (cursor) => Effect.map(Redis.transaction([Redis.sscan("set", cursor, { count })]), ([page]) => page)
}

describe.concurrent("a scan", () => {
  for (const info of ["allowed", "denied"]) {
    it.live(
      `misses nothing when its address passes to another server, with INFO ${info}`,
      withRig({}, function* (rig) {
        const servers = [yield* twin(rig), rig.server]
        if (info === "denied") for (const { call } of servers) yield* call("ACL", "SETUSER", "default", "-info")
        const swap = Effect.suspend(() => Effect.andThen(rig.proxy.retarget(servers.reverse()[1]), rig.proxy.cut))
        yield* rig.proxy.cut
        for (const [name, pageAt] of Object.entries(pages)) {
          expect(new Set(yield* scanned(pageAt, swap)).size, name).toBe(members.length)
        }
        const stream = Redis.sscanStream("set", { count }).pipe(
          Stream.mapEffect((member, index) => Effect.as(index === 500 ? swap : Effect.void, member))
        )
        expect(new Set(yield* Stream.runCollect(stream)).size).toBe(members.length)
      })
    )
  }

  it.live(
    "goes on where it was after a reconnect, from another client, and from a server's own cursor",
    withRig({}, function* (rig) {
      yield* twin(rig)
      expect(yield* scanned(pages.hscan, rig.proxy.cut)).toHaveLength(members.length)

      const rest = { count: 100_000 }
      const first = yield* Redis.sscan("set", "0", { count })
      const other = yield* RedisClient.make({ url: rig.server.url })
      const second = yield* other.run(Redis.sscan("set", first.cursor, rest))
      expect(first.items.length + second.items.length).toBe(members.length)

      const [cursor, items] = (yield* rig.server.call("SSCAN", "set", 0)) as [string, Array<string>]
      expect(items.length + (yield* Redis.sscan("set", cursor, rest)).items.length).toBe(members.length)
    })
  )

  for (const trouble of ["a retry", "a failure"]) {
    it.live(
      `starts again after ${trouble} on a server that nothing can identify`,
      withRig(
        {
          minimalHandshake: true,
          server: { config: ["user default on nopass ~* &* +@all -eval"] },
          policy: { retry: { maxAttempts: trouble === "a retry" ? 5 : 1 } }
        },
        function* ({ server, proxy, sent }) {
          yield* server.call("SADD", "set", ...members)
          const first = yield* Redis.sscan("set", "0", { count })
          const second = yield* Redis.sscan("set", first.cursor, { count })
          expect(second.items).not.toEqual([])
          let left = 1
          yield* proxy.rewriteReplies((reply) => (left-- > 0 ? "-ERR Connection timed out\r\n" : reply))
          const next = Redis.sscan("set", second.cursor, { count })
          if (trouble === "a failure") expect((yield* failure(next)).tag).toBe("ConnectionLost")
          const restart = yield* next
          expect(restart.items).toEqual([])
          expect((yield* Redis.sscan("set", restart.cursor, { count })).items).toEqual(first.items)
          expect(yield* sent("EVAL")).toHaveLength(1)
        }
      )
    )
  }

  it.live(
    "keeps its prefix, its bytes and its errors where a script has to name the server",
    withRig({ minimalHandshake: true, keyPrefix: "p:" }, function* ({ server, sent }) {
      yield* server.call("HSET", "p:hash", "f", Uint8Array.of(255))
      const [[, value]] = (yield* Redis.bytes.hscan("hash", "0", { match: "f*" })).items
      expect([...value]).toEqual([255])
      const error = yield* Effect.flip(Redis.sscan("hash", "0"))
      expect(error).toMatchObject({ command: "SSCAN", reason: { code: "WRONGTYPE" } })
      expect(yield* sent("EVAL")).toHaveLength(2)
    })
  )

  it.live(
    "hands a proxy's wide cursor back to it unchanged",
    withRig({}, function* ({ proxy, sent }) {
      const wide = "18446744073709551615"
      yield* proxy.rewriteReplies((reply, request) =>
        request?.command === "SSCAN" ? `*2\r\n$20\r\n${wide}\r\n*0\r\n` : reply
      )
      yield* Redis.sscan("set", (yield* Redis.sscan("set", "0")).cursor)
      expect(JSON.stringify((yield* sent("SSCAN"))[1])).toContain(wide)
    })
  )
})

describe.concurrent("a blocking XREAD from the end", () => {
  const add = ({ server }: Rig, ...ids: Array<string>) =>
    Effect.forEach(ids, (id) => server.call("XADD", "p:s", id, "f", "v"))
  const idsIn = (reply: unknown) => JSON.stringify(reply).match(/\d+-\d+/g)
  const forever = { block: "Infinity" } as const
  const reads: ReadonlyArray<[name: string, before: Array<string>, Effect.Effect<unknown, unknown, RedisClient>]> = [
    ["$", ["1-0"], Redis.xread({ s: "$" }, forever)],
    ["$ of an absent stream, raw", [], Redis.raw("xread", "block", 0, "streams", "other", "s", "0", "$")],
    ["+ of an absent stream, in a pipeline", [], Redis.pipeline([Redis.xread({ s: "+" }, forever)])]
  ]
  for (const [name, before, read] of reads) {
    it.live(
      `gives what came while it was cut off: ${name}`,
      withRig({ keyPrefix: "p:" }, function* (rig) {
        yield* add(rig, ...before)
        const reading = yield* start(read)
        yield* rig.proxy.awaitRequest({ command: "XREAD" })
        yield* rig.proxy.refuse()
        yield* rig.proxy.cut
        yield* add(rig, "2-0", "3-0")
        yield* rig.proxy.heal
        expect(idsIn(yield* Fiber.join(reading))).toEqual(["2-0", "3-0"])
      })
    )
  }

  it.live(
    "gives only the last entry for +",
    withRig({ keyPrefix: "p:" }, function* (rig) {
      yield* add(rig, "1-7")
      for (const id of ["2-0", "2-1"]) {
        yield* add(rig, id)
        expect(idsIn(yield* Redis.xread({ s: "+" }, forever))).toEqual([id])
      }
    })
  )

  it.live(
    "is not sent again if the server will not say where the end is",
    withRig({}, function* ({ server, proxy }) {
      yield* server.call("ACL", "SETUSER", "default", "-xrevrange")
      const reading = yield* start(failure(Redis.xread({ s: "$" }, forever)))
      yield* proxy.awaitRequest({ command: "XREAD" })
      yield* proxy.cut
      expect(yield* Fiber.join(reading)).toMatchObject({ tag: "ConnectionLost", attempts: 1 })
    })
  )
})
