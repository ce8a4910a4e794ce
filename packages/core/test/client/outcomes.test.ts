import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { Policy, Redis } from "redwheel"
import { Fault, RedisServer } from "redwheel/testing"
import { failure, replicaOf, start, until, withRig } from "../support.ts"

const noRetries = Policy.override({ retry: { maxAttempts: 1 } })
const incrementing = "return redis.call('INCR', KEYS[1])"
const forms = {
  bare: Redis.incr("n"),
  script: Redis.raw("EVAL", incrementing, 1, "n"),
  caught: Redis.raw("EVAL", incrementing.replace("call", "pcall"), 1, "n"),
  shebang: Redis.raw("EVAL", `#!lua\n${incrementing}`, 1, "n"),
  transaction: Redis.transaction([Redis.incr("n")]),
  "script in a transaction": Redis.transaction([Redis.get("n"), Redis.raw("EVAL", incrementing, 1, "n")]),
  once: Redis.once(Redis.incr("n"))
}

describe.concurrent("outcomes", () => {
  for (const [code, cause] of [
    ["READONLY", (server) => server.call("REPLICAOF", server.host, server.port)],
    ["NOREPLICAS", (server) => server.call("CONFIG", "SET", "min-replicas-to-write", 1)],
    [
      "MISCONF",
      Effect.fnUntraced(function* (server) {
        yield* server.call("CONFIG", "SET", "save", "3600 1", "rdb-key-save-delay", 10_000_000)
        yield* server.call("SET", "slow to save", "v")
        yield* server.call("BGSAVE")
        // The snapshot's process is this server's child, which Redis counts as failed when it is killed.
        const { readFileSync } = yield* Effect.promise(() => import("node:fs"))
        const pid = /process_id:(\d+)/.exec(yield* server.call("INFO", "server"))[1]
        process.kill(Number(readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8")), "SIGKILL")
        yield* until(Effect.map(server.call("INFO", "persistence"), (info) => info.includes("bgsave_status:err")))
      })
    ]
  ]) {
    it.live.skipIf(code === "MISCONF" && process.platform !== "linux")(
      `a refusal with ${code} is NotExecuted, bare, from a script and inside EXEC`,
      withRig({}, function* ({ server }) {
        yield* cause(server)
        for (const [form, command] of Object.entries(forms)) {
          expect(yield* failure(noRetries(command)), form).toMatchObject({ code, outcome: "NotExecuted" })
        }
        const stats = yield* server.call("INFO", "commandstats")
        expect(stats).toMatch(/cmdstat_incr:calls=0,.*rejected_calls=[1-9]/)
      })
    )
  }

  it.live(
    "what the server does not let in is NotExecuted, and what a command says itself is Executed",
    withRig({}, function* ({ server }) {
      for (const args of [
        ["NOSUCH"],
        ["GET"],
        ["EVAL", "return (", 0],
        ["FCALL", "nosuch", 0],
        ["EVAL", "return 1", 5]
      ]) {
        expect(yield* failure(Redis.raw(args)), args.join(" ")).toMatchObject({ code: "ERR", outcome: "NotExecuted" })
      }
      yield* Redis.set("text", "v")
      expect((yield* failure(Redis.incr("text"))).outcome).toBe("Executed")
      yield* server.call("CONFIG", "SET", "maxmemory", 1)
      for (const command of [forms.bare, forms.script, forms.shebang, forms.transaction]) {
        expect(yield* failure(command)).toMatchObject({ code: "OOM", outcome: "NotExecuted" })
      }
    })
  )

  it.live(
    "what a script's own call is told does not pass for a refusal of the script",
    withRig({}, function* ({ server }) {
      for (const error of [
        "redis.pcall('HSET', 'h', 'f', 'v', 'odd')",
        `redis.error_reply("ERR unknown command '" .. ARGV[1] .. "'")`,
        `redis.error_reply("NOPERM No permissions to " .. ARGV[1])`
      ]) {
        const script = Redis.raw("EVAL", `redis.call('INCR', KEYS[1]) return ${error}`, 1, "n", "x")
        expect((yield* failure(script)).outcome, error).toBe("Executed")
      }
      expect(yield* server.call("GET", "n")).toBe("3")
      expect((yield* failure(Redis.raw("EVAL", "return 1"))).outcome).toBe("NotExecuted")
    })
  )

  it.live(
    "a script that publishes and then returns a replica's refusal is not run again",
    withRig({}, function* ({ server, sent }) {
      yield* server.call("REPLICAOF", server.host, server.port)
      const script = "redis.call('Publish', 'news', 'x') return redis.pcall('SET', KEYS[1], 'v')"
      expect(yield* failure(Redis.raw("EVAL", script, 1, "k"))).toMatchObject({ code: "READONLY", outcome: "Executed" })
      expect(yield* sent("EVAL")).toHaveLength(1)
    })
  )

  it.live(
    "a transaction whose only write is a script follows a failover",
    withRig({}, function* ({ server, proxy }) {
      const promoted = yield* RedisServer.make()
      yield* server.call("REPLICAOF", server.host, server.port)
      yield* proxy.retarget(promoted)
      expect(yield* forms["script in a transaction"]).toEqual([Option.none(), 1])
    })
  )

  it.live(
    "a proxy's own errors say what became of the command",
    withRig({}, function* ({ proxy }) {
      const saying = (text, command) => {
        let left = 2
        const rewrite = (reply, request) => (request?.command === command.name && left-- > 0 ? `-${text}\r\n` : reply)
        return Effect.andThen(proxy.rewriteReplies(rewrite), Effect.result(command))
      }
      for (const text of ["ERR Connection refused", "no upstream host"]) {
        expect((yield* saying(text, Redis.incr(text))).success).toBe(3)
        expect((yield* saying(text, Redis.del("a", "b"))).failure.outcome).toBe("Unknown")
      }
      for (const text of ["ERR Connection timed out", "upstream failure"]) {
        expect((yield* saying(text, Redis.incr("n"))).failure).toMatchObject({ outcome: "Unknown", attempts: 1 })
        expect((yield* saying(text, Redis.get("none"))).success).toEqual(Option.none())
      }
    })
  )

  for (const [how, config] of [
    ["tells its limit", []],
    ["will not tell", ["user default on nopass ~* &* +@all -config"]]
  ]) {
    it.live(
      `a value that is too long fails by itself, naming the limit, on a server that ${how}`,
      withRig({ server: { config: ["proto-max-bulk-len 1mb", ...config] } }, function* ({ proxy }) {
        const big = Redis.set("big", "x".repeat(16 * 2 ** 20))
        const [before, tooLong, after] = yield* Redis.pipeline([Redis.incr("a"), big, Redis.incr("b")])
        expect([before.success, after.success]).toEqual([1, 1])
        expect(tooLong.failure.message).toContain("proto-max-bulk-len")
        expect((yield* proxy.accepts).length).toBeLessThanOrEqual(config.length === 0 ? 1 : 3)
        expect(yield* Redis.mset({ c: "x".repeat(2 ** 20), d: "x".repeat(2 ** 20) })).toBeUndefined()
      })
    )
  }
})

describe.concurrent("long waits", () => {
  it.live(
    "a blocking command never leaves its connection idle for long, and loses nothing",
    withRig({ policy: { health: { idlePing: 100 } } }, function* ({ proxy, server, sent }) {
      const pop = yield* start(Redis.raw("BLPOP", "q", 0))
      yield* proxy.awaitRequest({ command: "BLPOP", count: 3 })
      yield* server.call("RPUSH", "q", "job")
      expect(yield* Fiber.join(pop)).toEqual(["q", "job"])
      const asked = yield* sent("BLPOP")
      expect(new Set(asked.map(({ args, connection }) => `${args[2]} ${connection}`)).size).toBe(1)
      expect(asked[0].args[2]).toBe("0.1")
      expect(yield* Redis.raw("BLPOP", "q", 0.35)).toBe(null)
    })
  )

  it.live(
    "nor does a long WAIT",
    withRig({ policy: { health: { idlePing: 100 } } }, function* ({ proxy, server, sent }) {
      yield* Redis.set("k", "v")
      expect(yield* Redis.raw("WAIT", 1, 250)).toBe(0)
      const waiting = yield* start(Redis.raw("WAIT", 1, 0))
      yield* proxy.awaitRequest({ command: "WAIT", count: 5 })
      yield* replicaOf(server)
      expect(yield* Fiber.join(waiting)).toBe(1)
      expect((yield* sent("WAIT")).filter(({ args }) => !(args[2] > 0 && args[2] <= 100))).toEqual([])
    })
  )

  it.live(
    "a blocking read outlasts any number of separate outages",
    withRig({ policy: { health: { idlePing: 50 }, retry: { maxAttempts: 2 } } }, function* ({ proxy, server }) {
      const read = yield* start(Redis.raw("XREAD", "BLOCK", 0, "STREAMS", "s", "0"))
      for (let outage = 0; outage < 4; outage++) {
        yield* proxy.faults.clearRecord
        yield* proxy.awaitRequest({ command: "XREAD", count: 2 })
        yield* proxy.faults.inject(Fault.dropReply({ command: "XREAD" }))
        yield* until(
          Effect.map(proxy.faults.strikes, (strikes) => strikes.length > 0 || read.pollUnsafe() !== undefined)
        )
        yield* proxy.awaitRequest({ command: "HELLO" })
      }
      yield* server.call("XADD", "s", "1-0", "f", "v")
      expect((yield* Fiber.join(read)).flat(4)).toEqual(["s", "1-0", "f", "v"])
    })
  )
})
