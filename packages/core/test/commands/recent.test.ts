import { layer } from "@effect/vitest"
import { Effect, Option } from "effect"
import { type Command, Redis } from "redwheel"
import { describe, expect, it } from "vitest"
import { a, anyDuration, b, none, recently, some } from "./case.ts"
import { overBothProtocols, startServer, until } from "./ownServers.ts"
import { standalone } from "./standalone.ts"
import { expectEqual, installedServer } from "./suite.ts"

const has = (name: string) => installedServer.commands.has(name)
const slot = { start: 3932, end: 3932 }

describe.runIf(has("HOTKEYS START"))("hot keys", () => {
  overBothProtocols(
    "are measured, reported and forgotten",
    Effect.fnUntraced(function* (protocol) {
      const { run } = yield* startServer(protocol)
      yield* run(Redis.hotkeysStart({ count: 10, duration: "1h", sample: 1 }))
      yield* run(Redis.set("hot", "v"))
      expect([yield* run(Redis.hotkeysStop()), yield* run(Redis.hotkeysStop())]).toEqual([true, false])
      expectEqual(
        yield* run(Redis.hotkeysGet()),
        some({
          active: false,
          sampleRatio: 1,
          startedAt: recently,
          duration: anyDuration,
          byCpu: [{ key: "hot", time: anyDuration }],
          byNet: [{ key: "hot", bytes: expect.any(Number) }]
        })
      )
      yield* run(Redis.hotkeysReset())
      expectEqual(yield* run(Redis.hotkeysGet()), none)
    })
  )
})

/** The first has every slot, and the key `a`. */
const twoNodes = Effect.fnUntraced(function* (protocol: 2 | 3) {
  const start = Effect.gen(function* () {
    const server = yield* startServer(protocol, ["cluster-enabled yes"])
    return { ...server, id: yield* server.run(Redis.clusterMyid()) }
  })
  const nodes = yield* Effect.all([start, start], { concurrency: 2 })
  yield* nodes[0].run(Redis.clusterAddslotsrange({ start: 0, end: 16_383 }))
  yield* nodes[1].run(Redis.clusterMeet({ host: nodes[0].host, port: nodes[0].port }))
  for (const { run } of nodes)
    yield* until(run(Redis.clusterInfo()), (info) => info.state === "ok" && info.knownNodes === 2)
  yield* nodes[0].run(Redis.set(a, "v"))
  return nodes
})

const moved = (source: string, target: string) => ({
  slots: [slot],
  source: some(source),
  target: some(target),
  error: none,
  createdAt: recently
})

describe.runIf(has("CLUSTER MIGRATION"))("Redis", () => {
  overBothProtocols(
    "imports a slot at once",
    Effect.fnUntraced(function* (protocol) {
      const [source, target] = yield* twoNodes(protocol)
      const id = yield* target.run(Redis.clusterMigrationImport(slot))
      const tasks = yield* until(target.run(Redis.clusterMigrationStatus(id)), ([task]) => task.state === "completed")
      expectEqual(tasks, [{ ...moved(source.id, target.id), id, operation: "import", state: "completed" }])
      expect(yield* target.run(Redis.clusterMigrationStatus())).toHaveLength(1)
      expect(yield* target.run(Redis.clusterMigrationCancel("all"))).toBe(0)
      expect(yield* target.run(Redis.get(a))).toEqual(some("v"))

      yield* target.run(Redis.trimslots({ start: 0, end: 9 }))
      expect((yield* Effect.flip(target.run(Redis.trimslots(slot)))).message).toContain("3932 is served by this node")
    })
  )
})

describe.runIf(has("CLUSTERSCAN"))("Valkey", () => {
  overBothProtocols(
    "scans a cluster, exports a slot at once and flushes it",
    Effect.fnUntraced(function* (protocol) {
      const [source, target] = yield* twoNodes(protocol)
      const prefixed = yield* source.connect({ keyPrefix: "app:" })
      yield* prefixed.run(Redis.set(b, "v"))
      const { cursor } = yield* prefixed.run(Redis.clusterscan("0", { slot: slot.start }))
      const page = yield* prefixed.run(Redis.clusterscan(cursor, { slot: slot.start, type: "string" }))
      expect(page).toEqual({ cursor: "0", items: [b] })

      yield* source.run(Redis.clusterMigrateslots({ slots: slot, node: target.id }))
      const jobs = yield* until(source.run(Redis.clusterGetslotmigrations()), ([job]) => job.state === "success")
      expectEqual(jobs, [
        { ...moved(source.id, target.id), id: expect.any(String), operation: "EXPORT", state: "success" }
      ])
      expect((yield* Effect.flip(source.run(Redis.clusterCancelslotmigrations()))).message).toContain("No migrations")
      expect(yield* target.run(Redis.get(a))).toEqual(some("v"))

      yield* target.run(Redis.clusterFlushslot(slot.start, { mode: "sync" }))
      expect(yield* target.run(Redis.dbsize())).toBe(0)
      expect((yield* Effect.flip(target.run(Redis.shutdown({ safe: true })))).reason._tag).toBe("Server")
    })
  )

  overBothProtocols(
    "sets a replica free, and stops with a failover",
    Effect.fnUntraced(function* (protocol) {
      const [primary, other] = yield* twoNodes(protocol)
      yield* until(Effect.isSuccess(other.run(Redis.clusterReplicate(primary.id))), Boolean)
      yield* other.run(Redis.clusterReplicate("no one"))
      expect((yield* other.run(Redis.role())).role).toBe("primary")
      yield* other.run(Redis.shutdown({ failover: true, save: false }))
    })
  )

  overBothProtocols(
    "picks connections by name, library and exception",
    Effect.fnUntraced(function* (protocol) {
      const { run, connect } = yield* startServer(protocol)
      for (const name of ["one", "two"]) yield* (yield* connect()).run(Redis.clientSetname(name))
      const others = {
        libName: "redwheel",
        db: 0,
        ip: "127.0.0.1",
        skipMe: true,
        not: { name: "one", id: [9998, 9999] }
      }
      const names = (yield* run(Redis.clientList(others))).flatMap(({ name }) => Option.toArray(name))
      expect(names).toEqual(["two"])
      expect(yield* run(Redis.clientList({ idle: "1h" }))).toEqual([])
      expect(yield* run(Redis.clientKill({ name: "one" }))).toBe(1)
    })
  )
})

layer(standalone(), { excludeTestServices: true })("a server that lacks something", (it) => {
  const rows: ReadonlyArray<readonly [sign: string, Command<unknown>, string]> = [
    ["DELEX", Redis.delex(a), "DELEX needs Redis 8.4"],
    ["DELIFEQ", Redis.delifeq(a, "v"), "DELIFEQ needs Valkey 9.0"],
    ["DELIFEQ", Redis.transaction([Redis.get(a), Redis.delifeq(a, "v")]), "DELIFEQ needs Valkey 9.0"],
    ["DELIFEQ", Redis.once(Redis.delifeq(a, "v")), "DELIFEQ needs Valkey 9.0"],
    ["MSETEX", Redis.msetex({ [a]: 1 }), "MSETEX needs Redis 8.4 or Valkey 9.1"],
    ["HOTKEYS GET", Redis.hotkeysGet(), "HOTKEYS GET needs Redis 8.6"],
    ["CLUSTER MIGRATION", Redis.clusterMigrationStatus(), "CLUSTER MIGRATION needs Redis 8.4"],
    ["DELEX", Redis.set(a, "v", { ifNe: "w" }), "SET IFNE needs Redis 8.4"],
    ["XCFGSET", Redis.xadd(b, { n: 1 }, { idmpAuto: "p" }), "XADD IDMPAUTO needs Redis 8.6"],
    ["XDELEX", Redis.bitop("one", a, b), "BITOP ONE needs Redis 8.2"],
    ["DELIFEQ", Redis.clientList({ name: "x" }), "CLIENT LIST NAME needs Valkey 9.0"]
  ]
  it.effect.each(rows.filter(([sign]) => !has(sign)).map(([, command, hint]) => [hint, command] as const))(
    "says that %s",
    ([hint, command]) => Effect.map(Effect.flip(command), (error) => expect(error.message).toContain(`(${hint})`))
  )

  it.effect("refuses a malformed digest, and a duration with no unit", () =>
    Effect.gen(function* () {
      const bad = [
        Redis.set(a, "v", { ifDne: "abc", get: true }),
        Redis.raw("SET", a, "v", "ifdne", "abc", "GET"),
        Redis.expire(a, "3600")
      ]
      for (const command of bad) expect((yield* Effect.flip(command)).reason._tag).toBe("InvalidArgument")
    })
  )

  it.effect("refuses a condition without a value, rather than delete", () =>
    Effect.map(Effect.flip(Redis.delex(a, { ifEq: undefined })), ({ reason }) =>
      expect(reason._tag).toBe("InvalidArgument")
    )
  )
})

it("refuses a misspelt exception in a filter", () => {
  expect(Redis.clientKill({ not: { Name: "keep" } as never })).toHaveProperty(
    "frame.2.message",
    expect.stringContaining('write "name"')
  )
})
