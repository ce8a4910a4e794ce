export const wrap = (value: bigint): bigint => BigInt.asUintN(64, value)

export const xorShift = (value: bigint, by: bigint): bigint => wrap(value) ^ (wrap(value) >> by)
