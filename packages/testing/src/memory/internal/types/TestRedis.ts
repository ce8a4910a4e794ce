/** The types that the namespace `TestRedis` names. */
import type * as Effect from "effect/Effect"
import type { RedisClient } from "#core/RedisClient"
import type * as Memory from "../../Memory.ts"

/** One address, with any replicas hidden behind it, as a managed service has them. */
export interface Options extends Memory.Options, Memory.Timing {
  /**
   * Default: none, or one if there is a `replicationLag` or a `failoverDelay`, or the timings are `stock`. A primary is
   * replaced unasked only after a `failoverDelay`, which `stock` timings make 30 seconds.
   */
  readonly replicas?: number | undefined
}

/** The server's controls. They follow the primary through a failover; `setReplicationLag` is for its replicas. */
export interface Service extends Memory.Node, Memory.Service<RedisClient.CommonOptions> {
  /** A replica takes over the address. Connections that stay with the old primary get READONLY for their writes. */
  failover(options?: Memory.FailoverOptions): Effect.Effect<void>
  /** Opens one more `host:port` that leads to this server, for a `Moving` notice to name. */
  readonly addAddress: Effect.Effect<string>
  /** While true, the server calls itself a replica and refuses writes with READONLY. */
  setReadOnly(readOnly: boolean): Effect.Effect<void>
}
