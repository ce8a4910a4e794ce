import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { TestClock } from "effect/testing"
import { createClient } from "redis"
import { FaultProxy, type Faults, RedisServer, TestRedis } from "redwheel/testing"
import { dial } from "./wire.ts"

const handshake = "CLIENT MAINT_NOTIFICATIONS ON moving-endpoint-type"

const hearsNotices = Effect.fnUntraced(function* (
  connect: ReturnType<typeof dial>,
  faults: Faults.Service,
  to: string
) {
  const [asked, addressless, silent, resp2] = yield* Effect.replicateEffect(connect, 4)
  expect((yield* asked.askAll("HELLO 3", `${handshake} internal-ip`, "PING")).slice(1)).toEqual(["OK", "PONG"])
  yield* addressless.askAll("HELLO 3", `${handshake} none`)
  expect((yield* silent.askAll("HELLO 3", `${handshake} elsewhere`))[1]).toMatch(/^-ERR unknown/)
  expect(yield* resp2.ask(`${handshake} none`)).toMatch(/^-ERR unknown/)

  const pushes: Array<[Faults.Notice, ...Array<unknown>]> = [
    [{ _tag: "Migrating", within: "5 seconds" }, "MIGRATING", 1, 5],
    [{ _tag: "Migrated" }, "MIGRATED", 2],
    [{ _tag: "FailingOver", within: 1500 }, "FAILING_OVER", 3, 2],
    [{ _tag: "FailedOver" }, "FAILED_OVER", 4],
    [{ _tag: "SlotsMigrating", slots: "1,5-9" }, "SMIGRATING", 5, "1,5-9"],
    [
      { _tag: "SlotsMigrated", moves: [{ source: "a:1", target: "b:2", slots: "1" }] },
      "SMIGRATED",
      6,
      [["a:1", "b:2", "1"]]
    ]
  ]
  for (const [notice, ...push] of pushes) {
    expect(yield* faults.announce(notice)).toBe(2)
    expect([yield* asked.next, yield* addressless.next]).toEqual([push, push])
  }
  yield* faults.announce({ _tag: "Moving", within: "15 seconds", to })
  expect([yield* asked.next, yield* addressless.next]).toEqual([
    ["MOVING", 7, 15, to],
    ["MOVING", 7, 15, null]
  ])
  expect(yield* asked.ask("INCR n")).toBe(1)
  yield* TestClock.adjust("15 seconds")
  yield* asked.closed
  expect(yield* silent.drain).toEqual([])
})

it.effect("the in-memory server sends maintenance notices to those who ask", () =>
  Effect.gen(function* () {
    const server = yield* TestRedis.make({ maintenanceNotices: true })
    const added = yield* server.addAddress
    yield* hearsNotices(dial(server.address, server.transport), server.faults, added)
    expect(yield* (yield* dial(added, server.transport)).ask("GET n")).toBe("1")
  })
)

it.effect("the proxy sends maintenance notices for a real server", () =>
  Effect.gen(function* () {
    const target = yield* RedisServer.make()
    const proxy = yield* FaultProxy.make({ target, maintenanceNotices: true })
    yield* hearsNotices(dial(proxy.address), proxy.faults, target.address)
  })
)

it.live("node-redis relaxes its timeout for the proxy's MIGRATING, and moves for its MOVING", () =>
  Effect.gen(function* () {
    const target = yield* RedisServer.make()
    const [old, next] = yield* Effect.replicateEffect(FaultProxy.make({ target, maintenanceNotices: true }), 2)
    const client = createClient({
      url: old.url,
      RESP: 3,
      maintNotifications: "enabled",
      maintRelaxedSocketTimeout: 60_000,
      socket: { socketTimeout: 2000 }
    })
    const errors: Array<unknown> = []
    client.on("error", (error) => errors.push(error))
    yield* Effect.acquireRelease(
      Effect.promise(() => client.connect()),
      () => Effect.sync(() => client.destroy())
    )
    expect(yield* old.faults.announce({ _tag: "Migrating", within: "30 seconds" })).toBe(1)
    expect(yield* Effect.promise(() => client.blPop("nothing", 2.5))).toBeNull()
    yield* old.faults.announce({ _tag: "Moving", within: "30 seconds", to: next.address })
    yield* old.awaitOpenSockets(0)
    expect(yield* Effect.promise(() => client.incr("n"))).toBe(1)
    yield* next.awaitRequest({ command: "INCR" })
    expect(errors).toEqual([])
  })
)

it.effect("without the option, the handshake and a notice are refused", () =>
  Effect.gen(function* () {
    const { address, transport, faults } = yield* TestRedis.make()
    expect((yield* (yield* dial(address, transport)).askAll("HELLO 3", `${handshake} none`))[1]).toMatch(
      /^-ERR unknown/
    )
    expect((yield* Effect.flip(faults.announce({ _tag: "Migrated" }))).message).toContain("maintenanceNotices")
  })
)
