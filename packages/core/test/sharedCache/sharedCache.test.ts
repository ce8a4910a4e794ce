import { describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Layer, Option, Random, Schema, Scope } from "effect"
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { Codec, Keyspace, Redis, SharedCache } from "redwheel"
import { Cluster } from "redwheel/cluster"
import { Fault, RedisCluster } from "redwheel/testing"
import { inMemory, logOf, on } from "../lock/support.ts"
import { start, until, withRig } from "../support.ts"
import { counting, many, Prices, steered, tea } from "./support.ts"

const patient = { redisTimeout: "20 seconds" }

/** Two processes that have both missed. The first is loading. */
const twoMisses = Effect.fnUntraced(function* (server, options = {}) {
  const here = yield* steered(options)
  const there = yield* on(yield* server.client())(steered(options))
  const first = yield* start(here.get(tea))
  yield* server.settle
  const second = yield* start(there.get(tea))
  yield* server.settle
  expect([here.loads.length, there.loads.length]).toEqual([1, 0])
  return { here, there, first, second }
})

it.live(
  "1,000 concurrent misses across four processes make one load",
  withRig({}, function* ({ server }) {
    const child = ["--conditions=redwheel-source", `${import.meta.dirname}/misses.child.ts`, server.url]
    const running = yield* start(
      many(
        4,
        Effect.promise((signal) => promisify(execFile)(process.execPath, child, { signal }))
      )
    )
    yield* until(Effect.map(server.call("INFO", "clients"), (info) => info.includes("blocked_clients:4")))
    yield* Redis.rpush("begin", "1", "2", "3", "4")
    yield* until(Effect.map(server.call("PUBSUB", "NUMSUB", "redwheel:load:price:tea"), ([, waiting]) => waiting === 3))
    yield* Redis.rpush("finish", "1", "2", "3", "4")
    expect((yield* Fiber.join(running)).flatMap(({ stdout }) => JSON.parse(stdout))).toEqual(Array(1000).fill(1))
    expect(yield* Redis.get("loads")).toEqual(Option.some("1"))
  })
)

describe("loading", () => {
  it.effect(
    "a slow loader keeps its claim, wakes the others, and leaves only the keyspace's own value",
    inMemory(function* ({ server, pass }) {
      const { here, there, first, second } = yield* twoMisses(server)
      expect(yield* server.call("KEYS", "*")).toEqual([expect.stringMatching(/^price:tea:redwheel:load:\{\d+\}$/)])
      yield* pass(20_100)
      yield* here.loads[0].give(5)
      expect(yield* Fiber.joinAll([first, second])).toEqual([5, 5])
      expect(there.loads).toEqual([])
      expect(yield* Prices.get(tea)).toEqual(Option.some(5))
      expect(yield* server.call("KEYS", "*")).toEqual(["price:tea"])
    })
  )

  for (const [how, ending] of Object.entries({ fails: Effect.fail("no tea"), throws: Effect.die("no tea") })) {
    it.effect(
      `a loader that ${how} tells its own callers, and is replaced at once`,
      inMemory(function* ({ server }) {
        const { here, there, first, second } = yield* twoMisses(server)
        const joined = yield* start(here.get(tea))
        yield* here.loads[0].end(ending)
        const exits = yield* Fiber.awaitAll([first, joined])
        expect(exits.map(({ cause }) => Cause.squash(cause))).toEqual(["no tea", "no tea"])
        yield* server.settle
        yield* there.loads[0].give(6)
        expect([yield* Fiber.join(second), yield* here.get(tea)]).toEqual([6, 6])
      })
    )
  }

  it.effect(
    "a loader that hangs times out, and is replaced",
    inMemory(function* ({ server, pass }) {
      const { there, first, second } = yield* twoMisses(server, { lookupTimeout: "8 seconds" })
      yield* pass(8000)
      expect(yield* Effect.flip(Fiber.join(first))).toMatchObject({ _tag: "TimeoutError" })
      yield* there.loads[0].give(6)
      expect(yield* Fiber.join(second)).toBe(6)
    })
  )

  it.effect(
    "a source that hangs keeps nobody waiting through the turns of all the others",
    inMemory(function* ({ server, pass }) {
      const callers = []
      for (let index = 0; index < 6; index++) {
        const prices = yield* on(yield* server.client())(steered({ lookupTimeout: "8 seconds" }))
        callers.push(yield* start(Effect.flip(prices.get(tea))))
      }
      yield* pass(16_100)
      expect(callers.map((fiber) => fiber.pollUnsafe()?.value._tag)).toEqual(Array(6).fill("TimeoutError"))
    })
  )

  it.live("a key is cached on a cluster, whatever the braces in it or in the prefix", () =>
    Effect.gen(function* () {
      const { nodes } = yield* RedisCluster.make({ shards: 1, replicas: 0 })
      for (const keyPrefix of ["", "p{}", "p{", "{p}"]) {
        const client = yield* Layer.build(Cluster.layer({ seeds: [nodes[0].url], keyPrefix }))
        for (const pattern of ["u:{id}", "c:{{id}}", "z}:{id}", "e:{}:{id}", "o{:{id}", "é{}{x{id}}"]) {
          const cache = yield* Effect.provideContext(
            counting({ keyspace: Keyspace.make(pattern, { value: Codec.json(Schema.Int) }) }),
            client
          )
          const before = [yield* cache.get(tea), yield* cache.get(tea)]
          yield* cache.invalidate(tea)
          expect([...before, yield* cache.get(tea)], keyPrefix + pattern).toEqual([1, 1, 2])
        }
      }
    })
  )

  it.effect(
    "a loader that dies is replaced after its lease, and cannot store if it comes back",
    inMemory(function* ({ server, faults, pass }) {
      const dying = yield* steered({ lease: "2500 millis" })
      yield* start(dying.get(tea))
      yield* server.settle
      yield* faults.inject(Fault.silence({ sockets: "existing" }))
      const survivor = yield* on(yield* server.client())(steered())
      yield* faults.inject(Fault.refuse({ sockets: "new" }))
      const waiting = yield* start(survivor.get(tea))
      yield* pass(2400)
      expect(survivor.loads).toEqual([])
      yield* pass(100)
      expect(survivor.loads).toHaveLength(1)

      yield* faults.clear
      yield* pass(3000)
      yield* dying.loads[0].give(5)
      yield* server.settle
      expect(yield* Prices.get(tea)).toEqual(Option.none())
      yield* survivor.loads[0].give(6)
      expect([yield* Fiber.join(waiting), yield* dying.get(tea)]).toEqual([6, 6])
    })
  )

  it.effect(
    "a load outlasts the caller that began it, and ends with the cache's scope",
    inMemory(function* ({ server }) {
      const scope = yield* Scope.make()
      const prices = yield* Scope.provide(steered(), scope)
      const [first, second] = [yield* start(prices.get(tea)), yield* start(prices.get(tea))]
      yield* server.settle
      yield* Fiber.interrupt(first)
      yield* prices.loads[0].give(5)
      expect(yield* Fiber.join(second)).toBe(5)

      const cutShort = yield* start(Effect.flip(prices.get({ id: "milk" })))
      yield* server.settle
      yield* Scope.close(scope, Exit.void)
      expect((yield* Fiber.join(cutShort)).reason._tag).toBe("Closed")
      expect((yield* Effect.flip(prices.get(tea))).reason._tag).toBe("Closed")
      expect(yield* server.call("KEYS", "*")).toEqual(["price:tea"])
    })
  )

  it.live(
    "lost replies make no second load, and leave no claim",
    withRig({}, function* ({ proxy, server }) {
      const prices = yield* counting()
      yield* prices.invalidate(tea)
      for (const skip of [0, 1]) {
        yield* proxy.faults.inject(Fault.dropReply({ command: "EVALSHA", skip }))
        expect(yield* many(20, prices.get({ id: `lot-${skip}` }))).toEqual(Array(20).fill(skip + 1))
      }
      yield* proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" }))
      yield* prices.invalidate({ id: "lot-0" })
      expect(yield* proxy.faults.strikes).toHaveLength(3)
      expect(yield* server.call("KEYS", "*")).toEqual(["price:lot-1"])
    })
  )

  it.live(
    "a value that does not decode is loaded once and replaced, and bytes are kept whole",
    withRig({}, function* ({ server }) {
      yield* Redis.bytes.set("price:tea", Uint8Array.of(255, 0, 254))
      const source = { loads: 0 }
      const caches = yield* many(3, counting({}, source))
      expect(yield* Effect.forEach(caches, (cache) => cache.get(tea), { concurrency: 3 })).toEqual([1, 1, 1])
      expect(yield* server.call("GET", "price:tea")).toBe("1")

      const keyspace = Keyspace.make("image:{id}", { value: Schema.Uint8Array })
      const images = yield* many(
        2,
        counting({ keyspace, lookup: () => Effect.sync(() => Uint8Array.of(255, ++source.loads)) })
      )
      const got = yield* Effect.forEach(images, (cache) => cache.get(tea), { concurrency: 2 })
      expect(got.map((bytes) => [...bytes])).toEqual([
        [255, 2],
        [255, 2]
      ])
      expect(yield* server.call("PTTL", "image:tea")).toBe(-1)
    })
  )
})

describe("invalidate", () => {
  for (const by of ["here", "there"]) {
    it.effect(
      `is not undone by a load in flight, whose value no later caller gets: from ${by}`,
      inMemory(function* ({ server }) {
        const both = yield* twoMisses(server)
        const { here, there, first, second } = both
        yield* both[by].invalidate(tea)
        yield* server.settle
        const later = yield* start(here.get(tea))
        yield* here.loads[0].give(5)
        expect(yield* Fiber.join(first)).toBe(5)
        expect(yield* Prices.get(tea)).toEqual(Option.none())
        yield* there.loads[0].give(6)
        expect(yield* Fiber.joinAll([second, later])).toEqual([6, 6])
        expect(here.loads).toHaveLength(1)
      })
    )
  }

  it.live(
    "is not undone by a late copy of the claim, or of the store",
    withRig({}, function* ({ server, sent }) {
      const prices = yield* steered(patient)
      const replay = (step) =>
        Effect.flatMap(sent("EVALSHA"), (all) => server.call(...all.findLast(({ args }) => args.includes(step)).args))
      const first = yield* start(prices.get(tea))
      yield* until(Effect.sync(() => prices.loads.length === 1))
      yield* prices.invalidate(tea)
      expect(yield* replay("claim")).toContain("granted")
      yield* prices.loads[0].give(5)
      yield* Fiber.join(first)
      yield* replay("store")
      expect(yield* server.call("KEYS", "*")).toEqual([])
    })
  )

  it.effect(
    "a load does not overwrite what was set meanwhile",
    inMemory(function* ({ server }) {
      const { here, second } = yield* twoMisses(server)
      yield* Prices.set(tea, 9)
      yield* here.loads[0].give(5)
      expect([yield* Fiber.join(second), yield* here.get(tea)]).toEqual([9, 9])
    })
  )
})

describe("expiry", () => {
  for (const local of [false, true]) {
    it.effect(
      `a stale value is served while one process loads the next, and when that fails: local ${local}`,
      inMemory(function* ({ server, pass }) {
        const options = { staleWhileRevalidate: "20 seconds", jitter: 0, local }
        const { here, there, first } = yield* twoMisses(server, options)
        const ask = Effect.tap(
          Effect.all([here.get(tea), Effect.andThen(server.settle, there.get(tea))]),
          server.settle
        )
        const loads = () => [here.loads.length, there.loads.length]
        yield* here.loads[0].give(5)
        yield* Fiber.join(first)
        yield* pass(100_000, 5000)
        expect([yield* ask, loads()]).toEqual([
          [5, 5],
          [1, 0]
        ])
        yield* pass(100)
        expect([yield* ask, yield* ask, loads()]).toEqual([
          [5, 5],
          [5, 5],
          [2, 0]
        ])
        yield* here.loads[1].end(Effect.fail("no tea"))
        yield* server.settle
        expect([yield* ask, loads()]).toEqual([
          [5, 5],
          [2, 0]
        ])
        yield* pass(1000)
        expect([yield* ask, loads()]).toEqual([
          [5, 5],
          [3, 0]
        ])
        yield* here.loads[2].give(6)
        yield* server.settle
        expect(yield* ask).toEqual([6, 6])

        yield* pass(120_000, 5000)
        const expired = yield* start(here.get(tea))
        yield* server.settle
        yield* here.loads[3].give(7)
        expect(yield* Fiber.join(expired)).toBe(7)
      })
    )
  }

  it.effect(
    "is spread over the last tenth of the keyspace's TTL",
    inMemory(function* ({ server }) {
      const prices = yield* counting()
      const ttls = yield* Effect.forEach(Array(50).keys(), (id) =>
        Effect.andThen(prices.get({ id: `${id}` }), server.call("PTTL", `price:${id}`))
      ).pipe(Random.withSeed(1))
      expect(ttls.every((ttl) => ttl >= 90_000 && ttl <= 100_000)).toBe(true)
      expect(Math.max(...ttls) - Math.min(...ttls)).toBeGreaterThan(8000)
    })
  )

  it.live(
    "the local tier answers without the server, until anyone invalidates",
    withRig({}, function* ({ sent, server }) {
      const prices = yield* counting({ local: true, staleWhileRevalidate: "1 minute" })
      const reads = Effect.map(Effect.all([sent("GET"), sent("PEXPIRETIME")]), (both) => both.flat().length)
      yield* until(
        Effect.gen(function* () {
          const before = yield* reads
          expect(yield* Effect.replicateEffect(prices.get(tea), 20)).toEqual(Array(20).fill(1))
          return (yield* reads) === before
        })
      )
      yield* prices.invalidate(tea)
      expect(yield* prices.get(tea)).toBe(2)
      yield* server.call("DEL", "price:tea")
      yield* until(Effect.map(prices.get(tea), (price) => price === 3))
    })
  )
})

describe("without Redis", () => {
  for (const [how, fault] of Object.entries({ down: Fault.refuse(), silent: Fault.silence() })) {
    it.effect(
      `callers share one lookup after half a second, though a replica makes a failover likely: ${how}`,
      inMemory(
        function* ({ faults, pass }) {
          const prices = yield* counting({ redisTimeout: undefined })
          yield* faults.inject(fault)
          const callers = []
          for (let step = 0; step < 5; step++) {
            callers.push(yield* start(many(200, prices.get(tea))))
            yield* pass(100)
          }
          expect((yield* Fiber.joinAll(callers)).flat()).toEqual(Array(1000).fill(1))
          yield* faults.clear
          yield* pass(5000)
          expect([yield* prices.get(tea), yield* prices.get(tea)]).toEqual([2, 2])
        },
        { replicationLag: 1 }
      )
    )
  }

  it.effect(
    "a waiter loads for itself, a loader still gives its value, and invalidate fails",
    inMemory(
      function* ({ server, faults, pass }) {
        const { here, there, first, second } = yield* twoMisses(server)
        yield* faults.inject(Fault.refuse())
        yield* pass(1500)
        yield* Effect.all([here.loads[0].give(5), there.loads[0].give(6)])
        yield* pass(500)
        expect(yield* Fiber.joinAll([first, second])).toEqual([5, 6])

        const before = yield* start(here.get(tea))
        yield* pass(500)
        const invalidating = yield* start(Effect.flip(here.invalidate(tea)))
        const after = yield* start(here.get(tea))
        yield* pass(2000)
        yield* Effect.all([here.loads[1].give(7), here.loads[2].give(8)])
        expect(yield* Fiber.joinAll([before, after])).toEqual([7, 8])
        expect((yield* Fiber.join(invalidating)).outcome).toBe("NotExecuted")
      },
      { policy: { timeout: { total: "2 seconds" } } }
    )
  )

  it.live(
    "a full server, or a key of another type, costs a lookup and a warning",
    withRig({}, function* ({ server }) {
      const prices = yield* counting()
      yield* server.call("LPUSH", "price:milk", "theirs")
      const twice = Effect.map(Effect.replicateEffect(prices.get({ id: "milk" }), 2), (got) =>
        expect(got).toEqual([1, 2])
      )
      expect(yield* logOf(twice)).toEqual([expect.stringMatching(/does without Redis.*WRONGTYPE/)])
      expect(yield* prices.get(tea)).toBe(3)
      yield* server.call("CONFIG", "SET", "maxmemory", "1")
      yield* prices.invalidate(tea)
      expect(yield* prices.get(tea)).toBe(4)
      expect(yield* server.call("KEYS", "*")).toEqual(["price:milk"])
      yield* prices.invalidate({ id: "milk" })
      expect(yield* server.call("KEYS", "*")).toEqual([])
    })
  )
})

it.effect(
  "bad options, parameters and values are refused by name",
  inMemory(function* ({ server }) {
    const wrong = { keyspace: "price:", lookup: 5, staleWhileRevalidate: -1, jitter: 1, local: "yes" }
    for (const [name, value] of Object.entries({
      ...wrong,
      lookupTimeout: 0,
      redisTimeout: "soon",
      lease: 5,
      ttl: 9
    })) {
      const { reason } = yield* Effect.flip(counting({ [name]: value }))
      expect(reason).toEqual({ _tag: "InvalidConfig", message: expect.stringContaining(name) })
    }
    expect((yield* Effect.flip(SharedCache.make(undefined))).reason._tag).toBe("InvalidConfig")

    const prices = yield* counting({ lookup: () => Effect.succeed("cheap") })
    for (const call of [prices.get({ id: "" }), prices.invalidate(null), prices.get(tea)]) {
      expect((yield* Effect.flip(call)).reason._tag).toBe("InvalidArgument")
    }
    expect(yield* server.call("KEYS", "*")).toEqual([])
  })
)
