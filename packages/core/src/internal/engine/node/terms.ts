// What a node is given, and what it reports.
import type * as Effect from "effect/Effect"
import type { Profile } from "../../model/config/options.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import type { Connection } from "../connection/connection.ts"

/** What a node tells its router. `exhausted` means that the reconnect Schedule ended; `recovered` is the good news. */
export type Trouble = "lost" | "unreachable" | "silent" | "refusing" | "exhausted" | "recovered"

export interface NodeOptions {
  /** Default: the client's own. */
  readonly profile?: Profile | undefined
  /** No topology tells of its replicas, so it asks the server from time to time. */
  readonly findsReplicas?: boolean | undefined
  /** The last step of every handshake, pooled connections' too. Failing it fails the dial. */
  readonly setup?: ((connection: Connection) => Effect.Effect<void, RedisError>) | undefined
  /** A connection has begun to serve, before any queued command is written to it. */
  readonly onConnection?: ((connection: Connection) => void) | undefined
}

/** Dialling again cannot help with these. */
export const needsFixing = (failure: Reason | undefined): boolean =>
  failure?._tag === "Timeout"
    ? needsFixing(failure.cause)
    : ["Auth", "InvalidConfig", "GaveUp"].includes(failure?._tag ?? "")
