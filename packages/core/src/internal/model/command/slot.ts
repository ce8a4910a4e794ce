import * as Redacted from "effect/Redacted"
import { type Argument, argumentText, type Unencodable } from "../../ground/protocol/argument.ts"

export const slotCount = 16384

/** CRC-16/XMODEM, a byte at a time. */
const table = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ 0x1021 : crc << 1
  return crc
})

const step = (crc: number, byte: number): number => ((crc << 8) & 0xffff) ^ table[(crc >> 8) ^ byte]

const slotOfBytes = (key: Uint8Array): number => {
  const open = key.indexOf(0x7b)
  const close = open === -1 ? -1 : key.indexOf(0x7d, open + 1)
  let crc = 0
  for (const byte of close > open + 1 ? key.subarray(open + 1, close) : key) crc = step(crc, byte)
  return crc & (slotCount - 1)
}

/** The cluster slot of a key's bytes, or of its hash tag when it has one. */
export const slotOf = (key: Argument | Unencodable): number => {
  if (key instanceof Uint8Array) return slotOfBytes(key)
  const text = typeof key === "string" ? key : argumentText(Redacted.isRedacted(key) ? Redacted.value(key) : key)
  let crc = 0
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index)
    if (code > 0x7f) return slotOfBytes(Buffer.from(text))
    if (code === 0x7b) return slotOfTagged(text, index)
    crc = step(crc, code)
  }
  return crc & (slotCount - 1)
}

const slotOfTagged = (text: string, open: number): number => {
  const close = text.indexOf("}", open + 1)
  if (close <= open + 1) return slotOfBytes(Buffer.from(text))
  // A tag holds no "}", so hashing it again cannot find another tag.
  return slotOf(text.slice(open + 1, close))
}

let tags: Array<string> | undefined

/** A short hash tag, without its braces, that lands in the slot. */
export const tagForSlot = (slot: number): string => {
  if (tags === undefined) {
    tags = new Array<string>(slotCount)
    for (let candidate = 0, found = 0; found < slotCount; candidate++) {
      const tag = String(candidate)
      const landed = slotOf(tag)
      if (tags[landed] !== undefined) continue
      tags[landed] = tag
      found++
    }
  }
  return tags[slot]
}
