import type { Call, Handler, Handlers } from "../server/call.ts"
import type { SortedSet } from "../server/data.ts"
import { type Args, float, integer, Options } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import { type Bytes, double, nullArray, type Value } from "../server/value.ts"
import * as Geometry from "./geometry.ts"
import { sortedSetOf } from "./scores.ts"
import { sortedSets } from "./sortedSets.ts"

type Point = Geometry.Point

interface Shape {
  readonly kind: "BYRADIUS" | "BYBOX" | "BYPOLYGON"
  /** In metres. */
  readonly unit: number
  holds(centre: Point, point: Point): boolean
}

interface Search {
  /** The options that take no value. */
  readonly flags: Set<string>
  origin?: "FROMMEMBER" | "FROMLONLAT" | "BYPOLYGON"
  centre?: Point
  shape?: Shape
  order?: 1 | -1
  limit?: number
  destination?: Bytes
}

const details = ["WITHDIST", "WITHHASH", "WITHCOORD"]

const circle = (options: Options): Shape => {
  const radius = float(options.take(), "need numeric radius")
  if (radius < 0) throw error("radius cannot be negative")
  const unit = Geometry.parseUnit(options.take())
  return { kind: "BYRADIUS", unit, holds: (centre, point) => Geometry.distance(centre, point) <= radius * unit }
}

const box = (options: Options): Shape => {
  const [width, height] = ["width", "height"].map((side) => float(options.take(), `need numeric ${side}`))
  if (width < 0 || height < 0) throw error("height or width cannot be negative")
  const unit = Geometry.parseUnit(options.take())
  return { kind: "BYBOX", unit, holds: (centre, point) => Geometry.isInBox(centre, width * unit, height * unit, point) }
}

const polygon = (options: Options): Pick<Search, "origin" | "centre" | "shape"> => {
  const length = integer(options.take(), "invalid number of vertices")
  if (length < 3 || options.left < 2 * length) throw error("GEOSEARCH BYPOLYGON must have at least 3 vertices")
  const corners = Array.from({ length }, () => Geometry.parsePoint(options.take(), options.take()))
  const shape: Shape = { kind: "BYPOLYGON", unit: 1, holds: (_, point) => Geometry.isInPolygon(corners, point) }
  return { origin: "BYPOLYGON", centre: Geometry.centreOf(corners), shape }
}

const placeOf = (places: SortedSet | undefined, member: Bytes): Point => {
  const score = places === undefined ? 0 : places.scores.get(member)
  if (score === undefined) throw error("could not decode requested zset member")
  return Geometry.pointOf(score)
}

/** Reads one of the options by which GEOSEARCH says where to look, if that is what comes next. */
const acceptArea = (options: Options, search: Search, places: SortedSet | undefined): boolean => {
  const from = (word: string, values: number): boolean =>
    (search.origin ?? word) === word && options.accept(word, values)
  const by = (word: string, values: number): boolean =>
    (search.shape?.kind ?? word) === word && options.accept(word, values)
  if (from("FROMMEMBER", 1)) Object.assign(search, { origin: "FROMMEMBER", centre: placeOf(places, options.take()) })
  else if (from("FROMLONLAT", 2)) {
    Object.assign(search, { origin: "FROMLONLAT", centre: Geometry.parsePoint(options.take(), options.take()) })
  } else if (by("BYRADIUS", 2)) search.shape = circle(options)
  else if (by("BYBOX", 3)) search.shape = box(options)
  else if (search.shape === undefined && from("BYPOLYGON", 1)) Object.assign(search, polygon(options))
  else return false
  return true
}

const parseSearch = (args: Args, places: SortedSet | undefined, { name }: Call): Search => {
  const options = new Options(args)
  const search: Search = { flags: new Set() }
  const isRadius = name.startsWith("GEORADIUS")
  const mayStore = isRadius && !name.endsWith("_RO")
  if (isRadius) {
    const byMember = name.includes("BYMEMBER")
    search.centre = byMember ? placeOf(places, options.take()) : Geometry.parsePoint(options.take(), options.take())
    const radius = [options.take(), options.take()]
    // With no key to find the member in, the server does not read the radius.
    search.shape = circle(new Options(byMember && places === undefined ? ["0", "m"] : radius))
  }
  const plain = [...details, "ANY", ...(name === "GEOSEARCHSTORE" ? ["STOREDIST"] : [])]
  while (options.left > 0) {
    const flag = plain.find((word) => options.accept(word))
    if (flag !== undefined) search.flags.add(flag)
    else if (options.accept("ASC")) search.order = 1
    else if (options.accept("DESC")) search.order = -1
    else if (options.accept("COUNT", 1)) {
      if ((search.limit = integer(options.take())) <= 0) throw error("COUNT must be > 0")
    } else if (mayStore && options.accept("STORE", 1)) {
      search.destination = options.take()
      search.flags.delete("STOREDIST")
    } else if (mayStore && options.accept("STOREDIST", 1)) {
      search.destination = options.take()
      search.flags.add("STOREDIST")
    } else if (isRadius || !acceptArea(options, search, places)) throw syntaxError
  }
  return search
}

const coordinates = (point: Point): Value => point.map(double)

const find: Handler = (args, call) => {
  const { db, name } = call
  const stores = name === "GEOSEARCHSTORE"
  const [key, ...rest] = args.slice(Number(stores))
  const places = db.read(key, "zset")
  const {
    flags,
    centre,
    shape,
    order,
    limit,
    destination = stores ? args[0] : undefined
  } = parseSearch(rest, places, call)
  const wanted = details.map((word) => flags.has(word))
  if (destination !== undefined && wanted.includes(true)) {
    const what = stores ? name : "STORE option in GEORADIUS"
    throw error(`${what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options`)
  }
  if (centre === undefined) throw error(`exactly one of FROMMEMBER or FROMLONLAT can be specified for ${name}`)
  if (shape === undefined) throw error(`exactly one of BYRADIUS and BYBOX can be specified for ${name}`)
  if (flags.has("ANY") && limit === undefined) throw error("the ANY argument requires COUNT argument")

  const direction = order ?? Number(limit !== undefined && !flags.has("ANY"))
  const found = (places?.sorted ?? [])
    .map(([member, score]) => ({ member, score, point: Geometry.pointOf(score) }))
    .filter(({ point }) => shape.holds(centre, point))
    .map((place) => ({ ...place, distance: Geometry.distance(centre, place.point) / shape.unit }))
    .slice(0, flags.has("ANY") ? limit : undefined)
    .sort((a, b) => direction * (a.distance - b.distance))
    .slice(0, limit)
  if (destination !== undefined) {
    const value = sortedSetOf(
      found.map((place) => [place.member, flags.has("STOREDIST") ? place.distance : place.score])
    )
    db.store(destination, { type: "zset", value }, "z", stores ? "geosearchstore" : "georadiusstore")
    return found.length
  }
  return found.map(({ member, score, point, distance }) => {
    const extras = [distance.toFixed(4), Math.trunc(score), coordinates(point)].filter((_, index) => wanted[index])
    return extras.length === 0 ? member : [member, ...extras]
  })
}

const pointsOf = ({ db }: Call, key: Bytes, members: Args): Array<Point | undefined> => {
  const { scores } = db.view(key, "zset")
  return members.map((member) => (scores.has(member) ? Geometry.pointOf(scores.get(member)!) : undefined))
}

export const geo: Handlers = {
  GEOADD: ([key, ...rest], call) => {
    const options = new Options(rest)
    const flags: Array<string> = []
    while (["NX", "XX", "CH"].some((word) => options.accept(word) && flags.push(word)));
    if (options.left % 3 !== 0 || (flags.includes("NX") && flags.includes("XX"))) throw syntaxError
    const members = Array.from({ length: options.left / 3 }, () => [
      String(Geometry.scoreOf(Geometry.parsePoint(options.take(), options.take()))),
      options.take()
    ])
    return sortedSets.ZADD([key, ...flags, ...members.flat()], call)
  },
  GEOPOS: ([key, ...members], call) =>
    pointsOf(call, key, members).map((point) => (point ? coordinates(point) : nullArray)),
  GEOHASH: ([key, ...members], call) =>
    pointsOf(call, key, members).map((point) => (point ? Geometry.geohashOf(point) : null)),
  GEODIST: ([key, first, second, unit = "m", ...rest], call) => {
    if (rest.length > 0) throw syntaxError
    const metres = Geometry.parseUnit(unit)
    const [from, to] = pointsOf(call, key, [first, second])
    return from && to ? (Geometry.distance(from, to) / metres).toFixed(4) : null
  },
  GEOSEARCH: find,
  GEOSEARCHSTORE: find,
  GEORADIUS: find,
  GEORADIUS_RO: find,
  GEORADIUSBYMEMBER: find,
  GEORADIUSBYMEMBER_RO: find
}
