import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type AnyCommand, numberAt, type Reason, slotCount, slotOf } from "#core/model"
import type { Executor, Node, Request, Trouble } from "#core/routing"
import { type ErrorReply, measure, Unencodable } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import { Aim } from "../routing/aim.ts"
import { TopologyRouter } from "../routing/router.ts"
import { scanAll } from "../routing/scan.ts"
import { isDialable, type TcpEndpoint } from "../topology/addressing.ts"
import type { Member } from "../topology/member.ts"
import { requireMode } from "../topology/mode.ts"
import { shuffled } from "../topology/survey.ts"
import { broadcast } from "./broadcast.ts"
import { ClusterDiscovery } from "./discovery.ts"
import { readRedirect } from "./replies.ts"
import { splitBySlot } from "./split.ts"

const slotsInMessage = 8
/** Changing the default node can reorder what is published, so the new one must be faster by this many milliseconds. */
const worthChanging = 2
/** The least time between two dials that look for another node behind the same address. */
const redialGap = 500

/** These name a slot in place of a key. */
const bySlotNumber: ReadonlySet<string> = new Set(["CLUSTER COUNTKEYSINSLOT", "CLUSTER GETKEYSINSLOT"])

/** The one slot of a command's keys. */
const slotOfKeys = (command: AnyCommand): number | Reason | undefined => {
  const { keys } = command
  if (keys.length === 0) {
    const named = bySlotNumber.has(command.spec.name) ? numberAt(command.frame, 2) : NaN
    return Number.isInteger(named) && named >= 0 && named < slotCount ? named : undefined
  }
  const slot = slotOf(keys[0])
  if (keys.every((key, index) => index === 0 || slotOf(key) === slot)) return slot
  const slots = [...new Set(keys.map(slotOf))]
  const listed = slots.slice(0, slotsInMessage).join(", ") + (slots.length > slotsInMessage ? "…" : "")
  const message = `its keys are in different slots (${listed}); give them one hash tag, as in {user1}:a and {user1}:b`
  return { _tag: "CrossSlot", slots, message }
}

/** Routes by slot. */
export class ClusterRouter extends TopologyRouter {
  private readonly discovery: ClusterDiscovery
  private defaultMember: Member | undefined = undefined
  /** Nothing has happened since the default node was chosen. */
  private defaultHolds = false
  /** The nodes that have redirected or failed a command since the last refresh. */
  private readonly suspects = new Set<Node>()
  private suspectedAt = -Infinity
  private readonly redialledAt = new WeakMap<Member, number>()

  constructor(executor: Executor, options: Nodes.Options, seeds: ReadonlyArray<TcpEndpoint>) {
    super(executor, options, {
      sharded: true,
      template: seeds[0],
      check: (connection, member) =>
        Effect.andThen(requireMode(connection, "cluster"), () => this.discovery.requireKin(connection, member))
    })
    this.discovery = new ClusterDiscovery(this.runtime, this.roster, seeds)
  }

  route(request: Request): Node | Reason | undefined {
    const { command, placement, avoid } = request
    if (avoid !== undefined) this.suspect(avoid)
    const { soleKey } = command.spec
    if (soleKey !== 0 && command.traits?.keyIndexes === undefined) {
      return this.serve(this.roster.owners[slotOf(command.frame[soleKey])], request)
    }
    if (placement instanceof Aim) return placement.pick(request)
    const slot = slotOfKeys(command)
    if (typeof slot === "object") return slot
    return this.serve(slot === undefined ? this.defaultPrimary(avoid) : this.roster.owners[slot], request)
  }

  refuse(command: AnyCommand): Reason | undefined {
    const slot = slotOfKeys(command)
    return typeof slot === "object" ? slot : undefined
  }

  split(command: AnyCommand, context: Context.Context<never>): Effect.Effect<unknown, RedisError> | undefined {
    if (command.spec.soleKey !== 0 || command.traits?.local !== undefined) return undefined
    const whole =
      command.spec.name === "SCAN"
        ? scanAll(this, command, context)
        : (splitBySlot(this.executor, command) ?? broadcast(this, command))
    // No part may be sent if one cannot be, and the executor says why.
    return whole === undefined || measure(command.frame) instanceof Unencodable ? undefined : whole
  }

  redirect(error: ErrorReply, from: Node): Node | undefined {
    const told = readRedirect(error.message)
    const member = told && told.slot < slotCount ? this.redirectedTo(told, from) : undefined
    // No node redirects to itself, so its address has passed to another.
    if (member?.node === from) this.redial(member)
    else if (error.code === "MOVED") this.suspect(from)
    if (told !== undefined && member !== undefined && error.code === "MOVED") {
      this.roster.owners[told.slot] = member
      // Left READONLY, it would answer the primary's reads even if the redirect is out of date.
      member.info = { ...member.info, role: "primary" }
      member.matchRole()
    }
    if (error.code === "MOVED" || member === undefined || member.isStranger) this.refresher.request()
    return member?.node
  }

  primaryFor(slot: number | undefined): Node | undefined {
    const member = slot === undefined ? this.defaultPrimary(undefined) : this.roster.owners[slot]
    return member === undefined ? void this.unserved() : this.nodeOf(member)
  }

  override onTrouble(node: Node, trouble: Trouble): void {
    this.defaultHolds = false
    super.onTrouble(node, trouble)
  }

  override afterRefresh(): void {
    this.defaultHolds = false
    for (const member of this.roster.members) {
      const isSuspect = this.suspects.has(member.node) || !member.node.usable
      if (isSuspect && this.discovery.isMisconnected(member)) this.redial(member)
    }
    this.suspects.clear()
    super.afterRefresh()
  }

  protected ask(): Effect.Effect<Topology.Reports, RedisError> {
    return this.discovery.ask()
  }

  protected vet(): Effect.Effect<void> {
    return Effect.void
  }

  /** A node that has left the cluster says only that the slot is not served, which is no trouble of the connection's. */
  private suspect(node: Node): void {
    if (!this.refresher.isAutomatic) return
    const now = this.runtime.timers.now()
    this.suspects.add(node)
    if (now - this.suspectedAt < redialGap) return
    this.suspectedAt = now
    this.refresher.request()
  }

  private redial(member: Member): void {
    const now = this.runtime.timers.now()
    if (now - (this.redialledAt.get(member) ?? -Infinity) < redialGap) return
    this.redialledAt.set(member, now)
    this.roster.renew(member)
  }

  private redirectedTo({ host, port }: Topology.Address, from: Node): Member | undefined {
    const { roster } = this
    if (host === "?") {
      const matches = roster.members.filter(({ info }) => info.port === port)
      return matches.length === 1 ? matches[0] : undefined
    }
    const address = { host: host || (roster.announcedHostOf(from) ?? ""), port }
    return isDialable(address) ? roster.announcedAs(address) : undefined
  }

  /** The working primary with the lowest latency. */
  private defaultPrimary(avoid: Node | undefined): Member | undefined {
    const current = this.defaultMember
    const works = (member: Member): boolean => member.serves && member.node.usable && member.node !== avoid
    if (this.defaultHolds && current !== undefined && works(current)) return current
    const { primaries } = this.roster
    const latencyOf = ({ node }: Member): number =>
      node.latency ?? this.discovery.seedLatencies.get(node.address) ?? Number.MAX_VALUE
    const best = shuffled(this.runtime, primaries.filter(works))
      .sort((a, b) => latencyOf(a) - latencyOf(b))
      .at(0)
    if (best === undefined) return current?.serves ? current : primaries.at(0)
    const stays = current !== undefined && works(current) && latencyOf(current) - latencyOf(best) < worthChanging
    this.defaultHolds = true
    return (this.defaultMember = stays ? current : best)
  }
}
