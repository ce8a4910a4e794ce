import type { Option } from "effect/Option"
import { checked, type Signature } from "../command/checkedOptions.ts"
import { type Codecs, encodeEntries } from "../command/codecs.ts"
import { type Command, CommandImpl } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { expiry } from "../command/options.ts"
import {
  atLeastOne,
  counted,
  digest,
  exact,
  flag,
  inSeconds,
  millis,
  option,
  orReply,
  overloaded,
  type Part
} from "../command/parts.ts"
import { specNamed } from "../command/table.ts"
import { frameOf } from "../../ground/protocol/argument.ts"
import type { Entries, Exclusive, Many, ReadExpiry, Types, WriteExpiry } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

export interface Comparisons<Value> {
  ifEq: Value
  ifNe: Value
  ifDeq: string
  ifDne: string
}

/** The value equals this one (`ifEq`) or does not (`ifNe`), or its `digest` equals this one (`ifDeq`) or does not (`ifDne`). */
export type ValueCondition<Value> = Exclusive<Comparisons<Value>>

/**
 * An expiry, and a condition: the key is absent (`nx`), is present (`xx`), or meets a `ValueCondition`. Those need Redis
 * 8.4, though Valkey 8.1 has `ifEq`.
 */
export type SetOptions<Value> = WriteExpiry & Exclusive<{ nx: boolean; xx: boolean } & Comparisons<Value>>

/** An expiry, and a condition: none of the keys exists (`nx`), or all of them do (`xx`). */
export type MsetexOptions = WriteExpiry & Exclusive<{ nx: boolean; xx: boolean }>

/** The stretches that two strings share, last first. Ranges are in bytes, and include both ends. */
export interface LcsMatches {
  readonly matches: ReadonlyArray<{
    readonly first: { readonly start: number; readonly end: number }
    readonly second: { readonly start: number; readonly end: number }
    readonly length: number
  }>
  readonly len: number
}

/** Commands on strings and counters. */
export interface StringCommands<T extends Types> {
  /** Adds to the end of the value, and gives its new length in bytes. */
  append(key: T["keyIn"], value: T["valueIn"]): Command<number>
  /** Subtracts 1, and gives the result. */
  decr(key: T["keyIn"]): Command<number>
  decr(key: T["keyIn"], options: { readonly bigint: true }): Command<bigint>
  /** Subtracts an integer, and gives the result. */
  decrby(key: T["keyIn"], amount: number | bigint): Command<number>
  decrby(key: T["keyIn"], amount: number | bigint, options: { readonly bigint: true }): Command<bigint>
  /** Deletes the key if its value meets the condition, and says whether it did. Redis 8.4. */
  delex(key: T["keyIn"], condition?: ValueCondition<T["valueIn"]>): Command<boolean>
  /** Deletes the key if it holds this value, and says whether it did. Valkey 9.0. */
  delifeq(key: T["keyIn"], value: T["valueIn"]): Command<boolean>
  /** A hash of the value in hex, for `ifDeq` and `ifDne`. Redis 8.4. */
  digest(key: T["keyIn"]): Command<Option<string>>
  /** The key's value. */
  get(key: T["keyIn"]): Command<Option<T["value"]>>
  /** Deletes the key, and gives the value it had. */
  getdel(key: T["keyIn"]): Command<Option<T["value"]>>
  /** Gives the value, and changes its expiry. */
  getex(key: T["keyIn"], options?: ReadExpiry): Command<Option<T["value"]>>
  /** The bytes from `start` to `end` inclusive. Negative offsets count from the end. */
  getrange(key: T["keyIn"], start: number, end: number): Command<T["value"]>
  /** Sets the value, and gives the one before. */
  getset(key: T["keyIn"], value: T["valueIn"]): Command<Option<T["value"]>>
  /** Adds 1, and gives the result. Past 2^53 the server still adds, but only `{ bigint: true }` can give the result. */
  incr(key: T["keyIn"]): Command<number>
  incr(key: T["keyIn"], options: { readonly bigint: true }): Command<bigint>
  /** Adds an integer, and gives the result. */
  incrby(key: T["keyIn"], amount: number | bigint): Command<number>
  incrby(key: T["keyIn"], amount: number | bigint, options: { readonly bigint: true }): Command<bigint>
  /** Adds any finite number, and gives the result. */
  incrbyfloat(key: T["keyIn"], amount: number): Command<number>
  /** The longest common subsequence of two values, or its length (`len`), or where it lies (`idx`). */
  lcs(first: T["keyIn"], second: T["keyIn"]): Command<T["value"]>
  lcs(first: T["keyIn"], second: T["keyIn"], options: { readonly len: true }): Command<number>
  lcs(
    first: T["keyIn"],
    second: T["keyIn"],
    options: { readonly idx: true; readonly minMatchLen?: number | undefined }
  ): Command<LcsMatches>
  /** The value of each key, in order. */
  mget(...keys: Many<T["keyIn"]>): Command<ReadonlyArray<Option<T["value"]>>>
  /** Sets several keys. */
  mset(entries: Entries<T["keyIn"], T["valueIn"]>): Command<void>
  /** Sets several keys and their expiry, all or none, and says whether it did. Redis 8.4 or Valkey 9.1. */
  msetex(entries: Entries<T["keyIn"], T["valueIn"]>, options?: MsetexOptions): Command<boolean>
  /** Sets several keys if none of them exists, and says whether it did. */
  msetnx(entries: Entries<T["keyIn"], T["valueIn"]>): Command<boolean>
  /** The same as `setex`. */
  psetex(key: T["keyIn"], ttl: DurationInput, value: T["valueIn"]): Command<void>
  /**
   * Sets the value, and says whether it did: only a condition can make that false. With `get`, it gives the value
   * before instead.
   *
   * @example
   * Redis.set("lock", "mine", { ttl: "30 seconds", nx: true })
   */
  set(
    key: T["keyIn"],
    value: T["valueIn"],
    options?: SetOptions<T["valueIn"]> & { readonly get?: false | undefined }
  ): Command<boolean>
  set(
    key: T["keyIn"],
    value: T["valueIn"],
    options: SetOptions<T["valueIn"]> & { readonly get: true }
  ): Command<Option<T["value"]>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"1 hour"`. */
  setex(key: T["keyIn"], ttl: number, value: T["valueIn"]): Command<void>
  /** Sets the value and its expiry. A bare number is milliseconds, as in every `Duration`. */
  setex(key: T["keyIn"], ttl: DurationInput, value: T["valueIn"]): Command<void>
  /** Sets the value if the key is absent, and says whether it did. */
  setnx(key: T["keyIn"], value: T["valueIn"]): Command<boolean>
  /** Overwrites from a byte offset on, and gives the new length. */
  setrange(key: T["keyIn"], offset: number, value: T["valueIn"]): Command<number>
  /** The value's length in bytes. */
  strlen(key: T["keyIn"]): Command<number>
  /** The old name of `getrange`. */
  substr(key: T["keyIn"], start: number, end: number): Command<T["value"]>
}

type Counting = { readonly bigint?: boolean }
type LcsOptions = { readonly len?: boolean; readonly idx?: boolean; readonly minMatchLen?: number }

export const setSignature: Signature = {
  at: 2,
  names: ["ttl", "expiresAt", "keepTtl", "nx", "xx", "ifEq", "ifNe", "ifDeq", "ifDne", "get"],
  strict: true
}

const range = D.positional({ start: D.integer, end: D.integer })
const lcsMatches: D.Decoder<LcsMatches> = D.struct({
  matches: D.array(D.positional({ first: range, second: range, length: D.integer })),
  len: D.integer
})

export const makeStrings = <T extends Types>({ command, binary, key: K, value: V }: Codecs<T>): StringCommands<T> => {
  const getSpec = specNamed("GET")
  const setSpec = specNamed("SET")
  const values = D.perKey(V.option)
  const step = (name: string) => (key: T["keyIn"], options?: Counting) =>
    command(name, [K.one(key)], D.counter(options))
  const stepBy = (name: string) => (key: T["keyIn"], amount: number | bigint, options?: Counting) =>
    command(name, [K.one(key), exact(amount)], D.counter(options))
  const comparison = ({
    ifEq,
    ifNe,
    ifDeq,
    ifDne
  }: Partial<Record<keyof Comparisons<unknown>, unknown>>): ReadonlyArray<Part> => [
    option("IFEQ", ifEq, V.one),
    option("IFNE", ifNe, V.one),
    option("IFDEQ", ifDeq, digest),
    option("IFDNE", ifDne, digest)
  ]
  const set = (key: T["keyIn"], value: T["valueIn"], options: SetOptions<T["valueIn"]> & { get?: boolean } = {}) => {
    const { nx, xx, get } = options
    const condition = [flag("NX", nx), flag("XX", xx), comparison(options)]
    const parts = [K.one(key), V.one(value), condition, flag("GET", get), expiry(options)]
    return command<unknown>("SET", parts, get ? V.option : D.present)
  }
  const setWithOptions: (...args: Array<unknown>) => unknown = overloaded(checked("set", set, setSignature))
  const get = (key: T["keyIn"]) => new CommandImpl(getSpec, frameOf("GET", K.one(key)), V.option, binary)
  const getWithOptions: (...args: Array<unknown>) => ReturnType<typeof get> = overloaded(
    checked("get", get, { names: [] })
  )
  return {
    append: (key, value) => command("APPEND", [K.one(key), V.one(value)], D.integer),
    decr: overloaded(step("DECR")),
    decrby: overloaded(stepBy("DECRBY")),
    // A condition whose value is missing must not turn into a plain delete.
    delex: (key, condition) =>
      command(
        "DELEX",
        [K.one(key), condition ? atLeastOne(comparison(condition).flat(), "comparison") : []],
        D.boolean
      ),
    delifeq: (key, value) => command("DELIFEQ", [K.one(key), V.one(value)], D.boolean),
    digest: (key) => command("DIGEST", [K.one(key)], D.option(D.text)),
    // GET and plain SET are the hot path, so they skip the builder and the check of options.
    get: (key, surplus?: unknown) =>
      typeof surplus === "object" || typeof surplus === "function" ? getWithOptions(key, surplus) : get(key),
    getdel: (key) => command("GETDEL", [K.one(key)], V.option),
    getex: (key, options = {}) => command("GETEX", [K.one(key), expiry(options)], V.option),
    getrange: (key, start, end) => command("GETRANGE", [K.one(key), start, end], V.decode),
    getset: (key, value) => command("GETSET", [K.one(key), V.one(value)], V.option),
    incr: overloaded(step("INCR")),
    incrby: overloaded(stepBy("INCRBY")),
    incrbyfloat: (key, amount) => command("INCRBYFLOAT", [K.one(key), amount], D.double),
    lcs: overloaded((first: T["keyIn"], second: T["keyIn"], { len, idx, minMatchLen }: LcsOptions = {}) => {
      const form = [flag("LEN", len), idx ? ["IDX", "WITHMATCHLEN"] : [], option("MINMATCHLEN", minMatchLen)]
      return command<unknown>("LCS", [K.one(first), K.one(second), form], idx ? lcsMatches : len ? D.integer : V.decode)
    }),
    mget: (...keys) => command("MGET", [orReply(K.rest(keys), [])], values),
    mset: (entries) => command("MSET", [orReply(encodeEntries(entries, K, V), "OK")], D.ok),
    msetex: (entries, options = {}) => {
      const pairs = orReply(counted(encodeEntries(entries, K, V)), 1)
      return command("MSETEX", [pairs, flag("NX", options.nx), flag("XX", options.xx), expiry(options)], D.boolean)
    },
    msetnx: (entries) => command("MSETNX", [orReply(encodeEntries(entries, K, V), 1)], D.boolean),
    psetex: (key, ttl, value) => command("PSETEX", [K.one(key), millis(ttl), V.one(value)], D.ok),
    set: overloaded((key: T["keyIn"], value: T["valueIn"], options?: unknown, surplus?: unknown) =>
      options === undefined && surplus === undefined
        ? new CommandImpl(setSpec, frameOf("SET", K.one(key), V.one(value)), D.present, false)
        : setWithOptions(key, value, options, surplus)
    ),
    setex: (key, ttl, value) => {
      const [name, time] = inSeconds(millis(ttl), "SETEX", "PSETEX")
      return command(name, [K.one(key), time, V.one(value)], D.ok)
    },
    setnx: (key, value) => command("SETNX", [K.one(key), V.one(value)], D.boolean),
    setrange: (key, offset, value) => command("SETRANGE", [K.one(key), offset, V.one(value)], D.integer),
    strlen: (key) => command("STRLEN", [K.one(key)], D.integer),
    substr: (key, start, end) => command("SUBSTR", [K.one(key), start, end], V.decode)
  }
}
