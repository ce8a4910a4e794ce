import * as Option from "effect/Option"
import { Redis } from "#core/Redis"
import type { Client } from "#core/RedisPromise"
import { call, option, scanPages } from "./commands.ts"
import { invalid } from "./errors.ts"

/** A Keyv store. A key is stored as `<namespace>::<key>`, and a `ttl` is in milliseconds. */
export interface KeyvStore {
  /** Keyv sets it. Without one, keys are stored under `keyv`, so that `clear` touches nothing else. */
  namespace: string
  /** Keyv 5 reads it to learn that the store can be iterated. */
  readonly opts: { dialect: string; url: string }
  get(key: string): Promise<string | undefined>
  getMany(keys: ReadonlyArray<string>): Promise<Array<string | undefined>>
  set(key: string, value: unknown, ttl?: number): Promise<boolean>
  setMany(entries: ReadonlyArray<{ key: string; value: unknown; ttl?: number | undefined }>): Promise<Array<boolean>>
  has(key: string): Promise<boolean>
  hasMany(keys: ReadonlyArray<string>): Promise<Array<boolean>>
  delete(key: string): Promise<boolean>
  /** Whether each key was there, or for Keyv 5, whether all were. */
  deleteMany(keys: ReadonlyArray<string>): Promise<Array<boolean> | boolean>
  /** Deletes the keys of the namespace. */
  clear(): Promise<void>
  /** Each key of the namespace, with its value. */
  iterator(): AsyncGenerator<[key: string, value: string], void>
}

const defaultNamespace = "keyv"
const keysInPage = 500

/**
 * Keyv 5 passes a time to live, and Keyv 6 does so to a store that does not ask for deadlines. Both look for methods
 * that are declared `async`.
 */
export const makeKeyvStore = (client: Client): KeyvStore => {
  const prefix = (): string => `${store.namespace || defaultNamespace}::`
  const pages = (): AsyncIterable<Array<string>> =>
    scanPages(client.run, { MATCH: `${prefix().replace(/[\\*?[\]]/g, "\\$&")}*`, COUNT: keysInPage })

  const opts = { dialect: "redis", url: "" }
  let isKeyv5 = false

  const store: KeyvStore = {
    namespace: defaultNamespace,
    // Only Keyv 5 reads this. It hands the result of `deleteMany` on as a boolean, where any array would count as true.
    get opts() {
      isKeyv5 = true
      return opts
    },
    get: async (key) => Option.getOrUndefined(await client.get(prefix() + key)),
    getMany: async (keys) => (await client.mget(keys.map((key) => prefix() + key))).map(Option.getOrUndefined),
    async set(key, value, ttl) {
      if (typeof value !== "string") {
        throw invalid("InvalidArgument", "Adapters.keyv stores text: leave Keyv's serialization on")
      }
      if (typeof (ttl ?? 0) !== "number" || Number.isNaN(ttl)) {
        throw invalid("InvalidArgument", "Adapters.keyv takes a ttl as a number of milliseconds")
      }
      const millis = ttl && Number.isFinite(ttl) ? Math.max(Math.ceil(ttl), 1) : undefined
      await client.run(call("SET", prefix() + key, value, option("PX", millis)))
      return true
    },
    setMany: async (entries) => Promise.all(entries.map(({ key, value, ttl }) => store.set(key, value, ttl))),
    has: async (key) => (await client.run(call("EXISTS", prefix() + key))) === 1,
    hasMany: async (keys) => Promise.all(keys.map(store.has)),
    delete: async (key) => (await client.run(call("UNLINK", prefix() + key))) === 1,
    async deleteMany(keys) {
      const deleted = await Promise.all(keys.map(store.delete))
      return isKeyv5 ? deleted.every(Boolean) : deleted
    },
    async clear() {
      for await (const keys of pages()) await client.discard(Redis.unlink(keys))
    },
    async *iterator() {
      const { length } = prefix()
      // A scan can give a key twice.
      const seen = new Set<string>()
      for await (const keys of pages()) {
        for (const [at, value] of (await client.mget(keys)).entries()) {
          if (Option.isNone(value) || seen.has(keys[at])) continue
          seen.add(keys[at])
          yield [keys[at].slice(length), value.value]
        }
      }
    }
  }
  return store
}
