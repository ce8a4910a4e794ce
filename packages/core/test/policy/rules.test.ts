import { describe, expect, it } from "@effect/vitest"
import { Effect, Queue, Random, Schedule, Stream } from "effect"
import { Policy } from "redwheel"
import { specNamed } from "../../src/internal/model/command/table.ts"
import { makeLivePolicy } from "../../src/internal/model/policy/live.ts"
import { captureWarnings, delaysOf, lost, refusal, serverError, until } from "./support.ts"

const rulesOn = (live, name = "GET") =>
  Effect.withFiber((fiber) => Effect.succeed(live.rules(specNamed(name), fiber.context)))

const rulesFor = (policy: Policy.Input, name?: string) =>
  Effect.flatMap(makeLivePolicy({ policy }), (live) => rulesOn(live, name))

const total = (millis: number) => ({ timeout: { total: millis } })

describe("precedence", () => {
  const policy = {
    timeout: { attempt: 7, total: 1 },
    commands: { get: total(4), "@hash": total(3), "@READ": total(2), "client list": total(6), Client: total(5) }
  }

  it.effect.each([
    ["SET", 1],
    ["ZRANGE", 2],
    ["HGET", 3],
    ["GET", 4],
    ["CLIENT KILL", 5],
    ["CLIENT LIST", 6],
    ["SOME.MODULE", 1]
  ])("gives %j the most specific entry and inherits the rest", ([name, expected]) =>
    Effect.gen(function* () {
      expect(yield* rulesFor(policy, name)).toMatchObject({ totalTimeout: expected, attemptTimeout: 7, maxAttempts: 5 })
    })
  )

  it.effect("puts an override above a name, and an inner override above an outer one", () =>
    Effect.gen(function* () {
      const get = rulesOn(yield* makeLivePolicy({ policy }))
      const outer = { ...total(8), retry: { maxAttempts: 2 }, commands: { "@read": total(9) } }
      expect((yield* Policy.override(get, total(8))).totalTimeout).toBe(8)
      expect((yield* Policy.override(get, outer)).totalTimeout).toBe(9)
      const nested = yield* get.pipe(Policy.override(total(10)), Policy.override(outer))
      expect(nested).toMatchObject({ totalTimeout: 10, maxAttempts: 2, attemptTimeout: 7 })
      expect((yield* get).totalTimeout).toBe(4)
    })
  )

  it.effect("keeps clients and commands apart under one override, and builds their rules once", () =>
    Effect.gen(function* () {
      const [a, b] = [yield* makeLivePolicy({ policy }), yield* makeLivePolicy({})]
      const override = Policy.override({ retry: { maxAttempts: 2 } })
      const all = Effect.all([rulesOn(a), rulesOn(a, "SET"), rulesOn(b)])
      const [first, second] = [yield* override(all), yield* override(all)]
      expect(first.map((rules) => rules.totalTimeout)).toEqual([4, 1, 10_000])
      first.forEach((rules, index) => expect(second[index]).toBe(rules))
      expect(yield* rulesOn(a)).toBe(yield* rulesOn(a))
    })
  )

  it.effect.each([
    [total(-1), "timeout.total"],
    [{ timeout: { connect: 1 } }, "timeout.connect"],
    [{ pool: {} }, "pool"]
  ])("refuses the override %j without running the Effect", ([override, path]) =>
    Effect.gen(function* () {
      expect(yield* refusal(Policy.override(Effect.die("ran"), override))).toContain(`${path}: `)
    })
  )

  it.effect("hedges only when it is enabled", () =>
    Effect.gen(function* () {
      expect((yield* rulesFor({ hedge: { delay: 9 } })).hedgeDelay).toBe(Infinity)
      expect(
        (yield* rulesFor({ hedge: { delay: 9 }, commands: { GET: { hedge: { enabled: true } } } })).hedgeDelay
      ).toBe(9)
    })
  )
})

describe("what is retried", () => {
  const failures = { lost, LOADING: serverError("LOADING"), OOM: serverError("OOM"), ERR: serverError("ERR") }

  it.effect.each([
    [{}, {}, ["lost", "LOADING"]],
    [{ on: { codes: ["oom"] } }, {}, ["lost", "OOM"]],
    [{ on: { reasons: [], codes: [] } }, {}, []],
    [{ alsoOn: { reasons: ["Server"] } }, {}, ["lost", "LOADING", "OOM", "ERR"]],
    [{ alsoOn: { codes: ["OOM"] } }, { alsoOn: { codes: ["ERR"] } }, ["lost", "LOADING", "OOM", "ERR"]],
    [{ alsoOn: { codes: ["OOM"] } }, { on: { codes: ["ERR"] } }, ["lost", "ERR"]],
    [{ when: (error, listed) => listed || error.reason.code === "OOM" }, {}, ["lost", "LOADING", "OOM"]],
    [{ when: () => true }, { when: (_, listed) => !listed }, ["OOM", "ERR"]]
  ])("follows %j", ([retry, override, expected]) =>
    Effect.gen(function* () {
      const rules = yield* Policy.override(rulesFor({ retry }), { retry: override })
      expect(Object.keys(failures).filter((name) => rules.retries(failures[name]))).toEqual(expected)
    })
  )
})

describe("backoff", () => {
  const delays = (kind, count: number, cap: Policy.DurationInput = 1000) =>
    Effect.flatMap(rulesFor({ retry: { backoff: { kind, base: 100, cap } } }), (rules) =>
      delaysOf(rules.schedule, count)
    )

  const drawing = (value: number) =>
    Effect.provideService(Random.Random, { nextIntUnsafe: () => 0, nextDoubleUnsafe: () => value })

  it.effect.each([
    ["immediate", [0, 0, 0, 0, 0], [0, 0, 0, 0, 0]],
    ["fixed", [100, 100, 100, 100, 100], [100, 100, 100, 100, 100]],
    ["exponential", [100, 200, 400, 800, 1000], [100, 200, 400, 800, 1000]],
    ["fullJitter", [0, 0, 0, 0, 0], [100, 200, 400, 800, 1000]],
    ["equalJitter", [50, 100, 200, 400, 500], [100, 200, 400, 800, 1000]],
    ["decorrelatedJitter", [100, 100, 100, 100, 100], [300, 900, 1000, 1000, 1000]]
  ])("spans %j", ([kind, shortest, longest]) =>
    Effect.gen(function* () {
      expect(yield* delays(kind, 5).pipe(drawing(0))).toEqual(shortest)
      expect(yield* delays(kind, 5).pipe(drawing(1))).toEqual(longest)
    })
  )

  it.effect("repeats under one seed, and stays spread out at the cap", () =>
    Effect.gen(function* () {
      const seeded = (seed: number) => Random.withSeed(delays("decorrelatedJitter", 50), seed)
      expect(yield* seeded(1)).toEqual(yield* seeded(1))
      expect(yield* seeded(1)).not.toEqual(yield* seeded(2))
      expect(new Set(yield* seeded(1)).size).toBe(50)
    })
  )

  it.effect("stays finite through a long outage with no cap", () =>
    Effect.gen(function* () {
      expect((yield* delays("equalJitter", 1100, "infinite")).every((delay) => delay > 0 && delay < Infinity)).toBe(
        true
      )
    })
  )

  it.effect("gives way to a Schedule, which gives way to a stronger level's backoff", () =>
    Effect.gen(function* () {
      const schedule = Schedule.spaced(7)
      const live = yield* makeLivePolicy({ policy: { retry: { schedule }, reconnect: { schedule } } })
      const first = Effect.flatMap(rulesOn(live), (rules) => delaysOf(rules.schedule, 1))
      expect(yield* delaysOf(live.settings.reconnect.schedule, 1)).toEqual([7])
      expect(yield* Policy.override(first, { retry: { maxAttempts: 2 } })).toEqual([7])
      expect(yield* Policy.override(first, { retry: { backoff: { kind: "fixed", base: 9 } } })).toEqual([9])
    })
  )
})

describe("a live policy", () => {
  it.effect("fails on an invalid first policy", () =>
    Effect.gen(function* () {
      expect(yield* refusal(makeLivePolicy({ policy: { pool: { maxTotal: 0 } } }))).toContain("pool.maxTotal: ")
    })
  )

  it.live("lays each update over the Layer's policy, and keeps the last good one", () => {
    const { warnings, logging } = captureWarnings()
    return Effect.gen(function* () {
      const updates = yield* Queue.unbounded<unknown, string>()
      const live = yield* makeLivePolicy({ policy: total(1), policyUpdates: Stream.fromQueue(updates) })
      const overridden = Policy.override(rulesOn(live), { retry: { maxAttempts: 2 } })
      const seen: Array<number> = []
      live.onChange(() => seen.push(live.settings.pool.maxTotal))
      expect((yield* overridden).totalTimeout).toBe(1)

      yield* Queue.offerAll(updates, [{ ...total(2), pool: { maxTotal: 3 } }, total(-3)])
      yield* until(() => warnings.length === 1)
      expect(warnings[0]).toContain("timeout.total: ")
      expect((yield* overridden).totalTimeout).toBe(2)

      yield* Queue.offer(updates, { timeout: { attempt: 4 } })
      yield* Queue.fail(updates, "the source is gone")
      yield* until(() => warnings.length === 2)
      expect(yield* rulesOn(live)).toMatchObject({ totalTimeout: 1, attemptTimeout: 4 })
      expect(seen).toEqual([3, 64])
    }).pipe(logging)
  })

  it.effect("warns of a command name that may be a slip", () => {
    const { warnings, logging } = captureWarnings()
    return Effect.gen(function* () {
      yield* makeLivePolicy({ policy: { commands: { GTE: {}, GET: {}, CLIENT: {}, "JSON.GET": {}, "@read": {} } } })
      expect(warnings).toEqual([expect.stringMatching(/: GTE$/)])
    }).pipe(logging)
  })
})
