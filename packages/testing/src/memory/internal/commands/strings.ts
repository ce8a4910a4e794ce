import { xxh3 } from "../hashing/xxh3.ts"
import type { Call, Handler, Handlers } from "../server/call.ts"
import { type Args, between, float, inPairs, int64, integer, minInt64, Options } from "../server/parse.ts"
import { error, syntaxError, wrongArity } from "../server/refusals.ts"
import { type Bytes, ok, toBuffer } from "../server/value.ts"
import { addFloats, addIntegers, expiryTime, isUnit, type TimeUnit, timeUnits } from "./shared.ts"

const maxLength = 512 * 1024 * 1024

const comparisons = ["IFEQ", "IFNE", "IFDEQ", "IFDNE"]

const digestOf = (value: Bytes): Bytes => xxh3(toBuffer(value)).toString(16).padStart(16, "0")

/** A key that is absent is unequal to everything. */
const compares = (value: Bytes | undefined, comparison: string, operand: Bytes): boolean => {
  const wantsEqual = comparison.endsWith("EQ")
  if (value === undefined) return !wantsEqual
  if (!comparison.startsWith("IFD")) return (value === operand) === wantsEqual
  if (operand.length !== 16) throw error("must be exactly 16 hexadecimal characters")
  return (digestOf(value) === operand.toLowerCase()) === wantsEqual
}

interface SetOptions {
  /** NX, XX or a comparison. */
  condition?: string
  operand?: Bytes
  get?: boolean
  /** A unit, KEEPTTL or PERSIST. */
  expiry?: string
  time?: Bytes
}

/** The options of SET, MSETEX and GETEX. One may be repeated, but not joined by its rival. */
const setOptions = (args: Args, allowed: ReadonlyArray<string>): SetOptions => {
  const parsed: SetOptions = {}
  for (const options = new Options(args); options.left > 0;) {
    const word = options.word()
    if (isUnit(word)) parsed.time = options.take()
    else if (!allowed.includes(word)) throw syntaxError
    if (comparisons.includes(word)) parsed.operand = options.take()
    if (word === "GET") parsed.get = true
    else if ((parsed[/^(NX|XX|IF.*)$/.test(word) ? "condition" : "expiry"] ??= word) !== word) throw syntaxError
  }
  return parsed
}

const expiryOf = ({ expiry, time }: SetOptions, call: Call): bigint | undefined =>
  isUnit(expiry) ? expiryTime(time!, timeUnits[expiry], call, true) : undefined

const permits = ({ condition, operand }: SetOptions, key: Bytes, { db }: Call): boolean =>
  operand === undefined
    ? condition !== (db.has(key) ? "NX" : "XX")
    : compares(db.read(key, "string"), condition!, operand)

const assign = ({ db }: Call, key: Bytes, value: Bytes, expiresAt?: bigint | "keep"): void => {
  if (expiresAt === "keep") return db.update(key, value, "set")
  db.store(key, { type: "string", value }, "$", "set")
  if (expiresAt !== undefined) db.expire(key, expiresAt)
}

const setWithExpiry =
  (unit: TimeUnit): Handler =>
  ([key, time, value], call) => {
    assign(call, key, value, expiryTime(time, unit, call, true))
    return ok
  }

const assignments = (args: Args, call: Call): Array<[Bytes, Bytes]> => {
  if (args.length % 2 === 1) throw wrongArity(call.name)
  return inPairs(args)
}

const increment = ({ db }: Call, key: Bytes, by: bigint): bigint => {
  const sum = addIntegers(int64(db.read(key, "string") ?? "0"), by)
  db.update(key, String(sum), "incrby")
  return sum
}

/** The arguments of `slice` for GETRANGE and the bit ranges, which pull an end before the start up to it. */
export const clampedSpan = (start: number, stop: number, length: number): [from: number, to: number] => {
  const resolve = (index: number): number => Math.max(index < 0 ? index + length : index, 0)
  return [resolve(start), Math.min(resolve(stop) + 1, length)]
}

const getRange: Handler = ([key, first, last], { db }) => {
  const [start, stop] = [integer(first), integer(last)]
  const value = db.view(key, "string")
  return stop < start && start < 0 ? "" : value.slice(...clampedSpan(start, stop, value.length))
}

export const strings: Handlers = {
  GET: ([key], { db }) => db.read(key, "string") ?? null,
  SET: ([key, value, ...rest], call) => {
    const { db } = call
    const options = setOptions(rest, ["NX", "XX", "GET", "KEEPTTL", ...comparisons])
    const expiresAt = expiryOf(options, call)
    const previous = options.get ? (db.read(key, "string") ?? null) : null
    if (!permits(options, key, call)) return previous
    assign(call, key, value, options.expiry === "KEEPTTL" ? "keep" : expiresAt)
    return options.get ? previous : ok
  },
  MSETEX: ([keyCount, ...rest], call) => {
    const length = 2 * between(keyCount, 1n, 2n ** 31n - 1n, "invalid numkeys value")
    if (length > rest.length) throw error("wrong number of key-value pairs")
    const options = setOptions(rest.slice(length), ["NX", "XX", "KEEPTTL"])
    const expiresAt = options.expiry === "KEEPTTL" ? "keep" : expiryOf(options, call)
    const all = inPairs(rest.slice(0, length))
    if (!all.every(([key]) => permits(options, key, call))) return 0
    for (const [key, value] of all) assign(call, key, value, expiresAt)
    return 1
  },
  DIGEST: ([key], { db }) => (db.has(key) ? digestOf(db.view(key, "string")) : null),
  DELEX: ([key, ...condition], { db }) => {
    if (condition.length !== 0 && condition.length !== 2) throw wrongArity("DELEX")
    if (condition.length === 0 || !db.has(key)) return Number(db.delete(key))
    const comparison = condition[0].toUpperCase()
    if (db.entry(key)?.type !== "string") throw error("Key should be of string type if conditions are specified")
    if (!comparisons.includes(comparison)) throw error("Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
    return Number(compares(db.view(key, "string"), comparison, condition[1]) && db.delete(key))
  },
  DELIFEQ: ([key, value], { db }) => Number(db.read(key, "string") === value && db.delete(key)),
  SETNX: ([key, value], call) => {
    if (call.db.has(key)) return 0
    assign(call, key, value)
    return 1
  },
  SETEX: setWithExpiry(timeUnits.EX),
  PSETEX: setWithExpiry(timeUnits.PX),
  GETSET: ([key, value], call) => {
    const previous = call.db.read(key, "string") ?? null
    assign(call, key, value)
    return previous
  },
  GETDEL: ([key], { db }) => {
    const value = db.read(key, "string") ?? null
    db.delete(key)
    return value
  },
  GETEX: ([key, ...rest], call) => {
    const { db } = call
    const options = setOptions(rest, ["PERSIST"])
    const value = db.read(key, "string")
    if (value === undefined) return null
    const expiresAt = expiryOf(options, call)
    if (options.expiry !== undefined && (expiresAt ?? db.entry(key)?.expiresAt) !== undefined) db.expire(key, expiresAt)
    return value
  },
  MGET: (keys, { db }) => keys.map((key) => (db.entry(key)?.type === "string" ? db.view(key, "string") : null)),
  MSET: (args, call) => {
    for (const [key, value] of assignments(args, call)) assign(call, key, value)
    return ok
  },
  MSETNX: (args, call) => {
    const all = assignments(args, call)
    if (all.some(([key]) => call.db.has(key))) return 0
    for (const [key, value] of all) assign(call, key, value)
    return 1
  },
  APPEND: ([key, suffix], { db }) => {
    const value = db.view(key, "string") + suffix
    db.update(key, value, "append")
    return value.length
  },
  STRLEN: ([key], { db }) => db.view(key, "string").length,
  GETRANGE: getRange,
  SUBSTR: getRange,
  SETRANGE: ([key, at, patch], { db }) => {
    const offset = integer(at)
    if (offset < 0) throw error("offset is out of range")
    const old = db.view(key, "string")
    if (patch === "") return old.length
    if (offset + patch.length > maxLength) throw error("string exceeds maximum allowed size (proto-max-bulk-len)")
    const value = old.slice(0, offset).padEnd(offset, "\0") + patch + old.slice(offset + patch.length)
    db.update(key, value, "setrange")
    return value.length
  },
  INCR: ([key], call) => increment(call, key, 1n),
  DECR: ([key], call) => increment(call, key, -1n),
  INCRBY: ([key, by], call) => increment(call, key, int64(by)),
  DECRBY: ([key, by], call) => {
    if (int64(by) === minInt64) throw error("decrement would overflow")
    return increment(call, key, -int64(by))
  },
  INCRBYFLOAT: ([key, by], { db }) => {
    const old = db.read(key, "string") ?? "0"
    for (const operand of [old, by]) float(operand)
    const sum = addFloats(old, by)
    db.update(key, sum, "incrbyfloat")
    return sum
  }
}
