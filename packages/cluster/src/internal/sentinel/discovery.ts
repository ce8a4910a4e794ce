import { isIP } from "node:net"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { type Connection, Node, type Runtime } from "#core/routing"
import { type Reason, redisError, serverReason } from "#core/model"
import { ErrorReply, type Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type { Endpoint } from "#core/Transport"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import { endpointFor, nameOf, type TcpEndpoint } from "../topology/addressing.ts"
import { Kinship } from "../topology/kinship.ts"
import { requireMode } from "../topology/mode.ts"
import { askNode, type Probe, shuffled } from "../topology/survey.ts"
import { itemsOf, textOf } from "../topology/views.ts"
import type { Group } from "./options.ts"
import { type Peer, readEvent, readGroup, readPeers } from "./replies.ts"

const channels = [
  "+switch-master",
  "+try-failover",
  "+selected-slave",
  "+promoted-slave",
  "-failover-abort-no-good-slave",
  "-failover-abort-slave-timeout",
  "+sdown",
  "-sdown",
  "+slave",
  "+sentinel"
]

/** One Sentinel. */
interface Link {
  node: Node
  readonly isSeed: boolean
  id: string | undefined
  epoch: number
  /** Its epoch has fallen: it has lost its state, or the whole group was set up anew. */
  forgot: boolean
  peers: ReadonlyArray<Peer>
  /** When it last answered, none of ours vouched for it. */
  isStranger: boolean
}

const hasGivenUp = ({ node }: Link): boolean =>
  [node, ...node.siblings.values()].some(({ failure }) => failure?._tag === "GaveUp")

/** A connection's own error does not say that its server is a Sentinel. */
const aboutSentinels = (error: RedisError): RedisError => {
  const { reason } = error
  if (reason._tag === "Routing" || reason._tag === "InvalidConfig") return error
  const hint = reason._tag === "Auth" ? " (a Sentinel's login goes in sentinelOptions, or in its URL)" : ""
  return redisError({ ...reason, message: `no Sentinel could be asked: ${reason.message}${hint}` }, error)
}

/** Hears of an event about our group, with the address that its primary had then. */
export type OnEvent = (channel: string, primary: string | undefined) => void

/** Keeps in touch with the Sentinels: one connection to each for questions, and one for its events. */
export class SentinelDiscovery {
  private readonly runtime: Runtime
  private readonly group: Group
  private readonly options: Nodes.Options
  private readonly onEvent: OnEvent
  private readonly kinship: Kinship
  private readonly links = new Map<string, Link>()
  /** The Sentinel that spoke last, which may know what the others do not yet. */
  private informant: Link | undefined = undefined
  /** The highest epoch that the group has reported. */
  private epoch = 0
  /** The servers that the group last listed. */
  private servers: Topology.View = []

  constructor(runtime: Runtime, group: Group, options: Nodes.Options, onEvent: OnEvent) {
    this.runtime = runtime
    this.group = group
    this.options = options
    this.onEvent = onEvent
    this.kinship = new Kinship(runtime, group.sentinels.endpoints)
  }

  ask(): Effect.Effect<Topology.Reports, RedisError> {
    const { runtime } = this
    for (const seed of this.group.sentinels.endpoints) this.link(seed, true)
    for (const link of this.links.values()) {
      if (!hasGivenUp(link)) continue
      link.node.close()
      link.node = this.nodeAt(link.node.endpoint)
      this.listen(link)
    }
    const rank = (link: Link): number => (!link.node.usable || link.isStranger ? 2 : link === this.informant ? 0 : 1)
    const probes = shuffled(runtime, [...this.links.values()])
      .sort((a, b) => rank(a) - rank(b))
      .map((link) => askNode(runtime, link.node, (connection) => this.reportOf(link, connection)))
    const isOurs = ({ source }: Topology.Report): boolean => this.links.get(source)?.isStranger === false
    const surveyed = this.kinship.survey(probes, isOurs, ({ view }) => this.namesOurServer(view))
    return Effect.tap(Effect.mapError(surveyed, aboutSentinels), (reports) =>
      Effect.sync(() => {
        const isSameGroup = isOurs(reports[0])
        const informants = reports.flatMap(({ source }) => this.links.get(source) ?? [])
        const vouchedFor = informants.flatMap((link) => [link, ...link.peers]).flatMap(({ id }) => id ?? [])
        this.kinship.ids = new Set([...(isSameGroup ? this.kinship.ids : []), ...vouchedFor])
        this.servers = reports.flatMap(({ view }) => view)
        this.epoch = Math.max(isSameGroup ? this.epoch : 0, ...reports.map(({ epoch }) => epoch ?? 0))
        this.meetPeers(reports)
      })
    )
  }

  /** The group has no server at this address. A host name may be another word for any host. */
  isForeign({ host, port }: Topology.Address): boolean {
    const mayBeSame = (server: Topology.Address): boolean =>
      server.port === port && (server.host === host || isIP(server.host) === 0 || isIP(host) === 0)
    return this.servers.length > 0 && Number.isInteger(port) && !this.servers.some(mayBeSame)
  }

  private namesOurServer([primary]: Topology.View): boolean {
    return this.servers.some(({ id }) => id === primary.id)
  }

  private reportOf(link: Link, connection: Connection): Probe {
    return Effect.gen({ self: this }, function* () {
      const { name } = this.group
      const source = connection.address
      const fail = (reason: Reason): RedisError => redisError(reason, { node: source })
      // The epoch is read first, so that the address is at least as new as it says.
      const [master, address, replicas, peers, id] = yield* connection.callAll([
        ...["MASTER", "GET-MASTER-ADDR-BY-NAME", "REPLICAS", "SENTINELS"].map((word) => ["SENTINEL", word, name]),
        ["SENTINEL", "MYID"]
      ])
      if (address instanceof ErrorReply) {
        if (/unknown command/i.test(address.message)) yield* requireMode(connection, "sentinel", "standalone")
        return yield* fail(serverReason(address, []))
      }
      const stated = textOf(master, "config-epoch")
      const epoch = stated === undefined ? undefined : Number(stated)
      link.forgot ||= (epoch ?? 0) < link.epoch
      Object.assign(link, { epoch: epoch ?? 0, peers: readPeers(peers), id: typeof id === "string" ? id : link.id })
      const view = readGroup(address, master, replicas)
      if (view === undefined)
        return yield* fail({ _tag: "Routing", message: `the Sentinel knows no primary named "${name}"` })
      // One that will not give its id is known by the company that it keeps.
      link.isStranger =
        typeof id === "string"
          ? !this.kinship.knowsAny([link])
          : !this.kinship.knowsAny(link.peers) && !this.namesOurServer(view)
      if (link.isStranger) return { source, epoch, view }
      // The group counts as new only if no Sentinel in reach remembers more.
      if (link.forgot) this.epoch = this.epochInReach()
      if ((epoch ?? Infinity) < this.epoch)
        return yield* fail({ _tag: "Routing", message: "the Sentinel's view is out of date" })
      link.forgot = false
      return { source, epoch, view }
    })
  }

  private epochInReach(): number {
    return Math.max(
      0,
      ...Array.from(this.links.values(), ({ node, epoch, isStranger }) => (node.usable && !isStranger ? epoch : 0))
    )
  }

  /** Seeds are kept for good; other Sentinels for as long as one that answers lists them. */
  private meetPeers(reports: Topology.Reports): void {
    const { links } = this
    const all = [...links.values()]
    const seedIds = new Set(all.flatMap(({ isSeed, node, id }) => (isSeed && node.usable ? [id] : [])))
    const wanted = new Set(
      all.filter(({ isSeed, node }) => isSeed || reports.some(({ source }) => source === node.address))
    )
    const seedsOnly = this.runtime.policy.settings.topology.ask === "seeds"
    for (const peer of seedsOnly ? [] : reports.flatMap(({ source }) => links.get(source)?.peers ?? [])) {
      const endpoint = endpointFor(peer, this.group.sentinels.endpoints[0], this.options)
      if (Result.isSuccess(endpoint) && !(peer.id && seedIds.has(peer.id)))
        wanted.add(this.link(endpoint.success, false))
    }
    for (const [address, link] of links) {
      if (link.isSeed || (wanted.has(link) && !seedsOnly)) continue
      links.delete(address)
      link.node.close()
    }
  }

  private link(endpoint: TcpEndpoint, isSeed: boolean): Link {
    const known = this.links.get(nameOf(endpoint))
    if (known !== undefined) return known
    const link: Link = {
      node: this.nodeAt(endpoint),
      isSeed,
      id: undefined,
      epoch: 0,
      forgot: false,
      peers: [],
      isStranger: false
    }
    this.links.set(link.node.address, link)
    this.listen(link)
    return link
  }

  private nodeAt(endpoint: Endpoint): Node {
    return new Node(this.runtime, endpoint, {
      profile: this.group.sentinels.profile,
      setup: (connection) => requireMode(connection, "sentinel")
    })
  }

  private listen(link: Link): void {
    link.node.sibling("events", { setup: (connection) => this.subscribe(link, connection) }).start()
  }

  /** A Sentinel that refuses the subscription is still polled. */
  private subscribe(link: Link, connection: Connection): Effect.Effect<void, RedisError> {
    const hear = (channel: string, primary?: string): void => {
      this.informant = link
      this.onEvent(channel, primary)
    }
    connection.binaryPushes = false
    if (connection.facts.protocol === 2) {
      connection.isPush = (frame) => ["message", "subscribe"].includes(String(itemsOf(frame)[0]))
    }
    connection.onPush = (push: Reply) => {
      const [kind, channel, text] = itemsOf(push).map(String)
      const event = kind === "message" ? readEvent(channel, text) : undefined
      if (event?.name === this.group.name) hear(channel, event.primary)
    }
    return Effect.callback((resume) =>
      connection.send(
        ["SUBSCRIBE", ...channels],
        (_, lost) => {
          // Events from before this moment were missed.
          if (lost === undefined) hear("subscribed")
          resume(lost === undefined ? Effect.void : redisError(lost, { node: connection.address }))
        },
        ([kind, channel]) => kind === "subscribe" && channel === channels.at(-1)
      )
    )
  }
}
