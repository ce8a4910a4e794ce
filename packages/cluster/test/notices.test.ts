import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { Redis } from "redwheel"
import { Cluster, PrimaryReplica } from "redwheel/cluster"
import { FaultProxy, RedisCluster, RedisServer } from "redwheel/testing"
import { eventsOf, on, openLoop, scenario, start, until, untilView } from "./support.ts"

const clean = { failedReads: [], failedWrites: [], duplicates: 0, lost: [] }
const policy = { timeout: { total: "30 seconds" } }

const doorTo = (target) => FaultProxy.make({ target, maintenanceNotices: true })

const announce = (from, to) => from.faults.announce({ _tag: "Moving", within: "30 seconds", to: to.address })

const untilAt = (client, ...doors) =>
  untilView(client, (view) => view.map(({ address }) => address).join() === doors.map(({ address }) => address).join())

const replicaOf = Effect.fnUntraced(function* (primary) {
  const replica = yield* RedisServer.make({ config: [`replicaof ${primary.host} ${primary.port}`] })
  yield* until(Effect.map(replica.call("INFO", "replication"), (info) => info.includes("master_link_status:up")))
  return replica
})

describe.concurrent("MOVING under PrimaryReplica", () => {
  it.live(
    "takes commands, a blocked pop and a subscription from address to address, and fails none",
    scenario(function* () {
      const server = yield* RedisServer.make()
      const [a, b, c] = yield* Effect.replicateEffect(doorTo(server), 3)
      const client = yield* PrimaryReplica.make({ seeds: [a.url], policy })
      yield* on(client, function* () {
        const news = yield* Redis.subscribe("news")
        const pop = yield* start(Redis.raw("BLPOP", "jobs", 0))
        const load = yield* openLoop()
        for (const [from, to] of [
          [a, b],
          [b, c],
          [c, a]
        ]) {
          yield* to.heal
          yield* load.progress
          yield* announce(from, to)
          yield* untilAt(client, to)
          yield* from.awaitOpenSockets(0)
          yield* from.refuse()
          expect((yield* news.next)._tag).toBe("Gap")
        }
        yield* server.call("RPUSH", "jobs", "job")
        expect(yield* Fiber.join(pop)).toEqual(["jobs", "job"])
        expect(yield* load.stop).toMatchObject(clean)
      })
    })
  )

  it.live(
    "tries the new address until it answers, and returns to the seed when it has gone",
    scenario(function* () {
      const server = yield* RedisServer.make()
      const [old, next] = yield* Effect.replicateEffect(doorTo(server), 2)
      const client = yield* PrimaryReplica.make({ seeds: [old.url], policy })
      yield* client.run(Redis.ping())
      yield* next.refuse()
      yield* announce(old, next)
      yield* untilView(client, (view) => view.some(({ health }) => health === "failed"))
      expect(yield* client.run(Redis.incr("n"))).toBe(1)
      yield* next.heal
      yield* untilAt(client, next)
      yield* next.refuse()
      expect(yield* client.run(Redis.get("n"))).toEqual(Option.some("1"))
    })
  )

  it.live(
    "takes the primary that its own has named, though that was never its replica",
    scenario(function* () {
      const [a, b] = yield* Effect.replicateEffect(RedisServer.make(), 2, { concurrency: 2 })
      const [old, next] = yield* Effect.forEach([a, b], doorTo)
      const client = yield* PrimaryReplica.make({ seeds: [old.url], policy })
      const { tagged } = yield* eventsOf(client)
      yield* client.run(Redis.ping())
      yield* announce(old, next)
      yield* untilAt(client, next)
      yield* client.run(Redis.set("k", "v"))
      expect([yield* b.call("GET", "k"), tagged("Disputed")]).toEqual(["v", []])
    })
  )

  it.live(
    "moves a reader, and writes to a named replica only once it has been promoted",
    scenario(function* () {
      const primary = yield* RedisServer.make()
      const [replica, heir] = yield* Effect.replicateEffect(replicaOf(primary), 2, { concurrency: 2 })
      const [writer, reader, nextReader, nextWriter] = yield* Effect.forEach([primary, replica, replica, heir], doorTo)
      const client = yield* PrimaryReplica.make({ seeds: [writer.url, reader.url], policy, eager: true })
      const { tagged } = yield* eventsOf(client)
      yield* untilView(client, (view) => view.every(({ state }) => state === "ready"))
      yield* announce(reader, nextReader)
      yield* untilAt(client, writer, nextReader)
      yield* announce(writer, nextWriter)
      yield* untilAt(client, writer, nextReader, nextWriter)
      expect([yield* client.run(Redis.incr("n")), yield* primary.call("GET", "n")]).toEqual([1, "1"])
      yield* heir.call("REPLICAOF", "NO", "ONE")
      yield* untilAt(client, nextWriter, nextReader)
      yield* client.run(Redis.set("k", "v"))
      expect([yield* heir.call("GET", "k"), tagged("Disputed")]).toEqual(["v", []])
    })
  )
})

it.live(
  "MOVING has a cluster's client ask for the topology until it gives the new address",
  scenario(function* () {
    const { nodes } = yield* RedisCluster.make({ shards: 1, replicas: 0 })
    const [old, next] = yield* Effect.replicateEffect(doorTo(nodes[0]), 2)
    let door = old
    const mapAddress = () => door
    const client = yield* Cluster.make({
      seeds: [old.url],
      mapAddress,
      policy: { ...policy, topology: { refreshInterval: "1 hour" } }
    })
    yield* on(client, function* () {
      const load = yield* openLoop()
      yield* load.progress
      yield* old.faults.clearRecord
      yield* announce(old, next)
      yield* old.awaitRequest({ command: "CLUSTER SHARDS", count: 2 })
      door = next
      yield* untilAt(client, next)
      yield* load.progress
      expect(yield* load.stop).toMatchObject(clean)
    })
  })
)
