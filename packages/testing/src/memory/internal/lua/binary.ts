import { type Bytes, toBuffer } from "../server/value.ts"
import { type LuaValue, Raised } from "./vm.ts"

// Numbers as big-endian bytes.

export const integerBytes = (value: number, size: number): Bytes =>
  Buffer.from(
    BigInt.asUintN(8 * size, BigInt(Math.trunc(value)))
      .toString(16)
      .padStart(2 * size, "0"),
    "hex"
  ).toString("latin1")

export const readInteger = (bytes: Bytes, signed: boolean): number => {
  const value = BigInt(`0x0${toBuffer(bytes).toString("hex")}`)
  return Number(signed ? BigInt.asIntN(8 * bytes.length, value) : value)
}

export const floatBytes = (value: number, size: number): Bytes => {
  const buffer = Buffer.alloc(size)
  if (size === 4) buffer.writeFloatBE(value)
  else buffer.writeDoubleBE(value)
  return buffer.toString("latin1")
}

export const readFloat = (bytes: Bytes): number =>
  bytes.length === 4 ? toBuffer(bytes).readFloatBE() : toBuffer(bytes).readDoubleBE()

export const stringArgument = (value: LuaValue): Bytes => {
  if (typeof value !== "string" && typeof value !== "number") throw new Raised("bad argument (string expected)")
  return String(value)
}
