import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { TestClock } from "effect/testing"
import { TestRedis } from "redwheel/testing"
import { dial } from "./wire.ts"

const start = Effect.gen(function* () {
  const server = yield* TestRedis.make({ replicas: 1 })
  const pass = (millis: number) => Effect.all([server.settle, TestClock.adjust(millis), server.settle])
  return { server, pass, client: yield* dial(server.address, server.transport) }
})

it.effect("the fields of a hash expire on the clock, through a rename and on the replica", () =>
  Effect.gen(function* () {
    const { server, client, pass } = yield* start
    yield* client.askAll("HSETEX h PX 10 FIELDS 3 a 1 b 2 c 3", "HPEXPIRE h 20 FIELDS 1 b", "HSET h c 4", "RENAME h g")
    yield* pass(10)
    yield* server.failover({ abrupt: true })
    expect(yield* server.call("HKEYS", "g")).toEqual(["b", "c"])
    yield* server.call("HDEL", "g", "c")
    yield* pass(10)
    expect(yield* server.call("EXISTS", "g")).toBe(0)
  })
)

it.effect("XADD drops a repeat through a failover, until it has forgotten the first", () =>
  Effect.gen(function* () {
    const { server, pass } = yield* start
    const add = server.call("XADD", "x", "IDMP", "producer", 1, "*", "f", "v")
    yield* pass(1)
    const first = yield* add
    yield* Effect.andThen(server.failover({ abrupt: true }), pass(99_999))
    expect(yield* add).toBe(first)
    yield* pass(1)
    expect(yield* add).not.toBe(first)
  })
)

it.effect("a blocked XREADGROUP with CLAIM wakes when an entry has been pending for long enough", () =>
  Effect.gen(function* () {
    const { client, pass } = yield* start
    yield* client.askAll("XADD x 1 f v", "XGROUP CREATE x g 0", "XREADGROUP GROUP g ann STREAMS x >")
    yield* Effect.andThen(client.send("XREADGROUP GROUP g bob CLAIM 500 BLOCK 0 STREAMS x >"), pass(499))
    expect(client.frames).toEqual([])
    yield* pass(1)
    expect(yield* client.next).toEqual([["x", [["1-0", ["f", "v"], 500, 1]]]])
  })
)
