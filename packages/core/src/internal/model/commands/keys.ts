import type * as Duration from "effect/Duration"
import type { Option } from "effect/Option"
import type { Redacted } from "effect/Redacted"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { allPages, expireCondition, page, scanOptions } from "../command/options.ts"
import {
  binaryCommand,
  blockMillis,
  epochMillis,
  flag,
  inSeconds,
  keyword,
  millis,
  option,
  orReply,
  overloaded,
  type Part,
  wholeSeconds
} from "../command/parts.ts"
import type {
  Exclusive,
  ExpireOptions,
  ExpiryTime,
  Instant,
  Many,
  OneOrMany,
  Page,
  Scan,
  ScanOptions,
  Ttl,
  Types
} from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** What a key holds. Server modules add names of their own. */
export type KeyType = "string" | "list" | "set" | "zset" | "hash" | "stream" | "vectorset" | (string & {})

/** Narrows a scan of keys. */
export interface KeyScanOptions extends ScanOptions {
  readonly type?: KeyType | undefined
}

/** Where `copy` puts the copy. */
export interface CopyOptions {
  readonly database?: number | undefined
  readonly replace?: boolean | undefined
}

/** Where `migrate` sends keys. */
export interface MigrateOptions {
  readonly host: string
  readonly port: number
  /** Default: 0. */
  readonly database?: number | undefined
  /** How long the two servers may be silent. */
  readonly timeout: DurationInput
  /** Keeps the keys here too. */
  readonly copy?: boolean | undefined
  readonly replace?: boolean | undefined
  readonly auth?: { readonly username?: string | undefined; readonly password: Redacted<string> } | undefined
}

/** The expiry and the eviction data of a restored key. */
export type RestoreOptions = { readonly replace?: boolean | undefined } & Exclusive<{
  ttl: DurationInput
  expiresAt: Instant
}> &
  Exclusive<{ idleTime: DurationInput; frequency: number }>

/** How to sort. Patterns name other keys, with `*` for the element. */
export interface SortOptions {
  readonly by?: string | undefined
  readonly limit?: { readonly offset: number; readonly count: number } | undefined
  readonly order?: "asc" | "desc" | undefined
  /** Compares text rather than numbers. */
  readonly alpha?: boolean | undefined
}

/** Commands on keys of any type. */
export interface KeyCommands<T extends Types> {
  /** Copies a key, and says whether it did. */
  copy(source: T["keyIn"], destination: T["keyIn"], options?: CopyOptions): Command<boolean>
  /** Deletes keys, and gives how many existed. */
  del(...keys: Many<T["keyIn"]>): Command<number>
  /** The key's value in the server's own format, for `restore`. */
  dump(key: T["keyIn"]): Command<Option<Uint8Array>>
  /** How many of the keys exist. */
  exists(...keys: Many<T["keyIn"]>): Command<number>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"1 hour"`. */
  expire(key: T["keyIn"], ttl: number, options?: ExpireOptions): Command<boolean>
  /** Sets the time to live, and says whether it did. A bare number is milliseconds, as in every `Duration`. */
  expire(key: T["keyIn"], ttl: DurationInput, options?: ExpireOptions): Command<boolean>
  /** Sets when the key expires, and says whether it did. A time in the past deletes the key. */
  expireat(key: T["keyIn"], time: Instant, options?: ExpireOptions): Command<boolean>
  /** When the key expires, to the second. */
  expiretime(key: T["keyIn"]): Command<ExpiryTime>
  /** Every key that matches a glob pattern. It holds up the server while it looks: prefer `scanStream`. */
  keys(pattern: string | Uint8Array): Command<ReadonlyArray<T["key"]>>
  /** Moves keys to another server, and says whether any existed. */
  migrate(keys: OneOrMany<T["keyIn"]>, options: MigrateOptions): Command<boolean>
  /** Moves the key to another database, and says whether it did. */
  move(key: T["keyIn"], database: number): Command<boolean>
  /** How the server stores the value, such as `listpack`. */
  objectEncoding(key: T["keyIn"]): Command<Option<string>>
  /** The key's access counter. Needs an LFU eviction policy. */
  objectFreq(key: T["keyIn"]): Command<Option<number>>
  /** The time since the key was last used. Fails under an LFU eviction policy. */
  objectIdletime(key: T["keyIn"]): Command<Option<Duration.Duration>>
  /** How many references the server holds to the value. */
  objectRefcount(key: T["keyIn"]): Command<Option<number>>
  /** Removes the expiry, and says whether there was one. */
  persist(key: T["keyIn"]): Command<boolean>
  /** The same as `expire`. */
  pexpire(key: T["keyIn"], ttl: DurationInput, options?: ExpireOptions): Command<boolean>
  /** The same as `expireat`. */
  pexpireat(key: T["keyIn"], time: Instant, options?: ExpireOptions): Command<boolean>
  /** When the key expires, to the millisecond. */
  pexpiretime(key: T["keyIn"]): Command<ExpiryTime>
  /** The time left, to the millisecond. */
  pttl(key: T["keyIn"]): Command<Ttl>
  /** Any one key. */
  randomkey(): Command<Option<T["key"]>>
  /** Renames the key, over whatever has the new name. Fails if the key is absent. */
  rename(key: T["keyIn"], newKey: T["keyIn"]): Command<void>
  /** Renames the key if the new name is free, and says whether it did. */
  renamenx(key: T["keyIn"], newKey: T["keyIn"]): Command<boolean>
  /** Makes a key from what `dump` gave. */
  restore(key: T["keyIn"], dump: Uint8Array, options?: RestoreOptions): Command<void>
  /** One page of keys. Start at `"0"`. */
  scan(cursor: string, options?: KeyScanOptions): Command<Page<T["key"]>>
  /** Every key, fetched a page at a time. */
  scanStream(options?: KeyScanOptions): Scan<T["key"]>
  /** Sorts a list, set or sorted set. `get` gives what its patterns name instead; `store` saves a list and counts it. */
  sort(
    key: T["keyIn"],
    options: SortOptions & { readonly store: T["keyIn"]; readonly get?: OneOrMany<string> | undefined }
  ): Command<number>
  sort(
    key: T["keyIn"],
    options: SortOptions & { readonly get: OneOrMany<string> }
  ): Command<ReadonlyArray<Option<T["value"]>>>
  sort(key: T["keyIn"], options?: SortOptions): Command<ReadonlyArray<T["value"]>>
  /** As `sort`, but it cannot store, so a replica may serve it. */
  sort_ro(
    key: T["keyIn"],
    options: SortOptions & { readonly get: OneOrMany<string> }
  ): Command<ReadonlyArray<Option<T["value"]>>>
  sort_ro(key: T["keyIn"], options?: SortOptions): Command<ReadonlyArray<T["value"]>>
  /** Marks keys as just used, and gives how many exist. */
  touch(...keys: Many<T["keyIn"]>): Command<number>
  /** The time left, to the second. */
  ttl(key: T["keyIn"]): Command<Ttl>
  /** What the key holds, or `"none"`. */
  type(key: T["keyIn"]): Command<KeyType | "none">
  /** As `del`, but the memory is freed in the background. */
  unlink(...keys: Many<T["keyIn"]>): Command<number>
  /**
   * Waits until that many replicas have the writes made so far, and gives how many do. It runs on the shared
   * connection, so other commands wait behind it.
   */
  wait(replicas: number, timeout: DurationInput): Command<number>
  /** As `wait`, until the writes are in the append-only files of this server (`local`, 0 or 1) and of replicas. */
  waitaof(
    local: number,
    replicas: number,
    timeout: DurationInput
  ): Command<{ readonly local: number; readonly replicas: number }>
}

const credentials = (auth: MigrateOptions["auth"]): Part => {
  if (auth === undefined) return []
  return auth.username === undefined ? ["AUTH", auth.password] : ["AUTH2", auth.username, auth.password]
}

const restoreExpiry = ({ ttl, expiresAt }: RestoreOptions): Part => {
  if (expiresAt !== undefined) return epochMillis(expiresAt)
  return ttl === undefined ? 0 : millis(ttl)
}

export const makeKeys = <T extends Types>({ command, key: K, value: V }: Codecs<T>): KeyCommands<T> => {
  const count =
    (name: string) =>
    (...keys: Many<T["keyIn"]>) =>
      command(name, [orReply(K.rest(keys), 0)], D.integer)
  const expire = (key: T["keyIn"], [name, time]: readonly [string, Part], options: ExpireOptions | undefined) =>
    command(name, [K.one(key), time, expireCondition(options)], D.boolean)
  const scan: KeyCommands<T>["scan"] = (cursor, options) =>
    command("SCAN", [cursor, scanOptions(options), option("TYPE", options?.type)], page(K.array))
  const sort =
    (name: string) =>
    (key: T["keyIn"], options: SortOptions & { get?: OneOrMany<string>; store?: T["keyIn"] } = {}) => {
      const { by, limit, get, order, alpha, store } = options
      const parts = [
        K.one(key),
        option("BY", by),
        option("LIMIT", limit && [limit.offset, limit.count]),
        [get ?? []].flat().map((pattern) => ["GET", pattern]),
        order === undefined ? [] : keyword(order),
        flag("ALPHA", alpha),
        option("STORE", store, K.one)
      ]
      const elements = get === undefined ? V.array : D.array(V.option)
      return command<unknown>(name, parts, store === undefined ? elements : D.integer)
    }
  return {
    copy: (source, destination, { database, replace } = {}) =>
      command("COPY", [K.one(source), K.one(destination), option("DB", database), flag("REPLACE", replace)], D.boolean),
    del: count("DEL"),
    dump: (key) => binaryCommand("DUMP", [K.one(key)], D.option(D.bytes)),
    exists: count("EXISTS"),
    expire: (key, ttl, options) => expire(key, inSeconds(millis(ttl), "EXPIRE", "PEXPIRE"), options),
    expireat: (key, time, options) => expire(key, inSeconds(epochMillis(time), "EXPIREAT", "PEXPIREAT"), options),
    expiretime: (key) => command("EXPIRETIME", [K.one(key)], D.expiryTime(1000)),
    keys: (pattern) => command("KEYS", [pattern], K.array),
    migrate: (keys, { host, port, database = 0, timeout, copy, replace, auth }) => {
      const options = [flag("COPY", copy), flag("REPLACE", replace), credentials(auth)]
      const parts = [host, port, "", database, millis(timeout), options, "KEYS", orReply(K.many(keys), "NOKEY")]
      return command("MIGRATE", parts, (reply) => D.text(reply) === "OK")
    },
    move: (key, database) => command("MOVE", [K.one(key), database], D.boolean),
    objectEncoding: (key) => command("OBJECT ENCODING", [K.one(key)], D.option(D.text)),
    objectFreq: (key) => command("OBJECT FREQ", [K.one(key)], D.option(D.integer)),
    objectIdletime: (key) => command("OBJECT IDLETIME", [K.one(key)], D.option(D.duration(1000))),
    objectRefcount: (key) => command("OBJECT REFCOUNT", [K.one(key)], D.option(D.integer)),
    persist: (key) => command("PERSIST", [K.one(key)], D.boolean),
    pexpire: (key, ttl, options) => expire(key, ["PEXPIRE", millis(ttl)], options),
    pexpireat: (key, time, options) => expire(key, ["PEXPIREAT", epochMillis(time)], options),
    pexpiretime: (key) => command("PEXPIRETIME", [K.one(key)], D.expiryTime(1)),
    pttl: (key) => command("PTTL", [K.one(key)], D.ttl(1)),
    randomkey: () => command("RANDOMKEY", [], K.option),
    rename: (key, newKey) => command("RENAME", [K.one(key), K.one(newKey)], D.ok),
    renamenx: (key, newKey) => command("RENAMENX", [K.one(key), K.one(newKey)], D.boolean),
    restore: (key, dump, options = {}) => {
      const flags = [flag("REPLACE", options.replace), flag("ABSTTL", options.expiresAt !== undefined)]
      const eviction = [option("IDLETIME", options.idleTime, wholeSeconds), option("FREQ", options.frequency)]
      return command("RESTORE", [K.one(key), restoreExpiry(options), dump, flags, eviction], D.ok)
    },
    scan,
    scanStream: (options) => allPages((cursor) => scan(cursor, options)),
    sort: overloaded(sort("SORT")),
    sort_ro: overloaded(sort("SORT_RO")),
    touch: count("TOUCH"),
    ttl: (key) => command("TTL", [K.one(key)], D.ttl(1000)),
    type: (key) => command("TYPE", [K.one(key)], D.text),
    unlink: count("UNLINK"),
    wait: (replicas, timeout) => command("WAIT", [replicas, blockMillis(timeout)], D.integer),
    waitaof: (local, replicas, timeout) =>
      command(
        "WAITAOF",
        [local, replicas, blockMillis(timeout)],
        D.positional({ local: D.integer, replicas: D.integer })
      )
  }
}
