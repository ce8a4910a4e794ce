import { isIP } from "node:net"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { redisError } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Connection, Executor, Node } from "#core/routing"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import { GroupRouter } from "../routing/group.ts"
import { endpointFor, nameOf, type TcpEndpoint } from "../topology/addressing.ts"
import type { Member } from "../topology/member.ts"
import { requireMode } from "../topology/mode.ts"
import { isHopeless } from "../topology/survey.ts"
import { type Dispute, Election, type Standing, type Verdict, viewWithoutPrimary } from "./election.ts"
import { Moves } from "./moves.ts"
import { RollCall } from "./rollCall.ts"
import { addressOf, serverBehind, sight, type Sighting } from "./sighting.ts"

/** While something is amiss, the addresses are dialled anew this often, in case their names have moved on. */
const redialGap = 1000

const noPrimary = "every seed in reach is a replica: list the primary too"

/** The seeds are the members here, and `mapAddress` is not for them. */
const sparingSeeds = (options: Nodes.Options, seeds: ReadonlyArray<TcpEndpoint>): Nodes.Options => {
  const { mapAddress } = options
  const names = seeds.map(nameOf)
  if (mapAddress === undefined) return options
  return { ...options, mapAddress: (address) => (names.includes(nameOf(address)) ? address : mapAddress(address)) }
}

/** Routes to the seed that says it is the primary, and to those that replicate it. */
export class ReplicationRouter extends GroupRouter {
  private readonly seeds: ReadonlyArray<TcpEndpoint>
  private readonly rollCall: RollCall
  private readonly election = new Election()
  private readonly moves = new Moves()
  private verdict: Verdict | undefined = undefined
  /** The address of the primary in the latest view, which may still be warming up. */
  private named: string | undefined = undefined
  private standings: ReadonlyArray<Standing> = []
  /** A new connection has led to another server than expected. */
  private surprised = false
  private redialledAt = -Infinity

  constructor(executor: Executor, options: Nodes.Options, seeds: ReadonlyArray<TcpEndpoint>) {
    super(executor, sparingSeeds(options, seeds), {
      sharded: false,
      template: seeds[0],
      check: (connection, member) =>
        Effect.andThen(requireMode(connection, "standalone"), () => this.check(connection, member))
    })
    this.seeds = seeds
    this.rollCall = new RollCall(this.runtime, {
      nodeAt: (name) => this.roster.withId(name)?.node,
      onLateNews: () => this.refresher.request()
    })
  }

  /** No server lists the addresses of a group, so the new one joins the roll call. */
  override onMoving(node: Node, address: string): void {
    const [, host, port] = /^(.+):(\d+)$/.exec(address) ?? []
    const to = addressOf(host, port)
    const info = this.roster.members.find((member) => member.node === node)?.info
    if (to === undefined || info === undefined) return
    // The certificate names the service, and not its IP address.
    const hostname = isIP(to.host) === 0 ? undefined : isIP(info.host) === 0 ? info.host : info.hostname
    this.moves.add(nameOf(info), node, hostname === undefined ? to : { ...to, hostname })
    super.onMoving(node, address)
  }

  override afterRefresh(): void {
    const primary = this.roster.owners[0]
    // Its replicas need not be among the seeds.
    if (primary !== undefined && this.election.incumbent?.sighting.replicated) primary.node.replicated = true
    if (this.verdict?.undecided) this.refresher.request()
    super.afterRefresh()
  }

  /** A reader endpoint that leads to the primary for want of a replica is left out of the view, and may soon be back. */
  override isSettled(): boolean {
    return super.isSettled() && this.roster.members.length >= Math.min(2, this.seeds.length)
  }

  protected ask(): Effect.Effect<Topology.Reports, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { rollCall, election } = this
      for (const { host, port } of this.seeds) yield* Effect.fromResult(this.call({ host, port }))
      for (const target of this.moves.targets) this.call(target)
      const first = election.incumbent === undefined
      const anew = this.isTimeToRedial()
      let standings = yield* rollCall.run(first, anew)
      if (this.callNamedPrimaries(standings)) standings = yield* rollCall.run(first, anew)
      standings = this.afterMoves(standings)
      const verdict = election.decide(standings, this.runtime.timers.now())
      const { dispute } = verdict
      // Only a lazy client starts without a primary.
      const view = verdict.view ?? (this.options.lazy && !dispute ? viewWithoutPrimary(standings) : undefined)
      if (dispute !== undefined && dispute.message !== this.verdict?.dispute?.message) yield* this.announce(dispute)
      this.verdict = verdict
      this.standings = standings
      if (view === undefined) return yield* this.whyNoPrimary(standings, dispute)

      const [primary] = view
      if (primary.health === "failed") return [{ source: primary.id, epoch: undefined, view }]
      const kept = [primary, ...this.seeds, ...this.moves.targets].map(nameOf)
      const isKept = (name: string): boolean => kept.includes(name)
      rollCall.keepOnly(isKept)
      return [{ source: primary.id, epoch: undefined, view: view.filter(({ id }) => isKept(id)) }]
    })
  }

  protected vet(view: Topology.View): Effect.Effect<void> {
    return Effect.sync(() => {
      const named = view.findLast(({ role }) => role === "primary")
      this.named = named && nameOf(named)
      for (const { address, sighting } of this.standings) {
        const info = view.find(({ id }) => id === nameOf(address))
        const member = this.roster.withId(info?.id)
        const connection = member?.node.connection
        if (member === undefined || connection === undefined || sighting === undefined) continue
        const server = serverBehind(connection)
        // A connection to a working replica is as good as any other that its address may give.
        const isAsGood =
          info !== named && member.info.health === "online" && server !== this.election.incumbent?.sighting.server
        if (server !== sighting.server && info?.health === "online" && !isAsGood) this.roster.renew(member)
      }
    })
  }

  /** Leaves out the addresses that others have taken the place of. */
  private afterMoves(standings: ReadonlyArray<Standing>): ReadonlyArray<Standing> {
    const { moves, election } = this
    moves.prune(standings)
    const standIn = election.incumbent && moves.standInFor(nameOf(election.incumbent.address), standings)
    election.appointed = standIn?.server
    return standings.filter(({ address }) => moves.standInFor(nameOf(address), standings) === undefined)
  }

  private isTimeToRedial(): boolean {
    const now = this.runtime.timers.now()
    const isDue = this.surprised || (!this.isSettled() && now - this.redialledAt >= redialGap)
    this.surprised = false
    if (isDue) this.redialledAt = now
    return isDue
  }

  /** True if the address is new to the roll call. */
  private call(address: Topology.Address): Result.Result<boolean, RedisError> {
    return Result.map(endpointFor(address, this.seeds[0], this.options), (endpoint) =>
      this.rollCall.add(address, endpoint)
    )
  }

  /** With no primary of ours among the addresses, their replicas say where it is. */
  private callNamedPrimaries(standings: ReadonlyArray<Standing>): boolean {
    if (this.runtime.policy.settings.topology.ask === "seeds") return false
    if (standings.some(({ sighting }) => sighting?.role === "primary" && this.election.isHeir(sighting))) return false
    const named = standings.flatMap(({ sighting }) => (sighting?.linked && sighting.follows ? [sighting.follows] : []))
    return named.map((address) => Result.getOrElse(this.call(address), () => false)).includes(true)
  }

  private whyNoPrimary(standings: ReadonlyArray<Standing>, dispute: Dispute | undefined): RedisError {
    if (dispute !== undefined) return redisError({ _tag: "Routing", message: dispute.message })
    const { errors } = this.rollCall
    const error = errors.find(isHopeless) ?? errors.at(0)
    if (error === undefined) return redisError({ _tag: "Routing", message: noPrimary })
    if (isHopeless(error) || standings.every(({ sighting }) => sighting === undefined)) return error
    return redisError({ _tag: "Routing", message: `no primary is in reach (${error.node}: ${error.reason.message})` })
  }

  private announce({ primary, claimants, message }: Dispute): Effect.Effect<void> {
    this.runtime.emit({ _tag: "Disputed", primary, claimants, reason: { _tag: "Routing", message } })
    return Effect.logWarning(`Redis: ${message}`)
  }

  /** Another server than this one was elected at the member's address. */
  private isUnelected(server: string, { info }: Member): boolean {
    const { incumbent } = this.election
    return incumbent !== undefined && nameOf(incumbent.address) === info.id && incumbent.sighting.server !== server
  }

  /** An address may lead to another server on every dial, so each connection is judged by itself. */
  private check(connection: Connection, member: Member): Effect.Effect<void, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const sighting = yield* sight(this.runtime, connection)
      if (this.objectionTo(sighting, member) === undefined) return
      this.surprised = true
      if (member.serves && sighting.role === "primary") yield* this.askAgain
      else this.refresher.request()
      const message = this.objectionTo(sighting, member)
      if (message !== undefined) return yield* redisError({ _tag: "Routing", message }, { node: connection.address })
    })
  }

  private objectionTo(sighting: Sighting, member: Member): string | undefined {
    const { election } = this
    const { role, server } = sighting
    if (member.serves || nameOf(member.info) === this.named) {
      if (role !== "primary") return "the primary's address leads to a replica"
      if (this.verdict !== undefined && election.incumbent === undefined) {
        return this.verdict.dispute?.message ?? "no primary has been chosen yet"
      }
      if (!this.refresher.isAutomatic || !this.isUnelected(server, member)) return undefined
      return this.verdict?.dispute?.message ?? "the primary's address leads to another server than before"
    }
    // Nothing is routed to a member that is not online, but `runOn` may want it.
    if ((member.info.health ?? "online") !== "online" || server === election.incumbent?.sighting.server)
      return undefined
    return role === "replica" && election.holdsOurData(sighting) ? undefined : "the server is no replica of the primary"
  }
}
