/** A Lua value, as the servers' `cmsgpack` packs it. Strings are bytes. */
export type Packed = null | boolean | number | bigint | Buffer | ReadonlyArray<Packed> | Table

/** A Lua table whose keys are not just 1 to n. */
export class Table {
  readonly entries: ReadonlyArray<readonly [Packed, Packed]>

  constructor(entries: Table["entries"]) {
    this.entries = entries
  }

  field(name: string): Packed | undefined {
    return this.entries.find(([key]) => key instanceof Buffer && key.toString("latin1") === name)?.[1]
  }
}

const exactly = (value: bigint): number | bigint => (Number.isSafeInteger(Number(value)) ? Number(value) : value)

class Unpacker {
  private readonly bytes: Buffer
  private at = 0

  constructor(bytes: Buffer) {
    this.bytes = bytes
  }

  next(): Packed {
    const { bytes } = this
    const type = bytes[this.skip(1)]
    if (type < 0x80) return type
    if (type < 0x90) return this.table(type & 0xf)
    if (type < 0xa0) return this.array(type & 0xf)
    if (type < 0xc0) return this.text(type & 0x1f)
    if (type >= 0xe0) return type - 0x100
    if (type === 0xc0) return null
    if (type === 0xc2 || type === 0xc3) return type === 0xc3
    if (type === 0xca) return bytes.readFloatBE(this.skip(4))
    if (type === 0xcb) return bytes.readDoubleBE(this.skip(8))
    if (type >= 0xcc && type <= 0xce) return this.unsigned(1 << (type - 0xcc))
    if (type === 0xcf) return exactly(bytes.readBigUInt64BE(this.skip(8)))
    if (type >= 0xd0 && type <= 0xd2) return bytes.readIntBE(this.skip(1 << (type - 0xd0)), 1 << (type - 0xd0))
    if (type === 0xd3) return exactly(bytes.readBigInt64BE(this.skip(8)))
    if (type >= 0xd9 && type <= 0xdb) return this.text(this.unsigned(1 << (type - 0xd9)))
    if (type === 0xdc || type === 0xdd) return this.array(this.unsigned(2 << (type - 0xdc)))
    if (type === 0xde || type === 0xdf) return this.table(this.unsigned(2 << (type - 0xde)))
    throw new RangeError(`no Lua value is packed as type ${type}`)
  }

  /** Gives where the skipped bytes start. */
  private skip(length: number): number {
    if ((this.at += length) > this.bytes.length) throw new RangeError("the packed value is cut short")
    return this.at - length
  }

  private unsigned(length: number): number {
    return this.bytes.readUIntBE(this.skip(length), length)
  }

  private text(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.at)
  }

  private array(length: number): Array<Packed> {
    const items: Array<Packed> = []
    while (items.length < length) items.push(this.next())
    return items
  }

  private table(length: number): Table {
    const entries: Array<readonly [Packed, Packed]> = []
    while (entries.length < length) entries.push([this.next(), this.next()])
    return new Table(entries)
  }
}

/** Throws a `RangeError` on bytes that are no packed value. */
export const unpack = (bytes: Buffer): Packed => new Unpacker(bytes).next()
