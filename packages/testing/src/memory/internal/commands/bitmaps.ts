import type { Handler, Handlers } from "../server/call.ts"
import { type Args, between, int64, integer, isInt64, keyword, Options } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import { type Bytes, toBuffer } from "../server/value.ts"
import { clampedSpan } from "./strings.ts"

const bitAt = (bytes: Bytes, offset: number): number => (bytes.charCodeAt(offset >>> 3) >> (7 - (offset % 8))) & 1

const readBits = (bytes: Bytes, offset: number, width: number): bigint => {
  let value = 0n
  for (let bit = 0; bit < width; bit++) value = (value << 1n) | BigInt(bitAt(bytes, offset + bit))
  return value
}

const grown = (bytes: Bytes, bits: number): Bytes => bytes.padEnd(Math.ceil(bits / 8), "\0")

const writeBits = (bytes: Bytes, offset: number, width: number, value: bigint): Bytes => {
  const whole = grown(bytes, offset + width)
  const [from, to] = [offset >>> 3, Math.ceil((offset + width) / 8)]
  const patch = toBuffer(whole.slice(from, to))
  for (let bit = 0; bit < width; bit++) {
    const at = (offset % 8) + bit
    const mask = 0x80 >> (at % 8)
    patch[at >> 3] = (value >> BigInt(width - 1 - bit)) & 1n ? patch[at >> 3] | mask : patch[at >> 3] & ~mask
  }
  return whole.slice(0, from) + patch.toString("latin1") + whole.slice(to)
}

/** With a width, `#n` is the nth field of that width. */
const bitOffset = (text: Bytes, width?: number): number => {
  const message = "bit offset is not an integer or out of range"
  const indexed = width !== undefined && text[0] === "#"
  const offset = indexed ? integer(text.slice(1), message) * width : integer(text, message)
  if (offset < 0 || offset >= 2 ** 32) throw error(message)
  return offset
}

const unitBits = (unit: Bytes | undefined): number => (keyword(unit ?? "BYTE", "BYTE", "BIT") === "BIT" ? 1 : 8)

const bitSpan = (bytes: Bytes, start: number, stop: number, unit: number): Array<number> =>
  clampedSpan(start, stop, (bytes.length * 8) / unit).map((index) => index * unit)

interface Field {
  readonly operation: "GET" | "SET" | "INCRBY"
  readonly signed: boolean
  readonly width: number
  readonly offset: number
  readonly operand: bigint
  readonly overflow: string
}

const parseFields = (args: Args): Array<Field> => {
  const fields: Array<Field> = []
  let overflow = "WRAP"
  for (const options = new Options(args); options.left > 0;) {
    if (options.accept("OVERFLOW", 1)) {
      overflow = options.word()
      if (!["WRAP", "SAT", "FAIL"].includes(overflow)) throw error("Invalid OVERFLOW type specified")
      continue
    }
    const operation = keyword(options.take(), "GET", "SET", "INCRBY")
    if (options.left < (operation === "GET" ? 2 : 3)) throw syntaxError
    const type = options.take()
    const signed = type[0] === "i"
    const width = /^[iu]/.test(type) && isInt64(type.slice(1)) ? Number(type.slice(1)) : 0
    if (width < 1 || width > (signed ? 64 : 63)) {
      throw error("Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
    }
    const offset = bitOffset(options.take(), width)
    fields.push({
      operation,
      signed,
      width,
      offset,
      overflow,
      operand: operation === "GET" ? 0n : int64(options.take())
    })
  }
  return fields
}

const wrap = ({ signed, width }: Field, value: bigint): bigint =>
  signed ? BigInt.asIntN(width, value) : BigInt.asUintN(width, value)

/** What the field holds after the write, or null if it overflows and must fail. */
const written = (field: Field, old: bigint): bigint | null => {
  const { operation, signed, width, operand, overflow } = field
  const exact = operation === "INCRBY" ? old + operand : signed ? operand : BigInt.asUintN(64, operand)
  if (overflow === "WRAP" || wrap(field, exact) === exact) return wrap(field, exact)
  if (overflow === "FAIL") return null
  const max = (1n << BigInt(signed ? width - 1 : width)) - 1n
  return exact > max ? max : signed ? -max - 1n : 0n
}

const bitfield: Handler = ([key, ...rest], { db, name }) => {
  const fields = parseFields(rest)
  const writes = fields.filter(({ operation }) => operation !== "GET")
  if (name === "BITFIELD_RO" && writes.length > 0) throw error("BITFIELD_RO only supports the GET subcommand")
  const before = db.view(key, "string")
  let bytes = writes.reduce((value, { offset, width }) => grown(value, offset + width), before)
  const replies = fields.map((field) => {
    const old = wrap(field, readBits(bytes, field.offset, field.width))
    if (field.operation === "GET") return old
    const value = written(field, old)
    if (value === null) return null
    bytes = writeBits(bytes, field.offset, field.width, value)
    return field.operation === "SET" ? old : value
  })
  if (bytes !== before) db.update(key, bytes, "setbit")
  return replies
}

const union = (bytes: ReadonlyArray<number>): number => bytes.reduce((a, b) => a | b, 0)

/** Each takes one byte of every source. */
const operators: Readonly<Record<string, (bytes: ReadonlyArray<number>) => number>> = {
  AND: (bytes) => bytes.reduce((a, b) => a & b),
  OR: union,
  XOR: (bytes) => bytes.reduce((a, b) => a ^ b),
  NOT: ([only]) => ~only,
  DIFF: ([first, ...rest]) => first & ~union(rest),
  DIFF1: ([first, ...rest]) => ~first & union(rest),
  ANDOR: ([first, ...rest]) => first & union(rest),
  ONE: (bytes) => union(bytes.map((byte, index) => byte & ~union(bytes.toSpliced(index, 1))))
}

export const bitmaps: Handlers = {
  GETBIT: ([key, at], { db }) => {
    const offset = bitOffset(at)
    return bitAt(db.view(key, "string"), offset)
  },
  SETBIT: ([key, at, to], { db }) => {
    const offset = bitOffset(at)
    const bit = between(to, 0n, 1n, "bit is not an integer or out of range")
    const before = db.view(key, "string")
    const after = writeBits(before, offset, 1, BigInt(bit))
    if (after !== before) db.update(key, after, "setbit")
    return bitAt(before, offset)
  },
  BITCOUNT: ([key, ...range], { db }) => {
    if (range.length === 1 || range.length > 3) throw syntaxError
    const [start, stop, unit] = [integer(range[0] ?? "0"), integer(range[1] ?? "-1"), unitBits(range[2])]
    const bytes = db.view(key, "string")
    if (stop < start && start < 0) return 0
    const [from, to] = bitSpan(bytes, start, stop, unit)
    let ones = 0
    for (let offset = from; offset < to; offset++) ones += bitAt(bytes, offset)
    return ones
  },
  BITPOS: ([key, sought, ...range], { db }) => {
    const bit = integer(sought)
    if (bit !== 0 && bit !== 1) throw error("The bit argument must be 1 or 0.")
    if (range.length > 3) throw syntaxError
    const [start, unit, stop] = [integer(range[0] ?? "0"), unitBits(range[2]), integer(range[1] ?? "-1")]
    const bytes = db.read(key, "string")
    if (bytes === undefined) return bit === 1 ? -1 : 0
    const [from, to] = bitSpan(bytes, start, stop, unit)
    for (let offset = from; offset < to; offset++) if (bitAt(bytes, offset) === bit) return offset
    // With no end given, a string counts as followed by zeros.
    return bit === 0 && range.length < 2 && from < to ? to : -1
  },
  BITOP: ([word, destination, ...keys], { db }) => {
    const operator = keyword(word, ...Object.keys(operators))
    if (/^(DIFF1?|ANDOR)$/.test(operator) && keys.length < 2) {
      throw error(`BITOP ${operator} must be called with at least two source keys.`)
    }
    if (operator === "NOT" && keys.length > 1) throw error("BITOP NOT must be called with a single source key.")
    const sources = keys.map((key) => db.view(key, "string"))
    const result = Buffer.alloc(sources.reduce((longest, source) => Math.max(longest, source.length), 0))
    for (let index = 0; index < result.length; index++) {
      const column = sources.map((source) => source.charCodeAt(index) | 0)
      result[index] = operators[operator](column)
    }
    if (result.length === 0) db.delete(destination)
    else db.store(destination, { type: "string", value: result.toString("latin1") }, "$", "set")
    return result.length
  },
  BITFIELD: bitfield,
  BITFIELD_RO: bitfield
}
