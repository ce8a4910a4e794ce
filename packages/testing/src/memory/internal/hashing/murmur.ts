import { wrap, xorShift } from "./words.ts"

const multiplier = 0xc6a4a7935bd1e995n

/** MurmurHash64A. */
export const murmur = (input: Buffer, seed: bigint): bigint => {
  const whole = input.length & ~7
  let hash = seed ^ wrap(BigInt(input.length) * multiplier)
  for (let at = 0; at < whole; at += 8) {
    hash = wrap((hash ^ (xorShift(input.readBigUInt64LE(at) * multiplier, 47n) * multiplier)) * multiplier)
  }
  if (whole < input.length) hash = (hash ^ Buffer.concat([input.subarray(whole)], 8).readBigUInt64LE()) * multiplier
  return xorShift(xorShift(hash, 47n) * multiplier, 47n)
}
