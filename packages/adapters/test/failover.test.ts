import { Effect, Layer } from "effect"
import { RedisClient } from "redwheel"
import { Cluster, Failover, PrimaryReplica, Sentinel } from "redwheel/cluster"
import {
  RedisCluster,
  RedisSentinel,
  RedisServer,
  TestCluster,
  TestPrimaryReplica,
  TestRedis,
  TestSentinel
} from "redwheel/testing"
import { beforeAll, describe, it } from "vitest"
import { replicaOf } from "../../core/test/support.ts"
import { crash } from "../../testing/test/topologies/crash.ts"
import { stories, tag } from "./libraries.ts"
import { suiteScope } from "./support.ts"

const policy = { timeout: { total: "40 seconds" } } as const

const inMemory = (making, fault) =>
  Effect.map(making, (servers) => ({
    layer: Layer.effect(RedisClient, servers.client({ policy })),
    fault: fault(servers)
  }))

/** Each gives a client's Layer, and a fault that does not wait for the recovery. */
const deployments = {
  "a cluster whose primary is killed": Effect.gen(function* () {
    const cluster = yield* RedisCluster.make()
    const layer = Cluster.layer({ seeds: cluster.seeds, policy })
    return { layer, fault: crash(yield* cluster.primaryOf(tag)) }
  }),
  "Sentinel, whose primary is killed": Effect.gen(function* () {
    const group = yield* RedisSentinel.make()
    return {
      layer: Sentinel.layer({ name: group.name, sentinels: group.seeds, policy }),
      fault: crash(yield* group.primary)
    }
  }),
  // The Sentinels stand in for a managed service: they promote, and the client is not told of them.
  "a primary that is killed, and its replica": Effect.gen(function* () {
    const group = yield* RedisSentinel.make()
    const layer = PrimaryReplica.layer({ seeds: group.nodes.map(({ url }) => url), policy })
    return { layer, fault: crash(yield* group.primary) }
  }),
  "one server that restarts, over RESP2": Effect.map(RedisServer.make({ persistence: true }), (server) => ({
    layer: RedisClient.layer({ url: server.url, protocol: 2, policy }),
    fault: server.restart()
  })),
  "a switch to a database that has a copy": Effect.gen(function* () {
    const east = yield* RedisServer.make()
    const west = yield* replicaOf(east)
    const members = [east, west].map(({ url }, at) => ({ layer: RedisClient.layer({ url, policy }), weight: 2 - at }))
    return {
      layer: Failover.layer({ members }),
      fault: Effect.andThen(crash(east), west.call("REPLICAOF", "NO", "ONE"))
    }
  }),
  "a failover in memory": inMemory(TestRedis.make(), (server) => server.failover()),
  "a cluster's failover in memory": inMemory(TestCluster.make(), (cluster) => cluster.failover(tag)),
  "a replica's promotion in memory": inMemory(TestPrimaryReplica.make(), (group) => group.failover()),
  // Until the end of its connection has reached the client, a script that it sends has an unknown outcome.
  "Sentinel's failover in memory": inMemory(TestSentinel.make(), ({ primary, settle }) =>
    Effect.andThen(Effect.flatMap(primary, crash), settle)
  )
}

describe.concurrent.each(Object.entries(deployments))("through %s", (_, deployment) => {
  const { run, connect, atEnd } = suiteScope()
  const endings = new Map<string, Promise<void>>()

  // One fault serves every library, and each meets it with commands waiting.
  beforeAll(async () => {
    const { layer, fault } = await run(deployment)
    const setting = { client: await connect(layer), other: await connect(layer), atEnd }
    const begun = await Promise.all(Object.entries(stories).map(async ([name, begin]) => [name, await begin(setting)]))
    await run(fault)
    for (const [name, goOn] of begun) endings.set(name, goOn())
    // Behind one address, a client learns of a failover when it writes.
    await Promise.allSettled([setting.other.set(`${tag}written`, "1"), ...endings.values()])
  })

  it.each(Object.keys(stories))("%s goes on", (name) => endings.get(name))
})
