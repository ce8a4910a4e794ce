import type { Embedding, Quantization } from "../server/data.ts"
import { parseDouble } from "../server/doubles.ts"
import { isInt64, type Options } from "../server/parse.ts"
import { error } from "../server/refusals.ts"
import { type Bytes, type Refusal, toBuffer } from "../server/value.ts"

const { fround } = Math

export const invalidVector: Refusal = error("invalid vector specification")

const dot = (a: ReadonlyArray<number>, b: ReadonlyArray<number>): number =>
  a.reduce((sum, value, at) => fround(sum + fround(value * b[at])), 0)

/** `FP32 blob`, or `VALUES count` and the numbers. */
export const readVector = (options: Options): Array<number> => {
  if (options.accept("FP32", 1)) {
    const blob = toBuffer(options.take())
    if (blob.length === 0 || blob.length % 4 !== 0) throw invalidVector
    return Array.from({ length: blob.length / 4 }, (_, at) => blob.readFloatLE(4 * at))
  }
  const count = options.accept("VALUES", 1) ? options.take() : ""
  const length = isInt64(count) ? Number(count) : 0
  if (length < 1 || length > options.left) throw invalidVector
  const vector = Array.from({ length }, () => fround(parseDouble(options.take())))
  if (vector.some(Number.isNaN)) throw invalidVector
  return vector
}

/** Any fixed projection will do. This one takes the first rows of a Hadamard matrix. */
export const project = (vector: ReadonlyArray<number>, length: number): Array<number> =>
  Array.from({ length }, (_, row) => {
    const signs = vector.map((_, column) => (-1) ** (row & column).toString(2).replaceAll("0", "").length)
    return fround(dot(vector, signs) / Math.sqrt(vector.length))
  })

export const embed = (vector: ReadonlyArray<number>, quantization: Quantization): Embedding => {
  const norm = fround(Math.sqrt(dot(vector, vector))) || 1
  const unit = vector.map((value) => fround(value / norm))
  if (quantization === "f32") return { stored: unit, norm, range: 0 }
  if (quantization === "bin") return { stored: unit.map((value) => (value > 0 ? 1 : -1)), norm, range: 0 }
  const range = unit.reduce((most, value) => Math.max(most, Math.abs(value)), 0)
  const scale = range === 0 ? 0 : fround(127 / range)
  const round = (value: number): number => Math.sign(value) * Math.round(Math.abs(value)) + 0
  return { stored: unit.map((value) => round(fround(value * scale))), norm, range }
}

const unitOf = ({ stored, range }: Embedding, quantization: Quantization): ReadonlyArray<number> =>
  quantization === "int8" ? stored.map((value) => fround(fround(value * range) / 127)) : stored

/** The vector, as near as quantization has left it. */
export const restore = (embedding: Embedding, quantization: Quantization): ReadonlyArray<number> =>
  unitOf(embedding, quantization).map((value) => (quantization === "bin" ? value : fround(value * embedding.norm)))

export const blobOf = ({ stored }: Embedding, quantization: Quantization): Bytes => {
  if (quantization !== "bin") {
    const { buffer } = quantization === "f32" ? Float32Array.from(stored) : Int8Array.from(stored)
    return Buffer.from(buffer).toString("latin1")
  }
  const bits = Buffer.alloc(8 * Math.ceil(stored.length / 64))
  stored.forEach((value, at) => (bits[at >> 3] |= Number(value > 0) << (at & 7)))
  return bits.toString("latin1")
}

/** From 0 for opposite to 1 for the same. */
export const similarity = (a: Embedding, b: Embedding, quantization: Quantization): number => {
  const cosine = dot(unitOf(a, quantization), unitOf(b, quantization)) / (quantization === "bin" ? a.stored.length : 1)
  return Math.min(1, Math.max(0, (1 + cosine) / 2))
}
