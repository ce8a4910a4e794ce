import { describe, expect, it, layer } from "@effect/vitest"
import { Effect, Result } from "effect"
import { TestClock } from "effect/testing"
import { readFileSync } from "node:fs"
import { Policy, Redis, RedisClient } from "redwheel"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { makeLivePolicy } from "../../src/internal/model/policy/live.ts"
import { gaps, noHealing, onTestTime, onTheWire, quietly, rig } from "./rig.ts"
import { delaysOf } from "./support.ts"

const guide = readFileSync(new URL("../../../../docs/migrating.md", import.meta.url), "utf8")
const mappings = Object.fromEntries(
  Array.from(guide.matchAll(/^### (.+?)\r?\n.*?^```json(.*?)^```/gms), ([, name, json]) => [name, JSON.parse(json)])
)

const same = (count: number, min: number, max = min) => Array.from({ length: count }, () => [min, max])
const exactly = (...delays: Array<number>) => delays.map((delay) => [delay, delay])

/**
 * What each client does. `delays`: the bounds between attempts that fail at once. `silent`: the attempts made and the
 * time taken when no reply comes. `replays`: whether an INCR whose reply was lost is sent again. `refusal`: whether a
 * command waits for a primary that has turned read-only.
 */
const behaviours = {
  Jedis: {
    delays: same(4, 50, 1000),
    silent: { attempts: [4, 5], time: [8000, 10_000] },
    replays: true,
    refusal: true
  },
  Redisson: { delays: same(3, 1500), silent: { attempts: [4], time: [16_500] }, replays: true, refusal: true },
  "StackExchange.Redis": { delays: [], silent: { attempts: [1], time: [5000] }, replays: false, refusal: false },
  "Lettuce, at most once": { delays: [], silent: { attempts: [1], time: [60_000] }, replays: false, refusal: false },
  "Lettuce, at least once": { silent: { attempts: [1], time: [60_000] }, replays: true, refusal: false },
  phpredis: { delays: same(5, 500, 750), silent: { attempts: [1], time: [2000] }, replays: false, refusal: true },
  "redis-py": { delays: exactly(16, 32, 64), silent: { attempts: [4], time: [20_112] }, replays: true, refusal: false },
  userver: { delays: same(3, 0), silent: { attempts: [4], time: [2000] }, replays: true, refusal: true },
  ioredis: { delays: same(20, 0), silent: { attempts: [1], time: [70_000] }, replays: true, refusal: false },
  "node-redis": { delays: [], silent: { attempts: [1], time: [5000] }, replays: false, refusal: false }
}

const expectWithin = (value: number, [min, max = min]: Array<number>, slack = 0) => {
  expect(value).toBeGreaterThanOrEqual(min)
  expect(value).toBeLessThanOrEqual(max + slack)
}

it("every mapping in the guide has its behaviour here, and no settings that defeat each other", () => {
  expect(Object.keys(mappings)).toEqual(Object.keys(behaviours))
  expect(Object.values(mappings).flatMap((policy) => Effect.runSync(Policy.explain(policy)).warnings)).toEqual([])
})

layer(RedisServer.layer(), { excludeTestServices: true })("the policy that matches", (it) => {
  const onTestClock = Effect.provide(TestClock.layer())

  // Tests on the real clock say nothing of time; those on TestClock do.
  const unhurried = { timeout: { attempt: "30s", total: "30s" }, retry: { backoff: { kind: "immediate" } } } as const

  for (const [name, { delays, silent, replays, refusal }] of Object.entries(behaviours)) {
    const policy = mappings[name]

    it.effect(`${name} ${replays ? "replays" : "does not replay"} a write whose reply was lost`, () =>
      Effect.gen(function* () {
        const { faults, server, use } = yield* rig(policy)
        yield* faults.inject(Fault.dropReply({ command: "INCR" }))
        const result = yield* Effect.result(use(Policy.override(Redis.incr("n"), unhurried)))
        expect(Result.getOrElse(result, (error) => error.outcome)).toBe(replays ? 2 : "Unknown")
        expect(yield* server.call("GET", "n")).toBe(replays ? "2" : "1")
      })
    )

    it.effect(`${name} ${refusal ? "waits out" : "fails on"} READONLY`, () =>
      Effect.gen(function* () {
        const { faults, use } = yield* rig(policy)
        yield* faults.inject(Fault.error("READONLY", { command: "INCR" }))
        const result = yield* Effect.result(use(Policy.override(Redis.incr("n"), unhurried)))
        expect(Result.getOrElse(result, (error) => error.reason.code)).toBe(refusal ? 1 : "READONLY")
      })
    )

    it.effect(`${name} gives up on a silent server when that client would`, () =>
      Effect.gen(function* () {
        const { proxy, use } = yield* rig({ ...policy, ...noHealing })
        yield* proxy.holdReplies()
        const step = silent.time[0] / 200
        const { result, elapsed } = yield* onTestTime(use(Redis.get("k")), step)
        expect(result.failure.reason._tag).toBe("Timeout")
        expectWithin(result.failure.attempts, silent.attempts)
        expectWithin(elapsed, silent.time, 2 * step * result.failure.attempts)
      }).pipe(Effect.scoped, onTestClock)
    )

    if (delays === undefined) continue
    it.effect(`${name} makes ${delays.length + 1} attempts, spaced as that client does`, () =>
      Effect.gen(function* () {
        const { client, faults, strikeTimes, use } = yield* rig({ ...policy, ...noHealing })
        yield* faults.inject(Fault.error("OOM", { command: "SET", times: 100 }))
        const set = Policy.override(Redis.set("k", "v"), { retry: { alsoOn: { codes: ["OOM"] } } })
        const step = Math.max(1, (delays[0]?.[0] ?? 0) / 10)
        const { result } = yield* onTestTime(use(set), step, onTheWire(client))
        expect(result.failure.attempts).toBe(delays.length + 1)
        const waits = gaps(yield* strikeTimes)
        expect(waits).toHaveLength(delays.length)
        waits.forEach((wait, index) => expectWithin(wait, delays[index], 3 * step))
      }).pipe(Effect.scoped, onTestClock)
    )
  }

  it.effect("Lettuce, at least once, replays through more cuts than the default allows", () =>
    Effect.gen(function* () {
      const { faults, use } = yield* rig(
        Policy.makeUnsafe(mappings["Lettuce, at least once"], {
          retry: { backoff: { cap: 1 } },
          reconnect: { backoff: { cap: 1 } }
        })
      )
      yield* faults.inject(Fault.dropReply({ command: "INCR", times: 8 }))
      expect(yield* use(Redis.incr("n"))).toBe(9)
    })
  )

  it.effect("redis-py retries the error that retry_on_error names", () =>
    Effect.gen(function* () {
      const { faults, use } = yield* rig(mappings["redis-py"])
      yield* faults.inject(Fault.error("OOM", { command: "INCR", times: 2 }))
      expect(yield* use(Redis.incr("n"))).toBe(1)
    })
  )

  it.effect("Jedis lends eight connections, and makes a ninth borrower wait", () =>
    Effect.gen(function* () {
      const { client, server, use } = yield* rig(mappings.Jedis)
      const pops = Effect.replicateEffect(Redis.raw("BLPOP", "queue", 0), 9, { concurrency: "unbounded" })
      const feed = Effect.gen(function* () {
        yield* Effect.repeat(server.call("INFO", "clients"), { until: (info) => info.includes("blocked_clients:8") })
        expect((yield* client.health).nodes[0].pool.inUse).toBe(8)
        yield* server.call("RPUSH", "queue", ..."123456789")
      })
      const [popped] = yield* Effect.all([use(pops), feed], { concurrency: 2 })
      expect(popped.map(([, item]) => item).sort()).toEqual([..."123456789"])
    })
  )

  it.effect.each([
    ["StackExchange.Redis", "Failure", 3],
    ["node-redis", "Success", 5]
  ])("%j dials a server that refuses four times", ([name, expected, dials]) =>
    Effect.gen(function* () {
      const proxy = yield* FaultProxy.make({ target: yield* RedisServer })
      yield* proxy.faults.inject(Fault.refuse({ times: 4 }))
      const result = yield* Effect.result(RedisClient.make({ url: proxy.url, policy: mappings[name] }).pipe(quietly))
      expect([result._tag, (yield* proxy.accepts).length]).toEqual([expected, dials])
    })
  )
})

describe("the reconnect delays", () => {
  it.effect.each([
    ["phpredis", [500, 750], [500, 750]],
    ["ioredis", [25, 50], [2500, 5000]],
    ["node-redis", [25, 50], [1000, 2000]]
  ])("of %j start and end as that client's do", ([name, first, last]) =>
    Effect.gen(function* () {
      const { settings } = yield* makeLivePolicy({ policy: mappings[name] })
      const delays = yield* delaysOf(settings.reconnect.schedule, 12)
      expectWithin(delays[0], first)
      expectWithin(delays[11], last)
    })
  )
})
