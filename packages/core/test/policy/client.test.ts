import { expect, layer } from "@effect/vitest"
import { Config, ConfigProvider, Effect, Fiber, Queue, Schedule, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Policy, Redis, RedisClient } from "redwheel"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { gaps, noHealing, onTestTime, onTheWire, rig } from "./rig.ts"
import { refusal, until } from "./support.ts"

const onTestClock = Effect.provide(TestClock.layer())
const brisk = { retry: { backoff: { cap: 1 } }, reconnect: { backoff: { cap: 1 } } }

layer(RedisServer.layer(), { excludeTestServices: true })("a client's policy", (it) => {
  it.effect("is checked before anything is dialled", () =>
    Effect.gen(function* () {
      const proxy = yield* FaultProxy.make({ target: yield* RedisServer })
      const make = RedisClient.make({ url: proxy.url, policy: { timeout: { total: "2 secnds" } } })
      expect(yield* refusal(make)).toContain("timeout.total: ")
      expect(yield* proxy.accepts).toEqual([])
    })
  )

  it.effect("comes from the environment through layerConfig", () =>
    Effect.gen(function* () {
      const env = { REDIS_URL: (yield* RedisServer).url, REDIS_POLICY_TIMEOUT_TOTAL: "7s" }
      const policy = yield* RedisClient.use((client) => client.policy).pipe(
        Effect.provide(RedisClient.layerConfig({ url: Config.Redacted("REDIS_URL"), policy: Policy.config() })),
        Effect.provide(ConfigProvider.layer(ConfigProvider.fromEnv({ env })))
      )
      expect(policy.timeout.total).toBe(7000)
    })
  )

  it.effect("changes under load without dropping a command or a connection", () =>
    Effect.gen(function* () {
      const updates = yield* Queue.unbounded<unknown>()
      const { client, faults, proxy, server, use } = yield* rig(noHealing, { policyUpdates: Stream.fromQueue(updates) })
      const push = (n: number) =>
        Effect.gen(function* () {
          if (n % 20 === 0) yield* Queue.offer(updates, { timeout: { total: n % 40 === 0 ? 20_000 + n : "soon" } })
          return yield* Redis.raw("RPUSH", "tokens", n)
        })
      const tokens = Array.from({ length: 1000 }, (_, n) => n)
      yield* use(Effect.forEach(tokens, push, { concurrency: 50 }))
      expect((yield* server.call("LRANGE", "tokens", 0, -1)).map(Number).sort((a, b) => a - b)).toEqual(tokens)
      expect(yield* proxy.accepts).toHaveLength(1)
      expect((yield* client.policy).timeout.total).toBeGreaterThan(20_000)

      yield* Queue.offer(updates, { retry: { alsoOn: { codes: ["OOM"] } } })
      yield* until(() => Effect.runSync(client.policy).retry.alsoOn.codes.length > 0)
      yield* faults.inject(Fault.error("OOM", { command: "INCR" }))
      expect(yield* use(Redis.incr("n"))).toBe(1)
    })
  )

  it.effect("lets a command in flight finish by the rules it started with", () =>
    Effect.gen(function* () {
      const updates = yield* Queue.unbounded<unknown>()
      const { client, proxy, use } = yield* rig(noHealing, { policyUpdates: Stream.fromQueue(updates) })
      yield* proxy.holdReplies()
      const incr = yield* Effect.forkChild(use(Redis.incr("n")))
      yield* proxy.awaitHeldReplies()
      yield* Queue.offer(updates, { timeout: { total: 10 }, queue: { maxCommands: 1 } })
      yield* TestClock.adjust(100)
      expect((yield* client.policy).timeout.total).toBe(10)
      yield* proxy.releaseReplies
      expect(yield* Fiber.join(incr)).toBe(1)
    }).pipe(Effect.scoped, onTestClock)
  )

  it.effect("ranks Layer, category, name and override", () =>
    Effect.gen(function* () {
      const { faults, use } = yield* rig({
        retry: { ...brisk.retry, maxAttempts: 2, alsoOn: { codes: ["OOM"] } },
        commands: { get: { retry: { maxAttempts: 4 } }, "@read": { retry: { maxAttempts: 3 } } }
      })
      yield* faults.inject(Fault.error("OOM", { times: 100 }))
      const overridden = Policy.override(Redis.get("k"), { retry: { maxAttempts: 6 } })
      const errors = yield* use(
        Effect.forEach([Redis.incr("k"), Redis.strlen("k"), Redis.get("k"), overridden], Effect.flip)
      )
      expect(errors.map((error) => error.attempts)).toEqual([2, 3, 4, 6])
    })
  )

  it.effect.each([
    ["none", []],
    ["reads", ["GET"]],
    ["idempotent", ["GET", "SET", "EVAL"]],
    ["convergent", ["GET", "SET", "EVAL", "DEL"]],
    ["all", ["GET", "SET", "EVAL", "DEL", "INCR"]]
  ])("resends after a lost reply: %j", ([resend, expected]) =>
    Effect.gen(function* () {
      const { faults, sent, use } = yield* rig(Policy.makeUnsafe(brisk, { retry: { resend } }))
      const declared = Redis.idempotent(Redis.raw("EVAL", "return 1", 0))
      for (const command of [Redis.get("k"), Redis.set("k", "1"), declared, Redis.del("k"), Redis.incr("k")]) {
        yield* faults.inject(Fault.dropReply({ command: command.name }))
        const resent = expected.includes(command.name)
        const outcome = yield* use(command).pipe(Effect.match({ onFailure: (e) => e.outcome, onSuccess: () => "ok" }))
        expect([command.name, outcome, yield* sent(command.name)]).toEqual([
          command.name,
          ...(resent ? ["ok", 2] : ["Unknown", 1])
        ])
      }
    })
  )

  it.effect("asks the predicate, which cannot force an unsafe resend, and tells the hook", () =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      const { faults, sent, use } = yield* rig(
        Policy.makeUnsafe(brisk, {
          retry: {
            when: (error, listed) => (listed || error.reason.code === "OOM") && error.command !== "GET",
            onFailure: (error, count) => void seen.push(`${error.command} ${error.reason._tag} ${count}`)
          }
        })
      )
      yield* faults.inject(Fault.error("OOM", { command: "SET", times: 2 }))
      yield* use(Redis.set("k", "1"))
      yield* faults.inject(Fault.dropReply({ command: "GET" }), Fault.dropReply({ command: "INCR" }))
      yield* use(Effect.forEach([Redis.get("k"), Redis.incr("k")], Effect.flip))
      expect([yield* sent("GET"), yield* sent("INCR")]).toEqual([1, 1])
      yield* until(() => seen.length >= 4)
      expect(seen).toEqual(["SET Server 1", "SET Server 2", "GET ConnectionLost 1", "INCR ConnectionLost 1"])
    })
  )

  it.effect.each([
    {
      ends: "with its Schedule",
      schedule: Schedule.upTo(Schedule.exponential(100, 3), { times: 2 }),
      waits: [100, 300]
    },
    { ends: "at maxAttempts", schedule: Schedule.spaced(100), waits: [100, 100, 100, 100] },
    { ends: "before a delay that would pass the deadline", schedule: Schedule.spaced(400), waits: [400, 400] }
  ])("follows a user's Schedule, and stops $ends", ({ schedule, waits }) =>
    Effect.gen(function* () {
      const policy = { timeout: { total: 1000 }, retry: { schedule, alsoOn: { codes: ["OOM"] } } }
      const { client, faults, strikeTimes, use } = yield* rig(policy)
      yield* faults.inject(Fault.error("OOM", { times: 100 }))
      const { result } = yield* onTestTime(use(Redis.incr("n")), 10, onTheWire(client))
      expect(result.failure.reason.code).toBe("OOM")
      expect(gaps(yield* strikeTimes).map((gap) => Math.floor(gap / 50) * 50)).toEqual(waits)
    }).pipe(Effect.scoped, onTestClock)
  )

  it.effect("waits as long as it takes when the timeouts are infinite", () =>
    Effect.gen(function* () {
      const { proxy, use } = yield* rig({ ...noHealing, timeout: { attempt: "infinite", total: "infinite" } })
      yield* proxy.holdReplies()
      const incr = yield* Effect.forkChild(use(Redis.incr("n")))
      yield* proxy.awaitHeldReplies()
      yield* TestClock.adjust("365 days")
      yield* proxy.releaseReplies
      expect(yield* Fiber.join(incr)).toBe(1)
    }).pipe(Effect.scoped, onTestClock)
  )

  it.effect.each([
    { name: "the store preset rides out", policy: Policy.presets.store, outcome: "Success" },
    { name: "the default rides out", policy: {}, outcome: "Success" },
    {
      name: "a total timeout that is set does not ride out",
      policy: { timeout: { total: "10s" } },
      outcome: "Failure"
    },
    { name: "the at-most-once preset does not ride out", policy: Policy.presets.atMostOnce, outcome: "Failure" }
  ])("$name 30 seconds of read-only", ({ policy, outcome }) =>
    Effect.gen(function* () {
      // Redials take real time, which must not count against the simulated connect timeout.
      const { client, faults, server, use } = yield* rig(
        Policy.makeUnsafe(policy, { timeout: { connect: "infinite" } })
      )
      yield* faults.inject(Fault.error("READONLY", { command: "INCR", during: "30 seconds" }))
      const { result, elapsed } = yield* onTestTime(use(Redis.incr("n")), 250, onTheWire(client))
      expect(result._tag).toBe(outcome)
      expect(elapsed >= 30_000).toBe(outcome === "Success")
      expect(yield* server.call("GET", "n")).toBe(outcome === "Success" ? "1" : null)
    }).pipe(Effect.scoped, onTestClock)
  )

  it.effect("the cache preset fails within half a second, and then at once", () =>
    Effect.gen(function* () {
      const { proxy, use } = yield* rig(Policy.presets.cache)
      yield* proxy.silence()
      const reads = Effect.replicateEffect(Effect.flip(Redis.get("k")), 5, { concurrency: "unbounded" })
      const { result, elapsed } = yield* onTestTime(use(reads), 10)
      expect(result.success).toHaveLength(5)
      expect(elapsed).toBeLessThanOrEqual(500)
      expect((yield* Effect.flip(use(Redis.get("k")))).reason._tag).toBe("CircuitOpen")
    }).pipe(Effect.scoped, onTestClock)
  )

  it.effect("the at-most-once preset resends nothing that may have run, but retries a refusal", () =>
    Effect.gen(function* () {
      const { faults, sent, use } = yield* rig(Policy.presets.atMostOnce)
      yield* faults.inject(Fault.dropReply({ command: "SET" }), Fault.error("LOADING", { command: "INCR" }))
      expect((yield* Effect.flip(use(Redis.set("k", "1")))).outcome).toBe("Unknown")
      expect(yield* use(Redis.incr("k"))).toBe(2)
      expect(yield* sent("SET")).toBe(1)
    })
  )
})
