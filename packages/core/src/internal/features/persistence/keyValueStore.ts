import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as KeyValueStore from "effect/persistence/KeyValueStore"
import * as RcMap from "effect/RcMap"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import * as Stream from "effect/Stream"
import { isUtf8 } from "node:buffer"
import { ClientKey, type RedisClient } from "../../model/client.ts"
import { bytesCodecs, textCodecs } from "../../model/command/codecs.ts"
import { discard } from "../../model/command/discard.ts"
import { makeKeys } from "../../model/commands/keys.ts"
import { makeStrings } from "../../model/commands/strings.ts"
import { invalidConfig, type RedisError } from "../../model/errors.ts"
import { lazyScript } from "../../model/command/scriptCall.ts"
import { escapeGlob } from "../../model/command/glob.ts"
import { asBuffer } from "../../ground/protocol/argument.ts"

const scanCount = 1000

const { exists, scanStream, unlink } = makeKeys(textCodecs)
const { get, set } = makeStrings(bytesCodecs)

/** What is stored does not say whether it was text. Bytes that cannot be come as Base64, as from Effect's own stores. */
const textOf = (stored: Uint8Array): string => asBuffer(stored).toString(isUtf8(stored) ? "utf8" : "base64")

/** Gives 1 if it stored the value, and otherwise what the key holds now. */
const compareAndSet = lazyScript({
  source: `local current = redis.call("GET", KEYS[1])
if current ~= ARGV[1] then return current end
redis.call("SET", KEYS[1], ARGV[2], "KEEPTTL")
return 1`,
  keys: [Schema.String],
  args: [Schema.Uint8Array, Schema.Union([Schema.String, Schema.Uint8Array])],
  bytes: true
})

const swap = Effect.fnUntraced(function* <A extends string | Uint8Array>(key: string, change: (old: Uint8Array) => A) {
  let current: unknown = Option.getOrNull(yield* get(key))
  while (current instanceof Uint8Array) {
    const next = change(current)
    current = yield* compareAndSet({ keys: [key], args: [current, next] })
    if (current === 1) return next
  }
  return undefined
})

export const makeKeyValueStore: (
  namespace: string
) => Effect.Effect<KeyValueStore.KeyValueStore, RedisError, RedisClient | Scope.Scope> = Effect.fnUntraced(
  function* (namespace) {
    // With a colon in it, one namespace could lie inside another.
    if (typeof namespace !== "string" || !/^[^:]+$/.test(namespace)) {
      return yield* invalidConfig("the namespace of a KeyValueStore must be a non-empty string without a colon")
    }
    const client = yield* ClientKey
    const prefix = `kv:${namespace}:`
    const turns = yield* RcMap.make({ lookup: (_key: string) => Semaphore.make(1) })

    const run = <A>(method: string, effect: Effect.Effect<A, RedisError, RedisClient>, key?: string) =>
      Effect.mapError(
        Effect.provideService(effect, ClientKey, client),
        (cause) =>
          new KeyValueStore.KeyValueStoreError({
            method,
            message: cause.message,
            cause,
            ...(key !== undefined && { key })
          })
      )
    const scan = (start: string) => scanStream({ match: `${escapeGlob(prefix + start)}*`, count: scanCount })
    const clear = (start: string) => Stream.runForEachArray(scan(start), (keys) => discard(unlink(keys)))
    // A scan can give a key twice.
    const keys = Effect.map(Stream.runCollect(scan("")), (found) =>
      [...new Set(found)].map((key) => key.slice(prefix.length))
    )
    // This store's own fibers take turns at a key, so only other processes can make one start again.
    const modify = <A extends string | Uint8Array>(key: string, change: (old: Uint8Array) => A) =>
      Effect.scoped(Effect.flatMap(RcMap.get(turns, key), (turn) => turn.withPermit(swap(prefix + key, change))))

    return KeyValueStore.make({
      get: (key) =>
        run(
          "get",
          Effect.map(get(prefix + key), (found) => Option.getOrUndefined(Option.map(found, textOf))),
          key
        ),
      getUint8Array: (key) => run("getUint8Array", Effect.map(get(prefix + key), Option.getOrUndefined), key),
      set: (key, value) => run("set", Effect.asVoid(set(prefix + key, value)), key),
      remove: (key) => run("remove", discard(unlink(prefix + key)), key),
      has: (key) => run("has", Effect.map(exists(prefix + key), Boolean), key),
      modify: (key, f) =>
        run(
          "modify",
          modify(key, (old) => f(textOf(old))),
          key
        ),
      // `f` gets a copy, since the old bytes are still to be compared.
      modifyUint8Array: (key, f) =>
        run(
          "modifyUint8Array",
          modify(key, (old) => f(new Uint8Array(old))),
          key
        ),
      clear: run("clear", clear("")),
      clearPrefix: (start) => run("clearPrefix", clear(start)),
      keys: run("keys", keys),
      size: run(
        "size",
        Effect.map(keys, ({ length }) => length)
      ),
      isEmpty: run("isEmpty", Effect.map(Stream.runHead(scan("")), Option.isNone))
    })
  }
)
