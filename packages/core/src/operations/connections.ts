import type * as Effect from "effect/Effect"
import { frontOf } from "../internal/engine/index.ts"
import { ClientKey, type RedisClient } from "../internal/model/client.ts"
import type { RedisError } from "../internal/model/errors.ts"

/** Control over a client's connections. */
export interface Connections {
  /**
   * Replaces the client's connections, or those to the one node with this address in `health`. The name is looked up
   * and the credentials are asked for anew. Each old connection stays until its successor answers and its own replies
   * have come, so no command fails. If the dial fails, so does this, and the old connection stays.
   *
   * @example
   * yield* Redis.reconnect()
   */
  reconnect(node?: string): Effect.Effect<void, RedisError, RedisClient>
}

export const connections: Connections = {
  reconnect: (node) => ClientKey.use((client) => frontOf(client)!.reconnect(node))
}
