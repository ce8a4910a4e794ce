import type * as DateTime from "effect/DateTime"
import type { Option } from "effect/Option"
import type { Exclusive } from "./types.ts"

/** The slots from `start` to `end`, both included. */
export interface SlotRange {
  readonly start: number
  readonly end: number
}

/** One node's summary of the cluster. */
export interface ClusterInfo {
  /** `ok` or `fail`. */
  readonly state: string
  readonly slotsAssigned: number
  readonly slotsOk: number
  readonly slotsPfail: number
  readonly slotsFail: number
  readonly knownNodes: number
  /** How many primaries serve slots. */
  readonly size: number
  readonly currentEpoch: number
  readonly myEpoch: number
  /** Every field, under the server's name. */
  readonly fields: Readonly<Record<string, string>>
}

/** A node, as the one that answered sees it. */
export interface ClusterNode {
  readonly id: string
  /** Empty until the node has learnt its address. */
  readonly host: string
  readonly port: number
  readonly busPort: number
  readonly hostname: Option<string>
  /** In the server's words, such as `myself`, `master`, `slave` and `fail?`. */
  readonly flags: ReadonlyArray<string>
  readonly primaryId: Option<string>
  /** When the ping that is still unanswered was sent. */
  readonly pingSent: Option<DateTime.Utc>
  readonly pongReceived: Option<DateTime.Utc>
  readonly configEpoch: number
  readonly connected: boolean
  readonly slots: ReadonlyArray<SlotRange>
  /** Slots on their way to another node. A node tells only of its own. */
  readonly migrating: ReadonlyArray<{ readonly slot: number; readonly nodeId: string }>
  /** Slots on their way from another node. */
  readonly importing: ReadonlyArray<{ readonly slot: number; readonly nodeId: string }>
}

/** A primary, its replicas and their slots. */
export interface ClusterShard {
  readonly slots: ReadonlyArray<SlotRange>
  readonly nodes: ReadonlyArray<{
    readonly id: string
    /** The host that clients should dial, if the node knows it. */
    readonly endpoint: Option<string>
    readonly ip: Option<string>
    readonly hostname: Option<string>
    readonly port: Option<number>
    readonly tlsPort: Option<number>
    readonly role: "primary" | "replica"
    readonly replicationOffset: number
    /** `online`, `loading` or `fail`. */
    readonly health: string
  }>
}

/** A node that serves a range of slots. */
export interface SlotOwner {
  /** The host that clients should dial, if the node knows it. */
  readonly endpoint: Option<string>
  readonly port: number
  readonly id: string
  /** Its other addresses, such as `hostname`. */
  readonly metadata: Readonly<Record<string, string>>
}

/** A range of slots and its nodes. */
export interface ClusterSlots extends SlotRange {
  readonly primary: SlotOwner
  readonly replicas: ReadonlyArray<SlotOwner>
}

/** A connection on the cluster bus. */
export interface ClusterLink {
  /** `to` or `from`. */
  readonly direction: string
  /** The peer's id. */
  readonly node: string
  readonly createTime: DateTime.Utc
  readonly events: string
  readonly sendBufferAllocated: number
  readonly sendBufferUsed: number
}

/** The use of one slot. All but `keyCount` need `cluster-slot-stats-enabled`. */
export interface SlotStats {
  readonly slot: number
  readonly keyCount: number
  readonly cpuUsec: Option<number>
  readonly networkBytesIn: Option<number>
  readonly networkBytesOut: Option<number>
}

/** A range of slots, or the top ones by a measure. */
export type SlotStatsQuery =
  | (SlotRange & { readonly orderBy?: undefined; readonly limit?: undefined; readonly order?: undefined })
  | {
      readonly orderBy: "key-count" | "cpu-usec" | "network-bytes-in" | "network-bytes-out"
      /** Default: 16. */
      readonly limit?: number | undefined
      /** Default: `desc`. */
      readonly order?: "asc" | "desc" | undefined
      readonly start?: undefined
      readonly end?: undefined
    }

/** A slot is coming from a node, is going to one, belongs to one, or has stopped moving. */
export type SlotState =
  | "stable"
  | (Exclusive<{ importing: string; migrating: string; node: string }> &
      ({ readonly importing: string } | { readonly migrating: string } | { readonly node: string }))
