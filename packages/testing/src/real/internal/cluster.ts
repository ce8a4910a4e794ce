import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { invalidConfig, redisError, slotCount } from "#core/model"
import type { RedisError } from "#core/RedisError"
import { type Engine, makeEngine } from "../../faults/internal/engine.ts"
import { slotNumber } from "../../internal/slotNumber.ts"
import type * as RedisCluster from "./types/RedisCluster.ts"
import { isSettled, membersOf, ownerIn, viewOf } from "./clusterView.ts"
import * as Deployment from "./deployment.ts"
import { type Executable, findExecutable, isAtLeast } from "./executable.ts"
import { live, waitUntil } from "./live.ts"
import { makeServer } from "./server.ts"
import { beginMove, drain } from "./slotMove.ts"

type Node = RedisCluster.Node
type Slot = RedisCluster.Slot

/** A replica gives a planned failover up after five seconds. */
const failoverRetry = "5500 millis"
const slotsAtOnce = 2000

const quickTimers = (nodeTimeout: number, executable: Executable): ReadonlyArray<string> => [
  // A replica is never too stale to take over.
  "cluster-replica-validity-factor 0",
  // An idle replica counts as loading until something has been replicated.
  "repl-ping-replica-period 1",
  // News otherwise travels only twice in a node timeout.
  ...(isAtLeast(executable, "7.2") ? [`cluster-ping-interval ${Math.min(250, Math.ceil(nodeTimeout / 2))}`] : [])
]

/** Introduces every pair, which is quicker than gossip. It also makes nodes that know each other swap news now. */
const introduce = (newcomers: ReadonlyArray<Node>, others: ReadonlyArray<Node>): Effect.Effect<void, RedisError> =>
  Effect.forEach(
    newcomers.flatMap((node, index) => [...others, ...newcomers.slice(0, index)].map((peer) => [node, peer])),
    ([node, peer]) => node.call("CLUSTER", "MEET", peer.host, peer.port),
    { discard: true }
  )

export const makeCluster = Effect.fnUntraced(function* (
  options: RedisCluster.Options
): Effect.fn.Return<RedisCluster.Service, RedisError, Scope.Scope> {
  const shardCount = yield* Deployment.countOption("shards", options.shards ?? 3, 1)
  const replicaCount = yield* Deployment.countOption("replicas", options.replicas ?? 1, 0)
  const { stock, limit } = yield* Deployment.timingsOf(options)
  const nodeTimeout = yield* Deployment.millisOption("nodeTimeout", options.nodeTimeout ?? (stock ? 15_000 : 2000))
  const config = [
    "cluster-enabled yes",
    `cluster-node-timeout ${nodeTimeout}`,
    // Roles change only when a test asks for it.
    "cluster-allow-replica-migration no",
    ...(stock ? [] : quickTimers(nodeTimeout, yield* findExecutable(options.executable)))
  ]
  const nodesScope = yield* Scope.fork(yield* Effect.scope, "parallel")
  const scopes = new Map<Node, Scope.Closeable>()
  const oneChangeAtATime = Semaphore.makeUnsafe(1).withPermits(1)
  let nodes: ReadonlyArray<Node> = []

  const members = Effect.suspend(() => membersOf(nodes))
  const withIds = (ids: ReadonlyArray<string | undefined>): ReadonlyArray<Node> =>
    ids.flatMap((id) => nodes.filter((node) => node.id === id))
  const settled = waitUntil(
    "the cluster is settled",
    Effect.suspend(() => isSettled(nodes)),
    limit
  )
  const primaries = Effect.map(members, (view) =>
    withIds(
      view
        .filter((member) => member.ranges.length > 0 && ownerIn(view, member.ranges[0][0]) === member)
        .toSorted((a, b) => a.ranges[0][0] - b.ranges[0][0])
        .map(({ id }) => id)
    )
  )

  const shardOf = Effect.fnUntraced(function* (aim: Slot | Node) {
    const view = yield* members
    const isNode = typeof aim === "object" && "id" in aim
    const member = isNode ? view.find(({ id }) => id === aim.id) : ownerIn(view, yield* slotNumber(aim))
    const primary = withIds([member?.primaryId ?? member?.id]).at(0)
    if (primary === undefined) {
      return yield* redisError({ _tag: "Routing", message: "no running node knows a primary for that slot or node" })
    }
    return {
      primary,
      replicas: withIds(view.filter(({ primaryId }) => primaryId === primary.id).map(({ id }) => id)),
      slots: view.flatMap(({ id, ranges }) => (id === primary.id ? ranges.flatMap((range) => Arr.range(...range)) : []))
    }
  })

  const failover = Effect.fnUntraced(function* (aim: Slot | Node) {
    const { primary, replicas } = yield* shardOf(aim)
    const heir = (yield* Deployment.running(replicas)).at(0)
    if (heir === undefined) return yield* invalidConfig(`${primary.address} has no running replica to fail over to`)
    const force = (yield* primary.state) === "running" ? [] : ["FORCE"]
    const keepAsking = heir.call("CLUSTER", "FAILOVER", ...force).pipe(Effect.andThen(Effect.sleep(failoverRetry)))
    // A node that won an election a moment ago can "win" again on the same votes, and step down right after.
    const promoted = Effect.gen(function* () {
      if ((yield* Deployment.replicationOf(heir)).role !== "master") return false
      return force.length > 0 || (yield* Deployment.replicationOf(primary)).role !== "master"
    })
    // It refuses once it has been promoted, so only the wait decides.
    yield* live(
      Effect.raceFirst(
        waitUntil(`${heir.address} has taken over`, promoted, limit),
        Effect.forever(Effect.catch(keepAsking, () => Effect.sleep(100)))
      )
    )
    if (force.length === 0) {
      // A demoted primary does not announce its new role.
      yield* waitUntil(`${primary.address} follows its successor`, Deployment.hasCaughtUp(primary, heir))
      yield* introduce(
        [primary],
        (yield* Deployment.running(nodes)).filter((node) => node !== primary)
      )
    }
    yield* settled
    return heir
  }, oneChangeAtATime)

  const engine: Engine = yield* makeEngine({
    record: Deployment.keepsRecord(options),
    failover: {
      primaries: Effect.map(primaries, (found) => found.map(({ address }) => address)),
      run: (address) =>
        Effect.forEach(
          nodes.filter((node) => node.address === address),
          failover,
          { discard: true }
        )
    }
  })

  const startNodes = Effect.fnUntraced(function* (count: number) {
    const startNode = Effect.fnUntraced(function* (index: number) {
      const scope = yield* Scope.fork(nodesScope)
      const started = yield* makeServer(Deployment.serverOptions(options, index, config)).pipe(
        Effect.flatMap((server) => Deployment.withProxy(engine, options, server)),
        Scope.provide(scope)
      )
      const node: Node = { ...started, id: String(yield* started.call("CLUSTER", "MYID")) }
      scopes.set(node, scope)
      return node
    })
    return yield* Effect.forEach(Arr.range(nodes.length, nodes.length + count - 1), startNode, Deployment.inParallel)
  })

  /** The first `primaryCount` newcomers stay primaries, and the others are dealt out to them. */
  const join = Effect.fnUntraced(function* (newcomers: ReadonlyArray<Node>, primaryCount: number) {
    const others = yield* Deployment.running(nodes)
    const replicas = newcomers.slice(primaryCount)
    nodes = [...nodes, ...newcomers]
    yield* introduce(newcomers, others)
    const follow = Effect.fnUntraced(function* (replica: Node, index: number) {
      const primary = newcomers[index % primaryCount]
      const knowsPrimary = Effect.map(viewOf(replica), (view) => view.some(({ id }) => id === primary.id))
      yield* waitUntil(`${replica.address} has met its primary`, knowsPrimary)
      yield* replica.call("CLUSTER", "REPLICATE", primary.id)
      const hasData = Effect.map(Deployment.replicationOf(replica), (info) => Number(info.slave_repl_offset) > 1)
      yield* waitUntil(`${replica.address} has synchronized`, hasData)
    })
    yield* Effect.forEach(replicas, follow, Deployment.inParallel)
    yield* introduce(replicas, [...others, ...newcomers.slice(0, primaryCount)])
    yield* settled
  })

  const startMove = Effect.fnUntraced(function* (aim: Slot, target: Node) {
    const slot = yield* slotNumber(aim)
    const source = (yield* shardOf(slot)).primary
    if (source.id === target.id || (yield* shardOf(target)).primary.id !== target.id) {
      return yield* invalidConfig("a slot can move only to a primary that does not own it")
    }
    return {
      slot,
      source,
      target,
      ...(yield* beginMove({ slots: [slot], source, target, nodes, password: options.password }))
    }
  })

  const addShard = Effect.fnUntraced(function* ({
    replicas = replicaCount
  }: Pick<RedisCluster.Options, "replicas"> = {}) {
    const newcomers = yield* startNodes(1 + (yield* Deployment.countOption("replicas", replicas, 0)))
    yield* join(newcomers, 1)
    return newcomers[0]
  }, oneChangeAtATime)

  const removeShard = Effect.fnUntraced(function* (node: Node) {
    const { primary: source, replicas, slots } = yield* shardOf(node)
    const target = (yield* Deployment.running(yield* primaries)).find((other) => other !== source)
    if (target === undefined) return yield* invalidConfig("there is no other running primary to take the slots")
    for (const batch of Arr.chunksOf(slots, slotsAtOnce)) {
      yield* (yield* beginMove({ slots: batch, source, target, nodes, password: options.password })).finish
    }
    if ((yield* source.state) === "running") yield* drain(source)
    const leaving = [source, ...replicas]
    nodes = nodes.filter((other) => !leaving.includes(other))
    for (const [owner, scope] of scopes) if (leaving.includes(owner)) yield* Scope.close(scope, Exit.void)
    for (const other of yield* Deployment.running(nodes)) {
      // From Redis 7.2 on, nodes pass the forgetting on, and refuse to forget twice.
      for (const { id } of leaving) yield* Effect.ignore(other.call("CLUSTER", "FORGET", id))
    }
    yield* settled
  }, oneChangeAtATime)

  const founders = yield* startNodes(shardCount * (1 + replicaCount))
  for (const [index, node] of founders.entries()) {
    yield* node.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
    if (index >= shardCount) continue
    const [first, next] = [index, index + 1].map((shard) => Math.round((shard * slotCount) / shardCount))
    yield* node.call("CLUSTER", "ADDSLOTS", ...Arr.range(first, next - 1))
  }
  yield* join(founders, shardCount)

  return {
    seeds: founders.slice(0, shardCount).map(Deployment.seedOf),
    get nodes() {
      return nodes
    },
    faults: engine.faults,
    mapAddress: (address) => Deployment.mapAddress(nodes, address),
    settled,
    primaries,
    primaryOf: (slot) => Effect.map(shardOf(slot), ({ primary }) => primary),
    replicasOf: (slot) => Effect.map(shardOf(slot), ({ replicas }) => replicas),
    failover: (shard) => failover(shard),
    moveSlot: (slot, target) => Effect.flatMap(startMove(slot, target), ({ finish }) => finish),
    beginMove: startMove,
    addShard,
    removeShard
  }
})
