import { chunksOf } from "effect/Array"
import type { Option } from "effect/Option"
import * as Schema from "effect/Schema"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { oneOrCount } from "../command/options.ts"
import { binaryCommand, flag, keyword, option, overloaded, type Part, shaped } from "../command/parts.ts"
import { schemaDecoder, schemaEncoder } from "../command/schema.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { type LexBound, lexBoundOf } from "./sortedSetRanges.ts"
import type { Scored, Types } from "./types.ts"

/** Finite numbers, which are sent as 32-bit floats. */
export type Vector = ReadonlyArray<number> | Float32Array | Float64Array

/** How `vadd` stores a member. `reduce`, `quantization` and `m` must be the same for the whole set. */
export interface VaddOptions {
  /** Projects vectors down to this many dimensions. */
  readonly reduce?: number | undefined
  /** Default: `q8`. */
  readonly quantization?: "noquant" | "q8" | "bin" | undefined
  /** Looks for neighbours in a background thread. */
  readonly cas?: boolean | undefined
  /** How hard to look for neighbours. */
  readonly ef?: number | undefined
  /** The most links that a member has in each layer. */
  readonly m?: number | undefined
  /** What a `filter` of `vsim` can test. */
  readonly attributes?: Schema.Json | undefined
}

/** What `vsim` compares with: a vector, or the vector of a member. */
export type VsimQuery<Member> =
  | { readonly vector: Vector; readonly member?: never }
  | { readonly member: Member; readonly vector?: never }

/** How `vsim` searches. */
export interface VsimOptions {
  /** Default: 10. */
  readonly count?: number | undefined
  /** Leaves out members that are further away than this. */
  readonly epsilon?: number | undefined
  /** How hard to look. */
  readonly ef?: number | undefined
  /** An expression over attributes, such as `.year > 1990`. */
  readonly filter?: string | undefined
  /** The most candidates to test against the filter. */
  readonly filterEf?: number | undefined
  /** Compares with every member, for an exact answer. */
  readonly truth?: boolean | undefined
  /** Searches in the server's main thread. */
  readonly noThread?: boolean | undefined
}

/** A vector as the server keeps it. */
export interface RawVector {
  /** `f32`, `int8` or `bin`. */
  readonly quantType: string
  /** The normalised vector. */
  readonly data: Uint8Array
  /** Its length before it was normalised. */
  readonly norm: number
  /** The range of an `int8` vector. */
  readonly range: Option<number>
}

/** A vector set in brief. */
export interface VectorSetInfo {
  /** `f32`, `int8` or `bin`. */
  readonly quantType: string
  readonly hnswM: number
  readonly vectorDim: number
  /** The dimensions before `reduce`, or 0. */
  readonly projectionInputDim: number
  readonly size: number
  readonly maxLevel: number
  readonly attributesCount: number
  readonly vsetUid: number
  readonly hnswMaxNodeUid: number
}

/** Commands on vector sets, which Redis 8.0 has. A score is a similarity, from 0 for opposite to 1 for the same. */
export interface VectorSetCommands<T extends Types> {
  /** Adds a member or replaces its vector, and says whether it is new. */
  vadd(key: T["keyIn"], vector: Vector, member: T["valueIn"], options?: VaddOptions): Command<boolean>
  /** How many members there are. */
  vcard(key: T["keyIn"]): Command<number>
  /** How many dimensions the stored vectors have. Fails if the key is absent. */
  vdim(key: T["keyIn"]): Command<number>
  /** A member's vector, as near as quantization has left it. */
  vemb(key: T["keyIn"], member: T["valueIn"]): Command<Option<ReadonlyArray<number>>>
  vemb(key: T["keyIn"], member: T["valueIn"], options: { readonly raw: true }): Command<Option<RawVector>>
  /** A member's attributes. */
  vgetattr(key: T["keyIn"], member: T["valueIn"]): Command<Option<Schema.Json>>
  /** Describes the set. */
  vinfo(key: T["keyIn"]): Command<Option<VectorSetInfo>>
  /** Whether the set has the member. */
  vismember(key: T["keyIn"], member: T["valueIn"]): Command<boolean>
  /** A member's neighbours in each layer of the graph, from the top. */
  vlinks(key: T["keyIn"], member: T["valueIn"]): Command<Option<ReadonlyArray<ReadonlyArray<T["value"]>>>>
  vlinks(
    key: T["keyIn"],
    member: T["valueIn"],
    options: { readonly withScores: true }
  ): Command<Option<ReadonlyArray<ReadonlyArray<Scored<T["value"]>>>>>
  /** A random member, or up to `count` distinct ones. A negative count allows repeats. */
  vrandmember(key: T["keyIn"]): Command<Option<T["value"]>>
  vrandmember(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["value"]>>
  /** The members in a range, by their stored bytes: all of them, or the first `count`. Redis 8.4. */
  vrange(
    key: T["keyIn"],
    start: LexBound<T["valueIn"]>,
    end: LexBound<T["valueIn"]>,
    options?: { readonly count?: number | undefined }
  ): Command<ReadonlyArray<T["value"]>>
  /** Removes a member, and says whether the set had it. */
  vrem(key: T["keyIn"], member: T["valueIn"]): Command<boolean>
  /** Replaces a member's attributes, or with `null` removes them, and says whether the set has the member. */
  vsetattr(key: T["keyIn"], member: T["valueIn"], attributes: Schema.Json): Command<boolean>
  /**
   * The most similar members, best first. `withAttribs` needs Redis 8.2.
   *
   * @example
   * Redis.vsim("films", { vector: embedding }, { count: 5, filter: ".year > 1990", withScores: true })
   */
  vsim(
    key: T["keyIn"],
    query: VsimQuery<T["valueIn"]>,
    options: VsimOptions & { readonly withScores: true; readonly withAttribs: true }
  ): Command<ReadonlyArray<Scored<T["value"]> & { readonly attributes: Option<Schema.Json> }>>
  vsim(
    key: T["keyIn"],
    query: VsimQuery<T["valueIn"]>,
    options: VsimOptions & { readonly withAttribs: true }
  ): Command<ReadonlyArray<{ readonly member: T["value"]; readonly attributes: Option<Schema.Json> }>>
  vsim(
    key: T["keyIn"],
    query: VsimQuery<T["valueIn"]>,
    options: VsimOptions & { readonly withScores: true }
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  vsim(key: T["keyIn"], query: VsimQuery<T["valueIn"]>, options?: VsimOptions): Command<ReadonlyArray<T["value"]>>
}

type Scoring = { readonly withScores?: boolean; readonly withAttribs?: boolean }

const json = Schema.fromJsonString(Schema.Json)
const writeJson = schemaEncoder(json, "the JSON of the attributes")
const readJson = D.option(D.map(D.text, schemaDecoder(json, "the JSON of the attributes")))

/** To the server, an empty string removes them. */
const attributesOf = (attributes: Schema.Json): Part => (attributes === null ? "" : writeJson(attributes))

/** One little-endian blob, which is far cheaper to write and to parse than a number for each dimension. */
const floats = (vector: Vector): Part => {
  const invalid = new Unencodable("a vector must be an array of finite 32-bit numbers, and not empty")
  if (!(vector?.length > 0)) return invalid
  const blob = Buffer.allocUnsafe(vector.length * 4)
  for (let index = 0; index < vector.length; index++) {
    const value = vector[index]
    if (typeof value !== "number" || !Number.isFinite(Math.fround(value))) return invalid
    blob.writeFloatLE(value, index * 4)
  }
  return ["FP32", blob]
}

const rawVector: D.Decoder<Option<RawVector>> = D.option(
  D.positional({ quantType: D.text, data: D.bytes, norm: D.double, range: D.option(D.double) })
)

const info: D.Decoder<Option<VectorSetInfo>> = D.option(
  D.struct({
    quantType: D.text,
    hnswM: D.integer,
    vectorDim: D.integer,
    projectionInputDim: D.integer,
    size: D.integer,
    maxLevel: D.integer,
    attributesCount: D.integer,
    vsetUid: D.integer,
    hnswMaxNodeUid: D.integer
  })
)

export const makeVectorSets = <T extends Types>(codecs: Codecs<T>): VectorSetCommands<T> => {
  const { command, key: K, value: V } = codecs
  const lexBound = lexBoundOf(codecs)
  const members = ({ withScores, withAttribs }: Scoring): D.Decoder<unknown> => {
    if (!withAttribs) return withScores ? D.scored(V.decode) : V.array
    const details = { member: V.decode, ...(withScores && { score: D.double }), attributes: readJson }
    const [one, size] = [D.positional(details), withScores ? 3 : 2]
    // RESP3 pairs each member with its score and attributes, and RESP2 lists all three.
    return (reply) => chunksOf(D.items(reply).flat(), size).map(one)
  }
  const target = (query: VsimQuery<T["valueIn"]>): Part =>
    query.vector === undefined ? ["ELE", V.one(query.member)] : floats(query.vector)
  return {
    vadd: (key, vector, member, { reduce, quantization, cas, ef, m, attributes } = {}) => {
      const settings = [
        flag("CAS", cas),
        quantization === undefined ? [] : keyword(quantization),
        option("EF", ef),
        option("SETATTR", attributes, attributesOf),
        option("M", m)
      ]
      return command("VADD", [K.one(key), option("REDUCE", reduce), floats(vector), V.one(member), settings], D.boolean)
    },
    vcard: (key) => command("VCARD", [K.one(key)], D.integer),
    vdim: (key) => command("VDIM", [K.one(key)], D.integer),
    vemb: overloaded((key: T["keyIn"], member: T["valueIn"], options?: { raw?: boolean }) =>
      options?.raw
        ? binaryCommand("VEMB", [K.one(key), V.one(member), "RAW"], rawVector)
        : command("VEMB", [K.one(key), V.one(member)], D.option(D.array(D.double)))
    ),
    vgetattr: (key, member) => command("VGETATTR", [K.one(key), V.one(member)], readJson),
    vinfo: (key) => command("VINFO", [K.one(key)], info),
    vismember: (key, member) => command("VISMEMBER", [K.one(key), V.one(member)], D.boolean),
    vlinks: overloaded((key: T["keyIn"], member: T["valueIn"], options: Scoring = {}) => {
      const parts = [K.one(key), V.one(member), flag("WITHSCORES", options.withScores)]
      return command("VLINKS", parts, D.option(D.array(members(options))))
    }),
    vrandmember: overloaded(oneOrCount(codecs, "VRANDMEMBER")),
    vrange: (key, start, end, options) =>
      command("VRANGE", [K.one(key), lexBound(start), lexBound(end), options?.count ?? []], V.array),
    vrem: (key, member) => command("VREM", [K.one(key), V.one(member)], D.boolean),
    vsetattr: (key, member, attributes) =>
      command("VSETATTR", [K.one(key), V.one(member), attributesOf(attributes)], D.boolean),
    vsim: overloaded((key: T["keyIn"], query: VsimQuery<T["valueIn"]>, options: VsimOptions & Scoring = {}) => {
      const settings = [
        flag("WITHSCORES", options.withScores),
        flag("WITHATTRIBS", options.withAttribs),
        option("COUNT", options.count),
        option("EPSILON", options.epsilon),
        option("EF", options.ef),
        option("FILTER", options.filter),
        option("FILTER-EF", options.filterEf),
        flag("TRUTH", options.truth),
        flag("NOTHREAD", options.noThread)
      ]
      return command(
        "VSIM",
        [K.one(key), shaped(query, "{ vector } or { member }", target), settings],
        members(options)
      )
    })
  }
}
