import { describe, expect, it } from "@effect/vitest"
import { Cause, Deferred, Effect, Layer, Logger, Option, Schema } from "effect"
import { PersistedQueue, Redis as Store } from "effect/persistence"
import { Redis, RedisPersistence, RedisPromise } from "redwheel"
import { Cluster, Sentinel } from "redwheel/cluster"
import { RedisCluster, RedisSentinel } from "redwheel/testing"
import { exported } from "../../../core/test/ecosystem/otlp.ts"
import { runStoresAcross } from "../../../core/test/ecosystem/stores.ts"
import { quiet } from "../../../core/test/support.ts"
import { crash } from "./crash.ts"

const policy = { timeout: { total: "40 seconds" } } as const

const onReserved = (...commands: Array<string>) =>
  Store.Redis.use((redis) => redis.reserve).pipe(
    Effect.flatMap(({ send }) => Effect.forEach(commands, (command) => send(...command.split(" ")))),
    Effect.scoped,
    Effect.provide(RedisPersistence.layer)
  )

describe.concurrent("Effect's stores go on through a failover", () => {
  it.live("in a cluster", () =>
    Effect.gen(function* () {
      const cluster = yield* RedisCluster.make()
      const doomed = yield* cluster.primaryOf("{jobs}")
      const others = (yield* cluster.primaries).filter((node) => node !== doomed)
      const failEveryShardOver = Effect.andThen(Effect.forEach(others, cluster.failover), crash(doomed))
      const client = Cluster.layer({ seeds: cluster.seeds, policy })
      yield* Effect.provide(runStoresAcross(failEveryShardOver), client)
      expect(yield* cluster.primaries).not.toContain(doomed)
    }).pipe(Effect.scoped, quiet)
  )

  it.live("under Sentinel, and so does reserving a connection", () =>
    Effect.gen(function* () {
      const group = yield* RedisSentinel.make()
      const doomed = yield* group.primary
      const reserving = Effect.map(onReserved("INCR reserved"), (replies) => expect(replies).toEqual([1]))
      const client = Sentinel.layer({ name: group.name, sentinels: group.seeds, policy })
      yield* Effect.gen(function* () {
        const crashed = yield* Deferred.make()
        const stores = runStoresAcross(Effect.andThen(crash(doomed), Deferred.succeed(crashed, undefined)))
        yield* Effect.all([stores, Effect.andThen(Deferred.await(crashed), reserving)], { concurrency: 2 })
      }).pipe(Effect.provide(client))
      expect(yield* group.primary).not.toBe(doomed)
    }).pipe(Effect.scoped, quiet)
  )
})

it.layer(RedisCluster.layer({ replicas: 0 }), { excludeTestServices: true })("in a cluster", (it) => {
  const client = (options = {}) =>
    Layer.unwrap(RedisCluster.useSync(({ seeds }) => Cluster.layer({ seeds, policy, ...options })))
  const moveElsewhere = Effect.fnUntraced(function* (key: string) {
    const cluster = yield* RedisCluster
    const owner = yield* cluster.primaryOf(key)
    const target = (yield* cluster.primaries).find((node) => node !== owner)
    yield* cluster.moveSlot(key, target)
    return target
  })

  it.effect("a reserved connection goes to its first key's node, also after the slot has moved", () =>
    Effect.gen(function* () {
      for (const key of ["a", "b", "c"]) {
        expect((yield* onReserved(`WATCH ${key}`, "MULTI", `INCR ${key}`, "EXEC")).at(-1)).toEqual([1])
      }
      yield* moveElsewhere("a")
      expect(yield* onReserved("INCR a")).toEqual([2])
    }).pipe(Effect.provide(client()))
  )

  it.effect("a queue whose hash tag is in its name rather than the prefix is refused, and keeps its jobs", () =>
    Effect.gen(function* () {
      const warning = yield* Deferred.make()
      const listening = Logger.layer([Logger.make(({ cause }) => Deferred.doneUnsafe(warning, Effect.succeed(cause)))])
      const queues = PersistedQueue.layer.pipe(
        Layer.provide(PersistedQueue.layerStoreRedis()),
        Layer.provide(RedisPersistence.layer)
      )
      const cause = yield* Effect.gen(function* () {
        const queue = yield* PersistedQueue.make({ name: "{misplaced}", schema: Schema.String })
        yield* queue.offer("job")
        return yield* Effect.raceFirst(queue.take(Effect.die), Deferred.await(warning))
      }).pipe(Effect.provide(queues), Effect.provide(listening))
      expect(Cause.squash(cause).cause.reason._tag).toBe("CrossSlot")
      expect(yield* Redis.llen("effectq:{misplaced}")).toBe(1)
    }).pipe(Effect.provide(client()))
  )

  it.effect("a split command is one span and one measurement, and a redirect is an event", () =>
    Effect.gen(function* () {
      let target
      const work = Effect.gen(function* () {
        yield* Effect.all([Redis.mget(["a", "b", "c"]), Redis.dbsize(), Redis.scan("0")])
        yield* Redis.pipeline([Redis.mget(["a", "b"]), Redis.get("c")])
        target = yield* moveElsewhere("moving")
        yield* Redis.get("moving")
      })
      const { spans, points } = yield* exported(Effect.provide(work, client({ metrics: true })))
      expect(spans.map(({ name }) => name)).toEqual(["MGET", "DBSIZE", "SCAN", "PIPELINE", "GET"])
      expect(spans[0].attributes).not.toHaveProperty(["server.port"])
      expect(spans[4].attributes["server.port"]).toBe(target.port)
      expect(spans[4].events).toEqual([
        { name: "redirect", "redwheel.redirect": "MOVED", "redwheel.node": target.address }
      ])
      const counts = points("db.client.operation.duration").map((point) => [point["db.operation.name"], point.value])
      expect(counts).toEqual(spans.map(({ name }) => [name, 1]))
      expect(points("redwheel.topology.refreshes")).toContainEqual(expect.objectContaining({ changed: "true" }))
    })
  )

  it.effect("Promises run on the cluster's Layer", () =>
    RedisCluster.use(({ seeds }) =>
      Effect.promise(async () => {
        await using redis = await RedisPromise.connect(Cluster.layer({ seeds }))
        await redis.mset({ x: "1", y: "2" })
        expect(await redis.mget("x", "y")).toEqual([Option.some("1"), Option.some("2")])
      })
    )
  )
})
