import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schedule from "effect/Schedule"
import type { Batches, Watch, WatchOptions } from "../../model/batches.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { pipeline, withExecutor } from "../../engine/index.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { refused } from "../../model/command/refused.ts"
import type { Argument, Unencodable } from "../../ground/protocol/argument.ts"
import { makeTransaction } from "../../model/command/transaction.ts"
import { runWatched } from "./watch.ts"

// The tuple types of the public signatures cannot be followed through an array, hence the casts.

export const batches = {
  pipeline: (commands: ReadonlyArray<AnyCommand>) =>
    Array.isArray(commands) ? pipeline(commands) : refused("PIPELINE", "it takes one array of commands"),
  transaction: (commands: ReadonlyArray<AnyCommand>, options?: { readonly mode: "result" }) =>
    makeTransaction(commands, options?.mode === "result")
} as unknown as Batches

const onConflict = (): Schedule.Schedule<unknown, RedisError> =>
  Schedule.max([Schedule.recurs(100), Schedule.jittered(Schedule.min([Schedule.exponential(1), Schedule.spaced(100)]))])

export const makeWatch = <Key>(encodeKey: (key: Key) => Argument | Unencodable): Watch<Key> => {
  const watch = <E, R>(given: Key, body: Effect.Effect<ReadonlyArray<AnyCommand>, E, R>, options?: WatchOptions) =>
    withExecutor((executor): Effect.Effect<unknown, E | RedisError, R> => {
      const keys = (Array.isArray(given) ? given : [given]).map((key) => encodeKey(key))
      if (keys.length === 0) {
        return redisError({ _tag: "InvalidArgument", message: "there is no key to watch" }, { command: "WATCH" })
      }
      // Only our own conflict is an error here, so that the Schedule never sees a failure of the body.
      return Effect.result(runWatched(executor, keys, body)).pipe(
        Effect.tap((outcome) => {
          const ours =
            Result.isSuccess(outcome) && Result.isFailure(outcome.success) ? outcome.success.failure : undefined
          return ours?.reason._tag === "Conflict" ? Effect.fail(ours) : Effect.void
        }),
        Effect.retry(options?.schedule ?? onConflict()),
        Effect.flatMap(Effect.fromResult),
        Effect.flatMap(Effect.fromResult)
      )
    })
  return { watch } as unknown as Watch<Key>
}
