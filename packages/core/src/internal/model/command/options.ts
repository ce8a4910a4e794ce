import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { ExpireOptions, Instant, Page, Scan, ScanOptions, Types } from "../commands/types.ts"
import type { Codecs } from "./codecs.ts"
import type { Command } from "./command.ts"
import * as D from "./decoders.ts"
import { epochMillis, flag, millis, option, type Part } from "./parts.ts"
import type { DurationInput } from "../policy/model.ts"

// The options that several groups of commands share.

export const expiry = (options: {
  readonly ttl?: DurationInput | undefined
  readonly expiresAt?: Instant | undefined
  readonly keepTtl?: boolean | undefined
  readonly persist?: boolean | undefined
}): Part => [
  option("PX", options.ttl, millis),
  option("PXAT", options.expiresAt, epochMillis),
  flag("KEEPTTL", options.keepTtl),
  flag("PERSIST", options.persist)
]

export const expireCondition = (options: ExpireOptions = {}): Part => [
  flag("NX", options.nx),
  flag("XX", options.xx),
  flag("GT", options.gt),
  flag("LT", options.lt)
]

export const scanOptions = (options: ScanOptions = {}): Part => [
  option("MATCH", options.match),
  option("COUNT", options.count)
]

export const page = <A>(items: D.Decoder<ReadonlyArray<A>>): D.Decoder<Page<A>> =>
  D.positional({ cursor: D.text, items })

/** Every page in turn. Only "0" ends a scan: a cluster's cursors are not numbers, and a page may be empty. */
export const allPages = <A>(pageAt: (cursor: string) => Command<Page<A>>): Scan<A> =>
  Stream.paginate("0", (cursor) =>
    Effect.map(pageAt(cursor), (next) => [next.items, next.cursor === "0" ? Option.none() : Option.some(next.cursor)])
  )

/** A command such as LPOP, which gives an Option of one value, or with `{ count }` an array. */
export const oneOrCount =
  <T extends Types>({ command, key: K, value: V }: Codecs<T>, name: string) =>
  (key: T["keyIn"], options?: { readonly count: number }): Command<unknown> =>
    options === undefined ? command(name, [K.one(key)], V.option) : command(name, [K.one(key), options.count], V.array)
