import type { Handlers } from "../server/call.ts"
import type { Idempotence, Stream, StreamId } from "../server/data.ts"
import { type Args, inPairs, integer, Options } from "../server/parse.ts"
import { error, noSuchKey, syntaxError } from "../server/refusals.ts"
import { type Bytes, ok, type Value } from "../server/value.ts"

/** Without an id, an entry is known by its fields, in any order. */
export interface Origin {
  readonly producer: Bytes
  readonly id: Bytes | undefined
}

/** Reads IDMP or IDMPAUTO, if that is what comes next. */
export const acceptOrigin = (options: Options): Origin | undefined => {
  const named = options.accept("IDMP", 2)
  if (!named && !options.accept("IDMPAUTO", 1)) return undefined
  const origin = { producer: options.take(), id: named ? options.take() : undefined }
  if (origin.producer === "" || origin.id === "") throw error("syntax error, IDMP and IDMPAUTO take no empty ID")
  return origin
}

/** Without what has become too old. */
const memoryOf = (stream: Stream, now: number): Idempotence => {
  const memory = (stream.idempotence ??= { seconds: 100, maxSize: 100, producers: new Map(), added: 0, duplicates: 0 })
  for (const [producer, known] of memory.producers) {
    for (const [name, id] of known) if (Number(id >> 64n) + memory.seconds * 1000 <= now) known.delete(name)
    if (known.size === 0) memory.producers.delete(producer)
  }
  return memory
}

/** Gives the id of the entry that this one repeats, or else adds it. */
export const addOnce = (
  stream: Stream,
  { producer, id }: Origin,
  fields: Args,
  now: number,
  add: () => StreamId
): StreamId => {
  const memory = memoryOf(stream, now)
  const known = memory.producers.get(producer) ?? new Map<Bytes, StreamId>()
  const name =
    id ??
    String(
      inPairs(fields)
        .map((pair) => JSON.stringify(pair))
        .sort()
    )
  if (known.has(name)) memory.duplicates++
  else {
    memory.producers.set(producer, known.set(name, add()))
    memory.added++
    if (known.size > memory.maxSize) known.delete(known.keys().next().value!)
  }
  return known.get(name)!
}

/** The fields of XINFO STREAM, for a stream that has used any of this. */
export const idempotenceInfo = (stream: Stream, now: number): Record<string, Value> => {
  if (stream.idempotence === undefined) return {}
  const { seconds, maxSize, producers, added, duplicates } = memoryOf(stream, now)
  return {
    "idmp-duration": seconds,
    "idmp-maxsize": maxSize,
    "pids-tracked": producers.size,
    "iids-tracked": [...producers.values()].reduce((sum, { size }) => sum + size, 0),
    "iids-added": added,
    "iids-duplicates": duplicates
  }
}

const limits = [
  { word: "IDMP-DURATION", field: "seconds", most: 86_400, unit: "seconds" },
  { word: "IDMP-MAXSIZE", field: "maxSize", most: 10_000, unit: "entries" }
] as const

export const streamIdempotence: Handlers = {
  XCFGSET: ([key, ...rest], { db, server }) => {
    const stream = db.read(key, "stream")
    if (stream === undefined) throw noSuchKey
    if (rest.length === 0) throw error("At least one parameter must be specified")
    const changes = new Map<"seconds" | "maxSize", number>()
    for (const options = new Options(rest); options.left > 0;) {
      const limit = limits.find(({ word }) => options.accept(word, 1))
      if (limit === undefined || changes.has(limit.field)) throw syntaxError
      const value = integer(options.take())
      if (value < 1 || value > limit.most)
        throw error(`${limit.word} must be between 1 and ${limit.most} ${limit.unit}`)
      changes.set(limit.field, value)
    }
    const memory = memoryOf(stream, server.now)
    for (const [field, value] of changes) {
      if (memory[field] !== value) memory.producers.clear()
      memory[field] = value
    }
    return ok
  }
}
