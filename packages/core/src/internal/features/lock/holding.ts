import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import type { RedisClient } from "../../model/client.ts"
import type { Held, LockError, LockLost, LockOptions } from "../../model/lock.ts"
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

const handedOn = (name: string): string =>
  `The lock "${name}" was taken in a fiber that has ended, as under Effect.timeout, so its holder cannot be interrupted. Use the option timeout, or Lock.withLock.`

export const acquire = (
  name: string,
  options?: LockOptions
): Effect.Effect<Held, LockError, RedisClient | Scope.Scope> =>
  Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const { token, lost, loss } = yield* restore(lease(name, options))
      const [holder, scope] = [yield* Effect.fiber, yield* Effect.scope]
      const stop = (error: LockLost): Effect.Effect<void> =>
        holder.pollUnsafe() === undefined
          ? Effect.sync(() => holder.interruptUnsafe())
          : Scope.close(scope as Scope.Closeable, Exit.fail(error)).pipe(Effect.ignore, Effect.uninterruptible)
      // An interruption that passes a handler of errors drops them, so the log may be all that tells why.
      const stopHolder = Effect.catch(lost, (error) =>
        Effect.andThen(Effect.logError(error.message), () => stop(error))
      )
      const watcher = yield* Effect.forkDetach(stopHolder, { startImmediately: true })
      const held: Held = { token, lost }
      const context = yield* Effect.context<never>()
      const unobserve = holder.addObserver((exit) => {
        const result: unknown = Exit.isSuccess(exit) ? exit.value : undefined
        const isHandedOn = (Option.isOption(result) ? Option.getOrUndefined(result) : result) === held
        if (isHandedOn) Effect.runForkWith(context)(Effect.logWarning(handedOn(name)))
      })
      yield* Effect.addFinalizer(() => {
        unobserve()
        watcher.interruptUnsafe()
        // Only a finalizer can add an error to an interruption. The signature of `acquire` declares it.
        return (loss() ?? Effect.void) as Effect.Effect<void>
      })
      return held
    })
  )
