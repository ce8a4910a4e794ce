import { float } from "../server/parse.ts"
import { error } from "../server/refusals.ts"
import type { Bytes } from "../server/value.ts"

export type Point = readonly [longitude: number, latitude: number]

const maxLatitude = 85.05112878
const earthRadius = 6372797.560856
const cells = 2 ** 26
const metres: Readonly<Record<string, number>> = { M: 1, KM: 1000, FT: 0.3048, MI: 1609.34 }

const radians = (degrees: number): number => degrees * (Math.PI / 180)

export const parsePoint = (first: Bytes, second: Bytes): Point => {
  const [longitude, latitude] = [float(first), float(second)]
  if (Math.abs(longitude) <= 180 && Math.abs(latitude) <= maxLatitude) return [longitude, latitude]
  throw error(`invalid longitude,latitude pair ${longitude.toFixed(6)},${latitude.toFixed(6)}`)
}

/** In metres. */
export const parseUnit = (text: Bytes): number => {
  if (!Object.hasOwn(metres, text.toUpperCase())) throw error("unsupported unit provided. please use M, KM, FT, MI")
  return metres[text.toUpperCase()]
}

/** 26 bits of each coordinate, interleaved. */
export const scoreOf = ([longitude, latitude]: Point, latitudeLimit: number = maxLatitude): number => {
  const cell = (value: number, limit: number): number => Math.floor(((value + limit) / (2 * limit)) * cells)
  const spread = (bits: number): number => parseInt(bits.toString(2), 4)
  return 2 * spread(cell(longitude, 180)) + spread(cell(latitude, latitudeLimit))
}

/** The middle of the score's cell. */
export const pointOf = (score: number): Point => {
  const digits = Array.from(Math.trunc(Math.min(Math.abs(score), 2 ** 64)).toString(4), Number)
  const middle = (shift: number, limit: number): number => {
    const cell = digits.reduce((sum, digit) => 2 * sum + ((digit >> shift) & 1), 0)
    const edge = (index: number): number => -limit + (index / cells) * (2 * limit)
    return Math.min((edge(cell) + edge(cell + 1)) / 2, limit)
  }
  return [middle(1, 180), middle(0, maxLatitude)]
}

/** The standard geohash, of which the server has only 52 bits. */
export const geohashOf = (point: Point): string => {
  const digits = Math.floor((scoreOf(point, 90) % 2 ** 52) / 4)
    .toString(32)
    .padStart(10, "0")
  return `${digits.replace(/./g, (digit) => "0123456789bcdefghjkmnpqrstuvwxyz"[parseInt(digit, 32)])}0`
}

/** In metres, along a great circle. */
export const distance = (from: Point, to: Point): number => {
  const [lon1, lat1, lon2, lat2] = [...from, ...to].map(radians)
  const [u, v] = [Math.sin((lat2 - lat1) / 2), Math.sin((lon2 - lon1) / 2)]
  if (v === 0) return earthRadius * Math.abs(lat2 - lat1)
  return 2 * earthRadius * Math.asin(Math.sqrt(u * u + Math.cos(lat1) * Math.cos(lat2) * v * v))
}

export const isInBox = (centre: Point, width: number, height: number, point: Point): boolean =>
  distance([point[0], centre[1]], point) <= height / 2 && distance([centre[0], point[1]], point) <= width / 2

/** A ray from a point inside crosses the outline an odd number of times. */
export const isInPolygon = (corners: ReadonlyArray<Point>, [x, y]: Point): boolean =>
  corners.reduce((inside, [x1, y1], index) => {
    const [x2, y2] = corners.at(index - 1)!
    return inside !== (y1 > y !== y2 > y && x < ((x2 - x1) * (y - y1)) / (y2 - y1) + x1)
  }, false)

/** The mean of the corners in space, on the surface. */
export const centreOf = (corners: ReadonlyArray<Point>): Point => {
  let [x, y, z] = [0, 0, 0]
  for (const [longitude, latitude] of corners.map((corner) => corner.map(radians))) {
    x += Math.cos(latitude) * Math.cos(longitude)
    y += Math.cos(latitude) * Math.sin(longitude)
    z += Math.sin(latitude)
  }
  return [Math.atan2(y, x) / radians(1), Math.atan2(z, Math.hypot(x, y)) / radians(1)]
}
