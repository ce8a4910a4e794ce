import type { Bytes } from "../server/value.ts"
import { floatBytes, integerBytes, readFloat, readInteger, stringArgument } from "./binary.ts"
import { numberArgument } from "./bit.ts"
import { list, type LuaValue, Raised, type Table, table } from "./vm.ts"

/** A table that is nested deeper is packed as nil. */
const maxDepth = 16
const byte = String.fromCharCode

/** The type byte for the first size that holds the value, counted up from `first`, and then the value. */
const sized = (first: number, sizes: ReadonlyArray<number>, value: number): Bytes => {
  const index = sizes.findIndex((size) => (value < 0 ? -value <= 2 ** (8 * size - 1) : value < 2 ** (8 * size)))
  return byte(first + index) + integerBytes(value, sizes[index])
}

const packNumber = (value: number): Bytes => {
  if (!Number.isInteger(value) || value >= 2 ** 63 || value < -(2 ** 63)) {
    return Math.fround(value) === value ? byte(0xca) + floatBytes(value, 4) : byte(0xcb) + floatBytes(value, 8)
  }
  return value >= -32 && value < 128 ? integerBytes(value, 1) : sized(value < 0 ? 0xd0 : 0xcc, [1, 2, 4, 8], value)
}

const packTable = (fields: Table, depth: number): Bytes => {
  const { size } = fields
  const indexes = Array.from({ length: size }, (_, index) => index + 1)
  const isArray = indexes.every((index) => fields.has(index))
  const items = isArray ? indexes.map((index) => fields.get(index)) : [...fields].flat()
  const header = size < 16 ? byte((isArray ? 0x90 : 0x80) + size) : sized(isArray ? 0xdc : 0xde, [2, 4], size)
  return header + items.map((item) => pack(item, depth + 1)).join("")
}

const pack = (value: LuaValue, depth: number): Bytes => {
  if (typeof value === "boolean") return byte(value ? 0xc3 : 0xc2)
  if (typeof value === "number") return packNumber(value)
  if (typeof value !== "string") return value instanceof Map && depth < maxDepth ? packTable(value, depth) : byte(0xc0)
  return (value.length < 32 ? byte(0xa0 + value.length) : sized(0xd9, [1, 2, 4], value.length)) + value
}

/** Up to `limit` values, and the offset of the next one, or -1. */
const unpack = (input: LuaValue, limit: number, offset: number): [next: number, ...values: Array<LuaValue>] => {
  const bytes = stringArgument(input)
  if (offset < 0 || limit < 0) {
    throw new Raised(`Invalid request to unpack with offset of ${offset} and limit of ${bytes.length}.`)
  }
  if (offset > bytes.length) throw new Raised(`Start offset ${offset} greater than input length ${bytes.length}.`)
  let at = offset
  const take = (size: number): Bytes => {
    if (at + size > bytes.length) throw new Raised("Missing bytes in input.")
    return bytes.slice(at, (at += size))
  }
  const unsigned = (size: number): number => readInteger(take(size), false)
  const several = (count: number): Array<LuaValue> => {
    const values: Array<LuaValue> = []
    while (values.length < count) values.push(next())
    return values
  }
  const pairs = (count: number): Table => {
    const fields: Table = new Map()
    for (let left = count; left > 0; left--) {
      const [key, value] = several(2)
      if (key === undefined || Number.isNaN(key)) throw new Raised(`table index is ${key ?? "nil"}`)
      fields.set(key, value)
    }
    return fields
  }
  const next = (): LuaValue => {
    const type = unsigned(1)
    if (type < 0x80 || type >= 0xe0) return (type << 24) >> 24
    if (type < 0x90) return pairs(type - 0x80)
    if (type < 0xa0) return list(several(type - 0x90))
    if (type < 0xc0) return take(type - 0xa0)
    if (type === 0xc0) return undefined
    if (type === 0xc2 || type === 0xc3) return type === 0xc3
    if (type === 0xca || type === 0xcb) return readFloat(take(4 << (type - 0xca)))
    // The server reads every 64-bit integer as signed.
    if (type >= 0xcc && type <= 0xd3) return readInteger(take(1 << (type & 3)), type >= 0xcf)
    if (type >= 0xd9 && type <= 0xdb) return take(unsigned(1 << (type - 0xd9)))
    if (type < 0xdc) throw new Raised("Bad data format in input.")
    const count = unsigned(2 << (type & 1))
    return type < 0xde ? list(several(count)) : pairs(count)
  }
  const values: Array<LuaValue> = []
  while (at < bytes.length && values.length < limit) values.push(next())
  return [at === bytes.length ? -1 : at, ...values]
}

/** MessagePack, with the server's choices of encoding. */
export const cmsgpack: Table = table({
  pack: (values) => {
    if (values.length === 0) throw new Raised("bad argument #0 to 'pack' (MessagePack pack needs input.)")
    return values.map((value) => pack(value, 0)).join("")
  },
  unpack: ([input]) => unpack(input, Infinity, 0).slice(1),
  unpack_one: ([input, offset = 0]) => unpack(input, 1, numberArgument(offset)),
  unpack_limit: ([input, limit, offset = 0]) => unpack(input, numberArgument(limit), numberArgument(offset))
})
