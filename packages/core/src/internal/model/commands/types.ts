import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import type { Codec } from "../codec.ts"
import type { RedisClient } from "../client.ts"
import type { RedisError } from "../errors.ts"
import type { DurationInput } from "../policy/model.ts"

/** What keys, hash fields and values are on the way in, and on the way out. Members and messages are values. */
export interface Types {
  readonly keyIn: unknown
  readonly key: unknown
  readonly fieldIn: unknown
  readonly field: unknown
  readonly valueIn: unknown
  readonly value: unknown
}

interface PlainTypes<Out> extends Types {
  readonly keyIn: string | Uint8Array
  readonly key: Out
  readonly fieldIn: string | Uint8Array
  readonly field: Out
  readonly valueIn: string | Uint8Array | number | bigint
  readonly value: Out
}

/** Strings or bytes in, numbers too as values, and UTF-8 text out. */
export interface TextTypes extends PlainTypes<string> {}

/** Strings or bytes in, numbers too as values, and bytes out. */
export interface BytesTypes extends PlainTypes<Uint8Array> {}

/** The codecs of `Redis.with`. What is not given stays UTF-8 text. */
export interface CodecOptions {
  readonly key?: Codec<unknown> | undefined
  readonly field?: Codec<unknown> | undefined
  /** Also for the members of lists and sets, and for messages. */
  readonly value?: Codec<unknown> | undefined
}

type TypeOf<Options, Name extends string, Otherwise> =
  Options extends Readonly<Record<Name, Codec<infer A>>> ? A : Otherwise

/** The types that these codecs give. */
export interface TypesFor<Options extends CodecOptions> extends Types {
  readonly keyIn: TypeOf<Options, "key", TextTypes["keyIn"]>
  readonly key: TypeOf<Options, "key", string>
  readonly fieldIn: TypeOf<Options, "field", TextTypes["fieldIn"]>
  readonly field: TypeOf<Options, "field", string>
  readonly valueIn: TypeOf<Options, "value", TextTypes["valueIn"]>
  readonly value: TypeOf<Options, "value", string>
}

type NotArray<A> = unknown extends A ? never : Exclude<A, ReadonlyArray<unknown>>

/** One item or an array of them. An array is always the list, so an item that is itself an array must be inside one. */
export type OneOrMany<A> = NotArray<A> | ReadonlyArray<A>

/** As `OneOrMany`, or the items as separate arguments. */
export type Many<A> = ReadonlyArray<NotArray<A>> | readonly [items: ReadonlyArray<A>]

/** A hash as a record. Fields that are not strings or numbers are named by their stored text. */
export type Hash<Field, Value> = string extends Field
  ? Readonly<Record<string, Value>>
  : [Field] extends [string | number]
    ? { readonly [Name in Field]?: Value }
    : Readonly<Record<string, Value>>

/** A record, a `Map`, or any other iterable of pairs. */
export type Entries<Name, Value> =
  | Iterable<readonly [Name, Value]>
  | ([Extract<Name, string>] extends [never] ? never : Hash<Extract<Name, string>, Value>)

/** At most one of these options. */
export type Exclusive<Options> = {
  [Chosen in keyof Options]: {
    readonly [Name in keyof Options]?: (Name extends Chosen ? Options[Name] : never) | undefined
  }
}[keyof Options]

/** A point in time. A bare number is not one, since it could count seconds or milliseconds. */
export type Instant = DateTime.DateTime | Date

/** The expiry of what is written. With none of these, it never expires. */
export type WriteExpiry = Exclusive<{ ttl: DurationInput; expiresAt: Instant; keepTtl: boolean }>

/** A new expiry for what is read. With none of these, it stays as it is. */
export type ReadExpiry = Exclusive<{ ttl: DurationInput; expiresAt: Instant; persist: boolean }>

/** Set the expiry only if there is none (`nx`), there is one (`xx`), or the new one is later (`gt`) or sooner (`lt`). */
export type ExpireOptions = Exclusive<{ nx: boolean; xx: boolean; gt: boolean; lt: boolean }>

/** The time left: `None` for what does not exist, and `Duration.infinity` for what never expires. */
export type Ttl = Option.Option<Duration.Duration>

/** When something expires: `None` for what does not exist. */
export type ExpiryTime = Option.Option<DateTime.Utc | "never">

/** A member of a sorted set or a vector set, with its score. */
export interface Scored<Member> {
  readonly member: Member
  readonly score: number
}

/** Narrows a scan. */
export interface ScanOptions {
  /** A glob pattern, matched against what is stored. */
  readonly match?: string | Uint8Array | undefined
  /** About how much work the server does for each page. */
  readonly count?: number | undefined
}

/** One page of a scan, which may be empty. Pass `cursor` back as it is, until it is `"0"`. */
export interface Page<A> {
  readonly cursor: string
  readonly items: ReadonlyArray<A>
}

/** A whole scan. Whatever is there from start to end comes at least once, and may come twice. */
export type Scan<A> = Stream.Stream<A, RedisError, RedisClient>
