import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { redisError, serverReason, slotCount } from "#core/model"
import type { Connection, Runtime } from "#core/routing"
import { ErrorReply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type { Topology } from "../../Topology.ts"
import { nameOf, type TcpEndpoint } from "../topology/addressing.ts"
import { Kinship } from "../topology/kinship.ts"
import type { Member } from "../topology/member.ts"
import { requireMode } from "../topology/mode.ts"
import type { Roster } from "../topology/roster.ts"
import { askNode, askOnce, type Probe, shuffled } from "../topology/survey.ts"
import { slotsServed } from "../topology/views.ts"
import { readShards, readSlots } from "./replies.ts"

/** Beyond the policy's `sources`, so many known nodes are tried in one refresh before the seeds. */
const spareSources = 5

/** The server's own refusal of SELECT does not say which clusters have databases. */
const aboutDatabases = (error: RedisError): RedisError => {
  const { reason } = error
  if (reason._tag !== "InvalidConfig" || !reason.message.includes("refused database")) return error
  const message = `${reason.message}; in a cluster that takes Valkey 9, with cluster-databases set above it`
  return redisError({ ...reason, message }, error)
}

/** Asks the nodes of a cluster for their views. */
export class ClusterDiscovery {
  /** The round trip to each seed, which is all that is known of latencies at the start. */
  readonly seedLatencies = new Map<string, number | undefined>()
  private readonly runtime: Runtime
  private readonly roster: Roster
  private readonly seeds: ReadonlyArray<TcpEndpoint>
  private readonly kinship: Kinship
  private readonly statedIds = new WeakMap<Connection, string>()
  /** The highest epoch that this cluster has reported. */
  private epoch = 0
  private readonly reading = Semaphore.makeUnsafe(1)

  constructor(runtime: Runtime, roster: Roster, seeds: ReadonlyArray<TcpEndpoint>) {
    this.runtime = runtime
    this.roster = roster
    this.seeds = seeds
    this.kinship = new Kinship(runtime, seeds)
  }

  ask(): Effect.Effect<Topology.Reports, RedisError> {
    const { kinship } = this
    const isOurs = ({ view }: Topology.Report): boolean => kinship.knowsAny(view)
    const fresh = (report: Topology.Report): Probe =>
      isOurs(report) && (report.epoch ?? Infinity) < this.epoch
        ? redisError({ _tag: "Routing", message: "the node's view is out of date" }, { node: report.source })
        : Effect.succeed(report)
    const probes = this.probes().map((probe) => Effect.flatMap(probe, fresh))
    return Effect.tap(Effect.mapError(kinship.survey(probes, isOurs), aboutDatabases), (reports) =>
      Effect.sync(() => {
        this.epoch = Math.max(isOurs(reports[0]) ? this.epoch : 0, ...reports.map(({ epoch }) => epoch ?? 0))
        kinship.ids = new Set(reports.flatMap(({ view }) => view.map(({ id }) => id)))
      })
    )
  }

  /** Refuses a node of another cluster, which would serve our keys from its own data. */
  requireKin(connection: Connection, { info }: Member): Effect.Effect<void, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { kinship } = this
      const at = { node: connection.address }
      if (kinship.ids.size === 0) return
      const id = yield* connection.call(["CLUSTER", "MYID"])
      if (id instanceof ErrorReply && id.code === "LOADING") return yield* redisError(serverReason(id, []), at)
      if (typeof id !== "string") return
      this.statedIds.set(connection, id)
      // A node that has just joined knows the others.
      if (kinship.ids.has(id) || kinship.knowsAny((yield* this.reportOf(connection, info.host)).view)) return
      return yield* redisError({ _tag: "Routing", message: "the address leads to a node of another cluster" }, at)
    })
  }

  /** The member's connection goes to another node than the view has at its address. */
  isMisconnected({ node, info, isStranger }: Member): boolean {
    const stated = node.connection && this.statedIds.get(node.connection)
    return stated !== undefined && stated !== info.id && !isStranger
  }

  /** Open connections first, in a new order each time; then unused nodes; then the seeds. */
  private probes(): Array<Probe> {
    const { runtime, roster } = this
    const { ask, sources } = runtime.policy.settings.topology
    const isOpen = ({ node }: Member): boolean => node.connection !== undefined && !node.silent
    const open = roster.members.filter(isOpen)
    const unused = roster.members.filter(
      (member) => !member.isFailed && ["idle", "connecting"].includes(member.node.state)
    )
    const known =
      ask === "seeds" ? [] : [...shuffled(runtime, open), ...shuffled(runtime, unused)].slice(0, sources + spareSources)
    const viaMember = ({ node, info }: Member): Probe =>
      askNode(runtime, node, (connection) => this.reportOf(connection, info.host))
    const seeds = (roster.view === undefined ? this.seeds : shuffled(runtime, this.seeds)).flatMap((seed) => {
      const same = open.find(({ node }) => node.address === nameOf(seed))
      if (same !== undefined) return known.includes(same) ? [] : [viaMember(same)]
      return askOnce(runtime, seed, (connection) => {
        this.seedLatencies.set(connection.address, connection.facts.latency)
        return this.reportOf(connection, seed.host)
      })
    })
    return [...known.map(viaMember), ...seeds]
  }

  /** The views of a large cluster, read back to back, would hold up the event loop. */
  private inOwnTurn(read: () => Topology.View): Effect.Effect<Topology.View> {
    return this.reading.withPermit(Effect.map(Effect.yieldNow, read))
  }

  private reportOf(connection: Connection, answering: string): Probe {
    return Effect.gen({ self: this }, function* () {
      const source = connection.address
      yield* requireMode(connection, "cluster")
      // The epoch is read first, so that the view is at least as new as it says.
      const [info, shards] = yield* connection.callAll([
        ["CLUSTER", "INFO"],
        ["CLUSTER", "SHARDS"]
      ])
      let view = yield* this.inOwnTurn(() => readShards(shards, answering, this.seeds[0].tls !== undefined))
      // Besides servers that lack SHARDS, some leave out the slots of a shard that has had a failover.
      if (slotsServed(view) < slotCount) {
        const slots = yield* connection.call(["CLUSTER", "SLOTS"])
        if (slots instanceof ErrorReply && shards instanceof ErrorReply) {
          if (/cluster support disabled/i.test(slots.message)) yield* requireMode(connection, "cluster", "standalone")
          return yield* redisError(serverReason(slots, []), { command: "CLUSTER SLOTS", node: source })
        }
        const other = yield* this.inOwnTurn(() => readSlots(slots, answering))
        if (slotsServed(other) > slotsServed(view)) view = other
      }
      if (slotsServed(view) === 0) {
        return yield* redisError(
          { _tag: "Routing", message: "the node knows of no slot that is served" },
          { node: source }
        )
      }
      const epoch = /^cluster_current_epoch:(\d+)/m.exec(String(info))?.[1]
      return { source, epoch: epoch === undefined ? undefined : Number(epoch), view }
    })
  }
}
