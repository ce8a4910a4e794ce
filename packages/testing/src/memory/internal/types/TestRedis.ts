/** The types that the namespace `TestRedis` names. */
import type * as Effect from "effect/Effect"
import type { RedisClient } from "#core/RedisClient"
import type * as Memory from "../../Memory.ts"

/** The server's controls. They follow the primary through a failover. */
export interface Service extends Memory.Node, Memory.Service<RedisClient.CommonOptions> {
  /** A replica takes over the address. Connections that stay with the old primary get READONLY for their writes. */
  failover(options?: Memory.FailoverOptions): Effect.Effect<void>
  /** While true, the server calls itself a replica and refuses writes with READONLY. */
  setReadOnly(readOnly: boolean): Effect.Effect<void>
}
