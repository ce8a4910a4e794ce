import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Cluster } from "#cluster/Cluster"
import { insist, invalidConfig, slotCount, slotOf, specOf } from "#core/model"
import type { Argument } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import { Transport } from "#core/Transport"
import { slotNumber } from "../../../internal/slotNumber.ts"
import { isStock } from "../../../internal/timings.ts"
import type * as Memory from "../../Memory.ts"
import type * as TestCluster from "../types/TestCluster.ts"
import { afterPause, bytesOf, makeNode, makeProbe } from "../controls.ts"
import { makeNetwork } from "../network.ts"
import { countOf, millisOf, serverOptions, sharedKeys, timingKeys, withCredentials } from "../options.ts"
import { Server } from "../server/server.ts"
import { makeWorld } from "../world.ts"
import type { Member } from "./member.ts"
import { Topology } from "./topology.ts"

export const clusterKeys: ReadonlyArray<keyof TestCluster.Options> = [
  ...sharedKeys,
  ...timingKeys,
  "shards",
  "replicas",
  "nodeTimeout",
  "requireFullCoverage"
]

const firstPort = 7000

const nodeOf = (topology: Topology, member: Member, options: Memory.Options): TestCluster.Node => {
  const { server } = member
  return {
    ...makeNode(
      () => server,
      {
        kill: () => topology.kill(member),
        freeze: () => topology.freeze(member),
        thaw: () => topology.thaw(member),
        restart: (keepData) => topology.restart(member, keepData)
      },
      options
    ),
    id: member.id
  }
}

/** The key's owner, or the shard that it has been moved to. A command without keys goes to a running primary. */
const serverFor = (topology: Topology, args: ReadonlyArray<Argument>): Server => {
  const [index] = specOf(args).keyIndexes(args)
  const { shards, moves } = topology
  if (index === undefined)
    return (shards.find(({ primary }) => primary.server.state === "up") ?? shards[0]).primary.server
  const slot = slotOf(args[index])
  const owner = topology.ownerOf(slot).primary.server
  return owner.database(0).has(bytesOf(args[index])) ? owner : (moves.get(slot)?.primary.server ?? owner)
}

export const makeCluster = Effect.fnUntraced(function* (
  options: TestCluster.Options
): Effect.fn.Return<TestCluster.Service, RedisError, Scope.Scope> {
  const settings = yield* serverOptions(options, clusterKeys)
  const { requireFullCoverage = true } = options
  const shards = yield* countOf("shards", options.shards ?? 3, 1)
  const replicas = yield* countOf("replicas", options.replicas ?? 1, 0)
  yield* insist(shards * (replicas + 1) <= slotCount, `a cluster has at most ${slotCount} nodes`)
  const stock = yield* isStock(options.timings)
  const nodeTimeout = yield* millisOf("nodeTimeout", options.nodeTimeout ?? (stock ? 15_000 : 2000))
  const failoverDelay = yield* millisOf("failoverDelay", options.failoverDelay ?? (stock ? 4000 : 0))
  const world = yield* makeWorld
  const topology = new Topology(
    { primaries: shards, replicas, nodeTimeout, failoverDelay, requireFullCoverage },
    (index) => new Server(world, { ...settings, port: firstPort + index })
  )
  const nodes = topology.members.map((member) => nodeOf(topology, member, options))
  const nodeFor = ({ server }: Member): TestCluster.Node => nodes[server.options.port - firstPort]
  const primaries = Effect.sync(() => topology.shards.map(({ primary }) => nodeFor(primary)))

  const memberOf = (which: TestCluster.Slot | TestCluster.Node): Effect.Effect<Member, RedisError> => {
    if (typeof which !== "object" || which instanceof Uint8Array) {
      return Effect.map(slotNumber(which), (slot) => topology.ownerOf(slot).primary)
    }
    const index = nodes.indexOf(which)
    return Effect.as(insist(index !== -1, "the node is not one of this cluster's"), topology.members[index])
  }

  const failover: TestCluster.Service["failover"] = Effect.fnUntraced(function* (which, how = {}) {
    const { shard } = yield* memberOf(which)
    const promote = Effect.suspend(() => {
      const successor = topology.successorIn(shard)
      if (successor === undefined) return Effect.fail(invalidConfig("the shard has no running replica to fail over to"))
      topology.failOver(successor, how.abrupt === true)
      return Effect.succeed(nodeFor(successor))
    })
    return yield* afterPause(shard.primary.server, how, promote)
  })

  const beginMove: TestCluster.Service["beginMove"] = Effect.fnUntraced(function* (which, to) {
    const slot = yield* slotNumber(which)
    const [source, { shard: target }] = [topology.ownerOf(slot), yield* memberOf(to)]
    yield* insist(source !== target, "the target's shard already owns the slot")
    yield* insist(!topology.moves.has(slot), "the slot is already being moved")
    topology.moves.set(slot, target)
    let finished = false
    const step = (take: () => void): Effect.Effect<void, RedisError> =>
      Effect.suspend(() => {
        if (finished) return invalidConfig("the move has finished")
        const running = [source, target].every(({ primary }) => primary.server.state === "up")
        return running ? Effect.sync(take) : invalidConfig("a slot moves only while both primaries are running")
      })
    return {
      slot,
      source: nodeFor(source.primary),
      target: nodeFor(target.primary),
      moveKeys: (keys) => step(() => topology.moveKeys(slot, keys && new Set(keys.map(bytesOf)))),
      finish: step(() => {
        finished = true
        topology.finishMove(slot)
      })
    }
  })

  const { transport, faults, add } = yield* makeNetwork(options, {
    primaries: Effect.map(primaries, (all) => all.map(({ address }) => address)),
    run: (address) => Effect.asVoid(failover(nodes.find((node) => node.address === address)!))
  })
  for (const member of topology.members) add(nodeFor(member), () => member.server)
  const seeds = nodes.slice(0, shards).map(({ url }) => url)

  return {
    ...makeProbe({
      all: () => topology.members.map(({ server }) => server),
      primaries: () => topology.shards.map(({ primary }) => primary.server),
      serverFor: (args) => serverFor(topology, args)
    }),
    transport,
    faults,
    settle: world.settle,
    client: (given = {}) =>
      Effect.provideService(Cluster.make({ ...withCredentials(options, given), seeds }), Transport, transport),
    seeds,
    nodes,
    primaries,
    primaryOf: (slot) => Effect.map(memberOf(slot), nodeFor),
    replicasOf: (slot) => Effect.map(memberOf(slot), ({ shard }) => shard.replicas.map(nodeFor)),
    failover,
    beginMove,
    moveSlot: (slot, target) => Effect.flatMap(beginMove(slot, target), (move) => move.finish)
  }
})
