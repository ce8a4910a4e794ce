import * as Effect from "effect/Effect"
import type { Reply } from "../../ground/protocol/reply.ts"
import { specNamed } from "../../model/command/table.ts"
import type { RedisError } from "../../model/errors.ts"
import type { Settings } from "../../model/policy/settings.ts"
import type { Connection, ServerFacts } from "../connection/connection.ts"
import { bytesRead } from "../connection/handshake.ts"

/** A client id names one connection only within one run of one server. */
const idOn = (server: Connection, facts: ServerFacts): string | undefined =>
  facts.runId !== undefined && facts.runId === server.facts.runId ? facts.clientId : undefined

type Asker = (read: number | undefined) => void

const dataTypes =
  /^@(string|list|set|sortedset|hash|stream|bitmap|hyperloglog|geo|keyspace|scripting|transaction|pubsub)$/

/**
 * By a client's line in CLIENT LIST. It is `postponed` if it is blocked in a command that cannot block once it has
 * started. In one that can, it is `waiting`, and has taken nothing whether or not it has started.
 */
const holdOn = (line: Reply, { blockedUntil }: Connection): "postponed" | "waiting" | undefined => {
  const name = typeof line === "string" ? /\bflags=\w*b.*\bcmd=(\w+) /.exec(line)?.[1] : undefined
  const categories = name === undefined ? [] : specNamed(name).categories
  if (!categories.some((one) => dataTypes.test(one)) || categories.includes("@dangerous")) return undefined
  if (!categories.includes("@blocking")) return "postponed"
  return blockedUntil > 0 ? "waiting" : undefined
}

const maxElsewhere = 16

/** Offsets are compared in 32 bits, so this far back is before every command that is unanswered. */
const farBack = 2 ** 30

/** No unanswered command that ends past this byte has run. */
const reachOf = (line: Reply, connection: Connection): number | undefined => {
  const { facts, paused, sent, received } = connection
  const read = facts.countsBytes ? bytesRead(line) : undefined
  const hold = paused ? holdOn(line, connection) : undefined
  if (hold === undefined) return read
  // A blocking command has its connection to itself.
  if (hold === "waiting") return sent - farBack
  const count = (name: string): number => Number(new RegExp(` ${name}=(\\d+)`).exec(String(line))?.[1])
  // If we have every reply that the server has made, then the postponed command is our oldest.
  if (count("tot-net-out") === received && count("obl") + count("oll") === 0) return sent - farBack
  // It ends no later than where the server's unparsed input begins.
  return count("qbuf") >= 0 ? (read ?? sent) - count("qbuf") - 1 : read
}

/** Drops a client, and gives how far the server had got in `counted`. Nothing can run between the two. */
const drop = (
  id: string,
  counted: Connection | undefined,
  over: Connection
): Effect.Effect<number | undefined, RedisError> => {
  const kill = ["CLIENT", "KILL", "ID", id]
  const blindly = Effect.as(over.call(kill), undefined)
  if (counted === undefined) return blindly
  return Effect.flatMap(
    over.callAll([["MULTI"], ["CLIENT", "LIST", "ID", id], kill, ["EXEC"]]),
    ([, , queued, replies]) =>
      Array.isArray(replies)
        ? Effect.succeed(replies[1] === 1 ? reachOf(replies[0], counted) : undefined)
        : queued === "QUEUED"
          ? blindly
          : Effect.undefined
  )
}

/** What becomes of the socket of a connection that is given up. The fence can count its bytes only while the server has it. */
export const fateOf = ({ facts, paused, receivers }: Connection, { reconnect }: Settings): "open" | "closed" =>
  (facts.countsBytes || paused) && facts.runId !== undefined && receivers.count > 0 && reconnect.fence
    ? "open"
    : "closed"

/** Connections that we gave up on while the server may still hold their commands. */
export class Fence {
  /** Each with those who wait to hear how much of it the server read, until that is known or given up on. */
  private readonly abandoned = new Map<Connection, Array<Asker> | undefined>()

  /** Those of other servers, to which the address may yet lead again. */
  private elsewhere: Array<ServerFacts> = []

  add(connection: Connection): void {
    const { runId, countsBytes } = connection.facts
    if (runId !== undefined) this.abandoned.set(connection, countsBytes || connection.paused ? [] : undefined)
  }

  get isAsking(): boolean {
    return [...this.abandoned.values()].some((askers) => askers !== undefined && askers.length > 0)
  }

  isPending(dead: Connection): boolean {
    return this.abandoned.has(dead)
  }

  canTell(dead: Connection): boolean {
    return this.abandoned.get(dead) !== undefined
  }

  ask(dead: Connection, asker: Asker): void {
    this.abandoned.get(dead)?.push(asker)
  }

  /** Has the server drop them, so that a held-up write cannot land after a later one. A refusal is tolerated. */
  raise(over: Connection): Effect.Effect<void, RedisError> {
    const dropOne = (dead: Connection): Effect.Effect<void, RedisError> => {
      const id = idOn(over, dead.facts)
      if (id === undefined) this.elsewhere = [...this.elsewhere.slice(1 - maxElsewhere), dead.facts]
      const dropped =
        id === undefined ? Effect.succeed(undefined) : drop(id, this.canTell(dead) ? dead : undefined, over)
      return Effect.map(dropped, (read) => {
        this.tell(dead, read)
        this.abandoned.delete(dead)
      })
    }
    const dropFormer = (facts: ServerFacts): Effect.Effect<void, RedisError> => {
      const id = idOn(over, facts)
      if (id === undefined) return Effect.void
      return Effect.map(drop(id, undefined, over), () => {
        this.elsewhere = this.elsewhere.filter((other) => other !== facts)
      })
    }
    return Effect.suspend(() =>
      Effect.all([...this.elsewhere.map(dropFormer), ...[...this.abandoned.keys()].map(dropOne)], {
        concurrency: "unbounded",
        discard: true
      })
    )
  }

  /** The server cannot be reached, so nobody waits for its word any longer. */
  stopAsking(): void {
    for (const dead of this.abandoned.keys()) this.tell(dead, undefined)
  }

  private tell(dead: Connection, read: number | undefined): void {
    const askers = this.abandoned.get(dead)
    if (askers === undefined) return
    this.abandoned.set(dead, undefined)
    dead.hangUp()
    for (const asker of askers) asker(read)
  }
}

/** Asks the server, over another connection, whether a pause holds back what this one has sent. */
export const isPaused = (owing: Connection, over: Connection): Effect.Effect<boolean, RedisError> => {
  const id = idOn(over, owing.facts)
  if (id === undefined) return Effect.succeed(false)
  return Effect.map(over.call(["CLIENT", "LIST", "ID", id]), (line) => holdOn(line, owing) !== undefined)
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
