import type { Call } from "../server/call.ts"
import { addDecimals } from "../server/doubles.ts"
import { matches } from "../server/glob.ts"
import { type Args, atLeast, between, fitsInt64, int64, integer, keyword, maxInt64, Options } from "../server/parse.ts"
import { error, notSupported, syntaxError } from "../server/refusals.ts"
import type { Server } from "../server/server.ts"
import type { Bytes } from "../server/value.ts"

export const count = <A>(items: Iterable<A>, predicate: (item: A) => boolean): number => {
  let counted = 0
  for (const item of items) if (predicate(item)) counted++
  return counted
}

export const addIntegers = (left: bigint, right: bigint): bigint => {
  if (!fitsInt64(left + right)) throw error("increment or decrement would overflow")
  return left + right
}

/** Both have been checked to be floats. */
export const addFloats = (left: Bytes, right: Bytes): Bytes => {
  if (/inf/i.test(left + right)) throw error("increment would produce NaN or Infinity")
  return addDecimals(left, right)
}

export interface TimeUnit {
  readonly millis: bigint
  readonly relative: boolean
}

export const timeUnits: Readonly<Record<"EX" | "PX" | "EXAT" | "PXAT", TimeUnit>> = {
  EX: { millis: 1000n, relative: true },
  PX: { millis: 1n, relative: true },
  EXAT: { millis: 1000n, relative: false },
  PXAT: { millis: 1n, relative: false }
}

export const isUnit = (word: string | undefined): word is keyof typeof timeUnits => Object.hasOwn(timeUnits, word ?? "")

/** The moment that an expiry argument names. */
export const expiryTime = (text: Bytes, unit: TimeUnit, { name, server }: Call, positive: boolean): bigint => {
  const millis = int64(text) * unit.millis
  const at = unit.relative ? millis + BigInt(server.now) : millis
  if (fitsInt64(millis) && fitsInt64(at) && (!positive || millis > 0n)) return at
  throw error(`invalid expire time in '${name.toLowerCase()}' command`)
}

export const databaseIndex = (text: Bytes, message?: string): number => {
  const index = between(text, -(2n ** 31n), 2n ** 31n - 1n, message)
  if (index < 0 || index > 15) throw error("DB index is out of range")
  return index
}

/** A node of a cluster has one database, unless `cluster-databases` gives it more. */
export const hasOneDatabase = (server: Server): boolean => server.cluster !== undefined && server.clusterDatabases === 1

/** The index of a database that the server has. A node with only one has its own words for the rest. */
export const databaseOf = (server: Server, text: Bytes): number => {
  const index = databaseIndex(text)
  const isBeyond = server.cluster !== undefined && !hasOneDatabase(server) && index >= server.clusterDatabases
  if (isBeyond) throw error("DB index is out of range")
  return index
}

const maxSample = 2 ** 24

/** Distinct items for a positive count; for a negative one, exactly that many with repeats. */
export const sample = <A>(from: Iterable<A>, wanted: number, call: Call): Array<A> => {
  const items = [...from]
  if (wanted >= items.length || items.length === 0) return items
  if (-wanted > maxSample) throw notSupported("a sample this large")
  if (wanted < 0) return Array.from({ length: -wanted }, () => items[call.pick(items.length)])
  return Array.from({ length: wanted }, () => items.splice(call.pick(items.length), 1)[0])
}

export const sampleSize = (text: Bytes): number => between(text, -maxInt64, maxInt64)

/** The count of HRANDFIELD and ZRANDMEMBER, and whether their keyword follows it. */
export const sampleOptions = ([size, ...rest]: Args, word: string): [wanted: number, withValues: boolean] => {
  const wanted = sampleSize(size)
  if (rest.length > 1) throw syntaxError
  if (rest.length === 1 && keyword(rest[0], word) && Math.abs(wanted) > 2 ** 62) throw error("value is out of range")
  return [wanted, rest.length === 1]
}

/** The arguments of LMPOP and ZMPOP. */
export const multiPop = <const End extends string>(
  [keyCount, ...rest]: Args,
  ...ends: ReadonlyArray<End>
): { readonly keys: Args; readonly end: End; readonly wanted: number } => {
  const length = atLeast(keyCount, 1, "numkeys should be greater than 0")
  const options = new Options(rest.slice(length))
  const end = keyword(options.take(), ...ends)
  const wanted = options.accept("COUNT", 1) ? atLeast(options.take(), 1, "count should be greater than 0") : 1
  if (options.left > 0) throw syntaxError
  return { keys: rest.slice(0, length), end, wanted }
}

export const scanCursor = (text: Bytes): number => {
  if (!/^\+?\d+$/.test(text) || BigInt(text) >= 2n ** 64n) throw error("invalid cursor")
  return Number(text)
}

/** FNV-1a. Scanning in the order of a hash lets a cursor outlive any change to the collection. */
const position = (name: Bytes): number => {
  let hash = 0x811c9dc5
  for (let index = 0; index < name.length; index++) hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193)
  return hash >>> 0
}

/** The server returns a collection up to this size whole, whatever the cursor and the count. */
const compactSize = 128

export interface Page {
  readonly cursor: Bytes
  readonly names: Args
  readonly type: string | undefined
  readonly noValues: boolean
}

export const scanPage = (all: Args, cursor: number, args: Args, { name: command }: Call): Page => {
  const options = new Options(command !== "SCAN" && all.length === 0 ? [] : args)
  let size = 10
  let pattern = "*"
  let type: string | undefined
  let noValues = false
  while (options.left > 0) {
    if (options.accept("COUNT", 1)) size = integer(options.take())
    else if (options.accept("MATCH", 1)) pattern = options.take()
    else if (command === "SCAN" && options.accept("TYPE", 1)) type = options.take().toLowerCase()
    else if (command === "HSCAN" && options.accept("NOVALUES")) noValues = true
    else if (command === "ZSCAN" && options.accept("NOSCORES")) noValues = true
    else throw syntaxError
    if (size < 1) throw syntaxError
  }
  let names = all
  let next: number | undefined
  if (command === "SCAN" || all.length > compactSize) {
    const positions = Uint32Array.from(all, position)
    const ahead = positions.filter((at) => at >= cursor).sort()
    const last = ahead.at(size - 1) ?? Infinity
    next = ahead.find((at) => at > last)
    names = all.filter((_, index) => positions[index] >= cursor && positions[index] <= last)
  }
  return { cursor: String(next ?? 0), names: names.filter((name) => matches(pattern, name)), type, noValues }
}
