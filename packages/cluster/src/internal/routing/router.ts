import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import * as SubscriptionRef from "effect/SubscriptionRef"
import { invalidConfig, raw, type Reason, redisError } from "#core/model"
import type { Executor, Node, Request, Router, Runtime, Trouble } from "#core/routing"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import { Topology } from "../../Topology.ts"
import type { Kind, Member } from "../topology/member.ts"
import { Refresher, type Subject } from "../topology/refresher.ts"
import { Roster } from "../topology/roster.ts"
import { isHopeless } from "../topology/survey.ts"
import { fingerprint, objectionTo } from "../topology/views.ts"
import { Aim } from "./aim.ts"
import { chooseReader, CurrentReadFrom, mayUseReplica } from "./reads.ts"

/** A refresh may dial and ask, then dial and ask again to check the answer. */
const connectsInRefresh = 4
const latencySampleGap = 1000

/** What routing by a topology takes, be it a cluster's or a Sentinel group's. */
export abstract class TopologyRouter implements Router, Subject {
  readonly sharded: boolean
  readonly discovers = true
  readonly executor: Executor
  readonly runtime: Runtime
  readonly roster: Roster
  readonly refresher: Refresher
  readonly published: SubscriptionRef.SubscriptionRef<ReadonlyArray<Nodes.Node>> = Effect.runSync(
    SubscriptionRef.make<ReadonlyArray<Nodes.Node>>([])
  )
  protected readonly options: Nodes.Options
  private readonly topology: Topology.Service
  /** The nodes whose servers have announced a new address. */
  private moving: ReadonlyArray<Node> = []
  private publishedPrint = ""
  private sampledAt = 0

  constructor(executor: Executor, options: Nodes.Options, kind: Kind) {
    this.sharded = kind.sharded
    this.executor = executor
    this.runtime = executor.runtime
    this.options = options
    this.topology = Context.getOrUndefined(this.runtime.context, Topology) ?? Topology.make()
    this.roster = new Roster(executor, kind, options)
    this.refresher = new Refresher(executor, this)
  }

  abstract route(request: Request): Node | Reason | undefined
  abstract primaryFor(slot: number | undefined): Node | undefined
  /** Questions the servers. */
  protected abstract ask(): Effect.Effect<Topology.Reports, RedisError>
  /** The last look at a view before it is adopted. */
  protected abstract vet(view: Topology.View): Effect.Effect<void, RedisError>

  /** Gets the first view, unless the client is lazy. */
  readonly start: Effect.Effect<void, RedisError> = Effect.gen({ self: this }, function* () {
    const { runtime, refresher } = this
    const { news } = this.topology
    if (news !== undefined) runtime.fork(Stream.runForEach(news, () => Effect.sync(() => refresher.request())))
    if (this.options.lazy) return
    const { schedule, initialAttempts } = runtime.policy.settings.reconnect
    yield* Effect.retry(refresher.now, { schedule, times: initialAttempts - 1, until: isHopeless })
  })

  /** Waits for the first view, as a command would. */
  readonly whenKnown: Effect.Effect<unknown, RedisError> = Effect.suspend((): Effect.Effect<unknown, RedisError> =>
    this.roster.view === undefined
      ? this.executor.send(raw("PING"), new Aim((request) => this.primaryFor(undefined) ?? this.unserved(request)))
      : Effect.void
  )

  hasConnected(): boolean {
    if (this.roster.view === undefined) this.refresher.request()
    return this.roster.view !== undefined
  }

  primaries(): ReadonlyArray<Node> {
    return this.roster.primaries.map(({ node }) => node)
  }

  onTrouble(node: Node, trouble: Trouble): void {
    if (trouble === "recovered" || node.options.profile !== undefined) return
    this.refresher.request()
    // One of them is about to take over, and will be the first to know.
    const troubled = this.roster.primaries.find((member) => member.node === node.principal)
    if (trouble !== "refusing") for (const replica of troubled?.replicas ?? []) replica.node.start()
  }

  /** The topology says where nodes are, so it is asked until it names the new address or the time is up. */
  onMoving(node: Node, _address: string): void {
    if (node.options.profile !== undefined) return
    this.moving = [...this.moving, node]
    this.refresher.request()
  }

  /** The node of a shard that takes the request. */
  serve(primary: Member | undefined, request: Request): Node | Reason | undefined {
    if (primary === undefined) return this.unserved(request)
    const setting =
      Context.getOrUndefined(request.context, CurrentReadFrom) ??
      this.options.readFrom ??
      this.runtime.policy.settings.topology.readFrom
    if (setting === "primary" || !mayUseReplica(request)) return this.nodeOf(primary)
    request.leaveOrder()
    const reader = chooseReader(primary, setting, request.avoid, this.options.zone)
    if (reader === undefined || !("_tag" in reader || reader.usable)) this.refresher.request()
    return reader
  }

  refresh(): Effect.Effect<boolean, RedisError> {
    const { runtime, roster } = this
    const limit = runtime.policy.settings.connectTimeout * connectsInRefresh
    const discovered = Effect.gen({ self: this }, function* () {
      const view = yield* this.topology.discover(
        Effect.tap(
          Effect.suspend(() => this.ask()),
          Effect.yieldNow
        ),
        roster.view
      )
      const objection = objectionTo(view)
      if (objection !== undefined) return yield* invalidConfig(`the topology is refused: ${objection}`)
      if (!view.some((info) => roster.slotsOf(info).length > 0)) {
        return yield* redisError({ _tag: "Routing", message: "the topology has no primary that serves" })
      }
      yield* this.vet(view)
      return view
    }).pipe(
      Effect.catchDefect((defect) =>
        Effect.andThen(Effect.logWarning("Redis: the Topology threw", defect), invalidConfig("the Topology threw"))
      )
    )
    return runtime.timers
      .timeout(discovered, limit, () =>
        redisError({ _tag: "Timeout", phase: "connect", message: `no topology after ${limit} ms` })
      )
      .pipe(
        Effect.tap((view) => roster.adopt(view)),
        Effect.flatMap((view) => this.publish(view)),
        Effect.tapError((error) => Effect.logDebug(`Redis: the topology was not refreshed: ${error.message}`))
      )
  }

  /** Commands that still have nowhere to go ask for the next refresh as they are routed again. */
  afterRefresh(): void {
    if (this.refresher.failure !== undefined) this.executor.reroute()
    else this.sampleLatencies()
    // Those that are on the wire to a silent primary are not routed again, and wait all the same.
    if (this.executor.pending > 0 && this.roster.primaries.some(({ node }) => node.silent)) this.refresher.request()
    this.moving = this.moving.filter((node) => node.maintenance.isUnderWay && !node.isLeaving && !node.isClosed)
    if (this.moving.length > 0) this.refresher.request()
  }

  isSettled(): boolean {
    return this.roster.members.every(
      (member) => (member.info.health ?? "online") === "online" && !(member.serves && member.isUnwell)
    )
  }

  /** A command for a primary that is in trouble keeps the refreshes coming. */
  protected nodeOf({ node }: Member): Node {
    if (!node.usable) this.refresher.request()
    return node
  }

  /** Parks the command, unless no view can ever come. If it times out before the first, it says why there is none. */
  protected unserved(request?: Request): Reason | undefined {
    const { failure } = this.refresher
    this.refresher.request()
    if (this.roster.view !== undefined || failure === undefined) return undefined
    if (isHopeless(failure)) return failure.reason
    request?.waitsFor(failure.reason)
    return undefined
  }

  private publish(view: Topology.View): Effect.Effect<boolean> {
    const print = fingerprint(view)
    const changed = print !== this.publishedPrint
    this.publishedPrint = print
    this.executor.telemetry.noteRefresh(changed)
    if (!changed) return Effect.succeed(false)
    // Whatever made a node refuse, such as CLUSTERDOWN, may be over.
    for (const { node } of this.roster.members) node.gate.expire()
    return Effect.as(SubscriptionRef.set(this.published, this.roster.describe()), true)
  }

  /** A busy connection is never pinged for being idle, so its latency would stay that of its handshake. */
  private sampleLatencies(): void {
    const { timers } = this.runtime
    const sentAt = timers.now()
    if (sentAt - this.sampledAt < latencySampleGap || !this.isSettled()) return
    this.sampledAt = sentAt
    for (const { node } of this.roster.members) {
      if (node.state !== "ready" || node.connection?.blockedUntil !== 0) continue
      node.connection.send(["PING"], (_, lost) => lost ?? node.noteLatency(timers.now() - sentAt))
    }
  }
}
