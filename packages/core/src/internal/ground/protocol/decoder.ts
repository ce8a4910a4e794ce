import { constants } from "node:buffer"
import { asBuffer } from "./argument.ts"
import { ErrorReply, type Reply } from "./reply.ts"
import { maxWordLength, text, word } from "./text.ts"

/** What one reply may hold. A reply past a limit closes the connection with a `Protocol` error. */
export interface Limits {
  /** Bytes in one string. Default: 512 MiB, the server's own default. */
  readonly maxBulkLength: number
  /** Elements in one array, set or map, where a map's pair counts as two. Default: 2^24. */
  readonly maxElements: number
  /** Levels of nesting. Default: 64. */
  readonly maxDepth: number
}

export const defaultLimits: Limits = { maxBulkLength: 512 * 1024 * 1024, maxElements: 2 ** 24, maxDepth: 64 }

export interface FrameSink {
  /** Asked as each top-level frame starts: should its bulk strings stay bytes? */
  wantsBytes(push: boolean): boolean
  onFrame(reply: Reply, push: boolean): void
}

/** The input is not RESP or passes a limit. The decoder is of no use afterwards. */
export class ProtocolViolation extends Error {
  readonly limit: string | undefined

  constructor(message: string, limit?: string) {
    super(message)
    this.limit = limit
  }
}

/** Status lines, errors and numbers have no declared length, so they need a bound of their own. */
const maxLineLength = 1024 * 1024
const lineTooLong = (): ProtocolViolation =>
  new ProtocolViolation(`a line is longer than ${maxLineLength} bytes`, "maxLineLength")
/** A sign, 19 digits and some slack. */
const maxNumberLength = 24
/** A string this short that straddles two reads is simply parsed again, header and all. */
const maxCarriedBulk = 1024

const maxKeptScratch = 4 * 1024 * 1024
const nothing: Buffer = Buffer.alloc(0)

const CR = 13
const LF = 10
const Type = {
  simple: 0x2b,
  error: 0x2d,
  integer: 0x3a,
  bulk: 0x24,
  array: 0x2a,
  nil: 0x5f,
  boolean: 0x23,
  double: 0x2c,
  bigNumber: 0x28,
  bulkError: 0x21,
  verbatim: 0x3d,
  map: 0x25,
  set: 0x7e,
  attribute: 0x7c,
  push: 0x3e,
  chunk: 0x3b,
  end: 0x2e
} as const
const unknownLength = 0x3f

interface Aggregate {
  readonly type: number
  readonly items: Array<Reply>
  /** Infinite for a streamed aggregate, which an end marker closes. */
  readonly length: number
  readonly parent: Aggregate | undefined
  readonly depth: number
}

/** A long string whose bytes are still arriving. They include the closing CRLF. */
interface OpenBulk {
  readonly type: number
  readonly length: number
  bytes: Buffer
  filled: number
}

const copyOf = (buffer: Buffer, start: number, end: number): Buffer => {
  const copy = Buffer.allocUnsafe(end - start)
  buffer.copy(copy, 0, start, end)
  return copy
}

const parseDouble = (line: string): number => {
  if (/^[+-]?inf$/i.test(line)) return line[0] === "-" ? -Infinity : Infinity
  if (/^[+-]?nan/i.test(line)) return NaN
  if (!/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(line)) throw new ProtocolViolation("a double is malformed")
  return Number(line)
}

const parseInteger = (line: string): number | bigint => {
  if (!/^[+-]?\d+$/.test(line)) throw new ProtocolViolation("an integer is malformed")
  const value = Number(line)
  return Number.isSafeInteger(value) ? value + 0 : BigInt(line)
}

/**
 * A resumable RESP2 and RESP3 decoder. It keeps no reference to a chunk after `feed` returns, and the work is linear in
 * the input however that is split. Attributes are read and dropped.
 */
export class Decoder {
  private readonly sink: FrameSink
  private readonly limits: Limits
  private aggregate: Aggregate | undefined = undefined
  private bulk: OpenBulk | undefined = undefined
  private streamed: { readonly pieces: Array<Buffer>; length: number } | undefined = undefined
  /** The start of an element that the last chunk cut short. */
  private carry = nothing
  private carried = 0
  /** Where long text is gathered. Its bytes are never handed out, so it serves again. */
  private scratch: Buffer = nothing
  /** How long `carry` must be before it is worth parsing again, or 0 when it waits for a line end. */
  private needed = 0
  private binary = false
  private stopped = false

  constructor(sink: FrameSink, limits: Limits = defaultLimits) {
    this.sink = sink
    this.limits = limits
  }

  /** Part of a frame has arrived. */
  get midFrame(): boolean {
    return this.carried > 0 || (this.aggregate ?? this.bulk ?? this.streamed) !== undefined
  }

  shrink(): void {
    this.scratch = nothing
  }

  /** Delivers nothing more, even from the chunk in hand. */
  stop(): void {
    this.stopped = true
    this.aggregate = this.bulk = this.streamed = undefined
  }

  /** Decodes the first `end` bytes of `chunk`. Throws `ProtocolViolation`. */
  feed(chunk: Uint8Array, end: number = chunk.length): void {
    const buffer = asBuffer(chunk)
    let at = 0
    while (at < end && !this.stopped) {
      if (this.bulk !== undefined) at = this.fillBulk(this.bulk, buffer, at, end)
      else if (this.carried > 0) at = this.completeCarry(buffer, at, end)
      else {
        at = this.parse(buffer, at, end)
        if (at < end && this.bulk === undefined && !this.stopped) {
          this.keep(buffer, at, end)
          return
        }
      }
    }
  }

  private keep(buffer: Buffer, start: number, end: number): void {
    const length = this.carried + end - start
    if (length > maxLineLength + 3) throw lineTooLong()
    if (length > this.carry.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(2 * length, 2 * maxCarriedBulk))
      this.carry.copy(larger, 0, 0, this.carried)
      this.carry = larger
    }
    buffer.copy(this.carry, this.carried, start, end)
    this.carried = length
  }

  /** Adds to `carry` no more than completes its element, and parses that. */
  private completeCarry(buffer: Buffer, start: number, end: number): number {
    let stop = start + this.needed - this.carried
    if (this.needed === 0) {
      stop = start
      while (stop < end && buffer[stop] !== LF) stop++
      stop++
    }
    this.keep(buffer, start, Math.min(stop, end))
    if (stop > end) return end
    if (this.parse(this.carry, 0, this.carried) === this.carried) this.carried = 0
    return stop
  }

  /** Parses whole elements, and returns where the first incomplete one starts. */
  private parse(buffer: Buffer, start: number, end: number): number {
    let at = start
    while (at < end && !this.stopped) {
      const type = buffer[at]
      if (this.aggregate === undefined && this.streamed === undefined) {
        this.binary = this.sink.wantsBytes(type === Type.push)
      }
      this.needed = 0

      // Nearly every header is a short run of digits.
      let number = 0
      let cursor = at + 1
      for (let digit; cursor < end && (digit = buffer[cursor] - 48) >= 0 && digit <= 9; cursor++) {
        number = number * 10 + digit
      }
      const counted = cursor > at + 1 && cursor - at <= 16 && cursor + 1 < end && buffer[cursor] === CR
      let next: number
      if (counted && buffer[cursor + 1] === LF && this.streamed === undefined) {
        if (type === Type.bulk) next = this.readBulk(type, number, buffer, at, cursor + 2, end)
        else if (type === Type.integer) next = this.emit(number, cursor + 2)
        else if (type === Type.array || type === Type.map || type === Type.push)
          next = this.open(type, number, cursor + 2)
        else next = this.readLine(type, buffer, at, end)
      } else next = this.readLine(type, buffer, at, end)
      if (next === at || this.bulk !== undefined) return next
      at = next
    }
    return at
  }

  private readLine(type: number, buffer: Buffer, at: number, end: number): number {
    if (type === Type.simple && at + 4 < end && this.streamed === undefined) {
      if (buffer[at + 1] === 0x4f && buffer[at + 2] === 0x4b && buffer[at + 3] === CR && buffer[at + 4] === LF) {
        return this.emit("OK", at + 5)
      }
    }
    if (!knownTypes.has(type)) throw new ProtocolViolation(`0x${type.toString(16)} does not start a RESP frame`)
    if ((type === Type.chunk) !== (this.streamed !== undefined)) {
      throw new ProtocolViolation("a streamed string is malformed")
    }
    let lineEnd = at + 1
    while (lineEnd < end && buffer[lineEnd] !== LF) lineEnd++
    if (lineEnd - at > maxLineLength + 2) throw lineTooLong()
    if (lineEnd === end) return at
    if (buffer[lineEnd - 1] !== CR) throw new ProtocolViolation("a line does not end in CRLF")
    const line = text(buffer, at + 1, lineEnd - 1)
    const next = lineEnd + 1
    switch (type) {
      case Type.simple:
        return this.emit(line, next)
      case Type.error:
        return this.emit(new ErrorReply(line), next)
      case Type.integer:
        if (line.length > maxNumberLength) throw new ProtocolViolation("an integer is too long")
        return this.emit(parseInteger(line), next)
      case Type.bigNumber:
        return this.emit(BigInt(parseInteger(line)), next)
      case Type.double:
        return this.emit(parseDouble(line), next)
      case Type.nil:
        if (line !== "") throw new ProtocolViolation("a null is malformed")
        return this.emit(null, next)
      case Type.boolean:
        if (line !== "t" && line !== "f") throw new ProtocolViolation("a boolean is malformed")
        return this.emit(line === "t", next)
      case Type.end:
        return this.closeStreamedAggregate(line, next)
    }
    if (line === "-1" && (type === Type.bulk || type === Type.array)) return this.emit(null, next)
    if (line.length === 1 && buffer[at + 1] === unknownLength) return this.openStreamed(type, next)
    if (line.length > maxNumberLength || !/^\d+$/.test(line)) throw new ProtocolViolation("a length is malformed")
    return type === Type.bulk || type === Type.bulkError || type === Type.verbatim || type === Type.chunk
      ? this.readBulk(type, Number(line), buffer, at, next, end)
      : this.open(type, Number(line), next)
  }

  private readBulk(type: number, length: number, buffer: Buffer, header: number, start: number, end: number): number {
    if (length + (this.streamed?.length ?? 0) > this.limits.maxBulkLength) {
      throw this.overLimit("maxBulkLength", "a string is longer than")
    }
    if (type === Type.chunk && length === 0) return this.closeStreamedString(start)
    const next = start + length + 2
    if (next <= end) {
      this.finishBulk(type, buffer, start, start + length, false)
      return next
    }
    if (length <= maxCarriedBulk) {
      this.needed = next - header
      return header
    }
    this.bulk = { type, length, bytes: this.binary ? nothing : this.scratch, filled: 0 }
    return start
  }

  /** Room grows with what has arrived, so a declared length alone allocates nothing. */
  private fillBulk(bulk: OpenBulk, buffer: Buffer, start: number, end: number): number {
    const total = bulk.length + 2
    const stop = Math.min(end, start + total - bulk.filled)
    const filled = bulk.filled + stop - start
    if (filled > bulk.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(filled * 32 >= total ? total : filled * 4)
      bulk.bytes.copy(larger, 0, 0, bulk.filled)
      bulk.bytes = larger
    }
    buffer.copy(bulk.bytes, bulk.filled, start, stop)
    bulk.filled = filled
    if (filled === total) {
      this.bulk = undefined
      if (!this.binary && bulk.bytes.length <= maxKeptScratch) this.scratch = bulk.bytes
      this.finishBulk(bulk.type, bulk.bytes, 0, bulk.length, true)
    }
    return stop
  }

  private finishBulk(type: number, buffer: Buffer, from: number, end: number, owned: boolean): void {
    if (buffer[end] !== CR || buffer[end + 1] !== LF) throw new ProtocolViolation("a string does not end in CRLF")
    let start = from
    if (type !== Type.bulk) {
      if (type === Type.bulkError) return void this.emit(new ErrorReply(text(buffer, start, end)), 0)
      if (this.streamed !== undefined) {
        this.streamed.pieces.push(copyOf(buffer, start, end))
        this.streamed.length += end - start
        return
      }
      if (end - start < 4 || buffer[start + 3] !== 0x3a) throw new ProtocolViolation("a verbatim string is malformed")
      start += 4
    }
    this.emitString(buffer, start, end, owned)
  }

  private emitString(buffer: Buffer, start: number, end: number, owned: boolean): void {
    if (!this.binary && end - start <= maxWordLength && this.aggregate !== undefined) {
      return void this.emit(word(buffer, start, end), 0)
    }
    // A value too long for a JavaScript string stays bytes, which fails its command rather than the connection.
    if (!this.binary && end - start <= constants.MAX_STRING_LENGTH) this.emit(text(buffer, start, end), 0)
    else this.emit(owned ? buffer.subarray(start, end) : copyOf(buffer, start, end), 0)
  }

  private openStreamed(type: number, next: number): number {
    if (type === Type.array || type === Type.set || type === Type.map) return this.open(type, Infinity, next)
    if (type !== Type.bulk) throw new ProtocolViolation("a length is malformed")
    this.streamed = { pieces: [], length: 0 }
    return next
  }

  private closeStreamedString(next: number): number {
    const whole = Buffer.concat(this.streamed?.pieces ?? [])
    this.streamed = undefined
    this.emitString(whole, 0, whole.length, true)
    return next
  }

  private closeStreamedAggregate(line: string, next: number): number {
    const aggregate = this.aggregate
    if (line !== "" || aggregate?.length !== Infinity || (aggregate.type === Type.map && aggregate.items.length % 2)) {
      throw new ProtocolViolation("an end marker closes nothing")
    }
    this.aggregate = aggregate.parent
    return this.emit(aggregate.items, next)
  }

  private open(type: number, count: number, next: number): number {
    const length = type === Type.map || type === Type.attribute ? count * 2 : count
    const depth = (this.aggregate?.depth ?? 0) + 1
    if (length > this.limits.maxElements && length !== Infinity) throw this.tooManyElements()
    if (depth > this.limits.maxDepth) {
      throw this.overLimit("maxDepth", "a reply is nested deeper than")
    }
    if (length > 0) this.aggregate = { type, items: [], length, parent: this.aggregate, depth }
    else if (type === Type.push) this.sink.onFrame([], true)
    else if (type !== Type.attribute) this.emit([], next)
    return next
  }

  private tooManyElements(): ProtocolViolation {
    return this.overLimit("maxElements", "a reply has more elements than")
  }

  private overLimit(limit: keyof Limits, what: string): ProtocolViolation {
    return new ProtocolViolation(`${what} limits.${limit} (${this.limits[limit]})`, limit)
  }

  /** Hands a finished value to its aggregate, or to the sink. Returns `next`, for the caller's convenience. */
  private emit(finished: Reply, next: number): number {
    let value = finished
    for (let aggregate = this.aggregate; aggregate !== undefined; aggregate = this.aggregate) {
      const count = aggregate.items.push(value)
      if (count < aggregate.length) {
        if (count > this.limits.maxElements) throw this.tooManyElements()
        return next
      }
      this.aggregate = aggregate.parent
      if (aggregate.type === Type.attribute) return next
      // Some servers write a push in the middle of a reply; it is never an element of that reply.
      if (aggregate.type === Type.push) {
        this.sink.onFrame(aggregate.items, true)
        return next
      }
      value = aggregate.items
    }
    this.sink.onFrame(value, false)
    return next
  }
}

const knownTypes: ReadonlySet<number> = new Set(Object.values(Type))

/** Decodes bytes that hold whole frames. Throws `ProtocolViolation`. */
export const decodeAll = (bytes: Uint8Array, binary: boolean): Array<Reply> => {
  const replies: Array<Reply> = []
  new Decoder({ wantsBytes: () => binary, onFrame: (reply) => void replies.push(reply) }).feed(bytes)
  return replies
}
