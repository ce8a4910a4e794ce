import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import { type Argument, Unencodable } from "../../ground/protocol/argument.ts"
import type { Command, RedisClient } from "../../model/client.ts"
import { implOf } from "../../model/command/command.ts"
import * as D from "../../model/command/decoders.ts"
import { builder } from "../../model/command/parts.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { CacheKeyspace } from "../../model/sharedCache.ts"
import { cached } from "../cache/cached.ts"
import { claimKey } from "./claimKey.ts"
import type { Keys } from "./script.ts"
import type { Settings } from "./settings.ts"

const command = builder(false)

/** One value of a keyspace. It is stored as the keyspace stores it, and is stale in the last part of its time to live. */
export class Entry<Params, Value> {
  readonly params: Params
  readonly key: string
  private readonly keyspace: CacheKeyspace<Params, Value>
  private readonly settings: Settings
  private readonly prefix: string

  /** Throws `InvalidArgument`. */
  constructor(keyspace: CacheKeyspace<Params, Value>, params: Params, settings: Settings, prefix: string) {
    this.key = keyspace.key(params)
    this.params = params
    this.keyspace = keyspace
    this.settings = settings
    this.prefix = prefix
  }

  get keys(): Keys {
    return [this.key, claimKey(this.prefix, this.key)]
  }

  get channel(): string {
    return `redwheel:load:${this.key}`
  }

  /** A value that does not decode counts as missing. */
  read(): Effect.Effect<{ readonly value: Option.Option<Value>; readonly stale: boolean }, RedisError, RedisClient> {
    const { local, staleWhileRevalidate } = this.settings
    const get: Command<Option.Option<Value>> = this.keyspace.get(this.params)
    const value = Effect.catchReason(local ? cached(get) : get, "RedisError", "Decode", () => Effect.succeedNone)
    if (staleWhileRevalidate === 0) return Effect.map(value, (value) => ({ value, stale: false }))
    return Effect.all({ value, stale: this.isStale() }, { concurrency: 2 })
  }

  decode(bytes: Uint8Array): Option.Option<Value> {
    return Option.flatten(Option.liftThrowable(this.keyspace.get(this.params).decode)(bytes))
  }

  /** SET's arguments after the key. */
  encode(value: Value): Effect.Effect<ReadonlyArray<Argument>, RedisError> {
    const { frame } = implOf(this.keyspace.set(this.params, value))
    const unfit = frame.find((argument) => argument instanceof Unencodable)
    if (unfit !== undefined) return redisError({ _tag: "InvalidArgument", message: `from lookup, ${unfit.message}` })
    const [, , encoded, , ttl] = frame as ReadonlyArray<Argument>
    if (ttl === undefined) return Effect.succeed([encoded])
    const { jitter, staleWhileRevalidate } = this.settings
    return Effect.map(Random.next, (chance) => [
      encoded,
      "PX",
      Math.ceil(Number(ttl) * (1 - jitter * chance)) + staleWhileRevalidate
    ])
  }

  /** Only a time of expiry can be kept locally. If this clock is ahead of the server's, the claim finds that out. */
  private isStale(): Effect.Effect<boolean, RedisError, RedisClient> {
    const { local, staleWhileRevalidate } = this.settings
    const isWithin = (time: number, now: number): boolean => time >= 0 && time - now < staleWhileRevalidate
    return local
      ? Effect.zipWith(cached(command("PEXPIRETIME", [this.key], D.integer)), Clock.currentTimeMillis, isWithin)
      : Effect.map(command("PTTL", [this.key], D.integer), (left) => isWithin(left, 0))
  }
}
