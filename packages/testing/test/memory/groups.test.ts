import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { TestClock } from "effect/testing"
import { Redis, type Transport } from "redwheel"
import {
  Fault,
  type Memory,
  RedisSentinel,
  RedisServer,
  TestPrimaryReplica,
  TestRedis,
  TestSentinel
} from "redwheel/testing"
import { dial } from "./wire.ts"

const pass = (group: Pick<Memory.Group, "settle">, millis: number) =>
  Effect.replicateEffect(Effect.andThen(group.settle, TestClock.adjust(millis / 20)), 20).pipe(
    Effect.andThen(group.settle)
  )

const roleOf = (node: Memory.Node) => Effect.map(node.call("ROLE"), (reply) => (reply as Array<string>)[0])

describe("in-memory Sentinels", () => {
  const patient = { policy: { timeout: { total: "2 minutes" } } } as const

  for (const fault of ["kill", "freeze"] as const) {
    it.effect(`replace a primary 31 seconds after a ${fault} with stock timings, and the client follows`, () =>
      Effect.gen(function* () {
        const group = yield* TestSentinel
        const old = yield* group.primary
        yield* Redis.incr("n")
        yield* old[fault]
        yield* group.settle
        const read = yield* Effect.forkChild(Redis.get("n"))
        yield* pass(group, 30_000)
        expect(yield* group.primary).toBe(old)
        yield* pass(group, 1000)
        expect(yield* group.primary).toBe(group.nodes[1])
        yield* pass(group, 2000)
        expect(yield* Fiber.join(read)).toEqual(Option.some("1"))
        expect(yield* Redis.incr("n")).toBe(2)

        yield* fault === "kill" ? old.restart() : old.thaw
        expect(yield* old.call("SET", "n", "lost")).toBe("OK")
        yield* pass(group, 10_000)
        expect([yield* roleOf(old), yield* old.call("GET", "n")]).toEqual(["slave", "2"])
      }).pipe(Effect.provide(TestRedis.layerSentinel({ ...patient, timings: "stock", password: "secret" })))
    )
  }

  it.effect("fail over on request, and as a fault", () =>
    Effect.gen(function* () {
      const group = yield* TestSentinel
      yield* Redis.incr("n")
      expect(yield* group.failover()).toBe(group.nodes[1])
      yield* pass(group, 4000)
      expect(yield* Redis.incr("n")).toBe(2)
      yield* group.faults.inject(Fault.failover())
      yield* pass(group, 1000)
      expect(yield* Redis.incr("n")).toBe(3)
      expect(yield* Effect.forEach(group.nodes, roleOf)).toEqual(["master", "slave", "slave"])
      expect(yield* group.survivingWrites).toHaveLength(3)
    }).pipe(Effect.provide(TestRedis.layerSentinel({ replicas: 2, replicationLag: "1 hour" })))
  )

  it.effect("need a majority and a running replica", () =>
    Effect.gen(function* () {
      const group = yield* TestSentinel.make()
      const [old, replica] = group.nodes
      yield* Effect.all([group.sentinels[0].kill, group.sentinels[1].freeze, old.kill, pass(group, 60_000)])
      expect(yield* group.primary).toBe(old)
      yield* Effect.all([replica.freeze, group.sentinels[1].thaw, pass(group, 60_000)])
      expect((yield* Effect.flip(group.failover())).reason._tag).toBe("InvalidConfig")
      yield* Effect.all([replica.thaw, pass(group, 1000)])
      expect(yield* group.primary).toBe(replica)
    })
  )

  /** The events of a forced failover that a client acts on, and the answers before it. */
  const transcriptOf = Effect.fnUntraced(function* (group: {
    readonly nodes: ReadonlyArray<{ readonly address: string }>
    readonly sentinels: ReadonlyArray<{ readonly address: string }>
    readonly transport?: Transport.Transport
    readonly failover: Effect.Effect<unknown, unknown>
  }) {
    const sentinel = yield* dial(group.sentinels[0].address, group.transport)
    const lines = yield* sentinel.askAll(
      "ROLE",
      "SENTINEL GET-MASTER-ADDR-BY-NAME main",
      "SENTINEL GET-MASTER-ADDR-BY-NAME other",
      "SENTINEL MASTER other"
    )
    const [primary, [replica], peers] = yield* sentinel.askAll(
      "SENTINEL MASTER main",
      "SENTINEL REPLICAS main",
      "SENTINEL SENTINELS main"
    )
    for (const fields of [primary, replica, ...peers] as Array<Array<string>>) {
      const names = ["flags", "role-reported", "master-link-status", "config-epoch", "quorum"]
      lines.push(names.map((name) => fields.includes(name) && fields[fields.indexOf(name) + 1]))
    }
    for (const event of ["+try-failover", "+selected-slave", "+promoted-slave", "+switch-master"]) {
      yield* sentinel.ask(`SUBSCRIBE ${event}`)
    }
    yield* group.failover
    const events = new Set<string>()
    while (![...events].at(-1)?.includes("+switch-master")) events.add(String(yield* sentinel.next))
    return [...lines, ...events].map((line) =>
      group.nodes.reduce(
        (text, { address }, index) => text.replace(new RegExp(address.replace(":", "\\W+"), "g"), `node${index}`),
        JSON.stringify(line)
      )
    )
  })

  it.live("answer and announce as real ones do", () =>
    Effect.gen(function* () {
      const memory = yield* TestSentinel.make()
      const expected = yield* transcriptOf(yield* RedisSentinel.make())
      expect(yield* transcriptOf({ ...memory, failover: memory.failover() })).toEqual(expected)
    })
  )
})

describe("an in-memory primary with replicas", () => {
  it.effect("is followed by the client through planned and abrupt failovers", () =>
    Effect.gen(function* () {
      const group = yield* TestPrimaryReplica
      for (const abrupt of [false, true]) {
        const heir = yield* group.failover({ abrupt })
        yield* group.settle
        const write = yield* Effect.forkChild(Redis.incr("n"))
        yield* pass(group, 4000)
        expect(String(yield* Fiber.join(write))).toBe(yield* heir.call("GET", "n"))
      }
      expect(yield* Effect.forEach(group.nodes, (node) => node.call("GET", "n"))).toEqual(["2", "2", "2"])
    }).pipe(Effect.provide(TestRedis.layerPrimaryReplica({ replicas: 2 })))
  )

  it.effect("holds writes in a FAILOVER until the replica has caught up, or the time is up", () =>
    Effect.gen(function* () {
      const group = yield* TestPrimaryReplica.make({ replicationLag: "3 seconds" })
      const client = yield* dial(group.nodes[0].address, group.transport)
      yield* client.askAll("INCR n", "FAILOVER TIMEOUT 1000")
      yield* Effect.andThen(client.send("INCR n", "FAILOVER", "INCR n"), pass(group, 1000))
      expect([yield* client.next, yield* client.next]).toEqual([2, "OK"])
      yield* pass(group, 4000)
      expect(yield* client.next).toMatch(/^-READONLY/)
      expect([yield* group.primary, yield* group.call("GET", "n")]).toEqual([group.nodes[1], "2"])
    })
  )

  it.effect("stops counting a replica that has been frozen for longer than the lag allows", () =>
    Effect.gen(function* () {
      const group = yield* TestPrimaryReplica.make({ config: ["min-replicas-to-write 1"] })
      yield* Effect.andThen(group.nodes[1].freeze, TestClock.adjust("10 seconds"))
      expect(yield* group.call("INCR", "n")).toBe(1)
      yield* TestClock.adjust("1 second")
      expect((yield* Effect.flip(group.call("INCR", "n"))).reason).toMatchObject({ code: "NOREPLICAS" })
    })
  )

  const handover = Effect.fnUntraced(function* (addresses: ReadonlyArray<string>, transport?: Transport.Transport) {
    const [plain, capable] = yield* Effect.replicateEffect(dial(addresses[0], transport), 2)
    const heir = yield* dial(addresses[1], transport)
    const lines = [
      String(yield* capable.ask("CLIENT CAPA redirect")).split(" ")[0],
      String(yield* heir.ask("FAILOVER")).replace(/\.$/, ""),
      ...(yield* plain.askAll(
        "SET k 1",
        "WAIT 1 0",
        "FAILOVER ABORT",
        "FAILOVER FORCE",
        "FAILOVER",
        "INCR k",
        "GET k"
      )),
      ...(yield* capable.askAll("INCR k", "GET k", "PING", "MULTI", "INCR k", "EXEC", "READONLY", "GET k", "INCR k")),
      yield* heir.ask("INCR k")
    ]
    return lines.map((line) => String(line).replace(addresses[1], "heir"))
  })

  it.live("hands over, and redirects, as real servers do", () =>
    Effect.gen(function* () {
      const primary = yield* RedisServer.make()
      const replica = yield* RedisServer.make({ config: [`replicaof ${primary.host} ${primary.port}`] })
      const expected = yield* handover([primary.address, replica.address])
      const { nodes, transport } = yield* TestPrimaryReplica.make({ flavour: primary.flavour })
      expect(
        yield* handover(
          nodes.map(({ address }) => address),
          transport
        )
      ).toEqual(expected)
      expect(expected.includes("-REDIRECT heir")).toBe(primary.flavour === "valkey")
    })
  )
})

it.effect("two in-memory databases in one test share nothing", () =>
  Effect.gen(function* () {
    const east = yield* TestRedis.make({ hostname: "east.invalid" })
    const west = yield* TestSentinel.make({ hostname: "west.invalid" })
    const [one, other] = [yield* east.client(), yield* west.client()]
    yield* one.run(Redis.incr("n"))
    yield* east.kill
    expect(yield* other.run(Redis.incr("n"))).toBe(1)
    expect([east.address, west.nodes[0].address]).toEqual(["east.invalid:6379", "west.invalid:6379"])
  })
)
