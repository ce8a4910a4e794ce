// What a survey learns. The checks are pure functions of this and a policy.
import type { RedisError } from "#core/RedisError"

export type Fields = Readonly<Record<string, string | undefined>>

export interface Address {
  readonly host: string
  readonly port: number
  /** The name on its certificate, where the deployment gives one. */
  readonly hostname?: string | undefined
}

/** The commands that the client's guarantees rest on. */
export type Right =
  | `CLIENT ${"ID" | "KILL" | "INFO" | "LIST"}`
  | "MULTI"
  | "EVAL"
  | "EVALSHA"
  | "GET"
  | "SET"
  | "WAIT"
  | "WAITAOF"

export const obstacleCodes = ["OOM", "MISCONF", "NOREPLICAS", "CLUSTERDOWN", "LOADING", "BUSY"] as const

export type Obstacle = (typeof obstacleCodes)[number] | "silence"

/** What one node says of itself. */
export interface Facts {
  /** Empty when INFO is refused. */
  readonly info: Fields
  /** Lacks what CONFIG GET would not tell. */
  readonly config: Fields
  /** Denied by an ACL, renamed, or not passed on by a proxy. A Sentinel is not asked. */
  readonly refused: ReadonlyArray<Right>
  /** Why it would take no write just now: the code of its error, or `silence`, which leaves the rights unknown. */
  readonly obstacle: Obstacle | undefined
  /** CLIENT INFO says how many bytes the server has read from a connection. */
  readonly countsBytes: boolean
  /** Sentinels subscribe to a channel on each server that they watch. */
  readonly hasSentinels: boolean
  /** The best of a few, in milliseconds. */
  readonly roundTrip: number | undefined
}

export interface Server {
  readonly address: string
  readonly role: "primary" | "replica" | "sentinel"
  /** The deployment itself holds it to be out of service. */
  readonly down: boolean
  /** One of the two is set. */
  readonly facts?: Facts
  readonly failure?: RedisError
}

export interface Shard {
  readonly primary: Server
  readonly replicas: ReadonlyArray<Server>
  /** How many slots it serves, in a cluster. */
  readonly slots?: number
}

export interface Deployment {
  readonly kind: "standalone" | "replicated" | "sentinel" | "cluster"
  readonly shards: ReadonlyArray<Shard>
  /** The URL names a replica of `shards[0]`. */
  readonly enteredByReplica?: boolean
  readonly group?: {
    readonly name: string
    readonly quorum: number
    /** Milliseconds. */
    readonly downAfter: number
    readonly sentinels: ReadonlyArray<Server>
  }
}

export const dataServers = ({ shards }: Deployment): Array<Server> =>
  shards.flatMap(({ primary, replicas }) => [primary, ...replicas])

export const allServers = (deployment: Deployment): Array<Server> => [
  ...dataServers(deployment),
  ...(deployment.group?.sentinels ?? [])
]

/** A cluster's primary without slots takes no commands, and has no vote. */
export const servingShards = ({ shards }: Deployment): Array<Shard> => shards.filter(({ slots }) => slots !== 0)
