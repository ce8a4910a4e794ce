import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Policy, Redis } from "redwheel"
import { RedisCluster, RedisSentinel } from "redwheel/testing"
import { connect, freshKeyIn, k0, k1, on, scenario, shared, start, until, withClient } from "./support.ts"

const silent = (client) =>
  until(Effect.map(client.health, ({ nodes }) => nodes.some(({ state }) => state === "silent")))

describe.concurrent("a primary that is paused for its failover", () => {
  it.live(
    "gives the writes that it holds back to its successor, under Sentinel",
    scenario(function* () {
      const group = yield* RedisSentinel.make()
      const old = yield* group.primary
      yield* on(yield* connect(group), function* () {
        yield* Redis.get("connected")
        yield* old.call("CLIENT", "PAUSE", 60_000, "WRITE")
        const writes = [Redis.rpush("k", 1), Redis.transaction([Redis.rpush("k", 2)]), Redis.rpush("k", 3)]
        const held = yield* Effect.forEach(writes, start)
        yield* until(Effect.map(old.call("INFO", "clients"), (info) => info.includes("blocked_clients:1")))
        yield* until(Effect.isSuccess(group.sentinels[0].call("SENTINEL", "FAILOVER", group.name)))
        expect(yield* Fiber.joinAll(held)).toEqual([1, [2], 3])
        expect(yield* Redis.lrange("k", 0, -1)).toEqual(["1", "2", "3"])
        expect(yield* old.call("LLEN", "k")).toBe(0)
      })
    }),
    60_000
  )

  it.live(
    "gives it a watch's commit and a blocking move as well",
    scenario(function* () {
      const group = yield* RedisSentinel.make()
      const old = yield* group.primary
      yield* on(yield* connect(group), function* () {
        yield* Redis.confirmed(Redis.rpush("jobs", "job"), { replicas: 1 })
        yield* old.call("CLIENT", "PAUSE", 60_000, "WRITE")
        const pooled = [
          Redis.watch("w", Effect.succeed([Redis.incr("w")])),
          Redis.raw("BLMOVE", "jobs", "done", "LEFT", "LEFT", 0)
        ]
        const held = yield* Effect.forEach(pooled, start)
        yield* until(Effect.map(old.call("INFO", "clients"), (info) => info.includes("blocked_clients:2")))
        yield* until(Effect.isSuccess(group.sentinels[0].call("SENTINEL", "FAILOVER", group.name)))
        expect(yield* Fiber.joinAll(held)).toEqual([[1], "job"])
        expect(yield* Redis.exists("w", "done")).toBe(2)
        expect(yield* old.call("EXISTS", "w", "done")).toBe(0)
      })
    }),
    60_000
  )

  it.live(
    "is listened to though it answers nobody, in a cluster",
    scenario(function* () {
      const cluster = yield* RedisCluster.make({ nodeTimeout: "15 seconds", proxied: true })
      const old = yield* cluster.primaryOf(k0)
      const client = yield* connect(cluster, { policy: { health: { silence: 100 }, queue: { drainTimeout: 30_000 } } })
      const heir = (yield* client.view).find(({ primaryId }) => primaryId === old.id)
      yield* on(client, function* () {
        yield* Redis.get(k0)
        yield* old.proxy.holdRequests()
        const write = yield* start(Redis.incr(k0))
        yield* silent(client)
        yield* cluster.nodes.find(({ id }) => id === heir.id).call("CLUSTER", "FAILOVER")
        yield* Redis.get(`{${k0}}served by the heir`)
        yield* old.proxy.releaseRequests
        expect(yield* Fiber.join(write)).toBe(1)
      })
    }),
    60_000
  )
})

describe("a write to two keys of a half-moved slot", () => {
  const cluster = shared(RedisCluster.make({ replicas: 0, proxied: true }))

  const halfMoved = Effect.fnUntraced(function* (deployment, stem) {
    const tag = yield* freshKeyIn(deployment, k0, stem)
    const [gone, kept] = [`{${tag}}gone`, `{${tag}}kept`]
    yield* Redis.mset({ [gone]: 0, [kept]: 0 })
    const move = yield* deployment.beginMove(tag, yield* deployment.primaryOf(k1))
    yield* move.moveKeys([gone])
    const refusals = Effect.map(
      Effect.forEach([move.source, move.target], (node) => node.call("INFO", "errorstats")),
      (infos) => infos.reduce((sum, info) => sum + Number(/errorstat_TRYAGAIN:count=(\d+)/.exec(info)?.[1] ?? 0), 0)
    )
    const before = yield* refusals
    const refused = (times) => until(Effect.map(refusals, (count) => count >= before + times))
    return { gone, kept, move, refused }
  })

  for (const [name, policy, first] of [
    ["once the move is known", {}, ({ gone }) => Redis.get(gone)],
    ["under once", Policy.presets.exactlyOnce, () => Effect.void]
  ]) {
    for (const form of ["mset", "transaction"]) {
      it.live(
        `is not passed by a write to one of them, ${name}: ${form}`,
        withClient(cluster, { policy: { ...policy, topology: { maxRedirects: 3 } } }, function* ({ deployment }) {
          const slot = yield* halfMoved(deployment, name + form)
          const { gone, kept, move, refused } = slot
          yield* first(slot)
          const both =
            form === "mset"
              ? Redis.mset({ [gone]: 5, [kept]: 5 })
              : Redis.transaction([Redis.incrby(gone, 5), Redis.incrby(kept, 5)])
          const writes = [yield* start(both), yield* start(Redis.incr(kept))]
          yield* Effect.raceFirst(refused(5), Fiber.await(writes[0]))
          yield* move.finish
          expect((yield* Fiber.joinAll(writes))[1]).toBe(6)
        })
      )
    }
  }
})
