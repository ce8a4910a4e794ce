import { describe, expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Redis } from "redwheel"
import { RedisCluster, RedisSentinel } from "redwheel/testing"
import { connect, failure, inTurn, k0, k1, k2, shared, until, withClient } from "./support.ts"

/** A hundred keys in one slot of each shard, and three hundred all over. */
const keys = [`{${k0}}`, `{${k1}}`, `{${k2}}`, "x", "y", "z"].flatMap((stem) =>
  Array.from({ length: 100 }, (_, index) => `${stem}:${index}`)
)
const fill = Effect.fnUntraced(function* (deployment) {
  yield* Redis.mset(keys.map((key) => [key, "v"]))
  yield* deployment.settled
})

/** Scans everything, and runs each interruption before the page of that number. Gives the keys that were missed. */
const missedThrough = Effect.fnUntraced(function* (interruptions: Record<number, Effect.Effect<unknown, unknown>>) {
  const seen = new Set<string>()
  let pages = 0
  for (let cursor = "0"; pages === 0 || cursor !== "0"; pages++) {
    yield* interruptions[pages] ?? Effect.void
    const page = yield* Redis.scan(cursor, { count: 10 })
    for (const key of page.items) seen.add(key)
    cursor = page.cursor
  }
  expect(pages).toBeGreaterThan(Math.max(...Object.keys(interruptions).map(Number)))
  return keys.filter((key) => !seen.has(key))
})

describe.concurrent("SCAN", () => {
  inTurn("as slots move", () => {
    const cluster = shared(RedisCluster.make({ replicas: 0, nodeTimeout: "15 seconds" }))
    const test = (name, body) =>
      it.live(
        name,
        withClient(cluster, {}, function* ({ deployment }) {
          yield* fill(deployment)
          yield* body(deployment, deployment.nodes)
        })
      )

    test("covers every shard, with a cursor that another client can resume", function* (deployment) {
      expect((yield* Stream.runCollect(Redis.scanStream())).toSorted()).toEqual(keys.toSorted())
      expect((yield* Stream.runCollect(Redis.scanStream({ match: "x:1?", type: "string" }))).length).toBe(10)
      const first = yield* Redis.scan("0", { count: 250 })
      const rest = yield* (yield* connect(deployment)).run(Redis.scan(first.cursor, { count: 10_000 }))
      expect([rest.cursor, [...first.items, ...rest.items].toSorted()]).toEqual(["0", keys.toSorted()])
      for (const cursor of ["17", "", "W10"]) expect((yield* failure(Redis.scan(cursor))).tag).toBe("InvalidArgument")
    })

    test("misses no key of a slot that moves to a shard already scanned", function* (deployment, [first, , last]) {
      expect(yield* missedThrough({ 25: deployment.moveSlot(k2, first) })).toEqual([])
      yield* deployment.moveSlot(k2, last)
    })

    test("misses no key of a slot that leaves the shard being scanned, and comes back", function* (deployment, [
      first,
      second
    ]) {
      expect(yield* missedThrough({ 2: deployment.moveSlot(k0, second), 7: deployment.moveSlot(k0, first) })).toEqual(
        []
      )
    })

    test("misses no key of a slot that stays half moved", function* (deployment, [first, , last]) {
      const move = yield* deployment.beginMove(k2, first)
      yield* move.moveKeys(keys.filter((key) => key.startsWith(`{${k2}}`)).slice(0, 50))
      expect(yield* missedThrough({})).toEqual([])
      yield* move.finish
      yield* deployment.moveSlot(k2, last)
    })

    test("finds a shard that the client has not heard of, as KEYS and DBSIZE do", function* (deployment) {
      const [counter, lister] = [yield* connect(deployment), yield* connect(deployment)]
      yield* deployment.moveSlot(k1, yield* deployment.addShard())
      expect(yield* missedThrough({})).toEqual([])
      expect(yield* counter.run(Redis.dbsize())).toBe(keys.length)
      expect((yield* lister.run(Redis.keys("*"))).length).toBe(keys.length)
    })

    test("leaves no node running after SHUTDOWN", function* (deployment) {
      yield* Redis.shutdown({ save: false })
      for (const node of deployment.nodes) yield* until(Effect.map(node.state, (state) => state === "stopped"))
    })
  })

  const patient = { policy: { timeout: { total: "40 seconds" } } }

  it.live(
    "misses no key when a cluster's primary is killed",
    withClient(RedisCluster.make(), patient, function* ({ deployment }) {
      yield* fill(deployment)
      expect(yield* missedThrough({ 10: deployment.nodes[0].kill })).toEqual([])
    })
  )

  it.live(
    "SSCAN misses no member when the shard fails over, or the key's slot moves",
    withClient(RedisCluster.make(), patient, function* ({ deployment }) {
      yield* Redis.sadd(k0, keys)
      const moved = Effect.flatMap(deployment.primaryOf(k1), (node) => deployment.moveSlot(k0, node))
      for (const change of [deployment.failover(k0), moved]) {
        yield* deployment.settled
        const members = Redis.sscanStream(k0).pipe(
          Stream.mapEffect((member, index) => Effect.as(index === 300 ? change : Effect.void, member))
        )
        expect(new Set(yield* Stream.runCollect(members)).size).toBe(keys.length)
      }
    })
  )

  it.live(
    "misses no key when the server restarts or fails over under Sentinel",
    withClient(RedisSentinel.make({ persistence: true, downAfter: "15 seconds" }), patient, function* ({ deployment }) {
      yield* fill(deployment)
      const restart = Effect.andThen(deployment.nodes[0].restart(), deployment.settled)
      expect(yield* missedThrough({ 20: restart, 40: deployment.failover })).toEqual([])
    })
  )
})
