import type { Bytes } from "../server/value.ts"
import { floatBytes, integerBytes, readFloat, readInteger, stringArgument } from "./binary.ts"
import { numberArgument } from "./bit.ts"
import { type HostFunction, type LuaValue, Raised, type Table, table } from "./vm.ts"

interface Field {
  readonly letter: string
  /** 0 for a string whose length is not in the format. */
  readonly size: number
  /** How many bytes of padding go before it, at this position. */
  padding(position: number): number
  /** Turns big-endian bytes into the format's order, and back. */
  order(bytes: Bytes): Bytes
}

const sizes: Readonly<Record<string, number>> = { b: 1, h: 2, i: 4, l: 8, t: 8, f: 4, d: 8, x: 1, c: 1, s: 0 }

const badArgument = (index: number, name: string, why: string): Raised =>
  new Raised(`bad argument #${index} to '${name}' (${why})`)

const reversed = (bytes: Bytes): Bytes => bytes.split("").reverse().join("")

const fieldsOf = (format: LuaValue, caller: string): Array<Field> => {
  let [littleEndian, alignment] = [true, 1]
  return [...stringArgument(format).matchAll(/([iIc!])(\d+)|[^ ]/g)].flatMap(([whole, letter = whole, digits]) => {
    if (letter === "<" || letter === ">") littleEndian = letter === "<"
    else if (letter === "!") alignment = Number(digits ?? 8)
    else if (!/[bBhHiIlLTfdxcs]/.test(letter)) throw badArgument(1, caller, `invalid format option '${letter}'`)
    if (!/\w/.test(letter)) return []
    const size = Number(digits ?? sizes[letter.toLowerCase()])
    if (letter !== "c" && size > 32) throw new Raised(`integral size ${size} is larger than limit of 32`)
    const unit = letter === "c" || size === 0 ? 1 : Math.min(size, alignment)
    const padding = (position: number): number => (unit - (position & (unit - 1))) & (unit - 1)
    return { letter, size, padding, order: littleEndian ? reversed : String }
  })
}

const pack: HostFunction = ([format, ...values]) => {
  let packed: Bytes = ""
  let taken = 0
  for (const { letter, size, padding, order } of fieldsOf(format, "pack")) {
    packed += "\0".repeat(padding(packed.length))
    const value = letter === "x" ? undefined : values[taken++]
    if (letter === "x") packed += "\0"
    else if (letter === "s") packed += `${stringArgument(value)}\0`
    else if (letter === "c") {
      if (stringArgument(value).length < size) throw badArgument(taken + 2, "pack", "string too short")
      packed += stringArgument(value).slice(0, size || undefined)
    } else packed += order((/[fd]/.test(letter) ? floatBytes : integerBytes)(numberArgument(value), size))
  }
  return packed
}

const unpack: HostFunction = ([format, input, start = 1]) => {
  const data = stringArgument(input)
  const values: Array<LuaValue> = []
  let at = numberArgument(start) - 1
  if (at < 0) throw badArgument(3, "unpack", "offset must be 1 or greater")
  const take = (size: number): Bytes => {
    if (size < 0 || at + size > data.length) throw badArgument(2, "unpack", "data string too short")
    return data.slice(at, (at += size))
  }
  for (const { letter, size, padding, order } of fieldsOf(format, "unpack")) {
    at += padding(at)
    if (letter === "x") take(1)
    else if (letter === "s") {
      if (!data.includes("\0", at)) throw new Raised("unfinished string in data")
      values.push(take(data.indexOf("\0", at) + 1 - at).slice(0, -1))
    } else if (letter === "c") {
      const length = size || Number(values.pop())
      if (Number.isNaN(length)) throw new Raised("format 'c0' needs a previous size")
      values.push(take(length))
    } else if (/[fd]/.test(letter)) values.push(readFloat(order(take(size))))
    else values.push(readInteger(order(take(size)), /[a-z]/.test(letter)))
  }
  return [...values, at + 1]
}

/** The `struct` library, as on a 64-bit little-endian machine. */
export const struct: Table = table({
  pack,
  unpack,
  size: ([format]) =>
    fieldsOf(format, "size").reduce((total, { letter, size, padding }) => {
      if (size === 0) throw badArgument(1, "size", `option '${letter === "s" ? "s" : "c0"}' has no fixed size`)
      return total + padding(total) + size
    }, 0)
})
