import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import { ClientKey, type RedisClient } from "../../model/client.ts"

const linesOf = new WeakMap<RedisClient.Service, Map<string, Set<Latch.Latch>>>()

/**
 * Joins the client's own line for a lock until the scope closes, and waits to be the first in it. Only the first asks
 * the server, so a thousand waiters cost it no more than one.
 */
export const firstInLine = (name: string): Effect.Effect<void, never, RedisClient | Scope.Scope> =>
  ClientKey.use((client) => {
    const lines = linesOf.get(client) ?? new Map<string, Set<Latch.Latch>>()
    linesOf.set(client, lines)
    const join = Effect.sync(() => {
      const line = lines.get(name) ?? new Set()
      const turn = Latch.makeUnsafe(line.size === 0)
      lines.set(name, line.add(turn))
      return { line, turn }
    })
    const joined = Effect.acquireRelease(join, ({ line, turn }) =>
      Effect.suspend(() => {
        line.delete(turn)
        const [next] = line
        return next?.open ?? Effect.sync(() => lines.delete(name))
      })
    )
    return Effect.flatMap(joined, ({ turn }) => turn.await)
  })
