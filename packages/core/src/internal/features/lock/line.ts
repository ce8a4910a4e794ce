import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import { ClientKey, type RedisClient } from "../../model/client.ts"

/** The most waiters of one client that ask the server for one semaphore. */
const widestFront = 16

interface Place {
  readonly turn: Latch.Latch
  /** It may ask the server when fewer than so many are ahead of it. */
  readonly front: number
}

const linesOf = new WeakMap<RedisClient.Service, Map<string, Set<Place>>>()

const advance = (line: Set<Place>): void => {
  const due: Array<Place> = []
  for (const place of line) {
    if (due.length >= place.front) break
    due.push(place)
  }
  // Opening runs the waiter, which may change the line.
  for (const { turn } of due) turn.openUnsafe()
}

/** Do others wait for this lock on this client? */
export const hasLine = (name: string): Effect.Effect<boolean, never, RedisClient> =>
  ClientKey.useSync((client) => linesOf.get(client)?.has(name) === true)

/**
 * Joins the client's own line for a lock until the scope closes, and waits until those ahead are fewer than the permits.
 * Only the front of the line asks the server, so a thousand waiters cost it no more than a few.
 */
export const nearFront = (name: string, permits: number): Effect.Effect<void, never, RedisClient | Scope.Scope> =>
  ClientKey.use((client) => {
    const lines = linesOf.get(client) ?? new Map<string, Set<Place>>()
    linesOf.set(client, lines)
    const place: Place = { turn: Latch.makeUnsafe(), front: Math.min(permits, widestFront) }
    const join = Effect.sync(() => {
      const line = lines.get(name) ?? new Set()
      lines.set(name, line.add(place))
      advance(line)
      return line
    })
    const leave = (line: Set<Place>): Effect.Effect<void> =>
      Effect.sync(() => {
        line.delete(place)
        if (line.size === 0) lines.delete(name)
        advance(line)
      })
    return Effect.andThen(Effect.acquireRelease(join, leave), place.turn.await)
  })
