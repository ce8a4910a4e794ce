/** What `RedisCluster` and `RedisSentinel` have in common. */
import type * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import type * as FaultProxy from "./internal/types/FaultProxy.ts"
import type * as RedisServer from "./internal/types/RedisServer.ts"

/** A value for every node, or a function of the node's place in `nodes`. */
export type PerNode<A> = A | ((index: number) => A)

/** `quick` fails over within a few seconds. `stock` keeps Redis's own timers, under which that takes 20 to 35. */
export type Timings = "quick" | "stock"

/** Options for all the servers. */
export interface Options extends Pick<RedisServer.Options, "password" | "host" | "persistence" | "executable"> {
  /** Replicas of each primary. Default: 1. */
  readonly replicas?: number | undefined
  /** Default: `quick`. With `stock`, starting takes some 10 seconds. */
  readonly timings?: Timings | undefined
  /** Lines of redis.conf. */
  readonly config?: PerNode<ReadonlyArray<string>> | undefined
  /** Makes the servers speak TLS only, also to each other. */
  readonly tls?: PerNode<RedisServer.Tls> | undefined
  /**
   * Puts a `FaultProxy` in front of each node, which `Faults` needs. Give the client `mapAddress`, or it will go round
   * them. The nodes reach each other directly.
   */
  readonly proxied?: boolean | Omit<FaultProxy.Options, "target"> | undefined
}

/** One process. Kill, freeze and restart it as you would a `RedisServer`. */
export interface Node extends RedisServer.Service {
  /** Present with the option `proxied`. */
  readonly proxy: FaultProxy.Service | undefined
}

/** A host and a port. */
export interface Address {
  readonly host: string
  readonly port: number
}

/** What can be done with any deployment. Waits are on real time, and fail after 40 seconds, or 7 minutes with `stock` timings. */
export interface Service {
  /** Also provided as `Faults`. Without the option `proxied`, `inject` fails and the record stays empty. */
  readonly faults: Faults.Service
  /** Gives the address of a node's proxy, going by the port alone. Any other address comes back as it is. */
  readonly mapAddress: (address: Address) => Address
  /**
   * Waits until the running nodes agree: every primary runs, its running replicas have caught up, and the nodes that are
   * stopped or frozen are known to be down. After you kill a primary, that is when its failover is complete.
   */
  readonly settled: Effect.Effect<void, RedisError>
}
