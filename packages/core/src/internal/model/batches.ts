import type * as Effect from "effect/Effect"
import type * as Result from "effect/Result"
import type * as Schedule from "effect/Schedule"
import type { Command, RedisClient } from "./client.ts"
import type { RedisError } from "./errors.ts"

/** The value of each command, as a tuple. */
export type Values<Commands extends ReadonlyArray<Command<unknown>>> = {
  -readonly [Index in keyof Commands]: Commands[Index] extends Command<infer A> ? A : never
}

/** The value or the error of each command, as a tuple. */
export type Results<Commands extends ReadonlyArray<Command<unknown>>> = {
  -readonly [Index in keyof Commands]: Commands[Index] extends Command<infer A> ? Result.Result<A, RedisError> : never
}

/** Options of `Redis.watch`. */
export interface WatchOptions {
  /** When to start again after a conflict. Default: up to 100 times, with jittered delays that grow to 100 ms. */
  readonly schedule?: Schedule.Schedule<unknown, RedisError> | undefined
}

/** Ways to send several commands together. */
export interface Batches {
  /**
   * Sends commands back to back, for one suspension, and gives a `Result` for each. It is not atomic: the commands may
   * span slots, and each is retried by itself.
   *
   * @example
   * const [name, visits] = yield* Redis.pipeline([Redis.get("name"), Redis.incr("visits")])
   */
  pipeline<const Commands extends ReadonlyArray<Command<unknown>>>(
    commands: Commands
  ): Effect.Effect<Results<Commands>, never, RedisClient>

  /**
   * MULTI and EXEC as one command, which is redirected and retried as a whole. Redis does not roll back: if one
   * command fails as it runs, the transaction fails with its error and the others have still run.
   *
   * @example
   * const [count, user] = yield* Redis.transaction([Redis.incr("{u}:n"), Redis.hgetall("{u}:profile")])
   */
  transaction<const Commands extends ReadonlyArray<Command<unknown>>>(commands: Commands): Command<Values<Commands>>
  /** Gives a `Result` for each command, so that one's failure does not hide the others' replies. */
  transaction<const Commands extends ReadonlyArray<Command<unknown>>>(
    commands: Commands,
    options: { readonly mode: "result" }
  ): Command<Results<Commands>>
}

/** Optimistic transactions over keys of one type. */
export interface Watch<Key> {
  /**
   * Watches the keys, runs `body`, and commits the commands that it returns unless a watched key changed meanwhile.
   * Then it starts again, so `body` should only read. It fails with `Conflict` when the Schedule ends.
   *
   * @example
   * Redis.watch("stock", Effect.map(Redis.get("stock"), (stock) => (Option.isSome(stock) ? [Redis.decr("stock")] : [])))
   */
  watch<const Commands extends ReadonlyArray<Command<unknown>> | [], E, R>(
    keys: Key | ReadonlyArray<Key>,
    body: Effect.Effect<Commands, E, R>,
    options?: WatchOptions
  ): Effect.Effect<Values<Commands>, E | RedisError, R | RedisClient>
}
