import { argumentText, asBuffer, type Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import { itemsOf } from "../topology/views.ts"
import { sum } from "./split.ts"

/** How a command goes to many nodes. */
export interface Plan {
  readonly to: "primaries" | "all"
  /** It is about this client's connections, so nodes that it has not used are left out. */
  readonly usedOnly?: boolean
  /** Gets the replies in a random order. */
  readonly merge: (replies: ReadonlyArray<Reply>) => Reply
  /** Missing a shard would be a wrong result, so the topology is refreshed alongside. */
  readonly thorough?: boolean
  /** A replica that is out of reach fails the command. Otherwise it is passed over. */
  readonly strict?: boolean
  /** It is meant for these very servers, and does not follow a failover. */
  readonly pinned?: boolean
  /** The server's way to say yes is to close the connection. */
  readonly hangsUp?: boolean
  readonly oneIsEnough?: boolean
  /** Errors that count only if no node succeeds. */
  readonly tolerates?: (error: RedisError) => boolean
}

type Merge = Plan["merge"]

const any: Merge = (replies) => replies.find((reply) => reply !== null) ?? null
const least: Merge = (replies) => Math.min(...replies.map(Number))

/** A key that is being migrated may be seen on both sides. */
const union: Merge = (replies) => {
  const identity = (item: Reply): string =>
    item instanceof Uint8Array ? asBuffer(item).toString("latin1") : argumentText(item as string)
  return [...new Map(replies.flatMap(itemsOf).map((item) => [identity(item), item])).values()]
}

/** Merges arrays of one length, place by place. */
const eachPlace =
  (merge: Merge): Merge =>
  (replies) =>
    itemsOf(replies[0]).map((_, index) => merge(replies.map((reply) => itemsOf(reply)[index])))

const countsByName = eachPlace((column) => (typeof column[0] === "number" ? sum(column) : column[0]))
const isNotBusy = ({ reason }: RedisError): boolean => reason._tag === "Server" && reason.code === "NOTBUSY"

const plans: ReadonlyArray<readonly [names: ReadonlyArray<string>, plan: Plan]> = [
  [["KEYS"], { to: "primaries", merge: union, thorough: true }],
  [["DBSIZE"], { to: "primaries", merge: sum, thorough: true }],
  [["RANDOMKEY"], { to: "primaries", merge: any }],
  [
    ["FLUSHALL", "FLUSHDB", "FUNCTION LOAD", "FUNCTION DELETE", "FUNCTION FLUSH", "FUNCTION RESTORE"],
    { to: "primaries", merge: any, thorough: true }
  ],
  [["WAIT"], { to: "primaries", merge: least, usedOnly: true }],
  [["WAITAOF"], { to: "primaries", merge: eachPlace(least), usedOnly: true }],
  [["SCRIPT EXISTS"], { to: "primaries", merge: eachPlace(least) }],
  [["SCRIPT LOAD", "SCRIPT FLUSH"], { to: "all", merge: any }],
  [
    ["SCRIPT KILL", "FUNCTION KILL"],
    { to: "all", merge: any, pinned: true, strict: true, oneIsEnough: true, tolerates: isNotBusy }
  ],
  [
    ["CONFIG SET", "CONFIG REWRITE", "CONFIG RESETSTAT", "ACL SETUSER", "ACL DELUSER", "ACL LOAD", "ACL SAVE"],
    { to: "all", merge: any, thorough: true, strict: true, pinned: true }
  ],
  [["SHUTDOWN"], { to: "all", merge: any, strict: true, pinned: true, hangsUp: true }],
  [["CLIENT SETNAME"], { to: "all", merge: any, usedOnly: true }],
  [["PUBSUB CHANNELS", "PUBSUB SHARDCHANNELS"], { to: "all", merge: union }],
  [["PUBSUB NUMPAT"], { to: "all", merge: sum }],
  [["PUBSUB NUMSUB", "PUBSUB SHARDNUMSUB"], { to: "all", merge: countsByName }]
]

/** The commands that speak of the whole cluster. */
export const clusterWide: ReadonlyMap<string, Plan> = new Map(
  plans.flatMap(([names, plan]) => names.map((name) => [name, plan] as const))
)
