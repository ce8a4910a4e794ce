import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { RedisClient } from "../../model/client.ts"
import type { Held, LockError, LockOptions } from "../../model/lock.ts"
import { lease } from "./lease.ts"

/** An Effect, or a function that makes one from the lock. */
export type Guarded<A, E, R> = Effect.Effect<A, E, R> | ((held: Held) => Effect.Effect<A, E, R>)

export const withLock =
  (name: string, options?: LockOptions) =>
  <A, E, R>(body: Guarded<A, E, R>): Effect.Effect<A, E | LockError, R | RedisClient> =>
    // The body keeps the scope that it had.
    Effect.scopedWith(
      Effect.fnUntraced(function* (scope) {
        const { token, lost, loss } = yield* Scope.provide(lease(name, options), scope)
        const value = yield* Effect.raceFirst(lost, Effect.isEffect(body) ? body : body({ token, lost }))
        return yield* loss() ?? Effect.succeed(value)
      })
    )

export const acquire = (
  name: string,
  options?: LockOptions
): Effect.Effect<Held, LockError, RedisClient | Scope.Scope> =>
  Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const { token, lost, loss } = yield* restore(lease(name, options))
      const [holder, scope] = [yield* Effect.fiber, yield* Effect.scope]
      const stopHolder = Effect.catch(lost, (error) =>
        holder.pollUnsafe() === undefined
          ? Effect.sync(() => holder.interruptUnsafe())
          : Effect.logError(error.message).pipe(
              Effect.andThen(Scope.close(scope as Scope.Closeable, Exit.fail(error))),
              Effect.ignore,
              Effect.uninterruptible
            )
      )
      const watcher = yield* Effect.forkDetach(stopHolder, { startImmediately: true })
      yield* Effect.addFinalizer(() => {
        watcher.interruptUnsafe()
        // Only a finalizer can add an error to an interruption. The signature of `acquire` declares it.
        return (loss() ?? Effect.void) as Effect.Effect<void>
      })
      return { token, lost }
    })
  )
