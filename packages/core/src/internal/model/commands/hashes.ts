import type { Option } from "effect/Option"
import { type Codecs, encodeEntries } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { hashRecord } from "../command/hashRecord.ts"
import { allPages, expireCondition, expiry, page, scanOptions } from "../command/options.ts"
import {
  counted,
  epochMillis,
  exact,
  flag,
  inSeconds,
  millis,
  orReply,
  overloaded,
  type Part
} from "../command/parts.ts"
import type {
  Entries,
  Exclusive,
  ExpireOptions,
  ExpiryTime,
  Hash,
  Instant,
  Many,
  OneOrMany,
  Page,
  ReadExpiry,
  Scan,
  ScanOptions,
  Ttl,
  Types,
  WriteExpiry
} from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** What became of a field's expiry: `skipped` if the condition failed, `deleted` if the time had passed. */
export type FieldExpiry = "set" | "skipped" | "deleted" | "missing"

/**
 * An expiry, and a condition: none of the fields exists (`fnx`), or all of them do (`fxx`). Valkey can also ask that the
 * hash be absent (`nx`) or present (`xx`).
 */
export type HsetexOptions = WriteExpiry &
  Exclusive<{ fnx: boolean; fxx: boolean }> &
  Exclusive<{ nx: boolean; xx: boolean }>

/** Commands on hashes. Fields can expire from Redis 7.4 and Valkey 9.0 on. */
export interface HashCommands<T extends Types> {
  /** Deletes fields, and gives how many existed. */
  hdel(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<number>
  /** Whether the field exists. */
  hexists(key: T["keyIn"], field: T["fieldIn"]): Command<boolean>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"1 hour"`. */
  hexpire(
    key: T["keyIn"],
    ttl: number,
    fields: OneOrMany<T["fieldIn"]>,
    options?: ExpireOptions
  ): Command<ReadonlyArray<FieldExpiry>>
  /** Sets each field's time to live. A bare number is milliseconds, as in every `Duration`. */
  hexpire(
    key: T["keyIn"],
    ttl: DurationInput,
    fields: OneOrMany<T["fieldIn"]>,
    options?: ExpireOptions
  ): Command<ReadonlyArray<FieldExpiry>>
  /** Sets when each field expires. */
  hexpireat(
    key: T["keyIn"],
    time: Instant,
    fields: OneOrMany<T["fieldIn"]>,
    options?: ExpireOptions
  ): Command<ReadonlyArray<FieldExpiry>>
  /** When each field expires, to the second. */
  hexpiretime(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<ExpiryTime>>
  /** The field's value. */
  hget(key: T["keyIn"], field: T["fieldIn"]): Command<Option<T["value"]>>
  /** The whole hash, which is empty if the key is absent. `entries` gives pairs, for fields that are not text. */
  hgetall(key: T["keyIn"]): Command<Hash<T["field"], T["value"]>>
  hgetall(
    key: T["keyIn"],
    options: { readonly entries: true }
  ): Command<ReadonlyArray<readonly [T["field"], T["value"]]>>
  /** Deletes fields, and gives the values they had. Redis 8.0 or Valkey 9.1. */
  hgetdel(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<Option<T["value"]>>>
  /** Gives the fields' values, and changes their expiry. Redis 8.0 or Valkey 9.0. */
  hgetex(
    key: T["keyIn"],
    fields: OneOrMany<T["fieldIn"]>,
    options?: ReadExpiry
  ): Command<ReadonlyArray<Option<T["value"]>>>
  /** Adds an integer to the field, and gives the result. */
  hincrby(key: T["keyIn"], field: T["fieldIn"], amount: number | bigint): Command<number>
  hincrby(
    key: T["keyIn"],
    field: T["fieldIn"],
    amount: number | bigint,
    options: { readonly bigint: true }
  ): Command<bigint>
  /** Adds any finite number to the field, and gives the result. */
  hincrbyfloat(key: T["keyIn"], field: T["fieldIn"], amount: number): Command<number>
  /** Every field. */
  hkeys(key: T["keyIn"]): Command<ReadonlyArray<T["field"]>>
  /** How many fields there are. */
  hlen(key: T["keyIn"]): Command<number>
  /** The value of each field, in order. */
  hmget(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<Option<T["value"]>>>
  /** As `hset`, without the count. */
  hmset(key: T["keyIn"], entries: Entries<T["fieldIn"], T["valueIn"]>): Command<void>
  /** Removes each field's expiry. `skipped` means that it had none. */
  hpersist(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<"persisted" | "skipped" | "missing">>
  /** The same as `hexpire`. */
  hpexpire(
    key: T["keyIn"],
    ttl: DurationInput,
    fields: OneOrMany<T["fieldIn"]>,
    options?: ExpireOptions
  ): Command<ReadonlyArray<FieldExpiry>>
  /** The same as `hexpireat`. */
  hpexpireat(
    key: T["keyIn"],
    time: Instant,
    fields: OneOrMany<T["fieldIn"]>,
    options?: ExpireOptions
  ): Command<ReadonlyArray<FieldExpiry>>
  /** When each field expires, to the millisecond. */
  hpexpiretime(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<ExpiryTime>>
  /** Each field's time left, to the millisecond. */
  hpttl(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<Ttl>>
  /** A random field, or up to `count` distinct ones. A negative count allows repeats. */
  hrandfield(key: T["keyIn"]): Command<Option<T["field"]>>
  hrandfield(
    key: T["keyIn"],
    options: { readonly count: number; readonly withValues: true }
  ): Command<ReadonlyArray<readonly [T["field"], T["value"]]>>
  hrandfield(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["field"]>>
  /** One page of entries, or of fields alone (Redis 7.4, Valkey 8.0). Start at `"0"`. */
  hscan(key: T["keyIn"], cursor: string, options: ScanOptions & { readonly noValues: true }): Command<Page<T["field"]>>
  hscan(key: T["keyIn"], cursor: string, options?: ScanOptions): Command<Page<readonly [T["field"], T["value"]]>>
  /** Every entry, fetched a page at a time. */
  hscanStream(key: T["keyIn"], options: ScanOptions & { readonly noValues: true }): Scan<T["field"]>
  hscanStream(key: T["keyIn"], options?: ScanOptions): Scan<readonly [T["field"], T["value"]]>
  /**
   * Sets fields, and gives how many are new.
   *
   * @example
   * Redis.hset("user:1", { name: "Ada", visits: 1 })
   */
  hset(key: T["keyIn"], entries: Entries<T["fieldIn"], T["valueIn"]>): Command<number>
  hset(key: T["keyIn"], field: T["fieldIn"], value: T["valueIn"]): Command<number>
  /** Sets fields and their expiry, and says whether it did. Redis 8.0 or Valkey 9.0. */
  hsetex(key: T["keyIn"], entries: Entries<T["fieldIn"], T["valueIn"]>, options?: HsetexOptions): Command<boolean>
  /** Sets the field if it is absent, and says whether it did. */
  hsetnx(key: T["keyIn"], field: T["fieldIn"], value: T["valueIn"]): Command<boolean>
  /** The length of the field's value in bytes. */
  hstrlen(key: T["keyIn"], field: T["fieldIn"]): Command<number>
  /** Each field's time left, to the second. */
  httl(key: T["keyIn"], ...fields: Many<T["fieldIn"]>): Command<ReadonlyArray<Ttl>>
  /** Every value. */
  hvals(key: T["keyIn"]): Command<ReadonlyArray<T["value"]>>
}

type HscanOptions = ScanOptions & { readonly noValues?: boolean }

const fieldExpiries = D.array(D.code({ [-2]: "missing", 0: "skipped", 1: "set", 2: "deleted" }))

export const makeHashes = <T extends Types>(codecs: Codecs<T>): HashCommands<T> => {
  const { command, key: K, field: F, value: V } = codecs
  const record = hashRecord(codecs)
  const pairs = D.pairs(F.decode, V.decode)
  const values = D.array(V.option)
  const named = (fields: ReadonlyArray<Part>): Part => ["FIELDS", orReply(counted(fields), [])]
  const perField =
    <A>(name: string, decode: D.Decoder<A>) =>
    (key: T["keyIn"], ...fields: Many<T["fieldIn"]>) =>
      command(name, [K.one(key), named(F.rest(fields))], D.array(decode))
  const expire =
    <Time>(timed: (time: Time) => readonly [name: string, time: Part]) =>
    (key: T["keyIn"], when: Time, fields: OneOrMany<T["fieldIn"]>, options?: ExpireOptions) => {
      const [name, time] = timed(when)
      return command(name, [K.one(key), time, expireCondition(options), named(F.many(fields))], fieldExpiries)
    }
  const hscan = (key: T["keyIn"], cursor: string, options: HscanOptions = {}) => {
    const parts = [K.one(key), cursor, scanOptions(options), flag("NOVALUES", options.noValues)]
    return command("HSCAN", parts, page<unknown>(options.noValues ? F.array : pairs))
  }
  return {
    hdel: (key, ...fields) => command("HDEL", [K.one(key), orReply(F.rest(fields), 0)], D.integer),
    hexists: (key, field) => command("HEXISTS", [K.one(key), F.one(field)], D.boolean),
    hexpire: expire((ttl) => inSeconds(millis(ttl), "HEXPIRE", "HPEXPIRE")),
    hexpireat: expire((time) => inSeconds(epochMillis(time), "HEXPIREAT", "HPEXPIREAT")),
    hexpiretime: perField("HEXPIRETIME", D.expiryTime(1000)),
    hget: (key, field) => command("HGET", [K.one(key), F.one(field)], V.option),
    hgetall: overloaded((key: T["keyIn"], options?: { entries?: boolean }) =>
      command<unknown>("HGETALL", [K.one(key)], options?.entries === true ? pairs : record)
    ),
    hgetdel: perField("HGETDEL", V.option),
    hgetex: (key, fields, options = {}) =>
      command("HGETEX", [K.one(key), expiry(options), named(F.many(fields))], values),
    hincrby: overloaded(
      (key: T["keyIn"], field: T["fieldIn"], amount: number | bigint, options?: { bigint?: boolean }) =>
        command("HINCRBY", [K.one(key), F.one(field), exact(amount)], D.counter(options))
    ),
    hincrbyfloat: (key, field, amount) => command("HINCRBYFLOAT", [K.one(key), F.one(field), amount], D.double),
    hkeys: (key) => command("HKEYS", [K.one(key)], F.array),
    hlen: (key) => command("HLEN", [K.one(key)], D.integer),
    hmget: (key, ...fields) => command("HMGET", [K.one(key), orReply(F.rest(fields), [])], values),
    hmset: (key, entries) => command("HMSET", [K.one(key), orReply(encodeEntries(entries, F, V), "OK")], D.ok),
    hpersist: perField("HPERSIST", D.code({ [-2]: "missing", [-1]: "skipped", 1: "persisted" })),
    hpexpire: expire((ttl) => ["HPEXPIRE", millis(ttl)]),
    hpexpireat: expire((time) => ["HPEXPIREAT", epochMillis(time)]),
    hpexpiretime: perField("HPEXPIRETIME", D.expiryTime(1)),
    hpttl: perField("HPTTL", D.ttl(1)),
    hrandfield: overloaded((key: T["keyIn"], options?: { count: number; withValues?: boolean }) => {
      if (options === undefined) return command("HRANDFIELD", [K.one(key)], F.option)
      const { count, withValues } = options
      return command<unknown>(
        "HRANDFIELD",
        [K.one(key), count, flag("WITHVALUES", withValues)],
        withValues ? pairs : F.array
      )
    }),
    hscan: overloaded(hscan),
    hscanStream: overloaded((key: T["keyIn"], options?: HscanOptions) =>
      allPages((cursor) => hscan(key, cursor, options))
    ),
    hset: overloaded(
      (key: T["keyIn"], ...given: [Entries<T["fieldIn"], T["valueIn"]>] | [T["fieldIn"], T["valueIn"]]) =>
        command(
          "HSET",
          [K.one(key), orReply(encodeEntries(given.length === 1 ? given[0] : [given], F, V), 0)],
          D.integer
        )
    ),
    hsetex: (key, entries, options = {}) => {
      const condition = [
        flag("NX", options.nx),
        flag("XX", options.xx),
        flag("FNX", options.fnx),
        flag("FXX", options.fxx)
      ]
      const fields = orReply(counted(encodeEntries(entries, F, V)), 1)
      return command("HSETEX", [K.one(key), condition, expiry(options), "FIELDS", fields], D.boolean)
    },
    hsetnx: (key, field, value) => command("HSETNX", [K.one(key), F.one(field), V.one(value)], D.boolean),
    hstrlen: (key, field) => command("HSTRLEN", [K.one(key), F.one(field)], D.integer),
    httl: perField("HTTL", D.ttl(1000)),
    hvals: (key) => command("HVALS", [K.one(key)], V.array)
  }
}
