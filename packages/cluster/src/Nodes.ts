/** What `Cluster`, `Sentinel` and `PrimaryReplica` have in common. */
import type * as Effect from "effect/Effect"
import type * as Result from "effect/Result"
import type * as Stream from "effect/Stream"
import type { Command } from "#core/Command"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type { Topology } from "./Topology.ts"

/** A server of the current view, with what the client knows of it. */
export interface Node extends Topology.Member {
  readonly slots: ReadonlyArray<Topology.SlotRange>
  readonly health: "online" | "loading" | "failed"
  /** The `host:port` that is dialled, after `mapAddress`. Errors and events name the node by it. */
  readonly address: string
  readonly state: RedisClient.NodeState
  /** A smoothed round trip in milliseconds, once the node has been used. */
  readonly latency: number | undefined
}

/** Picks the node for one read, from the shard's primary and its working replicas. `undefined` means the primary. */
export type Chooser = (candidates: ReadonlyArray<Node>) => Node | undefined

/** Some of the nodes. */
export type Selection = "all" | "primaries" | "replicas" | ((node: Node) => boolean)

/** What one node of a selection answered. */
export interface Answer<A> {
  readonly node: Node
  readonly result: Result.Result<A, RedisError>
}

/** Options for a client of several nodes. */
export interface Options extends RedisClient.CommonOptions {
  /** Connect to every node as soon as it is known, rather than on its first use. */
  readonly eager?: boolean | undefined
  /** Turns an announced address into the one to dial, as behind NAT. Seeds do not pass through it. */
  readonly mapAddress?: ((announced: Topology.Address) => Topology.Address) | undefined
  /** The name to send and verify for a node. Default: `tls.servername`, else the node's announced host name. */
  readonly tlsName?:
    | ((announced: Topology.Address & Pick<Topology.Member, "hostname">) => string | undefined)
    | undefined
  /** Picks the node for each read, in place of the policy's `topology.readFrom`. */
  readonly readFrom?: Chooser | undefined
  /** The client's own zone, for reading from `sameZone`. */
  readonly zone?: string | undefined
  /** A node's zone. Default: the `availability-zone` that a Valkey server states. */
  readonly zoneOf?: ((member: Topology.Member) => string | undefined) | undefined
}

/** A running client, with its nodes. */
export interface Service extends RedisClient.Service {
  /** The nodes as they are now. It asks no server, so it is empty before a `lazy` client's first command. */
  readonly view: Effect.Effect<ReadonlyArray<Node>>
  /** The current view, then each view whose members, roles, slots or health differ. It ends with the client. */
  readonly changes: Stream.Stream<ReadonlyArray<Node>>
  /** Refreshes now, also while suspended or with discovery off. Calls that overlap share one refresh. */
  readonly refresh: Effect.Effect<void, RedisError>
  /** Whether a refresh is running. */
  readonly isRefreshing: Effect.Effect<boolean>
  /** Starts no more refreshes, until `resumeRefresh`. Redirects are still followed. */
  readonly suspendRefresh: Effect.Effect<void>
  /** Ends `suspendRefresh`. A refresh that was wanted meanwhile runs. */
  readonly resumeRefresh: Effect.Effect<void>
  /** Runs a command on the node with this id, or this announced or dialled address. Redirects are not followed. */
  runOn<A>(node: string | Topology.Address, command: Command<A>): Effect.Effect<A, RedisError>
  /** Runs a command on each selected node at once. A node that its peers call failed is answered for with an error. */
  runOnEach<A>(selection: Selection, command: Command<A>): Effect.Effect<ReadonlyArray<Answer<A>>, RedisError>
}
