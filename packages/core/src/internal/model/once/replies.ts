import { argumentText } from "../../ground/protocol/argument.ts"
import { type Packed, Table } from "../../ground/protocol/msgpack.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../command/command.ts"
import { runsInResp2, sourceOf } from "./coverage.ts"

interface Reading {
  readonly binary: boolean
  /** The client's protocol. */
  readonly protocol: 2 | 3
  /** The value is a script's, which the server would have converted by its rules for Lua. */
  readonly script: boolean
  /** True and false are RESP3's. In RESP2, false is nil. */
  readonly booleans: boolean
  /** How many tables of the record are around the value. */
  readonly depth: number
}

/** cmsgpack packs a table that lies this deep as nil, as it does `cjson.null` anywhere. */
const maxDepth = 16

const inside = (reading: Reading): Reading => ({ ...reading, depth: reading.depth + 1 })

const tooDeep = new ErrorReply("ERR the script's reply is nested too deeply for Redis.once to record")

const pairsOf = (table: Packed | undefined): Table["entries"] =>
  table instanceof Table ? table.entries : Array.isArray(table) ? table.map((item, at) => [at + 1, item]) : []

const readTable = (table: Table, reading: Reading): Reply => {
  const text = (value: Packed): string => (value instanceof Buffer ? value.toString() : String(value))
  let field: Packed | undefined
  if ((field = table.field("err")) instanceof Buffer) return new ErrorReply(text(field).replace(/[\r\n]/g, " "))
  if ((field = table.field("ok")) instanceof Buffer) return text(field)
  if ((field = table.field("double")) !== undefined) {
    const value = Number(field)
    return reading.protocol === 3 ? value : read(Buffer.from(String(value).replace("Infinity", "inf")), reading)
  }
  if ((field = table.field("big_number")) instanceof Buffer) {
    return reading.protocol === 2 && reading.script ? read(field, reading) : BigInt(text(field))
  }
  if ((field = table.field("verbatim_string")) instanceof Table) return read(field.field("string") ?? null, reading)
  if ((field = table.field("map")) !== undefined)
    return pairsOf(field).flatMap((pair) => pair.map((item) => read(item, inside(reading))))
  if ((field = table.field("set")) !== undefined) return pairsOf(field).map(([member]) => read(member, inside(reading)))
  if (table.entries.length === 1 && table.field("none") === 1) return null
  // A script's array ends at its first nil. In a command's, that is a nil of RESP3.
  const items = new Map(table.entries.filter(([key]) => typeof key === "number"))
  let length = reading.script ? 0 : [...items.keys()].reduce<number>((most, key) => Math.max(most, Number(key)), 0)
  while (items.has(length + 1)) length++
  return Array.from({ length }, (_, at) => (items.has(at + 1) ? read(items.get(at + 1)!, reading) : null))
}

const read = (value: Packed, reading: Reading): Reply => {
  if (typeof value === "number") return reading.script ? Math.trunc(value) || 0 : value
  if (value instanceof Buffer) return reading.binary ? Buffer.from(value) : value.toString()
  if (typeof value === "boolean") {
    if (reading.booleans) return reading.protocol === 3 ? value : Number(value)
    return value ? 1 : null
  }
  if (value === null && reading.depth >= maxDepth) throw tooDeep
  if (value === null || typeof value === "bigint") return value
  const within = inside(reading)
  return value instanceof Table
    ? readTable(value, within)
    : (value as ReadonlyArray<Packed>).map((item) => read(item, within))
}

const asDoubles = (reply: Reply): Reply => {
  if (Array.isArray(reply)) return reply.map(asDoubles)
  if (typeof reply !== "string" && !(reply instanceof Uint8Array)) return reply
  return Number(argumentText(reply).replace("inf", "Infinity"))
}

/** What was read in RESP2, as RESP3 gives it. */
const asResp3 = (name: string, reply: Reply): Reply => {
  if (name === "ZMSCORE" || name === "GEOPOS") return asDoubles(reply)
  return name.startsWith("XREAD") && Array.isArray(reply) ? reply.flat() : reply
}

/** A recorded value, as the reply that the command would have got outside a script. */
export const replyOf = (value: Packed, part: AnyCommand, binary: boolean, protocol: 2 | 3): Reply => {
  const { spec } = part
  if (typeof value === "number" && !spec.script) return value
  const booleans = spec.script ? /setresp\s*\(\s*3/.test(sourceOf(part)!) : protocol === 3 && !runsInResp2(spec)
  try {
    const reply = read(value, { binary, protocol, script: spec.script, booleans, depth: 1 })
    return protocol === 3 ? asResp3(spec.name, reply) : reply
  } catch (thrown) {
    return thrown instanceof ErrorReply ? thrown : new ErrorReply("ERR the recorded reply cannot be read")
  }
}

/** Why a script's call was not let through: the key is not on this node, or the command cannot be run from a script. */
export const hindrance = ({ message }: ErrorReply): "elsewhere" | "oneSlot" | "unscriptable" | "denied" | undefined => {
  if (!message.startsWith("ERR ")) return undefined
  if (/access (a non local key|a slot not served)|during rehashing of the slot/.test(message)) return "elsewhere"
  if (/hash to the same slot|accessing undeclared key/.test(message)) return "oneSlot"
  if (/ACL failure in script|The user executing the script can't/.test(message)) return "denied"
  return /(called|calling (\w+ )?command|not allowed) from (Lua )?script/.test(message) ? "unscriptable" : undefined
}
