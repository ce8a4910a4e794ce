import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { Keyspace, Lock, Redis, RedisClient, RedisPromise } from "redwheel"
import { Cluster, Failover, PrimaryReplica, Sentinel } from "redwheel/cluster"
import {
  Fault,
  RedisCluster,
  RedisSentinel,
  RedisServer,
  TestCluster,
  TestPrimaryReplica,
  TestRedis,
  TestSentinel
} from "redwheel/testing"
import { compete, contender, holder, inMemory, isFree, on } from "../../../core/test/lock/support.ts"
import { counting, many, Prices, steered, tea } from "../../../core/test/sharedCache/support.ts"
import { quiet, start, until } from "../../../core/test/support.ts"
import { crash } from "./crash.ts"

const policy = { timeout: { total: "40 seconds" } } as const

/** Two clients take turns at a lock and share a load, through Promises. */
const takesTurnsWithPromises = async (clients: ReadonlyArray<RedisPromise.Client>) => {
  const [here, there] = clients
  const first = await here.lock("promised")
  await expect(there.lock("promised", { timeout: 0 })).rejects.toBeInstanceOf(Lock.LockTimeout)
  const next = there.withLock("promised", ({ token }) => [token > first.token, first.signal.aborted])
  await first.release()
  expect(await next).toEqual([true, true])

  let loads = 0
  const options = { keyspace: Prices, lookup: async () => ++loads, redisTimeout: "20 seconds" } as const
  const caches = clients.map((client) => client.sharedCache(options))
  const getAll = () => Promise.all(caches.map((cache) => cache.get({ id: "jam" })))
  expect(await getAll()).toEqual([1, 1])
  await caches[0].invalidate({ id: "jam" })
  expect(await getAll()).toEqual([2, 2])
}

/** What holds on every deployment, whatever the braces in a name or a prefix. */
const takesTurns = Effect.fnUntraced(function* (connect) {
  for (const [keyPrefix, name] of [
    ["", "job"],
    ["app:", "{a}:job"],
    ["{app}:", "}{job"]
  ]) {
    const clients = yield* many(2, connect({ keyPrefix }))
    expect(yield* compete(clients, name, { rounds: 2 })).toEqual({ most: 1, turns: 12, rising: true })
    const held = yield* Effect.forEach(clients, (client) => on(client)(holder(name, { permits: 2 })))
    expect(yield* on(clients[0])(isFree(name, { permits: 2 }))).toBe(false)
    yield* Effect.forEach(held, ({ release }) => release)

    for (const keyspace of [Prices, Keyspace.make("cart:{{id}}", { ttl: "1 minute" })]) {
      let loads = 0
      const lookup = () =>
        Effect.delay(
          Effect.sync(() => (keyspace === Prices ? ++loads : String(++loads))),
          5
        )
      const caches = yield* Effect.forEach(clients, (client) =>
        on(client)(counting({ keyspace, lookup, staleWhileRevalidate: "1 minute" }))
      )
      const getAll = Effect.forEach(caches, (cache) => many(10, cache.get(tea)), { concurrency: 2 })
      expect((yield* getAll).flat().map(Number)).toEqual(Array(20).fill(1))
      yield* caches[0].invalidate(tea)
      expect((yield* getAll).flat().map(Number)).toEqual(Array(20).fill(2))
    }

    const promised = yield* Effect.forEach(clients, (client) => on(client)(RedisPromise.make))
    yield* Effect.promise(() => takesTurnsWithPromises(promised))
  }
})

/** A holder, a waiter and a load in flight all go on through the failover, in which replies are lost too. */
const goesOnThrough = Effect.fnUntraced(function* (connect, faults, failover) {
  const [here, there] = yield* many(2, connect({}))
  const first = yield* on(here)(holder("{shard}job"))
  const token = yield* first.token
  const next = yield* on(there)(contender("{shard}job"))
  const keyspace = Keyspace.make("{{id}}:price")
  const caches = yield* Effect.forEach([here, there], (client) =>
    on(client)(steered({ keyspace, redisTimeout: "40 seconds", lease: "1 minute" }))
  )
  const loading = yield* start(caches[0].get({ id: "shard" }))
  yield* until(Effect.sync(() => caches[0].loads.length === 1))
  const waiting = yield* start(caches[1].get({ id: "shard" }))

  yield* failover
  yield* faults.inject(Fault.dropReply({ command: ["EVAL", "EVALSHA"], times: 2 }))
  expect([first.holds(), next.holds(), yield* on(there)(isFree("{shard}job"))]).toEqual([true, false, false])
  yield* first.release
  expect(yield* next.token).toBeGreaterThan(token)
  yield* next.release
  yield* caches[0].loads[0].give("5")
  expect([yield* Fiber.joinAll([loading, waiting]), caches[1].loads]).toEqual([["5", "5"], []])
  expect(yield* on(there)(Redis.get("{shard}:price"))).toEqual(Option.some("5"))
  expect(yield* faults.strikes).toHaveLength(2)
})

describe.concurrent("locks and shared caches", () => {
  it.live("on a server", () =>
    Effect.flatMap(RedisServer.make(), ({ url }) =>
      takesTurns((options) => RedisClient.make({ url, protocol: 2, ...options }))
    )
  )

  it.live("under Sentinel, through a crash", () =>
    Effect.gen(function* () {
      const { name, seeds, mapAddress, faults, primary } = yield* RedisSentinel.make({ proxied: true })
      const connect = (options) => Sentinel.make({ name, sentinels: seeds, mapAddress, policy, ...options })
      yield* takesTurns(connect)
      yield* goesOnThrough(connect, faults, Effect.flatMap(primary, crash))
    }).pipe(Effect.scoped, quiet)
  )

  it.live("in a cluster, through a crash", () =>
    Effect.gen(function* () {
      const { seeds, mapAddress, faults, primaryOf } = yield* RedisCluster.make({ proxied: true })
      const connect = (options) => Cluster.make({ seeds, mapAddress, policy, ...options })
      yield* takesTurns(connect)
      yield* goesOnThrough(connect, faults, Effect.flatMap(primaryOf("shard"), crash))
    }).pipe(Effect.scoped, quiet)
  )

  // The Sentinels stand in for a managed service: they promote, and the client is not told of them.
  it.live("on a primary and its replica, through a crash", () =>
    Effect.gen(function* () {
      const { nodes, mapAddress, faults, primary } = yield* RedisSentinel.make({ proxied: true })
      const seeds = nodes.map(({ proxy }) => proxy.url)
      const connect = (options) => PrimaryReplica.make({ seeds, mapAddress, policy, ...options })
      yield* takesTurns(connect)
      yield* goesOnThrough(connect, faults, Effect.flatMap(primary, crash))
    }).pipe(Effect.scoped, quiet)
  )

  it.live("on independent databases, while one is in use", () =>
    Effect.flatMap(many(2, RedisServer.make()), (servers) =>
      takesTurns((options) =>
        Failover.make({
          members: servers.map(({ url }, at) => ({ layer: RedisClient.layer({ url, ...options }), weight: 2 - at }))
        })
      )
    )
  )

  for (const [name, Servers] of Object.entries({ TestRedis, TestSentinel, TestPrimaryReplica })) {
    it.live(`in memory on ${name}, through a failover`, () =>
      Effect.gen(function* () {
        const servers = yield* Servers.make()
        yield* takesTurns(servers.client)
        yield* goesOnThrough(servers.client, servers.faults, servers.failover({ abrupt: true }))
      }).pipe(Effect.scoped, quiet)
    )
  }

  it.live("in a cluster in memory, through a slot move", () =>
    Effect.gen(function* () {
      const cluster = yield* TestCluster.make()
      const owner = yield* cluster.primaryOf("shard")
      const target = (yield* cluster.primaries).find((node) => node !== owner)
      yield* takesTurns(cluster.client)
      yield* goesOnThrough(cluster.client, cluster.faults, cluster.moveSlot("shard", target))
    }).pipe(Effect.scoped, quiet)
  )
})

it.live("an invalidation follows its key while the slot moves, and a load in flight does not undo it", () =>
  Effect.gen(function* () {
    const cluster = yield* RedisCluster.make({ shards: 2, replicas: 0 })
    const keyspace = Keyspace.make("{{shard}}:{id}", { ttl: "1 hour" })
    for (const once of [false, true]) {
      const client = yield* Cluster.make({ seeds: cluster.seeds, policy: { retry: { once } } })
      const cache = yield* on(client)(steered({ keyspace, redisTimeout: "40 seconds", lease: "1 minute" }))
      const [staying, moved, loading] = ["staying", "moved", "loading"].map((id) => ({ shard: "shard", id }))
      for (const params of [staying, moved]) yield* client.run(keyspace.set(params, "old"))
      const load = yield* start(cache.get(loading))
      yield* until(Effect.sync(() => cache.loads.length === 1))

      const owner = yield* cluster.primaryOf("shard")
      const target = cluster.nodes.find(({ id }) => id !== owner.id)
      const move = yield* cluster.beginMove("shard", target)
      yield* move.moveKeys([keyspace.key(moved)])
      yield* Effect.forEach([staying, moved, loading], (params) => cache.invalidate(params))
      yield* move.moveKeys()
      yield* move.finish

      yield* cache.loads[0].give("old")
      yield* Fiber.join(load)
      expect(yield* target.call("KEYS", "{shard}*")).toEqual([])
    }
  }).pipe(Effect.scoped, quiet)
)

it.effect(
  "a failover that drops an unconfirmed lock stops its holder at the next renewal, and the token still rises",
  inMemory(
    function* ({ server, pass }) {
      yield* pass(1000, 1000)
      const first = yield* holder("job", { lease: "10 seconds" })
      const token = yield* first.token
      yield* server.failover({ abrupt: true })
      const next = yield* contender("job")
      yield* pass(2000)
      expect(yield* next.token).toBeGreaterThan(token)
      expect(yield* Effect.flip(Fiber.join(first.fiber))).toMatchObject({ _tag: "LockLost", reason: "Gone" })
    },
    { replicationLag: "1 second" }
  )
)

describe("under confirm", () => {
  const confirm = { replicas: 1 }

  /** The primary dies the moment that the lock is granted. */
  const survives = Effect.fnUntraced(function* (connect, primary) {
    const [here, there] = yield* many(2, connect({ policy: { confirm, retry: { once: true } } }))
    const doomed = yield* primary
    // Far ahead of the clock, so that only the stored token can give the next.
    yield* on(here)(Redis.hset("redwheel:lock:{shard}job", { token: "9000000000000000" }))
    const first = yield* on(here)(holder("{shard}job"))
    expect(yield* first.token).toBe(9000000000000001)
    yield* doomed.kill
    expect([yield* on(there)(isFree("{shard}job")), first.holds()]).toEqual([false, true])
    expect(yield* primary).not.toBe(doomed)
    yield* first.release
    expect(yield* (yield* on(there)(holder("{shard}job"))).token).toBe(9000000000000002)
  })

  describe.concurrent("on real servers", () => {
    it.live("a lock and its token survive a crash under Sentinel", () =>
      Effect.gen(function* () {
        const { name, seeds, primary } = yield* RedisSentinel.make({ replicas: 2 })
        yield* survives((options) => Sentinel.make({ name, sentinels: seeds, ...options }), primary)
      }).pipe(Effect.scoped, quiet)
    )

    it.live("a lock and its token survive a crash in a cluster", () =>
      Effect.gen(function* () {
        const { seeds, primaryOf } = yield* RedisCluster.make({ replicas: 2 })
        yield* survives((options) => Cluster.make({ seeds, ...options }), primaryOf("shard"))
      }).pipe(Effect.scoped, quiet)
    )
  })

  for (const lostReply of [false, true]) {
    it.effect(
      `a lock is granted only once the replica has it, and so is an invalidation: lost reply ${lostReply}`,
      inMemory(
        function* ({ server, faults, pass }) {
          const prices = yield* counting()
          const failOverAfter = Effect.fnUntraced(function* (effect) {
            yield* pass(2000)
            if (lostReply) yield* faults.inject(Fault.dropReply({ command: "EVALSHA" }))
            const fiber = yield* start(effect)
            yield* pass(900)
            expect(fiber.pollUnsafe()).toBeUndefined()
            while (fiber.pollUnsafe() === undefined) yield* pass(10)
            yield* server.failover({ abrupt: true })
            return yield* Fiber.join(fiber)
          })
          const later = (effect) =>
            Effect.flatMap(start(effect), (fiber) => Effect.andThen(pass(3000), Fiber.join(fiber)))

          expect(yield* prices.get(tea)).toBe(1)
          yield* failOverAfter(prices.invalidate(tea))
          expect(yield* later(prices.get(tea))).toBe(2)

          yield* later(isFree("job"))
          const { token } = yield* failOverAfter(Lock.acquire("job"))
          expect(yield* later(isFree("job"))).toBe(false)
          expect(yield* server.call("HGET", "redwheel:lock:job", "token")).toBe(String(token))
          expect(yield* faults.strikes).toHaveLength(lostReply ? 2 : 0)
        },
        { replicationLag: "1 second", policy: { confirm } }
      )
    )
  }

  it.effect(
    "with no replica, a lock is refused and given back, while a cache still fills",
    inMemory(
      function* ({ server, pass }) {
        const prices = yield* counting()
        expect([yield* prices.get(tea), yield* prices.get(tea)]).toEqual([1, 1])
        const { token } = yield* contender("job")
        yield* pass(7000)
        expect((yield* Effect.flip(token)).reason._tag).toBe("Unconfirmed")
        expect((yield* server.call("HKEYS", "redwheel:lock:job")).sort()).toEqual(["ended", "token"])
      },
      { policy: { confirm } }
    )
  )
})
