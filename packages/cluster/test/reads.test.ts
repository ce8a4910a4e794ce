import { describe, expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Policy, Redis } from "redwheel"
import { ReadFrom } from "redwheel/cluster"
import { Fault, RedisCluster, RedisSentinel } from "redwheel/testing"
import { installedServer } from "../../core/test/commands/suite.ts"
import {
  addresses,
  connect,
  failure,
  on,
  serversOf,
  shared,
  until,
  untilReplicasOnline,
  untilView,
  withClient
} from "./support.ts"

const topologies = [
  ["a cluster", RedisCluster.make({ shards: 1, replicas: 2, proxied: true, nodeTimeout: "15 seconds" })],
  ["a Sentinel group", RedisSentinel.make({ replicas: 2, proxied: true, downAfter: "15 seconds" })]
]
const value = Option.some("v")
const reading = (readFrom, policy = {}) => ({ policy: { ...policy, topology: { readFrom } } })
const read = Effect.map(Effect.replicateEffect(Redis.get("k"), 6), (values) =>
  expect(values).toEqual(Array(6).fill(value))
)

describe.concurrent.each(topologies)("reads on %s", (_, make) => {
  const servers = shared(
    Effect.tap(make, ({ nodes: [primary], settled }) => Effect.andThen(primary.call("SET", "k", "v"), settled))
  )
  const test = (name, options, body) =>
    it.live(
      name,
      withClient(servers, options, function* ({ deployment, client }) {
        yield* untilReplicasOnline(client)
        const [primary, ...replicas] = deployment.nodes
        const readers = (effect = read, command = "GET") => serversOf(deployment, command, effect)
        yield* body({ deployment, client, primary, replicas, readers })
      })
    )

  describe("in turn", { concurrent: false }, () => {
    test("go where the setting around an Effect says", {}, function* ({ primary, replicas, readers }) {
      const readersWith = (setting) => readers(ReadFrom.override(read, setting))
      expect(yield* readers()).toEqual(addresses(primary))
      expect(yield* readersWith("primaryPreferred")).toEqual(addresses(primary))
      expect(yield* readersWith("replica")).toEqual(addresses(...replicas))
      expect(yield* readersWith("replicaPreferred")).toEqual(addresses(...replicas))
      expect(yield* readersWith("any")).toEqual(addresses(primary, ...replicas))
      expect(yield* readersWith((nodes) => nodes.find(({ port }) => port === replicas[1].port))).toEqual(
        addresses(replicas[1])
      )
      expect(yield* readersWith(() => undefined)).toEqual(addresses(primary))
    })

    test("fail clearly under a setting that cannot work", {}, function* () {
      const thrower = () => {
        throw new Error("no")
      }
      for (const setting of ["nearest", "sameZone", thrower]) {
        expect((yield* failure(ReadFrom.override(Redis.get("k"), setting))).tag).toBe("InvalidConfig")
      }
    })

    test(
      "stay on the primary inside a watch, beside writes, and with a cursor",
      reading("replica"),
      function* ({ primary, readers }) {
        expect(yield* readers(Redis.watch("k", Effect.as(Redis.get("k"), [])))).toEqual(addresses(primary))
        expect(yield* readers(Redis.pipeline([Redis.set("k", "v"), Redis.get("k")]))).toEqual(addresses(primary))
        expect(yield* readers(Redis.transaction([Redis.set("k", "v"), Redis.get("k")]))).toEqual(addresses(primary))
        expect(yield* readers(Redis.raw("SSCAN", "set", 0), "SSCAN")).toEqual(addresses(primary))
        for (const scan of [Redis.sscan("set", "0"), Redis.hscan("set", "0"), Redis.zscan("set", "0")]) {
          for (const batch of [Redis.transaction, Redis.pipeline]) {
            expect(yield* readers(batch([scan]), scan.name)).toEqual(addresses(primary))
          }
        }
        expect(yield* readers(Redis.transaction([Redis.scan("0")]), "SCAN")).toEqual(addresses(primary))
        expect(yield* readers(Redis.transaction([Redis.get("k")]))).not.toContain(primary.address)
      }
    )

    test("scan one replica from start to end", reading("replica"), function* ({ deployment, primary, readers }) {
      yield* Redis.mset(Array.from({ length: 100 }, (_, index) => [`{k}${index}`, "v"]))
      yield* deployment.settled
      const scan = Effect.map(Stream.runCollect(Redis.scanStream({ match: "{k}*" })), (keys) =>
        expect(new Set(keys).size).toBe(100)
      )
      const scanned = yield* readers(scan, "SCAN")
      expect([scanned.length, scanned.includes(primary.address)]).toEqual([1, false])
    })

    test("prefer the nearest node, or the client's zone", {}, function* ({ deployment, primary, replicas, readers }) {
      const zoneOf = ({ port }) => (port === replicas[0].port ? "east" : "west")
      const zoned = yield* connect(deployment, { ...reading("sameZone"), zone: "east", zoneOf })
      yield* untilReplicasOnline(zoned)
      expect(yield* readers(Effect.replicateEffect(zoned.run(Redis.get("k")), 6))).toEqual(addresses(replicas[0]))
      expect((yield* zoned.view).map(({ zone }) => zone).sort()).toEqual(["east", "west", "west"])

      for (const far of [primary, replicas[0]]) yield* far.proxy.delay("200 millis")
      const near = yield* connect(deployment, { ...reading("lowestLatency"), eager: true })
      yield* untilReplicasOnline(near)
      yield* untilView(near, (view) => view.every(({ latency }) => latency !== undefined))
      expect(yield* readers(Effect.replicateEffect(near.run(Redis.get("k")), 6))).toEqual(addresses(replicas[1]))
    })

    it.live.skipIf(installedServer.flavour !== "valkey")(
      "find the client's zone from what Valkey states",
      withClient(servers, {}, function* ({ deployment }) {
        const [, , local] = deployment.nodes
        yield* local.call("CONFIG", "SET", "availability-zone", "north")
        const client = yield* connect(deployment, { ...reading("sameZone"), zone: "north", eager: true })
        yield* untilReplicasOnline(client)
        yield* untilView(client, (view) => view.some(({ zone }) => zone === "north"))
        expect(yield* serversOf(deployment, "GET", on(client, read))).toEqual(addresses(local))
      })
    )

    test("fall back as far as the setting allows", {}, function* ({ primary, replicas, readers }) {
      for (const { proxy } of replicas) yield* proxy.refuse()
      expect(yield* readers(ReadFrom.override(read, "replicaPreferred"))).toEqual(addresses(primary))
      const strict = Redis.get("k").pipe(
        ReadFrom.override("replica"),
        Policy.override({ timeout: { total: "200 millis" } })
      )
      expect(yield* failure(strict)).toMatchObject({ tag: "Timeout", outcome: "NotExecuted" })
      yield* replicas[0].proxy.heal
      yield* primary.proxy.refuse()
      expect(yield* readers(ReadFrom.override(read, "primaryPreferred"))).toEqual(addresses(replicas[0]))
    })

    test(
      "are tried on another node after a timeout",
      reading("primaryPreferred", { timeout: { attempt: "300 millis" }, health: { silence: "1 minute" } }),
      function* ({ primary, readers }) {
        yield* Redis.get("k")
        yield* primary.proxy.holdReplies()
        const asked = yield* readers(Effect.map(Redis.get("k"), (got) => expect(got).toEqual(value)))
        expect([asked.includes(primary.address), asked.length > 1]).toEqual([true, true])
      }
    )

    const hedging = {
      hedge: { enabled: true, delay: "20 millis" },
      retry: { maxAttempts: 1 },
      health: { silence: "1 minute" }
    }
    test(
      "are hedged to a second node, within the budget",
      reading("primaryPreferred", hedging),
      function* ({ deployment, primary, replicas, readers }) {
        const broke = yield* connect(
          deployment,
          reading("primaryPreferred", { ...hedging, budget: { ratio: 0, minPerSecond: 0 } })
        )
        yield* untilReplicasOnline(broke)
        yield* Effect.andThen(Redis.get("k"), broke.run(Redis.get("k")))
        yield* primary.proxy.holdReplies()
        expect(yield* readers()).toEqual(
          expect.arrayContaining([primary.address, expect.toBeOneOf(addresses(...replicas))])
        )
        const unhedged = Policy.override(broke.run(Redis.get("k")), { timeout: { attempt: "200 millis" } })
        expect(yield* readers(Effect.flip(unhedged))).toEqual(addresses(primary))
      }
    )

    test(
      "pass over a replica that is loading, and come back to it",
      reading("replica"),
      function* ({ deployment, replicas, readers }) {
        yield* deployment.faults.inject(
          Fault.error("LOADING", { command: "GET", node: replicas[0].address, during: "1 minute" })
        )
        expect(yield* readers()).toEqual(addresses(replicas[1]))
        yield* deployment.faults.clear
        yield* until(Effect.map(readers(), (asked) => asked.length === 2))
      }
    )
  })
})
