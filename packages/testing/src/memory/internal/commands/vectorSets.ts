import type { Call, Handlers } from "../server/call.ts"
import type { Embedding, Quantization, VectorSet } from "../server/data.ts"
import { parseDouble } from "../server/doubles.ts"
import { type Args, between, integer, maxInt64, Options } from "../server/parse.ts"
import { error, wrongArity } from "../server/refusals.ts"
import { type Bytes, compare, double, map, nullArray, status, type Value } from "../server/value.ts"
import { count, sample } from "./shared.ts"
import { filterOf } from "./vectorFilter.ts"
import { blobOf, embed, invalidVector, project, readVector, restore, similarity } from "./vectors.ts"

const quantizations: Readonly<Record<string, Quantization>> = { NOQUANT: "f32", Q8: "int8", BIN: "bin" }

const positive = (text: Bytes, name: string): number => between(text, 1n, maxInt64, `invalid ${name}`)

/** The vector as the set keeps it. */
const fitted = (vector: ReadonlyArray<number>, { dimensions, inputDimensions, quantization }: VectorSet): Embedding => {
  if (vector.length !== (inputDimensions || dimensions)) {
    throw error(`Vector dimension mismatch - got ${vector.length} but set has ${inputDimensions || dimensions}`)
  }
  return embed(inputDimensions === 0 ? vector : project(vector, dimensions), quantization)
}

/** Every member, best first. There is no graph, so a search is always exact. */
const ranked = ({ members, quantization }: VectorSet, query: Embedding) =>
  [...members]
    .map(([name, { embedding, attributes }]) => ({
      name,
      attributes,
      score: similarity(query, embedding, quantization)
    }))
    .sort((a, b) => b.score - a.score)

const add = ([key, ...rest]: Args, { db, name }: Call): boolean => {
  const options = new Options(rest)
  const reduce = options.accept("REDUCE", 1) ? between(options.take(), 1n, maxInt64, "invalid vector specification") : 0
  const vector = readVector(options)
  if (reduce > vector.length) throw invalidVector
  if (options.left === 0) throw wrongArity(name)
  const member = options.take()
  let quantization: Quantization = "int8"
  let links = 16
  let attributes: Bytes | undefined
  while (options.left > 0) {
    if (options.accept("EF", 1)) between(options.take(), 1n, 1_000_000n, "invalid EF")
    else if (options.accept("M", 1)) links = between(options.take(), 4n, 4096n, "invalid M")
    else if (options.accept("SETATTR", 1)) attributes = options.take()
    else if (!options.accept("CAS")) {
      const word = options.word()
      if (!Object.hasOwn(quantizations, word)) throw error("invalid option after element")
      quantization = quantizations[word]
    }
  }
  const shape = { dimensions: reduce || vector.length, inputDimensions: reduce && vector.length }
  const value = db.read(key, "vectorset") ?? { members: new Map(), quantization, links, ...shape }
  if (value.quantization !== quantization) throw error("asked quantization mismatch with existing vector set")
  if (value.links !== links) throw error("asked M value mismatch with existing vector set")
  const embedding = fitted(vector, value)
  if (reduce !== 0 && value.inputDimensions === 0)
    throw error("cannot add projection to existing set without projection")
  if (reduce !== 0 && reduce !== value.dimensions) throw error("projection dimension mismatch with existing set")
  const old = value.members.get(member)
  value.members.set(member, { embedding, attributes: attributes ?? old?.attributes })
  if (!db.has(key)) db.put(key, { type: "vectorset", value })
  db.changed(key, "d", "vadd")
  return old === undefined
}

const search = ([key, ...rest]: Args, { db, protocol }: Call): Value => {
  const set = db.read(key, "vectorset")
  if (set === undefined) return []
  const options = new Options(rest)
  const query = options.accept("ELE", 1) ? set.members.get(options.take())?.embedding : fitted(readVector(options), set)
  if (query === undefined) throw error("element not found in set")
  let [withScores, withAttributes, wanted, epsilon] = [false, false, 10, Infinity]
  let passes: ReturnType<typeof filterOf> = () => true
  while (options.left > 0) {
    if (options.accept("WITHSCORES")) withScores = true
    else if (options.accept("WITHATTRIBS")) withAttributes = true
    else if (options.accept("COUNT", 1)) wanted = positive(options.take(), "COUNT")
    else if (options.accept("EF", 1)) positive(options.take(), "EF")
    else if (options.accept("FILTER-EF", 1)) positive(options.take(), "FILTER-EF")
    else if (options.accept("FILTER", 1)) passes = filterOf(options.take())
    else if (options.accept("EPSILON", 1)) epsilon = parseDouble(options.take())
    else if (!options.accept("TRUTH") && !options.accept("NOTHREAD")) throw error("syntax error in VSIM command")
    if (!(epsilon > 0)) throw error("invalid EPSILON")
  }
  const found = ranked(set, query).filter(({ score, attributes }) => 1 - score <= epsilon && passes(attributes))
  const items = found.slice(0, wanted).flatMap(({ name, score, attributes = null }): Array<Value> => {
    const details = [...(withScores ? [double(score)] : []), ...(withAttributes ? [attributes] : [])]
    return protocol === 3 && details.length === 2 ? [name, details] : [name, ...details]
  })
  return withScores || withAttributes ? map(items) : items
}

/** Whether a member is on the inner side of a bound. */
const boundOf = (text: Bytes, side: "start" | "end"): ((member: Bytes) => boolean) => {
  if (text === "-" || text === "+") return () => true
  if (!/^[[(]./s.test(text)) throw error(`invalid ${side} range format`)
  const inwards = side === "start" ? 1 : -1
  return (member) => inwards * compare(member, text.slice(1)) >= (text[0] === "[" ? 0 : 1)
}

export const vectorSets: Handlers = {
  VADD: add,
  VSIM: search,
  VCARD: ([key], { db }) => db.view(key, "vectorset").members.size,
  VISMEMBER: ([key, member], { db }) => db.view(key, "vectorset").members.has(member),
  VGETATTR: ([key, member], { db }) => db.view(key, "vectorset").members.get(member)?.attributes ?? null,
  VDIM: ([key], { db }) => db.read(key, "vectorset")?.dimensions ?? error("key does not exist"),
  VREM: ([key, member], { db }) => {
    const removed = db.view(key, "vectorset").members.delete(member)
    if (removed) db.changed(key, "d", "vrem")
    return removed
  },
  VSETATTR: ([key, member, attributes], { db }) => {
    const found = db.view(key, "vectorset").members.get(member)
    if (found === undefined) return false
    found.attributes = attributes || undefined
    db.changed(key, "d", "vsetattr")
    return true
  },
  VEMB: ([key, member, ...rest], { db, name }) => {
    if (rest.length > 1) throw wrongArity(name)
    if (rest.length === 1 && rest[0].toUpperCase() !== "RAW") throw error("invalid option")
    const { members, quantization } = db.view(key, "vectorset")
    const embedding = members.get(member)?.embedding
    if (embedding === undefined) return null
    if (rest.length === 0) return restore(embedding, quantization).map(double)
    const range = quantization === "int8" ? [double(embedding.range)] : []
    return [status(quantization), blobOf(embedding, quantization), double(embedding.norm), ...range]
  },
  VRANDMEMBER: ([key, ...rest], call) => {
    if (rest.length > 1) throw wrongArity(call.name)
    const wanted = integer(rest[0] ?? "1", "COUNT value is not an integer")
    if (wanted === 0) return []
    const picked = sample(call.db.view(key, "vectorset").members.keys(), wanted, call)
    return rest.length === 0 ? (picked[0] ?? null) : picked
  },
  VRANGE: ([key, start, end, ...rest], { db, name }) => {
    if (rest.length > 1) throw wrongArity(name)
    const wanted = integer(rest[0] ?? "-1", "invalid COUNT value")
    const bounds = [boundOf(start, "start"), boundOf(end, "end")]
    if (start === "+" || end === "-") throw error("'-' can only be used as first argument, '+' only as second")
    const members = [...db.view(key, "vectorset").members.keys()].filter((it) => bounds.every((admits) => admits(it)))
    return members.sort(compare).slice(0, wanted < 0 ? undefined : wanted)
  },
  VLINKS: ([key, member, ...rest], { db, name }) => {
    if (rest.length > 1 || (rest.length === 1 && rest[0].toUpperCase() !== "WITHSCORES")) throw wrongArity(name)
    const set = db.view(key, "vectorset")
    const from = set.members.get(member)
    if (from === undefined) return null
    const near = ranked(set, from.embedding)
      .filter((it) => it.name !== member)
      .slice(0, 2 * set.links)
    return [rest.length === 0 ? near.map((it) => it.name) : map(near.flatMap((it) => [it.name, double(it.score)]))]
  },
  VINFO: ([key], { db }) => {
    const set = db.read(key, "vectorset")
    if (set === undefined) return nullArray
    const facts = {
      "quant-type": status(set.quantization),
      "hnsw-m": set.links,
      "vector-dim": set.dimensions,
      "projection-input-dim": set.inputDimensions,
      size: set.members.size,
      "max-level": 0,
      "attributes-count": count([...set.members.values()], ({ attributes }) => attributes !== undefined),
      "vset-uid": 0,
      "hnsw-max-node-uid": set.members.size
    }
    return map(Object.entries(facts).flatMap(([name, value]) => [status(name), value]))
  }
}
