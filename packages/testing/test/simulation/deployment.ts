/** The four kinds of deployment, behind what the simulation asks of each. */
import { Effect, type Scope } from "effect"
import { RedisClient, type RedisError } from "redwheel"
import { Cluster, PrimaryReplica, Sentinel } from "redwheel/cluster"
import { type Memory, TestCluster, TestPrimaryReplica, TestRedis, TestSentinel } from "redwheel/testing"
import type { Scenario } from "./scenario.ts"

export interface Deployment {
  readonly servers: TestRedis.Service | TestCluster.Service | TestSentinel.Service | Memory.Group
  /** Sentinels too. */
  readonly nodes: ReadonlyArray<Memory.Node>
  primaryOf(tag: string): Effect.Effect<Memory.Node, RedisError>
  failover(node: Memory.Node, how: Memory.FailoverOptions): Effect.Effect<unknown, RedisError>
  /** Dials over the `Transport` in its context. */
  connect(options: RedisClient.CommonOptions): Effect.Effect<RedisClient.Service, RedisError, Scope.Scope>
}

const ofGroup = (servers: Memory.Group, others: Deployment["nodes"], connect: Deployment["connect"]): Deployment => ({
  servers,
  nodes: [...servers.nodes, ...others],
  primaryOf: () => servers.primary,
  failover: (_, how) => servers.failover(how),
  connect
})

export const deploy = Effect.fnUntraced(function* (
  scenario: Scenario
): Effect.fn.Return<Deployment, RedisError, Scope.Scope> {
  const { topology, stock, detection, requireFullCoverage } = scenario
  const timed = { ...scenario.servers, timings: stock ? "stock" : "quick" } as const
  const quick = stock ? undefined : detection
  if (topology === "single") {
    const servers = yield* TestRedis.make(timed)
    return {
      servers,
      nodes: [servers],
      primaryOf: () => Effect.succeed(servers),
      failover: (_, how) => servers.failover(how),
      connect: (options) => RedisClient.make({ ...options, url: TestRedis.url })
    }
  }
  if (topology === "cluster") {
    const servers = yield* TestCluster.make({ ...timed, nodeTimeout: quick, requireFullCoverage })
    return {
      servers,
      nodes: servers.nodes,
      primaryOf: servers.primaryOf,
      failover: (node, how) => servers.failover(node as TestCluster.Node, how),
      connect: (options) => Cluster.make({ ...options, seeds: [TestCluster.seed] })
    }
  }
  if (topology === "sentinel") {
    const servers = yield* TestSentinel.make({ ...timed, downAfter: quick })
    const { name, seeds: sentinels } = servers
    return ofGroup(servers, servers.sentinels, (options) => Sentinel.make({ ...options, name, sentinels }))
  }
  const servers = yield* TestPrimaryReplica.make(scenario.servers)
  return ofGroup(servers, [], (options) => PrimaryReplica.make({ ...options, seeds: servers.seeds }))
})
