import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Redis } from "redwheel"
import { Cluster, ReadFrom } from "redwheel/cluster"
import { RedisCluster, RedisServer } from "redwheel/testing"
import {
  connect,
  failure,
  k0,
  k1,
  k2,
  on,
  openLoop,
  scenario,
  shared,
  start,
  until,
  untilReplicasOnline
} from "./support.ts"

const { flavour, version } = await Effect.runPromise(Effect.scoped(RedisServer.make()))
const atLeast = (wanted) => version.localeCompare(wanted, "en", { numeric: true }) >= 0
const hasDatabases = flavour === "valkey" && atLeast("9.0")
const migratesAtomically = hasDatabases || (flavour === "redis" && atLeast("8.4"))

const policy = { timeout: { total: "30 seconds" } }
const clean = { failedReads: [], failedWrites: [], duplicates: 0, lost: [] }

const cluster = shared(
  RedisCluster.make({ nodeTimeout: "15 seconds", config: hasDatabases ? ["cluster-databases 4"] : [] })
)

/** Moves the key's slot, with those around it, by the server's own atomic migration. */
const migrate = Effect.fnUntraced(function* (deployment, key, target) {
  const source = yield* deployment.primaryOf(key)
  const slot = yield* source.call("CLUSTER", "KEYSLOT", key)
  const range = [slot - 20, slot + 20]
  const begin =
    flavour === "redis"
      ? target.call("CLUSTER", "MIGRATION", "IMPORT", ...range)
      : source.call("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", ...range, "NODE", target.id)
  // It is refused while the slots' last migration is being cleaned up.
  yield* until(Effect.isSuccess(begin))
  yield* until(Effect.map(Effect.option(deployment.primaryOf(key)), (owner) => Option.getOrUndefined(owner) === target))
  yield* deployment.settled
})

const nextMessage = (feed) => Effect.repeat(feed.next, { while: ({ _tag }) => _tag === "Gap" })

describe.runIf(migratesAtomically)("an atomic slot migration", () => {
  for (const protocol of [2, 3]) {
    const database = hasDatabases ? protocol : 0
    const key = (name) => `{${k0}}${protocol} ${name}`

    it.live(
      `fails no command, and takes sharded subscriptions, cached reads and blocked pops along, in RESP${protocol}`,
      scenario(function* () {
        const deployment = yield* cluster
        const [home, away] = deployment.nodes
        const [client, other, idle] = yield* Effect.replicateEffect(
          connect(deployment, { policy, protocol, database }),
          3
        )
        const cachedPrice = Redis.cached(Redis.get(key("price")))
        yield* on(client, function* () {
          yield* Redis.mset(Object.fromEntries(Array.from({ length: 2000 }, (_, at) => [key(at), "x".repeat(500)])))
          const loads = [yield* openLoop({ key: key("plain") }), yield* openLoop({ key: key("once"), once: true })]
          // This client sends nothing that could be redirected, so only the server's own word moves what it holds.
          const feed = yield* on(idle, Redis.ssubscribe(key("news")))
          for (const target of [away, home]) {
            yield* other.run(Redis.set(key("price"), "old"))
            const reader = yield* connect(deployment, { policy, protocol, database })
            for (const one of [client, reader]) yield* until(Effect.map(on(one, cachedPrice), Option.contains("old")))
            const pop = yield* start(other.run(Redis.raw("BLPOP", key("jobs"), 0)))
            const source = yield* deployment.primaryOf(k0)
            yield* until(Effect.map(source.call("INFO", "clients"), (info) => info.includes("blocked_clients:1")))
            yield* migrate(deployment, k0, target)

            expect((yield* feed.next)._tag).toBe("Gap")
            expect(yield* Redis.spublish(key("news"), target.id)).toBe(1)
            expect(yield* nextMessage(feed)).toMatchObject({ value: target.id })
            yield* Redis.rpush(key("jobs"), "job")
            expect(yield* Fiber.join(pop)).toEqual([key("jobs"), "job"])
            yield* other.run(Redis.set(key("price"), "new"))
            for (const one of [client, reader]) yield* until(Effect.map(on(one, cachedPrice), Option.contains("new")))
            for (const load of loads) yield* load.progress
          }
          for (const load of loads) expect(yield* load.stop).toMatchObject(clean)
        })
      })
    )
  }

  it.live(
    "hides no key from a scan that it interrupts, nor from replica reads",
    scenario(function* () {
      const deployment = yield* cluster
      const client = yield* connect(deployment, { policy })
      const keys = Array.from({ length: 300 }, (_, at) => `{${k1}}scanned ${at}`)
      yield* on(client, function* () {
        yield* Redis.mset(Object.fromEntries(keys.map((key) => [key, "v"])))
        yield* deployment.settled
        yield* untilReplicasOnline(client)
        const seen = new Set()
        let missed = 0
        const read = Effect.map(
          ReadFrom.override(Redis.get(keys[0]), "replica"),
          (value) => (missed += Number(Option.isNone(value)))
        )
        const reads = yield* start(Effect.forever(read))
        // The slot moves to a shard that the scan has finished.
        yield* Stream.runForEach(Redis.scanStream({ match: "*scanned*", count: 10 }), (key) =>
          seen.add(key).size === 1 ? migrate(deployment, k1, deployment.nodes[0]) : Effect.void
        )
        expect(seen).toEqual(new Set(keys))
        expect([reads.pollUnsafe(), missed]).toEqual([undefined, 0])
        yield* Fiber.interrupt(reads)
      })
    })
  )
})

describe.runIf(hasDatabases)("a numbered database in a cluster", () => {
  it.live(
    "holds for every kind of connection and command, also after a failover",
    scenario(function* () {
      const deployment = yield* cluster
      const zero = yield* connect(deployment, { policy })
      const client = yield* Cluster.make({ seeds: deployment.seeds.map((url) => `${url}/1`), policy })
      const keys = [k0, k1, k2]
      yield* zero.run(Redis.mset(Object.fromEntries(keys.map((key) => [key, "zero"]))))
      yield* on(client, function* () {
        yield* Redis.mset(Object.fromEntries(keys.map((key) => [key, "one"])))
        const check = Effect.gen(function* () {
          yield* deployment.settled
          yield* untilReplicasOnline(client)
          const one = Option.some("one")
          expect(yield* Redis.mget(keys)).toEqual([one, one, one])
          expect(yield* ReadFrom.override(Redis.get(k2), "replica")).toEqual(one)
          expect(yield* Redis.cached(Redis.get(k2))).toEqual(one)
          expect(
            yield* Redis.watch(
              k2,
              Effect.map(Redis.raw("GET", k2), (seen) => [Redis.echo(seen)])
            )
          ).toEqual(["one"])
          expect(new Set(yield* Stream.runCollect(Redis.scanStream()))).toEqual(new Set(keys))
          expect(yield* Redis.dbsize()).toBe(3)
        })
        yield* check
        yield* deployment.failover(k2)
        yield* check
        expect(yield* Redis.once(Redis.append(k2, "!"))).toBe(4)
        yield* Redis.flushdb()
        expect(yield* Redis.dbsize()).toBe(0)
      })
      expect(yield* zero.run(Redis.mget(keys))).toEqual(keys.map(() => Option.some("zero")))
    })
  )
})

it.live(
  "a database that the cluster lacks is refused at the start, with what it takes",
  scenario(function* () {
    const { url } = yield* RedisServer.make({ config: ["cluster-enabled yes"] })
    expect(yield* failure(Cluster.make({ seeds: [url], database: 1 }))).toMatchObject({
      tag: "InvalidConfig",
      message: expect.stringMatching(/refused database 1.*cluster-databases/)
    })
  })
)
