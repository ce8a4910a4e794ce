import type { Option } from "effect/Option"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import {
  atLeastOne,
  counted,
  flag,
  keyword,
  listOf,
  option,
  orReply,
  overloaded,
  type Part,
  shaped
} from "../command/parts.ts"
import type { Exclusive, Many, OneOrMany, Types } from "./types.ts"

/** A place, in degrees. The server stores it to within a metre, and takes latitudes up to about ±85.05. */
export interface Coordinates {
  readonly longitude: number
  readonly latitude: number
}

/** Metres, kilometres, miles or feet. */
export type GeoUnit = "m" | "km" | "mi" | "ft"

/** The middle of a search: a place, or where a member is. */
export type GeoCenter<Member> =
  | (Coordinates & { readonly member?: never })
  | { readonly member: Member; readonly longitude?: never; readonly latitude?: never }

/** A circle around the middle of a search. */
export interface GeoCircle {
  readonly radius: number
  readonly unit: GeoUnit
}

/** A circle or a box around the middle of a search. */
export type GeoArea =
  | (GeoCircle & { readonly width?: never; readonly height?: never })
  | { readonly width: number; readonly height: number; readonly unit: GeoUnit; readonly radius?: never }

/** The order by distance, and how many to give: the nearest `count`, or with `any` the first that are found. */
export type GeoLimit = { readonly order?: "asc" | "desc" | undefined } & (
  | { readonly count?: number | undefined; readonly any?: undefined }
  | { readonly count: number; readonly any: boolean }
)

/** Which members to give, and what to tell of each. Distances are in the unit of the area. */
export type GeoSearchOptions<Dist extends boolean, Coord extends boolean, Hash extends boolean> = GeoLimit & {
  readonly withDist?: Dist | undefined
  readonly withCoord?: Coord | undefined
  readonly withHash?: Hash | undefined
  readonly store?: never
  readonly storeDist?: never
}

/** Where `georadius` stores what it finds: as a geo index (`store`), or scored by distance (`storeDist`). */
export type GeoStoreOptions<Key> = GeoLimit &
  ({ readonly store: Key; readonly storeDist?: never } | { readonly storeDist: Key; readonly store?: never })

/** Bare members, or each with what was asked for. */
export type GeoMatches<Member, Dist, Coord, Hash> = ReadonlyArray<
  [Dist | Coord | Hash] extends [false]
    ? Member
    : | (false extends Dist & Coord & Hash ? Member : never)
      | ({ readonly member: Member } & (Dist extends true ? { readonly distance: number } : unknown) &
          (Coord extends true ? { readonly coordinates: Coordinates } : unknown) &
          (Hash extends true ? { readonly hash: number } : unknown))
>

/** A search of an `Area` around a `Center`. */
export interface GeoSearch<T extends Types, Center, Area> {
  <Dist extends boolean = false, Coord extends boolean = false, Hash extends boolean = false>(
    key: T["keyIn"],
    center: Center,
    area: Area,
    options?: GeoSearchOptions<Dist, Coord, Hash>
  ): Command<GeoMatches<T["value"], Dist, Coord, Hash>>
}

/** A search of a circle that can also store what it finds, and then gives how many. */
export interface GeoRadius<T extends Types, Center> extends GeoSearch<T, Center, GeoCircle> {
  (key: T["keyIn"], center: Center, area: GeoCircle, options: GeoStoreOptions<T["keyIn"]>): Command<number>
}

/** Commands on geospatial indexes. An index is a sorted set, so `zrem` removes a member. */
export interface GeoCommands<T extends Types> {
  /** Adds or moves members, and gives how many are new. `nx` only adds, `xx` only moves, and `ch` counts moves too. */
  geoadd(
    key: T["keyIn"],
    members: OneOrMany<Coordinates & { readonly member: T["valueIn"] }>,
    options?: Exclusive<{ nx: boolean; xx: boolean }> & { readonly ch?: boolean | undefined }
  ): Command<number>
  /** The distance between two members, by default in metres. */
  geodist(key: T["keyIn"], from: T["valueIn"], to: T["valueIn"], unit?: GeoUnit): Command<Option<number>>
  /** The standard geohash of each member, in order. */
  geohash(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<ReadonlyArray<Option<string>>>
  /** Where each member is, in order. */
  geopos(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<ReadonlyArray<Option<Coordinates>>>
  /** The older form of `geosearch` around a place. */
  readonly georadius: GeoRadius<T, Coordinates>
  /** As `georadius`, but it cannot store, so a replica may serve it. */
  readonly georadius_ro: GeoSearch<T, Coordinates, GeoCircle>
  /** The older form of `geosearch` around a member. */
  readonly georadiusbymember: GeoRadius<T, T["valueIn"]>
  /** As `georadiusbymember`, but it cannot store, so a replica may serve it. */
  readonly georadiusbymember_ro: GeoSearch<T, T["valueIn"], GeoCircle>
  /**
   * The members in an area.
   *
   * @example
   * Redis.geosearch("shops", { longitude: 13.4, latitude: 52.5 }, { radius: 2, unit: "km" }, { withDist: true })
   */
  readonly geosearch: GeoSearch<T, GeoCenter<T["valueIn"]>, GeoArea>
  /** As `geosearch`, in the polygon with these corners. Distances are in metres, from its middle. Valkey 9.0. */
  geosearchPolygon<Dist extends boolean = false, Coord extends boolean = false, Hash extends boolean = false>(
    key: T["keyIn"],
    corners: ReadonlyArray<Coordinates>,
    options?: GeoSearchOptions<Dist, Coord, Hash>
  ): Command<GeoMatches<T["value"], Dist, Coord, Hash>>
  /** Stores `geosearch`, and gives its size. With `storeDist` the scores are distances. */
  geosearchstore(
    destination: T["keyIn"],
    source: T["keyIn"],
    center: GeoCenter<T["valueIn"]>,
    area: GeoArea,
    options?: GeoLimit & { readonly storeDist?: boolean | undefined }
  ): Command<number>
  /** Stores `geosearchPolygon`, and gives its size. Valkey 9.0. */
  geosearchstorePolygon(
    destination: T["keyIn"],
    source: T["keyIn"],
    corners: ReadonlyArray<Coordinates>,
    options?: GeoLimit & { readonly storeDist?: boolean | undefined }
  ): Command<number>
}

type AnySearchOptions<Key> = GeoLimit & {
  readonly withDist?: boolean
  readonly withCoord?: boolean
  readonly withHash?: boolean
  readonly store?: Key
  readonly storeDist?: Key
}

const geoaddFlags = ["nx", "xx", "ch"] as const
const coordinates = D.positional({ longitude: D.double, latitude: D.double })

const place = (given: unknown): Part =>
  shaped(given, "{ longitude, latitude }", ({ longitude, latitude }: Coordinates) => [longitude, latitude])

const circle = (given: unknown): Part =>
  shaped(given, "{ radius, unit }", ({ radius, unit }: GeoCircle) => [radius, unit])

const extent = (given: unknown): Part =>
  shaped(given, "{ radius, unit } or { width, height, unit }", (area: GeoArea) =>
    area.radius === undefined ? ["BYBOX", area.width, area.height, area.unit] : ["BYRADIUS", circle(area)]
  )

const polygon = (corners: unknown): Part => [
  "BYPOLYGON",
  atLeastOne(counted(listOf(corners, "{ longitude, latitude }", place)), "corner")
]

const limit = ({ order, count, any }: GeoLimit): Part => [
  option("COUNT", count),
  flag("ANY", any),
  order === undefined ? [] : keyword(order)
]

export const makeGeo = <T extends Types>({ command, key: K, value: V }: Codecs<T>): GeoCommands<T> => {
  const middle = (given: unknown): Part =>
    shaped(given, "{ member } or { longitude, latitude }", (center: GeoCenter<T["valueIn"]>) =>
      center.longitude === undefined ? ["FROMMEMBER", V.one(center.member)] : ["FROMLONLAT", place(center)]
    )
  const matches = ({ withDist, withHash, withCoord }: AnySearchOptions<unknown>): D.Decoder<unknown> => {
    if (!withDist && !withHash && !withCoord) return V.array
    // The server answers in this order, whatever the order of the options.
    const details = {
      ...(withDist && { distance: D.double }),
      ...(withHash && { hash: D.integer }),
      ...(withCoord && { coordinates })
    }
    return D.array(D.positional({ member: V.decode, ...details }))
  }
  const search =
    (name: string, around: (center: unknown) => Part, within: (area: unknown) => Part) =>
    (key: T["keyIn"], center: unknown, area: unknown, options: AnySearchOptions<T["keyIn"]> = {}) => {
      const { withDist, withHash, withCoord, store, storeDist } = options
      const details = [flag("WITHDIST", withDist), flag("WITHHASH", withHash), flag("WITHCOORD", withCoord)]
      const destination = [option("STORE", store, K.one), option("STOREDIST", storeDist, K.one)]
      const parts = [K.one(key), around(center), within(area), details, limit(options), destination]
      return command(name, parts, store === undefined && storeDist === undefined ? matches(options) : D.integer)
    }
  const searchPolygon = search("GEOSEARCH", () => [], polygon)
  const searchStore = (
    destination: T["keyIn"],
    source: T["keyIn"],
    where: Part,
    options: GeoLimit & { readonly storeDist?: boolean | undefined } = {}
  ) => {
    const which = [where, limit(options), flag("STOREDIST", options.storeDist)]
    return command("GEOSEARCHSTORE", [K.one(destination), K.one(source), which], D.integer)
  }
  return {
    geoadd: (key, members, options = {}) => {
      const flags = geoaddFlags.map((name) => flag(keyword(name), options[name]))
      const places = listOf(members, "{ member, longitude, latitude }", (item: { member: T["valueIn"] }) => [
        place(item),
        V.one(item.member)
      ])
      return command("GEOADD", [K.one(key), flags, orReply(places, 0)], D.integer)
    },
    geodist: (key, from, to, unit) =>
      command("GEODIST", [K.one(key), V.one(from), V.one(to), unit ?? []], D.option(D.double)),
    geohash: (key, ...members) =>
      command("GEOHASH", [K.one(key), orReply(V.rest(members), [])], D.array(D.option(D.text))),
    geopos: (key, ...members) =>
      command("GEOPOS", [K.one(key), orReply(V.rest(members), [])], D.array(D.option(coordinates))),
    georadius: overloaded(search("GEORADIUS", place, circle)),
    georadius_ro: overloaded(search("GEORADIUS_RO", place, circle)),
    georadiusbymember: overloaded(search("GEORADIUSBYMEMBER", V.one, circle)),
    georadiusbymember_ro: overloaded(search("GEORADIUSBYMEMBER_RO", V.one, circle)),
    geosearch: overloaded(search("GEOSEARCH", middle, extent)),
    geosearchPolygon: overloaded((key: T["keyIn"], corners: unknown, options?: AnySearchOptions<T["keyIn"]>) =>
      searchPolygon(key, undefined, corners, options)
    ),
    geosearchstore: (destination, source, center, area, options) =>
      searchStore(destination, source, [middle(center), extent(area)], options),
    geosearchstorePolygon: (destination, source, corners, options) =>
      searchStore(destination, source, polygon(corners), options)
  }
}
