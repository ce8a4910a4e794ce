import { murmur } from "../hashing/murmur.ts"
import type { Call, Handlers } from "../server/call.ts"
import { type Bytes, ok, Refusal, toBuffer } from "../server/value.ts"

// The string has the server's own layout: a header, then registers of six bits, or runs of them while that is short.

const registerCount = 16_384
const headerSize = 16
const denseSize = (registerCount * 6) / 8
const maxSparseSize = 3000
/** The bits of a hash that are left once the register has been chosen. */
const rankBits = 50

const notOne = new Refusal("WRONGTYPE Key is not a valid HyperLogLog string value.")

const decode = (bytes: Bytes): Uint8Array => {
  const [encoding, body] = [bytes.charCodeAt(4), toBuffer(bytes.slice(headerSize))]
  if (bytes.length < headerSize || !bytes.startsWith("HYLL") || encoding > 1) throw notOne
  const registers = new Uint8Array(registerCount)
  if (encoding === 0) {
    if (body.length !== denseSize) throw notOne
    return registers.map((_, i) => ((body[(6 * i) >> 3] | (body[((6 * i) >> 3) + 1] << 8)) >> ((6 * i) & 7)) & 63)
  }
  let filled = 0
  for (let at = 0; at < body.length; at++) {
    const code = body[at]
    const run = 1 + (code >= 128 ? code & 3 : code >= 64 ? ((code & 63) << 8) | body[++at] : code)
    registers.fill(code >= 128 ? ((code >> 2) & 31) + 1 : 0, filled, (filled += run))
  }
  if (filled !== registerCount) throw new Refusal("INVALIDOBJ Corrupted HLL object detected")
  return registers
}

const sparse = (registers: Uint8Array): Buffer | undefined => {
  const codes: Array<number> = []
  for (let at = 0; at < registerCount;) {
    const value = registers[at]
    let more = 0
    while (registers[++at] === value && (value === 0 || more < 3)) more++
    if (value > 32) return undefined
    if (value > 0) codes.push(128 | ((value - 1) << 2) | more)
    else codes.push(...(more < 64 ? [more] : [64 | (more >> 8), more & 255]))
  }
  return headerSize + codes.length > maxSparseSize ? undefined : Buffer.from(codes)
}

const dense = (registers: Uint8Array): Buffer => {
  const body = Buffer.alloc(denseSize + 1)
  registers.forEach((value, i) => {
    const at = (6 * i) >> 3
    body.writeUInt16LE(body[at] | (value << ((6 * i) & 7)), at)
  })
  return body.subarray(0, denseSize)
}

/** The header says that no count is cached. */
const encode = (registers: Uint8Array): Bytes => {
  const runs = sparse(registers)
  return `${`HYLL${runs ? "\x01" : ""}`.padEnd(headerSize - 1, "\0")}\x80${(runs ?? dense(registers)).toString("latin1")}`
}

const unionOf = ({ db }: Call, keys: ReadonlyArray<Bytes>): Uint8Array =>
  keys
    .flatMap((key) => (db.has(key) ? [decode(db.view(key, "string"))] : []))
    .reduce((union, next) => union.map((value, i) => Math.max(value, next[i])), new Uint8Array(registerCount))

/** Ertl's estimator, in "New cardinality estimation algorithms for HyperLogLog sketches" (2017). */
const estimate = (registers: Uint8Array): number => {
  const histogram = new Float64Array(64)
  for (const value of registers) histogram[value]++
  const [empty, unsaturated] = [histogram[0] / registerCount, 1 - histogram[rankBits + 1] / registerCount]
  if (empty === 1) return 0
  let [sigma, tau] = [empty, 1 - unsaturated]
  for (let k = 1; k < 64; k++) {
    sigma += empty ** (2 ** k) * 2 ** (k - 1)
    tau -= (1 - unsaturated ** (2 ** -k)) ** 2 * 2 ** -k
  }
  let z = (registerCount * tau) / 3
  for (let rank = rankBits; rank >= 1; rank--) z = (z + histogram[rank]) / 2
  return Math.round(registerCount ** 2 / (2 * Math.LN2) / (z + registerCount * sigma))
}

export const hyperLogLog: Handlers = {
  PFADD: ([key, ...elements], call) => {
    const registers = unionOf(call, [key])
    let changed = !call.db.has(key)
    for (const element of elements) {
      const hash = murmur(toBuffer(element), 0xadc83b19n)
      const [index, rest] = [Number(hash % BigInt(registerCount)), (hash >> 14n) | (1n << BigInt(rankBits))]
      const rank = (rest & -rest).toString(2).length
      changed ||= rank > registers[index]
      registers[index] = Math.max(registers[index], rank)
    }
    if (changed) call.db.update(key, encode(registers), "pfadd")
    return Number(changed)
  },
  PFCOUNT: (keys, call) => estimate(unionOf(call, keys)),
  PFMERGE: (keys, call) => {
    call.db.update(keys[0], encode(unionOf(call, keys)), "pfadd")
    return ok
  }
}
