import { describe, expect, it } from "@effect/vitest"
import { Config, Effect, Fiber, Layer, Option, Random } from "effect"
import { TestClock } from "effect/testing"
import { Redis, RedisClient, type RedisError } from "redwheel"
import { Fault, Faults, type Memory, TestRedis } from "redwheel/testing"
import { dial } from "./wire.ts"

const lines = (writes: ReadonlyArray<Memory.Write>) => writes.map(({ args }) => args.join(" "))
const reasonOf = <A, R>(effect: Effect.Effect<A, RedisError, R>) => Effect.map(Effect.flip(effect), (it) => it.reason)

const connected = Effect.fnUntraced(function* (options?: Memory.Options) {
  const server = yield* TestRedis.make(options)
  const connect = dial(server.address, server.transport)
  return { server, connect, client: yield* connect }
})

/** Runs the effect while the clock moves on. */
const during = Effect.fnUntraced(function* <A, E, R>(seconds: number, effect: Effect.Effect<A, E, R>) {
  const fiber = yield* Effect.forkChild(effect)
  yield* (yield* TestRedis).settle
  yield* TestClock.adjust(seconds * 1000)
  return yield* Fiber.join(fiber)
})

describe("the client on the in-memory server", () => {
  const test = <E>(
    name: string,
    body: () => Effect.gen.Return<void, E, RedisClient | TestRedis | Faults>,
    options?: Parameters<typeof TestRedis.layer>[0]
  ) => it.effect(name, () => Effect.provide(Effect.gen(body), TestRedis.layer(options)))

  test("expires a key when the clock reaches its time", function* () {
    yield* Redis.set("session", "abc", { ttl: "1 minute" })
    yield* TestClock.adjust(59_999)
    expect(yield* Redis.get("session")).toEqual(Option.some("abc"))
    yield* TestClock.adjust(1)
    expect(yield* Redis.get("session")).toEqual(Option.none())
  })

  test("ends a blocking command on the clock", function* () {
    expect(yield* during(30, Redis.raw("BLPOP", "queue", 30))).toBeNull()
  })

  test("says what it does not support", function* () {
    for (const command of [
      ["DUMP", "k"],
      ["JSON.GET", "k"],
      ["CONFIG", "GET", "maxclients"],
      ["INFO", "cpu"]
    ]) {
      expect((yield* reasonOf(Redis.raw(command))).message).toContain("not supported in memory")
    }
  })

  test("runs an unsafe write once when its reply is lost", function* () {
    const [server, faults] = [yield* TestRedis, yield* Faults]
    yield* Redis.once(Redis.incr("visits"))
    yield* faults.inject(Fault.dropReply({ command: "EVALSHA" }))
    expect(yield* during(5, Redis.once(Redis.incr("visits")))).toBe(2)
    expect(yield* faults.strikes).toHaveLength(1)
    expect((yield* server.executedWrites).filter(({ args }) => args[0] === "INCR")).toHaveLength(2)
  })

  test(
    "rides out a 30-second outage",
    function* () {
      yield* (yield* Faults).inject(Fault.refuse({ during: "30 seconds" }))
      yield* (yield* TestRedis).settle
      expect(yield* during(45, Redis.incr("visits"))).toBe(1)
      expect((yield* (yield* TestRedis).executedWrites)[0].at).toBeGreaterThanOrEqual(30_000)
    },
    { policy: { timeout: { total: "1 minute" } } }
  )

  test("follows a failover that a fault sets off", function* () {
    yield* Redis.incr("visits")
    yield* (yield* Faults).inject(Fault.failover({ command: "INCR" }))
    expect(yield* during(5, Redis.incr("visits"))).toBe(2)
    expect((yield* (yield* Faults).record).filter(({ command }) => command === "INCR")).toHaveLength(3)
  })

  test(
    "signs in with the server's credentials",
    function* () {
      expect(yield* Redis.raw("ACL", "WHOAMI")).toBe("app")
      const stranger = (yield* TestRedis).client({ password: "wrong" })
      expect((yield* reasonOf(Effect.scoped(stranger)))._tag).toBe("Auth")
    },
    { username: "app", password: "sésame" }
  )

  it.effect("shares one server between clients, and sees them leave", () =>
    Effect.gen(function* () {
      const server = yield* TestRedis
      for (const expected of [1, 2]) {
        const layer = Layer.fresh(RedisClient.layer({ url: TestRedis.url }))
        const visit = Effect.all([Redis.incr("visits"), server.connections])
        expect(yield* Effect.provide(visit, layer)).toEqual([expected, 1])
        yield* server.settle
        expect(yield* server.connections).toBe(0)
      }
    }).pipe(Effect.provide(TestRedis.layerTransport()))
  )

  it.effect("refuses options that make no sense", () =>
    Effect.gen(function* () {
      for (const options of [{ replicationLag: -1 }, { username: "app" }, { persistance: true } as Memory.Options]) {
        expect((yield* reasonOf(Layer.build(TestRedis.layer(options))))._tag).toBe("InvalidConfig")
      }
    })
  )
})

describe("the in-memory server", () => {
  it.effect("tells those who track, watch or listen when a key expires", () =>
    Effect.gen(function* () {
      const { client, connect } = yield* connected()
      const listener = yield* connect
      yield* listener.askAll("CONFIG SET notify-keyspace-events Ex", "SUBSCRIBE __keyevent@0__:expired")
      yield* client.askAll("HELLO 3", "CLIENT TRACKING ON", "SET k v PX 500", "GET k", "WATCH k")
      yield* TestClock.adjust(500)
      expect(yield* client.next).toEqual(["invalidate", ["k"]])
      expect(yield* listener.next).toEqual(["message", "__keyevent@0__:expired", "k"])
      expect(yield* client.askAll("MULTI", "EXEC")).toEqual(["OK", null])
    })
  )

  it.effect("answers what was sent behind a blocking command after it, and forgets a waiter that hangs up", () =>
    Effect.gen(function* () {
      const { server, client, connect } = yield* connected()
      const quitter = yield* connect
      yield* quitter.send("BLPOP q 0")
      yield* client.send("BLPOP q 0", "ECHO later")
      quitter.wire.close()
      yield* server.settle
      expect(client.frames).toEqual([])
      yield* server.call("RPUSH", "q", "job")
      expect([yield* client.next, yield* client.next]).toEqual([["q", "job"], "later"])
    })
  )

  it.effect("records the writes that ran, and how", () =>
    Effect.gen(function* () {
      const { server, client } = yield* connected()
      yield* client.askAll("SET a x", "INCR a", "GET a", "MULTI", "INCR b", "DISCARD", "MULTI", "INCR c", "EXEC")
      yield* client.askAll("SELECT 2", ["EVAL", "redis.call('INCR', 'd') error('late')", "0"])
      expect(yield* server.executedWrites).toEqual([
        { args: ["SET", "a", "x"], database: 0, at: 0, via: "command" },
        { args: ["INCR", "c"], database: 0, at: 0, via: "transaction" },
        { args: ["INCR", "d"], database: 2, at: 0, via: "script" }
      ])
    })
  )

  it.effect("restarts with a new run id and no scripts, and with its data only if that persists", () =>
    Effect.gen(function* () {
      const { server, client } = yield* connected({ persistence: true })
      const runId = Effect.map(server.call("INFO", "server"), (info) => /run_id:(\w{40})/.exec(String(info))![1])
      const [before, [, sha]] = [yield* runId, yield* client.askAll("SET k v", "SCRIPT LOAD return")]
      yield* server.restart()
      yield* client.closed
      expect(yield* runId).not.toBe(before)
      expect([yield* server.call("GET", "k"), yield* server.call("SCRIPT", "EXISTS", sha)]).toEqual(["v", [0]])
      yield* server.restart({ persistence: false })
      expect([yield* server.call("GET", "k"), yield* server.survivingWrites]).toEqual([null, []])
    })
  )

  it.effect("refuses connections while stopped, and holds requests while frozen", () =>
    Effect.gen(function* () {
      const { server, connect } = yield* connected()
      yield* server.kill
      expect((yield* reasonOf(connect))._tag).toBe("ConnectFailed")
      yield* server.restart()
      yield* server.freeze
      const client = yield* connect
      yield* client.send("INCR n")
      client.wire.close()
      yield* server.settle
      expect(yield* server.executedWrites).toEqual([])
      yield* server.thaw
      expect([yield* server.call("GET", "n"), yield* server.connections]).toEqual(["1", 0])
    })
  )

  it.effect("loses nothing in a planned failover, and in an abrupt one what was not replicated", () =>
    Effect.gen(function* () {
      const { server, client } = yield* connected({ replicationLag: "1 second" })
      yield* client.ask("RPUSH log planned")
      yield* server.failover()
      expect(yield* client.ask("RPUSH log refused")).toMatch(/^-READONLY/)
      yield* server.call("RPUSH", "log", "old")
      yield* TestClock.adjust("1 second")
      yield* server.call("RPUSH", "log", "recent")
      yield* server.failover({ abrupt: true })
      expect(yield* server.call("LRANGE", "log", 0, -1)).toEqual(["planned", "old"])
      expect(lines(yield* server.survivingWrites)).toEqual(["RPUSH log planned", "RPUSH log old"])
      expect(lines(yield* server.executedWrites)).toEqual(["RPUSH log planned", "RPUSH log old", "RPUSH log recent"])
    })
  )

  it.effect("ends a WAIT when the replica has the write", () =>
    Effect.gen(function* () {
      const { client } = yield* connected({ replicationLag: "1 second" })
      yield* client.send("SET k v", "WAIT 1 400", "WAIT 1 0")
      yield* client.next
      yield* TestClock.adjust("1 second")
      expect([yield* client.next, yield* client.next]).toEqual([0, 1])
    })
  )

  it.effect("refuses writes while read-only, also from scripts", () =>
    Effect.gen(function* () {
      const { server, client } = yield* connected()
      yield* server.setReadOnly(true)
      const [plain, scripted, role] = yield* client.askAll("SET k v", ["EVAL", "redis.call('DEL', 'k')", "0"], "ROLE")
      expect([plain.slice(0, 9), scripted.slice(0, 9), role[0]]).toEqual(["-READONLY", "-READONLY", "slave"])
      yield* server.setReadOnly(false)
      expect(yield* client.ask("SET k v")).toBe("OK")
    })
  )

  it.effect("scans every key that stays, while others come and go", () =>
    Effect.gen(function* () {
      const { client } = yield* connected()
      const staying = Array.from({ length: 200 }, (_, index) => `stay${index}`)
      yield* client.askAll(...staying.flatMap((key) => [`SET ${key} 1`, `SET go:${key} 1`]))
      const seen: Array<string> = []
      let [cursor, pages] = ["0", 0]
      do {
        const [[next, keys]] = yield* client.askAll(`SCAN ${cursor}`, `DEL go:stay${pages}`, `SET new${pages++} 1`)
        seen.push(...keys)
        cursor = next
      } while (cursor !== "0")
      expect(pages).toBeGreaterThan(20)
      expect(seen.filter((key) => key.startsWith("stay")).sort()).toEqual(staying.sort())
    })
  )

  it.effect("stops a script that never ends or recurses too deep, and lets no script change the next one's world", () =>
    Effect.gen(function* () {
      const { client } = yield* connected()
      const run = (script: string) => client.ask(["EVAL", script, "0"])
      expect(yield* run("while true do pcall(function() while true do end end) end")).toMatch(/not supported in memory/)
      expect(yield* run("return os.clock()")).toMatch(/os is not supported in memory/)
      expect(yield* run("rawset(_G, 'leak', 1)")).toMatch(/readonly table/)
      expect(yield* run("local t = {} t[1] = t return t")).toEqual(["-ERR reached lua stack limit"])
      for (const recurse of ["1 + f()", "assert(pcall(f))", "('x'):gsub('x', f)"]) {
        expect(yield* run(`local function f() return ${recurse} end f()`)).toMatch(/stack overflow/)
      }
      expect(yield* run("return #{ string.byte(('x'):rep(7900), 1, -1) }")).toBe(7900)
    })
  )

  it.effect("answers input that is not RESP with an error, and hangs up", () =>
    Effect.gen(function* () {
      const { client } = yield* connected()
      client.wire.write(Buffer.from("*1\r\n:1\r\n"))
      expect(yield* client.next).toMatch(/^-ERR Protocol error/)
      yield* client.closed
    })
  )

  it.effect("replays exactly from a seed", () =>
    Effect.gen(function* () {
      const run = (seed: number) =>
        Effect.gen(function* () {
          const { client } = yield* connected()
          yield* client.ask(`SADD s ${Array.from({ length: 50 }, (_, index) => index).join(" ")}`)
          return yield* client.askAll("SPOP s 5", "INFO server", ["EVAL", "return math.random(1e9)", "0"])
        }).pipe(Effect.scoped, Random.withSeed(seed))
      const [first, again, other] = [yield* run(1), yield* run(1), yield* run(2)]
      expect(again).toEqual(first)
      for (const [index, reply] of other.entries()) expect(reply).not.toEqual(first[index])
    })
  )

  it.effect("leaves no timer behind", () =>
    Effect.gen(function* () {
      const sleeps = TestClock.testClockWith((clock) => Effect.sync(() => clock.stateUnsafe().sleeps.length))
      yield* Effect.scoped(
        Effect.gen(function* () {
          const { server, client } = yield* connected({ replicationLag: "1 second" })
          yield* client.send("SET k v EX 100", "BLPOP q 100")
          yield* server.settle
          expect(yield* sleeps).toBe(3)
        })
      )
      expect(yield* sleeps).toBe(0)
    })
  )
})

it.effect("TestRedis.layerConfig takes its options from Config", () =>
  Effect.gen(function* () {
    yield* Redis.set("k", "v")
    expect(yield* (yield* TestRedis).call("GET", "app:k")).toBe("v")
  }).pipe(Effect.provide(TestRedis.layerConfig({ keyPrefix: Config.succeed("app:") })))
)
