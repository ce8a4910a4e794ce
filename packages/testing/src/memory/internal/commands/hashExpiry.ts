import type { Call, Handler, Handlers } from "../server/call.ts"
import { type Args, atLeast, inPairs, int64, Options } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import type { Bytes } from "../server/value.ts"
import { assign } from "./hashes.ts"
import { expiryTime, isUnit, type TimeUnit, timeUnits } from "./shared.ts"

const latestExpiry = 2n ** 46n - 1n
const [noField, noExpiry] = [-2, -1]

interface Parsed {
  fields: Args
  condition?: string
  /** Valkey's NX or XX in HSETEX, which are about the key. */
  keyCondition?: string
  /** A unit, KEEPTTL or PERSIST. */
  expiry?: string
  at?: bigint
}

const timeOf = (text: Bytes, unit: TimeUnit, call: Call): bigint => {
  if (int64(text) < 0n) throw error("invalid expire time, must be >= 0")
  const at = expiryTime(text, unit, call, false)
  if (at > latestExpiry) throw error(`invalid expire time in '${call.name.toLowerCase()}' command`)
  return at
}

/** The options that the pattern allows, and `FIELDS count …`, where each field takes `width` arguments. */
const parse = (args: Args, call: Call, allowed: RegExp = /^$/, width: number = 1): Parsed => {
  const parsed: Parsed = { fields: [] }
  for (const options = new Options(args); options.left > 0;) {
    const word = options.word()
    if (word === "FIELDS" && parsed.fields.length === 0) {
      const length = width * atLeast(options.take(), 1, "Parameter `numFields` should be greater than 0")
      if (length > options.left) throw error("The `numfields` parameter must match the number of arguments")
      parsed.fields = Array.from({ length }, () => options.take())
      continue
    }
    const aboutKey = call.name === "HSETEX" && /^[NX]X$/.test(word)
    const kind = aboutKey ? "keyCondition" : /^(F?[NX]X|[GL]T)$/.test(word) ? "condition" : "expiry"
    if (word === "" || !allowed.test(word) || (parsed[kind] !== undefined && !(aboutKey && parsed[kind] === word)))
      throw syntaxError
    parsed[kind] = word
    if (isUnit(word)) parsed.at = timeOf(options.take(), timeUnits[word], call)
  }
  if (parsed.fields.length === 0) throw error("Mandatory argument FIELDS is missing or not at the right position")
  return parsed
}

const expiryOf = ({ db }: Call, key: Bytes, field: Bytes): bigint | undefined =>
  db.entry(key)?.fieldExpiries?.get(field)

/** A field without an expiry lives longer than any other. */
const permits = (condition: string | undefined, old: bigint | undefined, at: bigint): boolean =>
  old === undefined
    ? condition !== "XX" && condition !== "GT"
    : condition !== "NX" && (condition !== "GT" || at > old) && (condition !== "LT" || at < old)

const expire =
  (unit: TimeUnit): Handler =>
  ([key, time, ...rest], call) => {
    const hash = call.db.view(key, "hash")
    const at = timeOf(time, unit, call)
    const { fields, condition } = parse(rest, call, /^(NX|XX|GT|LT)$/)
    const isPast = at <= call.server.now
    const chosen = new Set<Bytes>()
    const results = fields.map((field) => {
      if (!hash.has(field) || (isPast && chosen.has(field))) return noField
      if (!permits(condition, chosen.has(field) ? at : expiryOf(call, key, field), at)) return 0
      chosen.add(field)
      return isPast ? 2 : 1
    })
    call.db.expireFields(key, [...chosen], at)
    return results
  }

const timeLeft =
  ({ millis, relative }: TimeUnit): Handler =>
  ([key, ...rest], call) => {
    const hash = call.db.view(key, "hash")
    return parse(rest, call).fields.map((field) => {
      const at = expiryOf(call, key, field)
      if (at === undefined) return hash.has(field) ? noExpiry : noField
      return (at - BigInt(relative ? call.server.now : 0) + millis - 1n) / millis
    })
  }

export const hashExpiry: Handlers = {
  HEXPIRE: expire(timeUnits.EX),
  HPEXPIRE: expire(timeUnits.PX),
  HEXPIREAT: expire(timeUnits.EXAT),
  HPEXPIREAT: expire(timeUnits.PXAT),
  HTTL: timeLeft(timeUnits.EX),
  HPTTL: timeLeft(timeUnits.PX),
  HEXPIRETIME: timeLeft(timeUnits.EXAT),
  HPEXPIRETIME: timeLeft(timeUnits.PXAT),
  HPERSIST: ([key, ...rest], call) => {
    const hash = call.db.view(key, "hash")
    const { fields } = parse(rest, call)
    const expiring = fields.filter((field) => expiryOf(call, key, field) !== undefined)
    call.db.expireFields(key, expiring, undefined)
    const unreported = new Set(expiring)
    return fields.map((field) => (unreported.delete(field) ? 1 : hash.has(field) ? noExpiry : noField))
  },
  HGETDEL: ([key, ...rest], call) => {
    const before = new Map(call.db.view(key, "hash"))
    const { fields } = parse(rest, call)
    call.db.deleteFields(key, fields)
    return fields.map((field, index) => (fields.indexOf(field) === index ? (before.get(field) ?? null) : null))
  },
  HGETEX: ([key, ...rest], call) => {
    const hash = call.db.view(key, "hash")
    const { fields, expiry, at } = parse(rest, call, /^([EP]X(AT)?|PERSIST)$/)
    const deletes = at !== undefined && at <= call.server.now
    const values = fields.map((field, index) =>
      deletes && fields.indexOf(field) < index ? null : (hash.get(field) ?? null)
    )
    const changing = fields.filter((field) => hash.has(field) && (at ?? expiryOf(call, key, field)) !== undefined)
    if (expiry !== undefined) call.db.expireFields(key, changing, at)
    return values
  },
  HSETEX: ([key, ...rest], call) => {
    const { db } = call
    const { fields, condition, keyCondition, expiry, at } = parse(rest, call, /^(F?[NX]X|[EP]X(AT)?|KEEPTTL)$/, 2)
    const hash = db.view(key, "hash")
    const names = inPairs(fields).map(([name]) => name)
    if (keyCondition === (db.has(key) ? "NX" : "XX")) return 0
    if (names.some((name) => condition === (hash.has(name) ? "FNX" : "FXX"))) return 0
    assign([key, ...fields], call, "hset", expiry === "KEEPTTL")
    if (at !== undefined) db.expireFields(key, names, at)
    return 1
  }
}
