import * as Redacted from "effect/Redacted"
import { type Argument, type Arguments, Unencodable } from "./argument.ts"

const slabSize = 128 * 1024
const maxKeptSlab = 4 * 1024 * 1024
/** Room for `$`, a length and two CRLFs. */
const framing = 16
/** Up to here, copying characters one by one beats a call into the runtime. */
const shortText = 24
/** Up to here, reserving three bytes for a character beats measuring the text first. */
const mediumText = 4096

/** About how many bytes the arguments take on the wire, or why they cannot be sent. */
export const measure = (args: Arguments): number | Unencodable => {
  let size = 0
  for (let index = 0; index < args.length; index++) {
    const argument = args[index]
    if (typeof argument === "string") {
      if (!argument.isWellFormed()) {
        return new Unencodable(`argument ${index} holds half a surrogate pair, which UTF-8 cannot carry`)
      }
      size += argument.length + 8
    } else if (argument instanceof Uint8Array) {
      if (argument.length === 0 && Reflect.get(argument.buffer, "detached") === true) {
        return new Unencodable(`the memory of argument ${index} has been transferred`)
      }
      size += argument.length + 8
    } else if (typeof argument === "bigint" || (typeof argument === "number" && !Number.isNaN(argument))) size += 24
    else if (argument instanceof Unencodable) return argument
    else if (Redacted.isRedacted(argument) && typeof Redacted.value(argument) === "string") size += 64
    else {
      const found = argument === null || typeof argument === "number" ? String(argument) : typeof argument
      return new Unencodable(`argument ${index} must be a string, bytes or a number, not ${found}`)
    }
  }
  return args.length === 0 ? new Unencodable("a command needs a name") : size
}

const spell = (argument: Exclude<Argument, string | Uint8Array>): string => {
  if (argument === Infinity) return "+inf"
  if (argument === -Infinity) return "-inf"
  return typeof argument === "object" ? Redacted.value(argument) : String(argument)
}

interface Utf8Write {
  utf8Write(text: string, offset: number, length: number): number
}

/** Writes commands in place into a slab. Bytes that were taken are not written over before `rewind`. */
export class Encoder {
  private slab = Buffer.alloc(0)
  private start = 0
  private end = 0

  /** Bytes written and not yet taken. */
  get length(): number {
    return this.end - this.start
  }

  /** `args` have passed `measure`. */
  write(args: Arguments): void {
    this.reserve(framing)
    this.end = this.header(0x2a, args.length, this.end)
    for (let index = 0; index < args.length; index++) {
      const argument = args[index] as Argument
      if (typeof argument === "string") this.text(argument)
      else if (argument instanceof Uint8Array) this.bytes(argument)
      else this.text(spell(argument))
    }
  }

  take(): Buffer {
    const taken = this.slab.subarray(this.start, this.end)
    this.start = this.end
    if (this.slab.length > maxKeptSlab) this.shrink()
    return taken
  }

  /** Nobody holds what was taken, so the slab can be written again: fresh memory costs more than the copying. */
  rewind(): void {
    if (this.start === this.end) this.start = this.end = 0
  }

  /** Lets go of the slab. */
  shrink(): void {
    this.replaceSlab(Buffer.allocUnsafeSlow(this.length))
  }

  private reserve(size: number): void {
    if (this.end + size <= this.slab.length) return
    // An idle connection holds a small slab; a busy one doubles its way up.
    const usual = Math.min(slabSize, Math.max(4096, this.slab.length * 2))
    this.replaceSlab(Buffer.allocUnsafeSlow(Math.max(usual, 2 * this.length + size + 256)))
  }

  private replaceSlab(slab: Buffer<ArrayBuffer>): void {
    this.end = this.slab.copy(slab, 0, this.start, this.end)
    this.start = 0
    this.slab = slab
  }

  private header(type: number, count: number, from: number): number {
    const slab = this.slab
    let at = from + 2
    for (let rest = count; rest >= 10; rest = (rest / 10) | 0) at++
    slab[from] = type
    for (let digit = at - 1, rest = count; digit > from; digit--, rest = (rest / 10) | 0) slab[digit] = 48 + (rest % 10)
    slab[at] = 13
    slab[at + 1] = 10
    return at + 2
  }

  private close(at: number): void {
    this.slab[at] = 13
    this.slab[at + 1] = 10
    this.end = at + 2
  }

  private bytes(bytes: Uint8Array): void {
    this.reserve(bytes.length + framing)
    const at = this.header(0x24, bytes.length, this.end)
    if (bytes.length > 0) this.slab.set(bytes, at)
    this.close(at + bytes.length)
  }

  private text(text: string): void {
    const guess = text.length > mediumText ? Buffer.byteLength(text) : text.length
    const room = text.length > mediumText ? guess : 3 * guess
    this.reserve(room + framing)
    const slab = this.slab
    const at = this.header(0x24, guess, this.end)
    if (guess <= shortText) {
      let seen = 0
      for (let index = 0; index < guess; index++) seen |= slab[at + index] = text.charCodeAt(index)
      if (seen < 0x80) return this.close(at + guess)
    }
    const length = (slab as typeof slab & Utf8Write).utf8Write(text, at, room)
    if (length === guess) return this.close(at + length)
    // Not ASCII after all: the length may have gained a digit.
    const moved = this.end + String(length).length + 3
    slab.copyWithin(moved, at, at + length)
    this.header(0x24, length, this.end)
    this.close(moved + length)
  }
}
