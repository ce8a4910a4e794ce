import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { slotCount } from "#core/model"
import { connectionLost, depose, type Executor, type Node } from "#core/routing"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import { callOption, endpointFor, nameOf, type TcpEndpoint } from "./addressing.ts"
import { type Kind, Member } from "./member.ts"

/** The longest that a new view waits for its connections. */
const maxWarmUp = 250

const allSlots: ReadonlyArray<Topology.SlotRange> = [[0, slotCount - 1]]
const replaced = connectionLost("the node failed and was replaced")

type Owners = Array<Member | undefined>

/** A view, ready to be swapped in. */
interface Plan {
  readonly infos: ReadonlyMap<Member, Topology.Member>
  readonly byAnnounced: Map<string, Member>
  readonly owners: Owners
  readonly serving: ReadonlySet<Member>
}

const keyOf = (endpoint: TcpEndpoint): string => `${nameOf(endpoint)} ${endpoint.tls?.servername}`

const noOwners = (): Owners => new Array<Member | undefined>(slotCount).fill(undefined)

/** The members of the current view, and which of them owns each slot. */
export class Roster {
  view: Topology.View | undefined = undefined
  owners: Owners = noOwners()
  members: ReadonlyArray<Member> = []
  /** The members that serve slots. */
  primaries: ReadonlyArray<Member> = []
  private readonly executor: Executor
  private readonly kind: Kind
  private readonly options: Nodes.Options
  /** Also holds the members that only a redirect has named. */
  private readonly byEndpoint = new Map<string, Member>()
  private byAnnounced = new Map<string, Member>()

  constructor(executor: Executor, kind: Kind, options: Nodes.Options) {
    this.executor = executor
    this.kind = kind
    this.options = options
  }

  describe(): ReadonlyArray<Nodes.Node> {
    return this.members.map((member) => member.describe())
  }

  withId(id: string | undefined): Member | undefined {
    return this.members.find(({ info }) => info.id === id)
  }

  /** The slots of a member. Outside a cluster, the primary has them all. */
  slotsOf(info: Topology.Member): ReadonlyArray<Topology.SlotRange> {
    if (info.role !== "primary") return []
    return this.kind.sharded ? (info.slots ?? []) : allSlots
  }

  /** The member that a redirect names. One that no view has listed is kept until the next. */
  announcedAs(address: Topology.Address): Member | undefined {
    const name = nameOf(address)
    const known = this.byAnnounced.get(name)
    if (known !== undefined) return known
    const endpoint = endpointFor(address, this.kind.template, this.options)
    if (Result.isFailure(endpoint)) return undefined
    const member = this.memberAt(endpoint.success, { ...address, id: name, role: "primary" })
    this.byAnnounced.set(name, member)
    return member
  }

  /** A redirect with no host means this one. It is not the dialled host, which has been mapped already. */
  announcedHostOf(node: Node): string | undefined {
    return node.endpoint._tag === "Tcp" ? this.byEndpoint.get(keyOf(node.endpoint))?.info.host : undefined
  }

  /** Gives the member a new node, which dials at once. What waits goes there, and what is on the wire may finish. */
  renew(member: Member): void {
    const old = member.renew()
    this.executor.runtime.defer(() => {
      this.executor.reroute()
      old.drain()
    })
  }

  /** Connects to the nodes that are about to be needed, then swaps the view in at once. Each step has its own turn. */
  adopt(view: Topology.View): Effect.Effect<void, RedisError> {
    return Effect.gen({ self: this }, function* () {
      yield* Effect.yieldNow
      const plan = yield* Effect.fromResult(this.plan(view))
      yield* Effect.yieldNow
      yield* this.warmUp(plan)
      this.view = view
      this.swap(plan)
    })
  }

  private memberAt(endpoint: TcpEndpoint, info: Topology.Member): Member {
    const key = keyOf(endpoint)
    const member = this.byEndpoint.get(key) ?? new Member(this.executor.runtime, this.kind, endpoint, info)
    this.byEndpoint.set(key, member)
    return member
  }

  private plan(view: Topology.View): Result.Result<Plan, RedisError> {
    const { options, kind } = this
    const infos = new Map<Member, Topology.Member>()
    const byAnnounced = new Map<string, Member>()
    const serving = new Set<Member>()
    const owners = noOwners()
    for (const given of view) {
      const endpoint = endpointFor(given, kind.template, options)
      if (Result.isFailure(endpoint)) return Result.fail(endpoint.failure)
      const zone = callOption("zoneOf", () => options.zoneOf?.(given))
      if (Result.isFailure(zone)) return Result.fail(zone.failure)
      const info = zone.success === undefined ? given : { ...given, zone: zone.success }
      const member = this.memberAt(endpoint.success, info)
      const slots = this.slotsOf(info)
      // A dead node that nobody has forgotten may share its address with a live one.
      if (!infos.has(member) || slots.length > 0 || (!serving.has(member) && info.health !== "failed")) {
        infos.set(member, info)
        byAnnounced.set(nameOf(info), member)
      }
      if (slots.length > 0) serving.add(member)
      for (const [first, last] of slots) owners.fill(member, first, last + 1)
    }
    return Result.succeed({ infos, byAnnounced, owners, serving })
  }

  private warmUp({ infos, owners, serving }: Plan): Effect.Effect<unknown> {
    const wanted = new Set<Member>()
    for (let slot = 0; slot < slotCount; slot++) {
      const before = this.owners[slot]
      const after = owners[slot]
      if (after !== before && after !== undefined && before !== undefined && before.node.state !== "idle") {
        wanted.add(after)
      }
    }
    for (const [member, info] of infos) {
      const promoted = serving.has(member) && !member.serves
      const { failure } = member.node
      const revived = (member.isFailed || failure?._tag === "GaveUp") && info.health !== "failed"
      // Its backoff may be long, or have ended, and it has just been seen alive.
      if ((promoted || revived) && failure !== undefined) this.renew(member)
      const always = this.options.eager === true || (promoted && !this.kind.sharded)
      if (always && info.health !== "failed" && member.node.state === "idle") wanted.add(member)
    }
    const connected = Effect.forEach(
      [...wanted].filter(({ node }) => node.connection === undefined && node.failure === undefined),
      ({ node }) => Effect.ignore(node.ready(1)),
      { concurrency: "unbounded", discard: true }
    )
    return this.executor.timers.timeout(connected, maxWarmUp, () => Effect.void)
  }

  private swap({ infos, byAnnounced, owners, serving }: Plan): void {
    const dead: Array<Node> = []
    const leaving: Array<Node> = []
    const steppedDown: Array<Node> = []
    const replicas = new Map<string | undefined, Array<Member>>()
    for (const [key, member] of this.byEndpoint) {
      const info = infos.get(member)
      const deposed = member.serves && !serving.has(member)
      member.serves = serving.has(member)
      if (info === undefined) {
        this.byEndpoint.delete(key)
        if (deposed && !member.isFailed) steppedDown.push(member.node)
        else leaving.push(member.node)
        continue
      }
      const failed = info.health === "failed"
      const { isUnresponsive } = member.node
      if (deposed && (failed || (member.isFailed && isUnresponsive))) dead.push(member.renew())
      // No redirect will drive clients off a former primary outside a cluster, and a failed node is not worth dialling.
      else if (deposed && (isUnresponsive || !this.kind.sharded)) steppedDown.push(member.renew())
      else if (failed && !member.isFailed && !member.serves) leaving.push(member.renew())
      member.info = info
      member.isStranger = false
      member.matchRole()
      if (info.role === "replica" && (info.health ?? "online") === "online") {
        replicas.set(info.primaryId, [...(replicas.get(info.primaryId) ?? []), member])
      }
    }
    this.members = [...infos.keys()]
    const followed = new Set(this.members.flatMap(({ info, isFailed }) => (isFailed ? [] : [info.primaryId])))
    for (const member of this.members) {
      member.replicas = replicas.get(member.info.id) ?? []
      // In the middle of a failover it has no replica left, and is about to be replaced by one.
      if (followed.has(member.info.id) || member.node.usable) member.node.replicated = followed.has(member.info.id)
    }
    this.primaries = [...serving]
    this.byAnnounced = byAnnounced
    this.owners = owners

    this.executor.reroute()
    for (const node of dead) node.close(replaced)
    for (const node of leaving) node.drain()
    for (const node of steppedDown) depose(node, this.executor.runtime)
  }
}
