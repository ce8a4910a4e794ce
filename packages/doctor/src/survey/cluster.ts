import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { Redis } from "#core/Redis"
import type { RedisError } from "#core/RedisError"
import type { ClusterShard, ClusterSlots, SlotOwner, SlotRange } from "#core/RedisTypes"
import type { Deployment } from "../deployment.ts"
import { type Entry, someAtOnce } from "./entry.ts"
import type { Announced } from "./visit.ts"

/** The primary comes first. */
interface Layout {
  readonly nodes: ReadonlyArray<Announced>
  readonly slots: number
}

const countOf = (ranges: ReadonlyArray<SlotRange>): number =>
  ranges.reduce((sum, { start, end }) => sum + end - start + 1, 0)

const fromShard = (entry: Entry, shard: ClusterShard, served: ReadonlyArray<ClusterSlots>): Layout => {
  // Some servers leave out the slots of a shard that has had a failover.
  const owned = served.filter(({ primary }) => shard.nodes.some(({ id }) => id === primary.id))
  // A failed primary stays in its shard, beside the one that replaced it.
  const rank = ({ role, health }: ClusterShard["nodes"][number]): number =>
    role === "replica" ? 2 : health === "online" ? 0 : 1
  const nodes = shard.nodes
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ endpoint, ip, hostname, port, tlsPort, health }, at): Announced => ({
      host: Option.getOrElse(Option.firstSomeOf([endpoint, ip]), () => entry.host),
      port: Option.getOrElse(Option.firstSomeOf(entry.tls ? [tlsPort, port] : [port, tlsPort]), () => 0),
      hostname: Option.getOrUndefined(hostname),
      role: at === 0 ? "primary" : "replica",
      // A replica that has had nothing to replicate calls itself loading.
      down: health.startsWith("fail")
    }))
  return { nodes, slots: countOf(owned.length > 0 ? owned : shard.slots) }
}

const fromSlots = (entry: Entry, served: ReadonlyArray<ClusterSlots>): Array<Layout> => {
  const announced = ({ endpoint, port, metadata }: SlotOwner, at: number): Announced => ({
    host: Option.getOrElse(endpoint, () => entry.host),
    port,
    hostname: metadata.hostname,
    role: at === 0 ? "primary" : "replica",
    down: false
  })
  return [...new Map(served.map((range) => [range.primary.id, range])).values()].map(({ primary, replicas }) => ({
    nodes: [primary, ...replicas].map(announced),
    slots: countOf(served.filter((range) => range.primary.id === primary.id))
  }))
}

export const surveyCluster: (entry: Entry) => Effect.Effect<Deployment, RedisError> = Effect.fnUntraced(
  function* (entry) {
    const slots = entry.client.run(Redis.clusterSlots())
    const shards = yield* Effect.option(entry.client.run(Redis.clusterShards()))
    const served = yield* Option.isSome(shards) ? Effect.orElseSucceed(slots, () => []) : slots
    const layouts = Option.isSome(shards)
      ? shards.value.map((shard) => fromShard(entry, shard, served))
      : fromSlots(entry, served)
    const visited = Effect.forEach(
      layouts.filter(({ nodes }) => nodes.length > 0),
      ({ nodes, slots }) =>
        Effect.map(Effect.forEach(nodes, entry.visit, someAtOnce), ([primary, ...replicas]) => ({
          primary,
          replicas,
          slots
        })),
      someAtOnce
    )
    const byAddress = (yield* visited).sort((a, b) => a.primary.address.localeCompare(b.primary.address, "en"))
    return { kind: "cluster", shards: byAddress }
  }
)
