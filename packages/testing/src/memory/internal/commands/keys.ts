import type { Call, Handler, Handlers } from "../server/call.ts"
import { matches } from "../server/glob.ts"
import { type Args, Options } from "../server/parse.ts"
import { error, noSuchKey, syntaxError } from "../server/refusals.ts"
import { type Bytes, ok, status } from "../server/value.ts"
import {
  count,
  databaseOf,
  hasOneDatabase,
  expiryTime,
  sample,
  scanCursor,
  scanPage,
  type TimeUnit,
  timeUnits
} from "./shared.ts"

const sameObject = error("source and destination objects are the same")

const expiryConditions = (args: Args): Set<string> => {
  const odd = args.find((arg) => !/^(NX|XX|GT|LT)$/i.test(arg))
  if (odd !== undefined) throw error(`Unsupported option ${odd}`)
  const flags = new Set(args.map((arg) => arg.toUpperCase()))
  if (flags.has("NX") && flags.size > 1) throw error("NX and XX, GT or LT options at the same time are not compatible")
  if (flags.has("GT") && flags.has("LT")) throw error("GT and LT options at the same time are not compatible")
  return flags
}

const expire =
  (unit: TimeUnit): Handler =>
  ([key, time, ...rest], call) => {
    const flags = expiryConditions(rest)
    const at = expiryTime(time, unit, call, false)
    const entry = call.db.entry(key)
    if (entry === undefined) return 0
    const current = entry.expiresAt ?? Infinity
    if (flags.has(current === Infinity ? "XX" : "NX")) return 0
    if ((flags.has("GT") && at <= current) || (flags.has("LT") && at >= current)) return 0
    call.db.expire(key, at)
    return 1
  }

const timeLeft =
  ({ millis, relative }: TimeUnit): Handler =>
  ([key], { db, server }) => {
    const entry = db.entry(key)
    if (entry?.expiresAt === undefined) return entry === undefined ? -2 : -1
    return (entry.expiresAt - BigInt(relative ? server.now : 0) + millis / 2n) / millis
  }

const rename = ({ db }: Call, from: Bytes, to: Bytes, overwrite: boolean): boolean => {
  const entry = db.entry(from)
  if (entry === undefined) throw noSuchKey
  if (from === to || (db.has(to) && !overwrite)) return false
  db.entries.delete(to)
  db.put(to, entry)
  db.delete(from, "g", "rename_from")
  db.changed(to, "g", "rename_to")
  return true
}

const remove: Handler = (names, { db }) => count(names, (key) => db.delete(key))
const exists: Handler = (names, { db }) => count(names, (key) => db.has(key))

export const keys: Handlers = {
  DEL: remove,
  UNLINK: remove,
  EXISTS: exists,
  TOUCH: exists,
  TYPE: ([key], { db }) => status(db.entry(key)?.type ?? "none"),
  KEYS: ([pattern], { db }) => db.keys().filter((key) => matches(pattern, key)),
  RANDOMKEY: (_, call) => sample(call.db.keys(), 1, call)[0] ?? null,
  SCAN: ([from, ...rest], call) => {
    const { cursor, names, type } = scanPage(call.db.keys(), scanCursor(from), rest, call)
    return [cursor, names.filter((key) => type === undefined || call.db.entry(key)?.type === type)]
  },
  RENAME: ([from, to], call) => {
    rename(call, from, to, true)
    return ok
  },
  RENAMENX: ([from, to], call) => Number(rename(call, from, to, false)),
  COPY: ([from, to, ...rest], { db, server }) => {
    let target = db
    let replace = false
    for (const options = new Options(rest); options.left > 0;) {
      if (options.accept("REPLACE")) replace = true
      else if (options.accept("DB", 1)) target = server.database(databaseOf(server, options.take()))
      else throw syntaxError
    }
    if (hasOneDatabase(server) && target !== db)
      throw error("Copying to another database is not allowed in cluster mode")
    if (target === db && from === to) throw sameObject
    const entry = db.entry(from)
    if (entry === undefined || (target.has(to) && !replace)) return 0
    if (entry.type === "vectorset") throw error("not supported for this module key")
    target.entries.delete(to)
    target.store(to, structuredClone(entry), "g", "copy_to")
    return 1
  },
  MOVE: ([key, index], { db, server }) => {
    if (hasOneDatabase(server)) throw error("MOVE is not allowed in cluster mode")
    const target = server.database(databaseOf(server, index))
    if (target === db) throw sameObject
    const entry = db.entry(key)
    if (entry === undefined || target.has(key)) return 0
    db.delete(key, "g", "move_from")
    target.store(key, entry, "g", "move_to")
    return 1
  },
  EXPIRE: expire(timeUnits.EX),
  PEXPIRE: expire(timeUnits.PX),
  EXPIREAT: expire(timeUnits.EXAT),
  PEXPIREAT: expire(timeUnits.PXAT),
  TTL: timeLeft(timeUnits.EX),
  PTTL: timeLeft(timeUnits.PX),
  EXPIRETIME: timeLeft(timeUnits.EXAT),
  PEXPIRETIME: timeLeft(timeUnits.PXAT),
  PERSIST: ([key], { db }) => {
    if (db.entry(key)?.expiresAt === undefined) return 0
    db.expire(key, undefined)
    return 1
  }
}
