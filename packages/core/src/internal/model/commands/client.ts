import * as Option from "effect/Option"
import { type ClientInfo, clientInfo, flattened, lines, optionalText, texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { judgeOptions } from "../command/optionSpelling.ts"
import { atLeastOne, flag, keyword, millisOrZero, option, orReply, type Part, wholeSeconds } from "../command/parts.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { OneOrMany, Types } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** What a connection may be known by. From `name` on, they need Valkey 9.0. */
export interface ClientTraits {
  readonly id?: OneOrMany<number> | undefined
  readonly type?: "normal" | "primary" | "replica" | "pubsub" | undefined
  readonly user?: string | undefined
  /** The client's `host:port`. */
  readonly addr?: string | undefined
  /** The `host:port` that the client connected to. */
  readonly laddr?: string | undefined
  readonly name?: string | undefined
  /** Letters, as in `ClientInfo`. */
  readonly flags?: string | undefined
  readonly libName?: string | undefined
  readonly libVer?: string | undefined
  readonly db?: number | undefined
  /** A letter for each capability, such as `r` for redirects. */
  readonly capa?: string | undefined
  readonly ip?: string | undefined
}

/** Picks the connections that fit every field that is given. */
export interface ClientFilter extends ClientTraits {
  /** The server's MAXAGE. Redis 7.4 or Valkey 8. */
  readonly olderThan?: DurationInput | undefined
  /** Idle for at least this long. Valkey 9.0. */
  readonly idle?: DurationInput | undefined
  /** Leaves out the connections that have any of these. Valkey 9.0. */
  readonly not?: ClientTraits | undefined
  /** Leaves out the connection that asks. Default: true for `clientKill`, false for `clientList`. */
  readonly skipMe?: boolean | undefined
}

/** How a connection tracks keys for client-side caching. */
export interface TrackingInfo {
  readonly flags: ReadonlyArray<string>
  /** As `clientGetredir` gives it. */
  readonly redirect: Option.Option<number>
  readonly prefixes: ReadonlyArray<string>
}

/** Commands on connections. "This connection" is the shared one, which a reconnect replaces. */
export interface ClientCommands<T extends Types> {
  /** The name of this connection. */
  clientGetname(): Command<Option.Option<string>>
  /** The id of the connection that gets this one's invalidations: 0 for itself, and `None` with tracking off. */
  clientGetredir(): Command<Option.Option<number>>
  /** The id of this connection. */
  clientId(): Command<number>
  /** Describes this connection. */
  clientInfo(): Command<ClientInfo>
  /** Closes connections, and gives how many. An empty filter is refused, and only Valkey takes several ids. */
  clientKill(filter: ClientFilter): Command<number>
  /** Describes connections. Redis takes either `id` or `type`, and Valkey 8.1 any filter. */
  clientList(filter?: ClientFilter): Command<ReadonlyArray<ClientInfo>>
  /** Spares this connection from client eviction, until it is replaced. */
  clientNoEvict(on: boolean): Command<void>
  /** Keeps this connection's commands from marking keys as used, until it is replaced. */
  clientNoTouch(on: boolean): Command<void>
  /** Holds up the commands of every client, this one included, or with `mode: "write"` only their writes. */
  clientPause(duration: DurationInput, options?: { readonly mode?: "all" | "write" | undefined }): Command<void>
  /** Sets what `clientList` shows as this connection's library, until it is replaced. */
  clientSetinfo(attribute: "lib-name" | "lib-ver", value: string): Command<void>
  /** Names this connection, and those that the client opens later. */
  clientSetname(name: string): Command<void>
  /** How this connection tracks keys. */
  clientTrackinginfo(): Command<TrackingInfo>
  /** Ends a connection's blocking command as if it had timed out, or with an error. Says whether it was blocked. */
  clientUnblock(id: number, options?: { readonly error?: boolean | undefined }): Command<boolean>
  /** Ends `clientPause` early. */
  clientUnpause(): Command<void>
  /** Gives the message back. */
  echo(message: T["valueIn"]): Command<T["value"]>
  /** Gives `"PONG"`, or the message back. */
  ping(message?: string): Command<string>
}

const redirect = D.map(
  D.integer,
  Option.liftPredicate((id: number) => id >= 0)
)

const plainTraits = ["user", "addr", "laddr", "name", "flags", "libName", "libVer", "db", "capa", "ip"] as const
const traitNames = ["id", "type", ...plainTraits] as const
const criteria = [...traitNames, "olderThan", "idle", "not"] as const

export const clientFilterNames: ReadonlyArray<string> = [...criteria, "skipMe"]

const traitParts = (traits: ClientTraits, prefix: "" | "NOT-"): ReadonlyArray<Part> => [
  // Every server knows the older word.
  option(`${prefix}TYPE`, traits.type, (type) => (type === "primary" ? "MASTER" : keyword(type))),
  ...plainTraits.map((name) => option(prefix + keyword(name.replace(/[A-Z]/, "-$&")), traits[name]))
]

/** Dropping an exception would pick more connections than were meant. */
const exceptions = (traits: ClientTraits): Part => {
  const problem = judgeOptions(traits, { names: traitNames, strict: true })
  if (problem instanceof Unencodable) return problem
  const ids = flattened([traits.id ?? []])
  return atLeastOne([...traitParts(traits, "NOT-"), ids.length > 0 ? ["NOT-ID", ids] : []].flat(), "field of `not`")
}

const filterParts = (filter: ClientFilter, forNoIds: Reply): Part => [
  traitParts(filter, ""),
  option("MAXAGE", filter.olderThan, wholeSeconds),
  option("IDLE", filter.idle, wholeSeconds),
  option("SKIPME", filter.skipMe, (skip) => (skip ? "YES" : "NO")),
  filter.not === undefined ? [] : exceptions(filter.not),
  option("ID", filter.id, (ids) => orReply(flattened([ids]), forNoIds))
]

export const makeClient = <T extends Types>({ command, value: V }: Codecs<T>): ClientCommands<T> => ({
  clientGetname: () => command("CLIENT GETNAME", [], optionalText),
  clientGetredir: () => command("CLIENT GETREDIR", [], redirect),
  clientId: () => command("CLIENT ID", [], D.integer),
  clientInfo: () => command("CLIENT INFO", [], clientInfo),
  clientKill: (filter = {}) => {
    const narrows = criteria.some((name) => filter[name] !== undefined)
    const parts = narrows ? filterParts(filter, 0) : new Unencodable(`the filter needs one of: ${criteria.join(", ")}`)
    return command("CLIENT KILL", [parts], D.integer)
  },
  clientList: (filter = {}) => command("CLIENT LIST", [filterParts(filter, "")], D.map(lines, D.array(clientInfo))),
  clientNoEvict: (on) => command("CLIENT NO-EVICT", [on ? "ON" : "OFF"], D.ok),
  clientNoTouch: (on) => command("CLIENT NO-TOUCH", [on ? "ON" : "OFF"], D.ok),
  clientPause: (duration, { mode = "all" } = {}) =>
    command("CLIENT PAUSE", [millisOrZero(duration), keyword(mode)], D.ok),
  clientSetinfo: (attribute, value) => command("CLIENT SETINFO", [keyword(attribute), value], D.ok),
  clientSetname: (name) => command("CLIENT SETNAME", [name], D.ok),
  clientTrackinginfo: () => command("CLIENT TRACKINGINFO", [], D.struct({ flags: texts, redirect, prefixes: texts })),
  clientUnblock: (id, options) => command("CLIENT UNBLOCK", [id, flag("ERROR", options?.error)], D.boolean),
  clientUnpause: () => command("CLIENT UNPAUSE", [], D.ok),
  echo: (message) => command("ECHO", [V.one(message)], V.decode),
  ping: (message) => command("PING", [message ?? []], D.text)
})
