import type { Option } from "effect/Option"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { atLeastOne, exact, keyword, listOf, orReply, overloaded, type Part } from "../command/parts.ts"
import type { Many, OneOrMany, Types } from "./types.ts"

/** One bit. */
export type Bit = 0 | 1

/** From `start` to `end` inclusive, by default in bytes and to the last. Negative offsets count from the end. */
export type BitRange =
  | { readonly start: number; readonly end?: undefined; readonly unit?: undefined }
  | { readonly start: number; readonly end: number; readonly unit?: "byte" | "bit" | undefined }

/** An integer inside a string. */
export interface Bitfield {
  /** Signed up to `i64`, or unsigned up to `u63`. */
  readonly type: `${"i" | "u"}${number}`
  /** In bits, or as `"#3"` in fields of this type. */
  readonly offset: number | `#${number}`
}

/** What to do with a field. `set` gives the value before, and `incrby` the value after. */
export type BitfieldOperation = Bitfield &
  (
    | { readonly op: "get" }
    | {
        readonly op: "set" | "incrby"
        readonly value: number | bigint
        /** For this operation alone. `fail` leaves the field as it is, and gives `None`. Default: `wrap`. */
        readonly overflow?: "wrap" | "sat" | "fail" | undefined
      }
  )

/** Commands on strings as arrays of bits. Bit 0 is the highest bit of the first byte. */
export interface BitmapCommands<T extends Types> {
  /** How many bits are set. */
  bitcount(key: T["keyIn"], range?: BitRange): Command<number>
  /**
   * Reads and writes integers of any width, and gives a result for each operation.
   *
   * @example
   * Redis.bitfield("counters", [{ op: "incrby", type: "u8", offset: "#2", value: 1, overflow: "sat" }])
   */
  bitfield(key: T["keyIn"], operations: OneOrMany<BitfieldOperation>): Command<ReadonlyArray<Option<number>>>
  bitfield(
    key: T["keyIn"],
    operations: OneOrMany<BitfieldOperation>,
    options: { readonly bigint: true }
  ): Command<ReadonlyArray<Option<bigint>>>
  /** Reads integers of any width. A replica may serve it. */
  bitfield_ro(key: T["keyIn"], fields: OneOrMany<Bitfield>): Command<ReadonlyArray<number>>
  bitfield_ro(
    key: T["keyIn"],
    fields: OneOrMany<Bitfield>,
    options: { readonly bigint: true }
  ): Command<ReadonlyArray<bigint>>
  /**
   * Stores a bitwise operation on strings, and gives the result's length in bytes. Redis 8.2 adds the bits that are in
   * the first key alone (`diff`), in others but not the first (`diff1`), in the first and another (`andor`), and in
   * exactly one (`one`).
   */
  bitop(
    operation: "and" | "or" | "xor" | "diff" | "diff1" | "andor" | "one",
    destination: T["keyIn"],
    ...keys: Many<T["keyIn"]>
  ): Command<number>
  bitop(operation: "not", destination: T["keyIn"], key: T["keyIn"]): Command<number>
  /** The offset of the first such bit. Without an `end`, the string counts as followed by zeros. */
  bitpos(key: T["keyIn"], bit: Bit | boolean, range?: BitRange): Command<Option<number>>
  /** The bit at an offset, which is 0 beyond the end. */
  getbit(key: T["keyIn"], offset: number): Command<Bit>
  /** Sets a bit, and gives the one before. */
  setbit(key: T["keyIn"], offset: number, bit: Bit | boolean): Command<Bit>
}

type Counting = { readonly bigint?: boolean }

const aBit = D.code({ 0: 0, 1: 1 })
const position: D.Decoder<Option<number>> = D.optionUnless(-1, D.integer)

const digit = (bit: Bit | boolean): Part => (typeof bit === "boolean" ? Number(bit) : bit)

const within = (range: BitRange | undefined, defaultEnd: Part): Part =>
  range === undefined ? [] : [range.start, range.end ?? defaultEnd, range.unit === undefined ? [] : keyword(range.unit)]

/** The server keeps an OVERFLOW for the operations after it, so each write states its own. */
const operation = (given: BitfieldOperation): Part =>
  given.op === "get"
    ? ["GET", given.type, given.offset]
    : ["OVERFLOW", keyword(given.overflow ?? "wrap"), keyword(given.op), given.type, given.offset, exact(given.value)]

export const makeBitmaps = <T extends Types>({ command, key: K }: Codecs<T>): BitmapCommands<T> => ({
  bitcount: (key, range) => command("BITCOUNT", [K.one(key), within(range, -1)], D.integer),
  bitfield: overloaded((key: T["keyIn"], operations: OneOrMany<BitfieldOperation>, options?: Counting) => {
    const steps = listOf(operations, "{ op, type, offset }", operation)
    return command("BITFIELD", [K.one(key), orReply(steps, [])], D.array(D.option(D.counter(options))))
  }),
  bitfield_ro: overloaded((key: T["keyIn"], fields: OneOrMany<Bitfield>, options?: Counting) => {
    const steps = listOf(fields, "{ type, offset }", (field: Bitfield) => operation({ ...field, op: "get" }))
    return command("BITFIELD_RO", [K.one(key), orReply(steps, [])], D.array(D.counter(options)))
  }),
  bitop: overloaded((name: string, destination: T["keyIn"], ...keys: Many<T["keyIn"]>) => {
    const sources = name === "not" ? keys.map(K.one) : K.rest(keys)
    return command("BITOP", [keyword(name), K.one(destination), atLeastOne(sources, "source key")], D.integer)
  }),
  bitpos: (key, bit, range) => command("BITPOS", [K.one(key), digit(bit), within(range, [])], position),
  getbit: (key, offset) => command("GETBIT", [K.one(key), offset], aBit),
  setbit: (key, offset, bit) => command("SETBIT", [K.one(key), offset, digit(bit)], aBit)
})
