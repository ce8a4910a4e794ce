import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { FaultProxy, RedisCluster, RedisSentinel } from "redwheel/testing"
import { addressesOf, examine, finding, redwheel, stateOf } from "./support.ts"

describe.concurrent("a deployment", () => {
  it.live("of Sentinels is drawn and judged", () =>
    Effect.gen(function* () {
      const group = yield* RedisSentinel.make({
        password: "servers-marker",
        sentinelPassword: "sentinels-marker",
        downAfter: "4 seconds"
      })
      const { nodes, sentinels } = group
      const url = `redis://:sentinels-marker@${sentinels[0].address}`
      const env = { REDIS_PASSWORD: "servers-marker" }
      const report = yield* examine(url, { env })
      expect(report).toMatchObject({
        code: 0,
        kind: "sentinel",
        name: "main",
        warnings: [],
        dialled: addressesOf([...nodes, ...sentinels])
      })
      const { out } = yield* redwheel(["doctor", url], env)
      expect(out).toMatch(
        new RegExp(`(  sentinel .*\n){3}  primary +${nodes[0].address} .*\n  └─ replica +${nodes[1].address} `)
      )
      expect(out + report.out).not.toContain("marker")

      expect((yield* examine(url)).problems).toMatchObject([
        { fix: expect.stringContaining("REDIS_PASSWORD"), nodes: { length: 2 } }
      ])
      expect((yield* examine(url, { env, flags: ["--name", "other"] })).problems).toEqual([
        finding("connection", "watches main")
      ])
      const hasty = yield* examine(url, { env, policy: { timeout: { total: "5s" } } })
      expect(hasty).toMatchObject({
        code: 1,
        problems: [finding("failover", "about 7 s (down-after-milliseconds is 4 s), and commands wait 5 s", '"9s"')]
      })
      const patient = { timeout: { total: "5s", failover: "9s" }, commands: { GET: { timeout: { total: "3s" } } } }
      expect(yield* examine(url, { env, policy: patient })).toMatchObject({
        code: 0,
        warnings: [finding("failover", "Commands of GET give up")]
      })
      expect((yield* examine(nodes[0].url, { env })).warnings).toEqual([
        finding("addresses", "Sentinels watch", "Sentinel.layer")
      ])

      yield* nodes[1].call("CONFIG", "SET", "replica-priority", 0)
      yield* sentinels[0].call("SENTINEL", "SET", "main", "quorum", 4)
      expect((yield* examine(url, { env })).problems).toEqual([
        finding("replicas", "may be promoted", "replica-priority"),
        finding("failover", "needs 4 Sentinels, and 3 of 3 are up")
      ])
    })
  )

  it.live("that has just lost a spare replica and a spare Sentinel gets warnings", () =>
    Effect.gen(function* () {
      const { nodes, sentinels } = yield* RedisSentinel.make({ replicas: 2, downAfter: "30 seconds" })
      yield* Effect.all([nodes[2].kill, sentinels[2].kill])
      const report = yield* examine(sentinels[0].url)
      expect(report).toMatchObject({ code: 0, problems: [] })
      expect(report.warnings).toContainEqual(finding("addresses", "cannot be reached", "may be down"))
      expect(report.warnings).toContainEqual(finding("failover", "2 of 3 are up"))
      expect(report.on("replicas")).toMatchObject([{ message: "A primary has 1 working replica." }])
    })
  )

  it.live("whose primary has just died still has the replicas that can take over", () =>
    Effect.gen(function* () {
      const { nodes, sentinels } = yield* RedisSentinel.make({ replicas: 2, downAfter: "30 seconds" })
      yield* nodes[0].kill
      const report = yield* examine(sentinels[0].url, { policy: { confirm: { replicas: 1 } } })
      expect(report.problems).toEqual([finding("addresses", "cannot be reached", "may be down")])
      expect(report.on("replicas")).toMatchObject([{ message: "A primary has 2 working replicas." }])
    })
  )

  it.live("that is a cluster is drawn and judged, with no change to it", () =>
    Effect.gen(function* () {
      const users = [
        "user app on >pw ~* +@all -@dangerous +client|kill",
        "user old on >pw ~* +@all -cluster|shards",
        "user blind on >pw ~* +@read"
      ]
      const cluster = yield* RedisCluster.make({ config: users })
      const { nodes } = cluster
      const as = (user: string) => `redis://${user}:pw@${nodes[0].address}`
      const before = yield* Effect.forEach(nodes, stateOf)
      const report = yield* examine(nodes[4].url)
      expect(yield* Effect.forEach(nodes, stateOf)).toEqual(before)
      expect(report).toMatchObject({ code: 0, kind: "cluster", warnings: [], dialled: addressesOf(nodes) })
      expect(report.nodes.map(({ role }) => role).join()).toBe("primary,replica,primary,replica,primary,replica")
      expect(report.nodes.reduce((sum, { slots }) => sum + slots, 0)).toBe(16_384)
      expect(report.on("failover")).toMatchObject([
        { message: expect.stringContaining("6 s (cluster-node-timeout is 2 s)") }
      ])

      expect((yield* examine(as("old"))).nodes.filter(({ slots }) => slots > 0)).toHaveLength(3)
      expect((yield* examine(as("blind"))).problems).toEqual([finding("connection", "NOPERM", "+cluster|shards")])
      const modest = yield* examine(as("app"))
      expect(modest.kind).toBe("cluster")
      expect(modest.on("failover")).toEqual([
        finding("failover", "is taken to be 15 s), and commands wait 60 s", "+config|get")
      ])

      const shut = yield* FaultProxy.make({ target: nodes[3] })
      yield* shut.refuse()
      yield* nodes[3].call("CONFIG", "SET", "cluster-announce-port", shut.port)
      const misled = yield* examine(nodes[3].url)
      expect(misled.problems).toEqual([finding("replicas", "no working replica")])
      expect(misled.warnings).toMatchObject([
        { topic: "addresses", nodes: [shut.address], fix: expect.stringContaining("mapAddress") }
      ])
      yield* nodes[3].call("CONFIG", "SET", "cluster-announce-port", 0)

      yield* nodes[0].kill
      yield* cluster.settled
      const promoted = yield* cluster.primaryOf(0)
      const wounded = yield* examine(promoted.url)
      expect(wounded.problems).toMatchObject([{ topic: "replicas", nodes: [promoted.address] }])
      expect(wounded.nodes).toContainEqual(expect.objectContaining({ address: nodes[0].address, state: "down" }))
    })
  )

  it.live("of one shard has no majority, and its unserved slots are named", () =>
    Effect.gen(function* () {
      const { nodes } = yield* RedisCluster.make({ shards: 1, replicas: 0 })
      yield* nodes[0].call("CLUSTER", "DELSLOTS", 1, 2)
      expect((yield* examine(nodes[0].url)).problems).toEqual([
        finding("writes", "holds the cluster to be down"),
        finding("replicas", "no working replica"),
        finding("failover", "No node serves 2 slots"),
        finding("failover", "no majority")
      ])
    })
  )
})
