import type * as Effect from "effect/Effect"
import { type Connection, Node, type Runtime } from "#core/routing"
import { ErrorReply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import type { TcpEndpoint } from "./addressing.ts"

/** What differs between the members of a cluster and those of a primary's group. */
export interface Kind {
  readonly sharded: boolean
  /** Gives the TLS settings and the keepalive of every node. */
  readonly template: TcpEndpoint
  /** Refuses a connection to the wrong kind of server. */
  readonly check: (connection: Connection, member: Member) => Effect.Effect<void, RedisError>
}

/** One server of the topology. It lasts for as long as views list its address, whatever its role. */
export class Member {
  info: Topology.Member
  node: Node
  /** The online replicas of a primary. */
  replicas: ReadonlyArray<Member> = []
  /** The view gives it slots. */
  serves = false
  /** Only a redirect has named it. */
  isStranger = true
  /** False once it has refused READONLY: it would redirect every read. */
  takesReads = true
  /** Counts reads, to spread them over the shard. */
  turn = 0
  private readonly runtime: Runtime
  private readonly kind: Kind
  private readonly endpoint: TcpEndpoint
  private readOnly = false
  private statedZone: string | undefined = undefined

  constructor(runtime: Runtime, kind: Kind, endpoint: TcpEndpoint, info: Topology.Member) {
    this.runtime = runtime
    this.kind = kind
    this.endpoint = endpoint
    this.info = info
    this.node = this.makeNode()
  }

  get zone(): string | undefined {
    return this.info.zone ?? this.statedZone
  }

  get isFailed(): boolean {
    return this.info.health === "failed"
  }

  /** A subscriber's or a cache's connection may be the only one that notices. */
  get isUnwell(): boolean {
    const { node } = this
    return !node.usable || [...node.siblings.values()].some((sibling) => !sibling.isClosed && !sibling.usable)
  }

  /** Starts afresh, with no connection and no backoff. Gives the old node, for the caller to end. */
  renew(): Node {
    const old = this.node
    this.node = this.makeNode()
    this.node.replicated = old.replicated
    return old
  }

  /** Only a replica's connection is READONLY: a primary's must be redirected once it has been demoted. */
  matchRole(): void {
    const { connection } = this.node
    const readOnly = this.kind.sharded && this.info.role === "replica"
    if (connection === undefined || readOnly === this.readOnly) return
    this.readOnly = readOnly
    connection.send([readOnly ? "READONLY" : "READWRITE"], (reply) => {
      if (readOnly) this.takesReads = !(reply instanceof ErrorReply && ["ERR", "NOPERM"].includes(reply.code))
    })
  }

  describe(): Nodes.Node {
    const { info, zone } = this
    const { address, state, latency } = this.node
    return { ...info, slots: info.slots ?? [], health: info.health ?? "online", zone, address, state, latency }
  }

  private makeNode(): Node {
    const node: Node = new Node(this.runtime, this.endpoint, {
      setup: (connection) => this.kind.check(connection, this),
      onConnection: (connection) => {
        if (node !== this.node) return
        this.statedZone = connection.facts.zone
        this.readOnly = false
        this.matchRole()
      }
    })
    return node
  }
}
