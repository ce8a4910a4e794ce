import * as Effect from "effect/Effect"
import type { RedisError } from "../../model/errors.ts"
import type { Connection, ServerFacts } from "../connection/connection.ts"

/** A client id names one connection only within one run of one server. */
const idOn = (server: Connection, facts: ServerFacts): string | undefined =>
  facts.runId !== undefined && facts.runId === server.facts.runId ? facts.clientId : undefined

/** Connections that we gave up on while the server may still hold their commands. */
export class Fence {
  private readonly abandoned = new Set<ServerFacts>()

  add(connection: Connection): void {
    if (connection.facts.runId !== undefined) this.abandoned.add(connection.facts)
  }

  /** Has the server drop them, so that a held-up write cannot land after a later one. A refusal is tolerated. */
  raise(over: Connection): Effect.Effect<void, RedisError> {
    return Effect.suspend(() => {
      const targets = [...this.abandoned]
      const kills = targets.flatMap((facts) => {
        const id = idOn(over, facts)
        return id === undefined ? [] : [["CLIENT", "KILL", "ID", id]]
      })
      return Effect.map(over.callAll(kills), () => targets.forEach((facts) => this.abandoned.delete(facts)))
    })
  }
}

/**
 * Asks the server, over another connection, what it is doing with a silent one. It is `working` when it has blocked or
 * paused that client, or is still reading a long request from it.
 */
export const inspect = (
  silent: Connection,
  over: Connection
): Effect.Effect<"working" | "idle" | "unknown", RedisError> => {
  const id = idOn(over, silent.facts)
  if (id === undefined) return Effect.succeed("unknown")
  return Effect.map(over.call(["CLIENT", "LIST", "ID", id]), (line) => {
    if (typeof line !== "string") return "unknown"
    const reading = /\bidle=0\b/.test(line) && /\b(qbuf|argv-mem)=[1-9]/.test(line)
    return reading || /\bflags=\w*b/.test(line) ? "working" : "idle"
  })
}
