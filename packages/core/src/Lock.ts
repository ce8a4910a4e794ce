/**
 * Locks and semaphores across processes, with a lease that renews itself and a fencing token. Waiters are served in
 * turn, and a lock is not reentrant. docs/recipes.md has the assumptions about clocks.
 *
 * @example
 * yield* Lock.withLock("report", { timeout: "10 seconds" })(({ token }) => writeReport(token))
 */
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as holding from "./internal/features/lock/holding.ts"
import type { Held, LockError, LockOptions as Options } from "./internal/model/lock.ts"
import type { RedisClient } from "./RedisClient.ts"

export { LockLost, LockTimeout } from "./internal/model/lock.ts"
export type { Held, LockError, LockOptions as Options, PromisedHeld, PromisedLock } from "./internal/model/lock.ts"

/**
 * Runs an Effect, or a function of the lock, while holding it. If the lock is lost, the Effect is interrupted, and this
 * fails with `LockLost`.
 *
 * @example
 * sendDigest.pipe(Lock.withLock("digest", { timeout: 0 }), Effect.catchTag("LockTimeout", () => Effect.void))
 */
export const withLock: (
  name: string,
  options?: Options
) => <A, E, R>(
  body: Effect.Effect<A, E, R> | ((held: Held) => Effect.Effect<A, E, R>)
) => Effect.Effect<A, E | LockError, R | RedisClient> = holding.withLock

/**
 * Holds a lock until the scope closes. If it is lost, the fiber that took it is interrupted, and ends with `LockLost`:
 * whoever joins that fiber can catch it. If that fiber has ended, as a Layer's may have, the scope is closed instead.
 *
 * The loss is also logged: Effect drops the error if the interruption passes a handler in that fiber, such as
 * `Effect.catchTag`. To handle it in place, use `withLock`.
 *
 * `Effect.timeout` and races run their Effect in a fiber of its own, so bound the wait with the option `timeout`.
 *
 * @example
 * const { token } = yield* Lock.acquire("leader")
 */
export const acquire: (name: string, options?: Options) => Effect.Effect<Held, LockError, RedisClient | Scope.Scope> =
  holding.acquire
