import * as Effect from "effect/Effect"
import { type Arguments, ErrorReply, type Reply } from "#core/ground"
import { type Reason, redisError, serverReason } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Connection, Runtime } from "#core/routing"
import type { Topology } from "../../Topology.ts"
import { isDialable, withoutBrackets } from "../topology/addressing.ts"
import { itemsOf, textOf } from "../topology/views.ts"

/** What the server behind one connection says of itself. Only the role is certain to be known. */
export interface Sighting {
  readonly role: Topology.Member["role"]
  /** Tells servers apart, whichever addresses lead to them. Without a run id, the address has to do. */
  readonly server: string
  /** The replication id, which a primary shares with the replicas that hold its data. */
  readonly history?: string | undefined
  /** The replication id of the primary that it was promoted from. */
  readonly formerHistory?: string | undefined
  /** A replica's link to its primary works. */
  readonly linked?: boolean | undefined
  /** A replica has had a link since it started, so it is not merely empty. */
  readonly synced?: boolean | undefined
  /** Where a replica's primary is. */
  readonly follows?: Topology.Address | undefined
  /** A primary has a replica attached. */
  readonly replicated?: boolean | undefined
}

type Statement = Omit<Sighting, "server">

export const serverBehind = ({ facts, address }: Connection): string => facts.runId ?? address

const roleOf = (word: Reply | undefined): Sighting["role"] | undefined =>
  typeof word !== "string" ? undefined : word === "master" || word === "primary" ? "primary" : "replica"

export const addressOf = (host: Reply | undefined, port: Reply | undefined): Topology.Address | undefined => {
  const address = { host: withoutBrackets(String(host ?? "")), port: Number(port) }
  return isDialable(address) ? address : undefined
}

const readInfo = (reply: Reply): Statement | undefined => {
  const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, "m").exec(String(reply))?.[1]
  const role = roleOf(field("role"))
  return (
    role && {
      role,
      history: field("master_replid"),
      formerHistory: field("master_replid2"),
      linked: field("master_link_status") !== "down",
      synced: field("master_link_status") === "up" || Number(field("master_link_down_since_seconds")) >= 0,
      follows: addressOf(field("master_host"), field("master_port")),
      replicated: Number(field("connected_slaves")) > 0
    }
  )
}

const readRole = (reply: Reply): Statement | undefined => {
  const [word, host, port, link] = itemsOf(reply)
  const role = roleOf(word)
  if (role === "replica") return { role, linked: link === "connected", follows: addressOf(host, port) }
  return role && { role, replicated: itemsOf(port).length > 0 }
}

const readHello = (reply: Reply): Statement | undefined => {
  const role = roleOf(textOf(reply, "role"))
  return role && { role }
}

const secretive: Reason = { _tag: "InvalidConfig", message: "the server does not tell its role: allow INFO or ROLE" }

/** INFO says the most, but an ACL without `@dangerous` refuses it, and ROLE too. */
export const sight: (runtime: Runtime, connection: Connection) => Effect.Effect<Sighting, RedisError> =
  Effect.fnUntraced(function* (runtime, connection) {
    const questions: ReadonlyArray<readonly [Arguments, (reply: Reply) => Statement | undefined]> = [
      [["INFO", "replication"], readInfo],
      [["ROLE"], readRole],
      [["HELLO", connection.facts.protocol], readHello]
    ]
    for (const [question, read] of questions) {
      if (runtime.profile.minimal && read !== readRole) continue
      const reply = yield* connection.call(question)
      const statement = reply instanceof ErrorReply ? undefined : read(reply)
      if (statement !== undefined) return { ...statement, server: serverBehind(connection) }
      if (reply instanceof ErrorReply && !["ERR", "NOPERM", "NOPROTO"].includes(reply.code)) {
        return yield* redisError(serverReason(reply, question), { node: connection.address })
      }
    }
    return yield* redisError(secretive, { node: connection.address })
  })
