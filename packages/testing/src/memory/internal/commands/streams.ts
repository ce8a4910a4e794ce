import type { Handler, Handlers } from "../server/call.ts"
import type { Stream, StreamId } from "../server/data.ts"
import { type Args, integer, Options } from "../server/parse.ts"
import { error, noSuchKey, syntaxError, wrongArity } from "../server/refusals.ts"
import { type Bytes, nullArray, ok } from "../server/value.ts"
import { acceptReferences, type References, release } from "./streamDeletes.ts"
import { acceptOrigin, addOnce, type Origin } from "./streamIdempotence.ts"
import { entryReply, formatId, indexFrom, maxId, maxSequence, parseEdge, parseId } from "./streamIds.ts"

/** The default of `stream-node-max-entries`. */
const blockSize = 100

interface Trim {
  maxLength?: number
  minId?: StreamId
  approximate?: boolean
  limit?: number
  references?: References | undefined
}

const nonNegative = (text: Bytes, message: string): number => {
  const value = integer(text)
  if (value < 0) throw error(message)
  return value
}

const hasStrategy = ({ maxLength, minId }: Trim): boolean => (maxLength ?? minId) !== undefined

/** Reads one trimming option, if that is what comes next. */
const acceptTrim = (options: Options, trim: Trim): boolean => {
  if (trim.references === undefined && (trim.references = acceptReferences(options)) !== undefined) return true
  if (options.accept("LIMIT", 1)) {
    trim.limit = nonNegative(options.take(), "The LIMIT argument must be >= 0.")
    return true
  }
  const byLength = options.accept("MAXLEN", 1)
  if (!byLength && !options.accept("MINID", 1)) return false
  if (hasStrategy(trim)) throw error("syntax error, MAXLEN and MINID options at the same time are not compatible")
  trim.approximate = options.accept("~", 1)
  if (!trim.approximate) options.accept("=", 1)
  if (byLength) trim.maxLength = nonNegative(options.take(), "The MAXLEN argument must be >= 0.")
  else trim.minId = parseId(options.take())
  return true
}

const checkTrim = (trim: Trim, required: boolean): void => {
  if (!hasStrategy(trim)) {
    if (trim.limit) throw error("syntax error, LIMIT cannot be used without specifying a trimming strategy")
    if (required) throw error("syntax error, XTRIM must be called with a trimming strategy")
  }
  if (trim.limit !== undefined && !trim.approximate) {
    throw error("syntax error, LIMIT cannot be used without the special ~ option")
  }
}

const applyTrim = (stream: Stream, trim: Trim): number => {
  const { maxLength, minId, approximate, limit = 100 * blockSize, references = "KEEPREF" } = trim
  const { entries } = stream
  let excess = maxLength === undefined ? indexFrom(stream, minId ?? 0n) : Math.max(entries.length - maxLength, 0)
  if (approximate) excess = Math.min(excess, limit || Infinity)
  if (references !== "KEEPREF") {
    const reach = maxLength === undefined ? excess : entries.length
    let removed = 0
    const kept = entries
      .splice(0, reach)
      .filter(({ id }) => !(removed < excess && release(stream, id, references) && ++removed))
    for (const entry of kept.reverse()) entries.unshift(entry)
    return removed
  }
  if (approximate) while (excess > 0 && entries[excess - 1].block === entries.at(excess)?.block) excess--
  return entries.splice(0, excess).length
}

/** The id that XADD was given, as a function of the stream's last id. */
const idChooser = (text: Bytes, now: number): ((last: StreamId) => StreamId) => {
  if (text === "*") return (last) => (BigInt(now) << 64n > last ? BigInt(now) << 64n : last + 1n)
  if (!/^[^-]+-\*$/.test(text)) {
    const given = parseId(text)
    return () => given
  }
  const base = parseId(text.slice(0, -2))
  return (last) => (last >= base && last < base + maxSequence ? last + 1n : base)
}

const add: Handler = ([key, ...rest], { db, server }) => {
  const options = new Options(rest)
  const trim: Trim = {}
  let create = true
  const origins: Array<Origin> = []
  for (;;) {
    const origin = acceptOrigin(options)
    if (origin !== undefined) origins.push(origin)
    else if (options.accept("NOMKSTREAM")) create = false
    else if (!acceptTrim(options, trim)) break
  }
  const given = options.left > 0 ? options.take() : "*"
  const nextId = idChooser(given, server.now)
  if (origins.length > 1) throw error("syntax error, IDMP/IDMPAUTO specified multiple times")
  if (origins.length > 0 && given !== "*") {
    throw error("syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs")
  }
  checkTrim(trim, false)
  const fields = options.rest()
  if (fields.length === 0 || fields.length % 2 === 1) throw wrongArity("XADD")
  if (nextId(0n) === 0n) throw error("The ID specified in XADD must be greater than 0-0")
  if (!create && !db.has(key)) return null
  const stream = db.open(key, "stream")
  const append = (): StreamId => {
    if (stream.lastId === maxId) throw error("The stream has exhausted the last possible ID, unable to add more items")
    const id = nextId(stream.lastId)
    if (id <= stream.lastId) throw error("The ID specified in XADD is equal or smaller than the target stream top item")
    const tail = stream.entries.at(-1)?.block
    const block = tail !== undefined && tail.added < blockSize ? tail : { added: 0 }
    block.added++
    stream.entries.push({ id, fields, block })
    stream.lastId = id
    stream.entriesAdded++
    db.changed(key, "t", "xadd")
    if (applyTrim(stream, trim) > 0) db.notify(key, "t", "xtrim")
    return id
  }
  return formatId(origins.length === 0 ? append() : addOnce(stream, origins[0], fields, server.now, append))
}

const range: Handler = ([key, first, last, ...rest], { db, name }) => {
  const reverse = name === "XREVRANGE"
  const [start, end] = [parseEdge(reverse ? last : first, "start"), parseEdge(reverse ? first : last, "end")]
  let limit = Infinity
  for (const options = new Options(rest); options.left > 0;) {
    if (!options.accept("COUNT", 1)) throw syntaxError
    limit = integer(options.take())
  }
  const stream = db.read(key, "stream")
  if (stream === undefined) return []
  if (limit <= 0) return nullArray
  const entries = stream.entries.slice(indexFrom(stream, start), indexFrom(stream, end + 1n))
  return (reverse ? entries.reverse() : entries).slice(0, limit).map(entryReply)
}

const parseSetId = ([text, ...rest]: Args) => {
  const lastId = parseId(text)
  let entriesAdded: number | undefined
  let maxDeletedId = 0n
  for (const options = new Options(rest); options.left > 0;) {
    if (options.accept("ENTRIESADDED", 1)) entriesAdded = nonNegative(options.take(), "entries_added must be positive")
    else if (options.accept("MAXDELETEDID", 1)) maxDeletedId = parseId(options.take())
    else throw syntaxError
    if (lastId < maxDeletedId)
      throw error("The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
  }
  return { lastId, entriesAdded, maxDeletedId }
}

export const streams: Handlers = {
  XADD: add,
  XLEN: ([key], { db }) => db.view(key, "stream").entries.length,
  XRANGE: range,
  XREVRANGE: range,
  XTRIM: ([key, ...rest], { db }) => {
    const trim: Trim = {}
    for (const options = new Options(rest); options.left > 0;) if (!acceptTrim(options, trim)) throw syntaxError
    checkTrim(trim, true)
    const removed = applyTrim(db.view(key, "stream"), trim)
    if (removed > 0) db.changed(key, "t", "xtrim")
    return removed
  },
  XSETID: ([key, ...rest], { db }) => {
    const { lastId, entriesAdded, maxDeletedId } = parseSetId(rest)
    const stream = db.read(key, "stream")
    if (stream === undefined) throw noSuchKey
    if (lastId < stream.maxDeletedId)
      throw error("The ID specified in XSETID is smaller than current max_deleted_entry_id")
    if (lastId < (stream.entries.at(-1)?.id ?? 0n)) {
      throw error("The ID specified in XSETID is smaller than the target stream top item")
    }
    if (entriesAdded !== undefined && entriesAdded < stream.entries.length) {
      throw error("The entries_added specified in XSETID is smaller than the target stream length")
    }
    stream.lastId = lastId
    stream.entriesAdded = entriesAdded ?? stream.entriesAdded
    stream.maxDeletedId = maxDeletedId || stream.maxDeletedId
    db.notify(key, "t", "xsetid")
    return ok
  }
}
