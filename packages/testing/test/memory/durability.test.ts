import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { Fault, FaultProxy, type Faults, RedisServer, TestRedis } from "redwheel/testing"
import { type Connection, dial, infoOf } from "./wire.ts"

const start = Effect.fnUntraced(function* (options?: TestRedis.Options) {
  const server = yield* TestRedis.make(options)
  const connect = dial(server.address, server.transport)
  const pass = (millis: number) => Effect.all([server.settle, TestClock.adjust(millis), server.settle])
  return { server, connect, pass, client: yield* connect }
})

describe("the count of bytes read", () => {
  /** What the fence reads, after faults have answered in place of the server. */
  const fenced = Effect.fnUntraced(function* (connect: ReturnType<typeof dial>, faults: Faults.Service) {
    const [client, fence] = [yield* connect, yield* connect]
    const id = yield* client.ask("CLIENT ID")
    yield* faults.inject(Fault.error("LOADING", { command: "SET" }), Fault.error("OOM", { command: "EXEC" }))
    const replies = yield* client.askAll(`SET k ${"v".repeat(500)}`, "MULTI", "INCR n", "EXEC", "EXISTS k n")
    expect(replies.map((reply) => String(reply).split(" ")[0])).toEqual(["-LOADING", "OK", "QUEUED", "-EXECABORT", "0"])
    const [, , , [line, killed]] = yield* fence.askAll("MULTI", `CLIENT LIST ID ${id}`, `CLIENT KILL ID ${id}`, "EXEC")
    expect(killed).toBe(1)
    yield* client.closed
    return { read: /tot-net-in=(\d+)/.exec(line)?.[1], sent: String(client.bytesSent()) }
  })

  it.effect("is what the client sent, in memory", () =>
    Effect.gen(function* () {
      const { server, connect } = yield* start()
      const { read, sent } = yield* fenced(connect, server.faults)
      expect(read).toBe(sent)
    })
  )

  it.live("is what the client sent, through the proxy to a real server that counts", () =>
    Effect.gen(function* () {
      const target = yield* RedisServer.make()
      const proxy = yield* FaultProxy.make({ target })
      const counts = String(yield* target.call("CLIENT", "INFO")).includes("tot-net-in")
      const { read, sent } = yield* fenced(dial(proxy.address), proxy.faults)
      expect(read).toBe(counts ? sent : undefined)
    })
  )

  it.effect("leaves out what a silence has swallowed, and can be left out altogether", () =>
    Effect.gen(function* () {
      const { server, client } = yield* start()
      yield* client.ask("PING")
      yield* server.faults.inject(Fault.silence())
      yield* Effect.andThen(client.send("INCR n"), server.settle)
      expect(yield* server.call("CLIENT", "LIST")).toContain("tot-net-in=14\n")
      const older = yield* start({ reportsBytesRead: false })
      expect(yield* older.client.ask("CLIENT INFO")).not.toContain("tot-net-in")
    })
  )
})

describe("replication", () => {
  /** What a promotion does to the ids and offsets. */
  const branching = Effect.fnUntraced(function* (old: Connection, promote: ReturnType<typeof dial>) {
    expect(yield* old.askAll("WAIT 1 0", "SET k 1", "WAIT 1 0")).toEqual([1, "OK", 1])
    const before = infoOf(yield* old.ask("INFO"))
    const after = infoOf(yield* (yield* promote).ask(["EVAL", "return redis.call('INFO')", "0"]))
    expect(before).toMatchObject({ connected_slaves: "1", master_replid2: "0".repeat(40), second_repl_offset: "-1" })
    expect(before.slave0).toMatch(/^ip=.*,port=\d+,state=online,offset=[1-9]\d*,lag=\d/)
    expect(after).toMatchObject({ role: "master", master_replid2: before.master_replid, evicted_keys: "0" })
    expect(Number(after.second_repl_offset)).toBe(Number(after.master_repl_offset) + 1)
    expect(after.master_replid).not.toBe(before.master_replid)
    expect(after.run_id).not.toBe(before.run_id)
  })

  it.live("branches its history at a promotion, as on real servers", () =>
    Effect.gen(function* () {
      const primary = yield* RedisServer.make()
      const replica = yield* RedisServer.make({ config: [`replicaof ${primary.host} ${primary.port}`] })
      const heir = yield* dial(replica.address)
      yield* branching(yield* dial(primary.address), Effect.as(heir.ask("REPLICAOF NO ONE"), heir))
      const { server, client, connect } = yield* start({ replicas: 1 })
      yield* branching(client, Effect.andThen(server.failover(), connect))
    })
  )

  it.effect("confirms only the writes of the connection that asks, and loses the others in a crash", () =>
    Effect.gen(function* () {
      const { server, client, connect, pass } = yield* start({ replicas: 1, persistence: true })
      const other = yield* connect
      expect(yield* client.askAll("SET kept 1", "WAITAOF 1 1 0")).toEqual(["OK", [1, 1]])
      yield* server.setReplicationLag(Infinity)
      yield* client.send("SET lost 1", "WAIT 1 50", "WAITAOF 1 1 50")
      expect(yield* other.askAll("SETNX lost 2", "WAIT 1 0")).toEqual([0, 1])
      yield* Effect.all([pass(50), pass(50)])
      expect([yield* client.next, yield* client.next, yield* client.next]).toEqual(["OK", 0, [1, 0]])
      yield* server.failover({ abrupt: true })
      expect(yield* server.call("MGET", "kept", "lost")).toEqual(["1", null])
      expect(yield* (yield* start()).client.ask("WAITAOF 1 0 0")).toMatch(/appendonly is disabled/)
    })
  )

  it.effect("replaces a frozen primary behind its address after the failover delay", () =>
    Effect.gen(function* () {
      const { server, client, connect, pass } = yield* start({ timings: "stock" })
      yield* client.ask("SET k 1")
      yield* server.freeze
      yield* pass(29_999)
      expect(yield* server.state).toBe("frozen")
      yield* pass(1)
      expect(yield* (yield* connect).ask("INCR k")).toBe(2)
    })
  )

  it.effect("holds writes through the pause of a planned failover, and then refuses them", () =>
    Effect.gen(function* () {
      const { server, client, pass } = yield* start()
      const failover = yield* Effect.forkChild(server.failover({ pause: "3 seconds" }), { startImmediately: true })
      yield* client.send("GET k", "INCR k")
      yield* pass(2999)
      expect(client.frames.splice(0)).toHaveLength(1)
      yield* Effect.andThen(pass(1), Fiber.join(failover))
      expect(yield* client.next).toMatch(/^-READONLY/)
    })
  )
})

describe("eviction", () => {
  for (const [policy, left] of Object.entries({
    "allkeys-lru": "a c d",
    "allkeys-lfu": "a b c",
    "volatile-lru": "a b d",
    "volatile-ttl": "b c d",
    noeviction: "a b c d"
  })) {
    it.effect(`follows ${policy}`, () =>
      Effect.gen(function* () {
        const { client } = yield* start({ config: [`maxmemory-policy ${policy}`] })
        yield* client.askAll("SET a 1 EX 10", "SET b 1", "SET c 1 EX 20", "GET b", "GET c", "GET a", "SET d 1")
        yield* client.ask(`CONFIG SET maxmemory ${Number(infoOf(yield* client.ask("INFO memory")).used_memory) - 1}`)
        expect((yield* client.ask("KEYS *")).join(" ")).toBe(left)
        expect(infoOf(yield* client.ask("INFO stats")).evicted_keys).toBe(policy === "noeviction" ? "0" : "1")
      })
    )
  }

  it.effect("takes the keys that a test names from the replicas too, and is counted apart from expiry", () =>
    Effect.gen(function* () {
      const { server, client, pass } = yield* start({ replicas: 1 })
      yield* client.askAll("MSET record:1 a record:2 b other c", "SET brief 1 PX 5")
      expect(yield* server.evict("record:*")).toBe(2)
      yield* pass(5)
      expect(infoOf(yield* client.ask("INFO"))).toMatchObject({ evicted_keys: "2", expired_keys: "1" })
      yield* server.failover({ abrupt: true })
      expect(yield* server.call("KEYS", "*")).toEqual(["other"])
    })
  )
})

it.effect("refuses options that cannot work", () =>
  Effect.gen(function* () {
    const wrong = [{ config: ["maxmemory lots"] }, { config: ["maxclients 1"] }, { hostname: "example.com" }]
    for (const options of [...wrong, { replicas: -1 }, { timings: "slow" as "stock" }]) {
      expect((yield* Effect.flip(TestRedis.make(options))).reason._tag).toBe("InvalidConfig")
    }
  })
)
