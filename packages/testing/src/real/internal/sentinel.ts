import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { invalidConfig, redisError } from "#core/model"
import type { Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import { makeEngine } from "../../faults/internal/engine.ts"
import { sentinelName } from "../../internal/sentinelName.ts"
import type { Node } from "../Deployment.ts"
import type * as RedisSentinel from "./types/RedisSentinel.ts"
import type * as RedisServer from "./types/RedisServer.ts"
import * as Deployment from "./deployment.ts"
import { isAtLeast } from "./executable.ts"
import { waitUntil } from "./live.ts"
import { makeServer, quoted } from "./server.ts"

type Fields = Readonly<Record<string, string>>

const sentinelCount = 3
const quorum = 2
/** After a split vote, the Sentinels wait twice this long. */
const failoverTimeoutMillis = 3000
/** A demoted primary is told so after four publish periods. Less than that would race the promotion itself. */
const shortTimers = ["INFO-PERIOD", 500, "PUBLISH-PERIOD", 500, "TILT-PERIOD", 1000]

const itemsOf = (reply: Reply): ReadonlyArray<Reply> => (Array.isArray(reply) ? reply : [])
const fieldsOf = (reply: Reply): Fields => Object.fromEntries(Arr.chunksOf(itemsOf(reply).map(String), 2))

const startSentinel = Effect.fnUntraced(function* (options: RedisServer.Options, stock: boolean) {
  const server = yield* makeServer(options, "sentinel")
  if (stock) return server
  // The timers cannot be set in the file, so every start sets them again.
  const hurry = isAtLeast(server, "7.0") ? Effect.asVoid(server.call("SENTINEL", "DEBUG", ...shortTimers)) : Effect.void
  yield* hurry
  return {
    ...server,
    start: (again) => Effect.andThen(server.start(again), hurry),
    restart: (again) => Effect.andThen(server.restart(again), hurry)
  } satisfies RedisServer.Service
})

export const makeSentinel = Effect.fnUntraced(function* (
  options: RedisSentinel.Options
): Effect.fn.Return<RedisSentinel.Service, RedisError, Scope.Scope> {
  const { password } = options
  const name = yield* sentinelName(options.name)
  if (options.sentinelTls && !options.tls) return yield* invalidConfig("sentinelTls needs tls as well")
  const replicaCount = yield* Deployment.countOption("replicas", options.replicas ?? 1, 0)
  const { stock, limit } = yield* Deployment.timingsOf(options)
  const downAfter = yield* Deployment.millisOption("downAfter", options.downAfter ?? (stock ? 30_000 : 1000))
  const nodes: Array<Node> = []
  const sentinels: Array<Node> = []

  const stateOf = (sentinel: Node): Effect.Effect<Fields, RedisError> =>
    Effect.map(sentinel.call("SENTINEL", "MASTER", name), fieldsOf)
  const askRunning = (ask: typeof stateOf): Effect.Effect<Array<Fields>, RedisError> =>
    Effect.suspend(() => Deployment.running(sentinels)).pipe(
      Effect.flatMap((up) => Effect.forEach(up, ask, Deployment.inParallel))
    )
  const nodeIn = (state: Fields | undefined): Node | undefined => nodes.find(({ port }) => String(port) === state?.port)
  // The leader's state has the new epoch from the promotion on, but the old address until the failover ends.
  const announcedBy = Effect.fnUntraced(function* (sentinel: Node): Effect.fn.Return<Fields, RedisError> {
    const state = yield* stateOf(sentinel)
    const [, port] = itemsOf(yield* sentinel.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name))
    return { ...state, port: String(port) }
  })
  const primary = Effect.flatMap(askRunning(announcedBy), (all) => {
    const node = nodeIn(all.toSorted((a, b) => Number(b["config-epoch"]) - Number(a["config-epoch"])).at(0))
    return node === undefined
      ? Effect.fail(redisError({ _tag: "Routing", message: "no running Sentinel names a primary" }))
      : Effect.succeed(node)
  })
  const replicas = Effect.map(primary, (current) => nodes.filter((node) => node !== current))

  /** Whether the Sentinel lists the running ones as healthy and the others as down. */
  const judgesRightly = Effect.fnUntraced(function* (sentinel: Node, list: string, peers: ReadonlyArray<Node>) {
    const listed = itemsOf(yield* sentinel.call("SENTINEL", list, name)).map(fieldsOf)
    const up = yield* Deployment.running(peers)
    return peers.every((peer) => {
      const fields = listed.find(({ port }) => port === String(peer.port))
      if (!up.includes(peer)) return fields?.flags.includes("s_down") ?? true
      // Valkey 9 keeps a peer's vote that the former primary is down among its flags.
      return (
        /^sentinel(,master_down)?$/.test(fields?.flags ?? "") ||
        (fields?.flags === "slave" && fields["master-link-status"] === "ok")
      )
    })
  })
  const isSettled = Effect.gen(function* () {
    const current = yield* primary
    const others = nodes.filter((node) => node !== current)
    const agrees = Effect.fnUntraced(function* (sentinel: Node) {
      const state = yield* stateOf(sentinel)
      const peers = sentinels.filter((other) => other !== sentinel)
      if (nodeIn(state) !== current || state.flags !== "master") return false
      return (
        (yield* judgesRightly(sentinel, "REPLICAS", others)) && (yield* judgesRightly(sentinel, "SENTINELS", peers))
      )
    })
    return (
      (yield* current.state) === "running" &&
      (yield* Deployment.replicationOf(current)).role === "master" &&
      (yield* Deployment.all(yield* Deployment.running(sentinels), agrees)) &&
      (yield* Deployment.all(yield* Deployment.running(others), (replica) => Deployment.hasCaughtUp(replica, current)))
    )
  })
  const settled = waitUntil("the Sentinels and their servers are settled", isSettled, limit)

  const failover = Effect.gen(function* () {
    const old = yield* primary
    if ((yield* Deployment.running(yield* replicas)).length === 0) {
      return yield* invalidConfig(`${old.address} has no running replica to fail over to`)
    }
    const [leader] = yield* Deployment.running(sentinels)
    // A Sentinel refuses, or gives up, while it has no fresh news of a replica. So ask until it is done.
    const switched = Effect.gen(function* () {
      const all = yield* askRunning(stateOf)
      if (all.every((state) => nodeIn(state) === old && !state.flags.includes("failover_in_progress"))) {
        yield* leader.call("SENTINEL", "FAILOVER", name)
      }
      return all.every((state) => nodeIn(state) !== old)
    })
    yield* waitUntil("the Sentinels name a new primary", switched, limit)
    return yield* primary
  })

  const engine = yield* makeEngine({
    record: Deployment.keepsRecord(options),
    failover: {
      primaries: Effect.map(primary, ({ address }) => [address]),
      run: () => Effect.andThen(failover, settled)
    }
  })
  const startAll = (
    count: number,
    start: (index: number) => Effect.Effect<RedisServer.Service, RedisError, Scope.Scope>
  ) =>
    Effect.forEach(
      Array.from({ length: count }, (_, index) => start(index)),
      Effect.flatMap((server) => Deployment.withProxy(engine, options, server)),
      Deployment.inParallel
    )

  const [first] = yield* startAll(1, () => makeServer(Deployment.serverOptions(options, 0, [])))
  const followFirst = [`replicaof ${first.host} ${first.port}`]
  const followers = yield* startAll(replicaCount, (index) =>
    makeServer(Deployment.serverOptions(options, index + 1, followFirst))
  )
  nodes.push(first, ...followers)
  yield* waitUntil(
    "the replicas have synchronized",
    Deployment.all(followers, (replica) => Deployment.hasCaughtUp(replica, first))
  )

  const monitoring = [
    `sentinel monitor ${name} ${first.host} ${first.port} ${quorum}`,
    `sentinel down-after-milliseconds ${name} ${downAfter}`,
    ...(stock ? [] : [`sentinel failover-timeout ${name} ${failoverTimeoutMillis}`]),
    ...(password === undefined ? [] : [`sentinel auth-pass ${name} ${quoted(password)}`])
  ]
  const sentinelOptions = {
    ...options,
    persistence: false,
    password: options.sentinelPassword,
    config: options.sentinelConfig,
    tls: options.sentinelTls ?? options.tls
  }
  sentinels.push(
    ...(yield* startAll(sentinelCount, (index) =>
      startSentinel(Deployment.serverOptions(sentinelOptions, index, monitoring), stock)
    ))
  )
  yield* settled

  return {
    name,
    seeds: sentinels.map(Deployment.seedOf),
    nodes,
    sentinels,
    faults: engine.faults,
    mapAddress: (address) => Deployment.mapAddress([...nodes, ...sentinels], address),
    settled,
    primary,
    replicas,
    failover
  }
})
