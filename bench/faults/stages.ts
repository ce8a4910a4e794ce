/** The deployments that faults strike, on stock timings. Each keeps a replica that can confirm writes after its fault. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { RedisCluster } from "../../packages/testing/src/index.ts"
import type { Target } from "../clients/client.ts"
import { load } from "../harness/redwheel.ts"
import { type Server, targetOf } from "../harness/servers.ts"
import { sharedNow } from "../harness/stats.ts"

export interface Stage {
  readonly target: Target
  /** Hash tags. In a cluster, each shard has two. */
  readonly tags: ReadonlyArray<string>
  /** Ends once the fault has struck. */
  readonly strike: Effect.Effect<unknown, unknown>
  /** Runs after the strike, and ends once a primary takes writes again. */
  readonly promotion?: Effect.Effect<unknown, unknown>
  primaryOf(key: string): Effect.Effect<Server, unknown>
}

export type Staging = Effect.Effect<Stage, unknown, Scope.Scope>

/** Stock Sentinels that split their vote wait six minutes, and such a run is better started again. */
const patienceMillis = 90_000

const stock = { timings: "stock", replicas: 2 } as const

const testing = Effect.promise(() => load("redwheel/testing"))

const awaitReplication = Effect.fnUntraced(function* (server: Server, fact: RegExp) {
  const deadline = sharedNow() + patienceMillis
  while (!fact.test(String(yield* server.call("INFO", "replication")))) {
    if (sharedNow() > deadline) return yield* Effect.die(new Error(`${server.address} never reported ${fact.source}`))
    yield* Effect.sleep(25)
  }
})

export const promotionAmong = (heirs: ReadonlyArray<Server>): Effect.Effect<void, unknown> =>
  Effect.raceAll(heirs.map((heir) => awaitReplication(heir, /role:master/)))

/** A primary and two replicas. Clients know only the address of a proxy, which leads to the primary. */
export const oneAddress = Effect.gen(function* () {
  const { FaultProxy, RedisServer } = yield* testing
  const primary = yield* RedisServer.make()
  const startReplica = RedisServer.make({ config: [`replicaof ${primary.host} ${primary.port}`] })
  const [heir] = yield* Effect.all([startReplica, startReplica])
  yield* awaitReplication(primary, /(state=online[^]*){2}/)
  const proxy = yield* FaultProxy.make({ target: primary, record: false })
  const stage = { target: targetOf(false, proxy), tags: ["0", "1"], primaryOf: () => Effect.succeed(primary) }
  return { primary, heir, proxy, stage }
})

/** Three shards. The victim is the primary of the second. */
export const cluster = Effect.gen(function* () {
  const deployment = yield* (yield* testing).RedisCluster.make(stock)
  const primaries = yield* deployment.primaries
  const tagsOf = new Map<RedisCluster.Node, Array<string>>(primaries.map((node) => [node, []]))
  for (let tag = 0; [...tagsOf.values()].some(({ length }) => length < 2); tag++) {
    tagsOf.get(yield* deployment.primaryOf(String(tag)))!.push(String(tag))
  }
  const tags = [...tagsOf.values()].flatMap((found) => found.slice(0, 2))
  const stage = { target: targetOf(true, ...primaries), tags, primaryOf: deployment.primaryOf }
  return { deployment, primaries, victim: primaries[1], heirs: yield* deployment.replicasOf(tags[2]), stage }
})

export const sentinel = Effect.gen(function* () {
  const deployment = yield* (yield* testing).RedisSentinel.make(stock)
  const target = { ...targetOf(false, ...deployment.sentinels), sentinel: deployment.name }
  const stage = { target, tags: ["0", "1"], primaryOf: () => deployment.primary }
  return { deployment, victim: yield* deployment.primary, heirs: yield* deployment.replicas, stage }
})
