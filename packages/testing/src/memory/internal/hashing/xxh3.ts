import { wrap, xorShift } from "./words.ts"

const secret = Buffer.from(
  "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671fcb79e64eccc0e578825ad07dccff7221" +
    "b8084674f743248ee03590e6813a264c3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8" +
    "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364eac5ac8334d3ebc3c581a0fffa1363eb" +
    "170ddd51b7f0da49d316552629d4689e2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e",
  "hex"
)
const small = [0x9e3779b1n, 0x85ebca77n, 0xc2b2ae3dn]
const large = [0x9e3779b185ebca87n, 0xc2b2ae3d27d4eb4fn, 0x165667b19e3779f9n, 0x85ebca77c2b2ae63n, 0x27d4eb2f165667c5n]

const key = (at: number): bigint => secret.readBigUInt64LE(at)
const fold = (a: bigint, b: bigint): bigint => wrap(a * b) ^ ((a * b) >> 64n)
const rotate = (value: bigint, by: bigint): bigint => wrap(value << by) | (value >> (64n - by))
const avalanche = (hash: bigint): bigint => xorShift(xorShift(hash, 37n) * 0x165667919e3779f9n, 32n)
const avalanche64 = (hash: bigint): bigint => xorShift(xorShift(xorShift(hash, 33n) * large[1], 29n) * large[2], 32n)

const sum = (from: number, to: number, term: (index: number) => bigint): bigint => {
  let total = 0n
  for (let index = from; index < to; index++) total += term(index)
  return total
}

const upTo16 = (input: Buffer): bigint => {
  const { length } = input
  if (length === 0) return avalanche64(key(56) ^ key(64))
  if (length <= 3) {
    const packed = Buffer.of(input[length - 1], length, input[0], input[length >> 1]).readUInt32LE()
    return avalanche64(BigInt(packed) ^ BigInt.asUintN(32, key(0) ^ key(4)))
  }
  if (length <= 8) {
    const prime = 0x9fb21c651e98df25n
    const keyed = ((BigInt(input.readUInt32LE()) << 32n) + BigInt(input.readUInt32LE(length - 4))) ^ key(8) ^ key(16)
    const mixed = wrap((keyed ^ rotate(keyed, 49n) ^ rotate(keyed, 24n)) * prime)
    return xorShift((mixed ^ ((mixed >> 35n) + BigInt(length))) * prime, 28n)
  }
  const low = input.readBigUInt64LE() ^ key(24) ^ key(32)
  const high = input.readBigUInt64LE(length - 8) ^ key(40) ^ key(48)
  const swapped = Buffer.from(low.toString(16).padStart(16, "0"), "hex").readBigUInt64LE()
  return avalanche(BigInt(length) + swapped + high + fold(low, high))
}

const upTo240 = (input: Buffer): bigint => {
  const { length } = input
  const mix = (at: number, keyAt: number): bigint =>
    fold(input.readBigUInt64LE(at) ^ key(keyAt), input.readBigUInt64LE(at + 8) ^ key(keyAt + 8))
  const start = BigInt(length) * large[0]
  if (length <= 128) {
    return avalanche(start + sum(0, length / 32, (i) => mix(16 * i, 32 * i) + mix(length - 16 * (i + 1), 32 * i + 16)))
  }
  const head = avalanche(start + sum(0, 8, (i) => mix(16 * i, 16 * i)))
  return avalanche(head + sum(8, length >> 4, (i) => mix(16 * i, 16 * (i - 8) + 3)) + mix(length - 16, 119))
}

const inStripes = (input: Buffer): bigint => {
  let lanes = BigUint64Array.of(small[2], ...large.slice(0, 4), small[1], large[4], small[0])
  const absorb = (at: number, keyAt: number): void => {
    for (let lane = 0; lane < 8; lane++) {
      const word = input.readBigUInt64LE(at + 8 * lane)
      const keyed = word ^ key(keyAt + 8 * lane)
      lanes[lane ^ 1] += word
      lanes[lane] += BigInt.asUintN(32, keyed) * (keyed >> 32n)
    }
  }
  for (let stripe = 0; stripe < (input.length - 1) >> 6; stripe++) {
    absorb(64 * stripe, 8 * (stripe % 16))
    if (stripe % 16 === 15) lanes = lanes.map((value, lane) => (xorShift(value, 47n) ^ key(128 + 8 * lane)) * small[0])
  }
  absorb(input.length - 64, 121)
  const merged = sum(0, 4, (i) => fold(lanes[2 * i] ^ key(11 + 16 * i), lanes[2 * i + 1] ^ key(19 + 16 * i)))
  return avalanche(BigInt(input.length) * large[0] + merged)
}

/** The 64-bit XXH3, without a seed. */
export const xxh3 = (input: Buffer): bigint =>
  input.length <= 16 ? upTo16(input) : input.length <= 240 ? upTo240(input) : inStripes(input)
