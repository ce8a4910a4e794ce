import type * as Codecs from "./Codec.ts"
import type * as Commands from "./Command.ts"

export * as Codec from "./Codec.ts"
export * as Command from "./Command.ts"
export * as Keyspace from "./Keyspace.ts"
export * as Lock from "./Lock.ts"
export * as Policy from "./Policy.ts"
export { Redis, type TypedRedis } from "./Redis.ts"
export { RedisClient } from "./RedisClient.ts"
export { RedisError } from "./RedisError.ts"
export * as RedisPersistence from "./RedisPersistence.ts"
export * as RedisPromise from "./RedisPromise.ts"
export type * as RedisTypes from "./RedisTypes.ts"
export * as Script from "./Script.ts"
export * as SharedCache from "./SharedCache.ts"
export { TimingWheel } from "./TimingWheel.ts"
export * as Transport from "./Transport.ts"

/** A command as data, and the Effect that runs it. */
export type Command<A> = Commands.Command<A>
/** A Schema whose encoded side is text or bytes. */
export type Codec<A> = Codecs.Codec<A>

// Loads the names that the compiler gives to inferred types.
export type {} from "./inferred.ts"
