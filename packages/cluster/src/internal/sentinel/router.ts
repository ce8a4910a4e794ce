import * as Effect from "effect/Effect"
import { type AnyCommand, type Reason, redisError } from "#core/model"
import type { Connection, Executor, Node, Request } from "#core/routing"
import { CallbackTimer } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import { GroupRouter } from "../routing/group.ts"
import { endpointFor, nameOf } from "../topology/addressing.ts"
import type { Member } from "../topology/member.ts"
import { requireMode } from "../topology/mode.ts"
import { askOnce } from "../topology/survey.ts"
import { itemsOf } from "../topology/views.ts"
import { SentinelDiscovery } from "./discovery.ts"
import type { Group } from "./options.ts"

/** The longest that writes wait for a promotion that a Sentinel has begun. */
const maxHold = 3000
/** The same for confirmed writes: a replica that is not being promoted could confirm one that is then lost. */
const maxConfirmedHold = 30_000

/** A server that refuses ROLE is judged by its greeting, or else believed. */
const requireRole = (
  connection: Connection,
  wanted: Topology.Member["role"],
  isForeign?: (primary: Topology.Address) => boolean
): Effect.Effect<void, RedisError> =>
  Effect.flatMap(connection.call(["ROLE"]), (reply) => {
    const [stated = connection.facts.role, host, port] = itemsOf(reply)
    const found = stated === undefined ? wanted : stated === "master" ? "primary" : "replica"
    const strays = found === "replica" && isForeign?.({ host: String(host), port: Number(port) }) === true
    const message = `the Sentinels name this server as a ${wanted}, but it is a ${found}${strays ? " of another group" : ""}`
    return found === wanted && !strays
      ? Effect.void
      : redisError({ _tag: "Routing", message }, { node: connection.address })
  })

/** Routes to the primary that the Sentinels name, and to its replicas. */
export class SentinelRouter extends GroupRouter {
  private readonly group: Group
  private readonly discovery: SentinelDiscovery
  /** The primary that is being replaced. It would acknowledge writes that its successor never gets. */
  private outgoing: Member | undefined = undefined
  /** The address of the primary in the latest view, which may still be warming up. */
  private named: string | undefined = undefined
  private readonly holdTimer = new CallbackTimer(() => this.relent())
  private holdsAll = false

  constructor(executor: Executor, options: Nodes.Options, group: Group) {
    super(executor, options, {
      sharded: false,
      template: group.template,
      check: (connection, member) =>
        Effect.andThen(requireMode(connection, "standalone"), () => this.check(connection, member))
    })
    this.group = group
    this.runtime.own(this.holdTimer)
    this.discovery = new SentinelDiscovery(this.runtime, group, options, (channel, about) =>
      this.onEvent(channel, about)
    )
  }

  override route(request: Request): Node | Reason | undefined {
    const held = this.holdsAll ? request.mayWrite : request.confirm !== undefined
    return this.outgoing?.serves && held ? this.unserved(request) : super.route(request)
  }

  /** A watch has its own connection, so it cannot be parked. It starts again instead. */
  refuse(command: AnyCommand): Reason | undefined {
    if (!this.holdsAll || !["WATCH", "EXEC"].includes(command.spec.name)) return undefined
    return { _tag: "Routing", message: "a failover is under way" }
  }

  override afterRefresh(): void {
    if (this.outgoing?.serves === false) this.hold(undefined)
    super.afterRefresh()
  }

  protected ask(): Effect.Effect<Topology.Reports, RedisError> {
    return this.discovery.ask()
  }

  protected vet(view: Topology.View): Effect.Effect<void, RedisError> {
    const named = view.findLast(({ role }) => role === "primary")
    const current = this.roster.owners[0]
    this.named = named && nameOf(named)
    if (named === undefined || (current !== undefined && nameOf(current.info) === this.named)) return Effect.void
    const visited = this.visit(named, (connection) => requireRole(connection, "primary"))
    const replicas = view.filter(({ role }) => role === "replica")
    if (current !== undefined || replicas.length === 0) return visited
    // A client that starts in a failover waits for it. With no server in reach, the addresses are more likely wrong.
    return Effect.catchIf(
      visited,
      ({ reason }) => ["ConnectFailed", "ConnectionLost", "Timeout"].includes(reason._tag),
      (error) => Effect.mapError(Effect.raceAll(replicas.map((one) => this.visit(one, () => Effect.void))), () => error)
    )
  }

  private visit(
    server: Topology.Member,
    check: (connection: Connection) => Effect.Effect<void, RedisError>
  ): Effect.Effect<void, RedisError> {
    return Effect.flatMap(Effect.fromResult(endpointFor(server, this.group.template, this.options)), (endpoint) =>
      askOnce(this.runtime, endpoint, (connection) =>
        Effect.andThen(requireMode(connection, "standalone"), check(connection))
      )
    )
  }

  private check(connection: Connection, member: Member): Effect.Effect<void, RedisError> {
    const { serves, info } = member
    if (serves) return Effect.andThen(requireRole(connection, "primary"), () => this.confirm(member))
    if (nameOf(info) === this.named) return requireRole(connection, "primary")
    // A replica that has restarted as a primary of its own would answer reads from stale data, or from none.
    if ((info.health ?? "online") !== "online") return Effect.void
    return requireRole(connection, info.role, (primary) => this.discovery.isForeign(primary))
  }

  /** A primary that was replaced while out of reach still calls itself one, and would lose the writes that waited. */
  private confirm({ node }: Member): Effect.Effect<void> {
    return this.refresher.isAutomatic && (node.failure !== undefined || node.silent) ? this.askAgain : Effect.void
  }

  private onEvent(channel: string, about: string | undefined): void {
    const primary = this.roster.owners[0]
    const aboutOurs = this.refresher.isAutomatic && primary !== undefined && nameOf(primary.info) === about
    if (channel.startsWith("-failover-abort")) this.hold(undefined)
    else if ((channel === "+try-failover" || channel === "+selected-slave") && aboutOurs) this.hold(primary)
    const switched = channel === "+promoted-slave" || channel === "+switch-master"
    // Commands are waiting for this very news, and it comes once for each failover, so it need not keep the gap.
    if (switched && aboutOurs) this.runtime.fork(Effect.ignore(this.refresher.now))
    else this.refresher.request()
  }

  private relent(): void {
    if (!this.holdsAll) return this.hold(undefined)
    this.holdsAll = false
    this.runtime.timers.arm(this.holdTimer, this.runtime.timers.now() + maxConfirmedHold - maxHold)
    this.executor.reroute()
  }

  private hold(outgoing: Member | undefined): void {
    const { timers } = this.runtime
    this.outgoing = outgoing
    this.holdsAll = outgoing !== undefined
    timers.arm(this.holdTimer, outgoing === undefined ? Infinity : timers.now() + maxHold)
    this.executor.reroute()
  }
}
