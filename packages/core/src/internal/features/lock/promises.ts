import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import * as Scope from "effect/Scope"
import { withExecutor } from "../../engine/index.ts"
import type { RedisClient } from "../../model/client.ts"
import { redisError } from "../../model/errors.ts"
import type { LockOptions, PromisedHeld, PromisedLock, PromisedLocks } from "../../model/lock.ts"
import { withStack } from "../promise/rejection.ts"
import type { Runner } from "../promise/runner.ts"
import { type Lease, lease } from "./lease.ts"

type Taken = PromisedLock & Pick<Lease, "loss">

const locksIn = new WeakMap<Scope.Scope, Scope.Scope>()

/** A scope within the client's whose finalizers run together, so that no holder's abort waits for another holder. */
const scopeOfLocks = ({ scope }: Runner): Scope.Scope => {
  const locks = locksIn.get(scope) ?? Scope.forkUnsafe(scope, "parallel")
  locksIn.set(scope, locks)
  return locks
}

const drainTimeout: Effect.Effect<number, never, RedisClient> = withExecutor((engine) =>
  Effect.sync(() => engine.runtime.policy.settings.queue.drainTimeout)
)

/**
 * Only the holder knows when its work has stopped, so only it releases the lock. A client that closes aborts the
 * signal, gives the holder `drainTimeout` to do so, and otherwise leaves the lease to run out.
 */
const take = async (runner: Runner, name: string, options: LockOptions | undefined): Promise<Taken> => {
  const scope = Scope.makeUnsafe()
  const controller = new AbortController()
  const released = Latch.makeUnsafe()
  const abort = (reason: unknown): Effect.Effect<void> => Effect.sync(() => controller.abort(reason))
  let releasing: Promise<void> | undefined
  // Not through the runner, whose signals may have aborted by then.
  const release = (): Promise<void> =>
    (releasing ??= Effect.runPromiseWith(runner.context)(Scope.close(scope, Exit.void)))
  const taking = Effect.gen(function* () {
    const inClient = Scope.forkUnsafe(scopeOfLocks(runner))
    yield* Effect.addFinalizer(() => Effect.andThen(released.open, Scope.close(inClient, Exit.void)))
    const { token, lost, loss, stopRenewing } = yield* lease(name, options)
    const message = `the lock "${name}" was released, or its client closed`
    const end = Effect.suspend(() => abort(loss() ?? redisError({ _tag: "Closed", message })))
    yield* Effect.forkScoped(Effect.catch(lost, abort), { startImmediately: true })
    yield* Effect.addFinalizer(() => end)
    const grace = Effect.flatMap(drainTimeout, (limit) => Effect.timeoutOption(released.await, limit))
    const onClose = end.pipe(
      Effect.andThen(grace),
      Effect.map(stopRenewing),
      Effect.provideContext(yield* Effect.context<RedisClient>())
    )
    yield* runner.scope.state._tag === "Closed" ? end : Scope.addFinalizer(inClient, onClose)
    return { token, signal: controller.signal, loss, release, [Symbol.asyncDispose]: release }
  })
  try {
    const taken = await runner.run(Scope.provide(taking, scope))
    controller.signal.throwIfAborted()
    return taken
  } catch (error) {
    await release()
    throw error
  }
}

export const promisedLocks = (runner: Runner): PromisedLocks => ({
  lock: async (name, options) => {
    const { loss: _loss, ...lock } = await take(runner, name, options)
    return lock
  },

  withLock: async <A>(name: string, body: (held: PromisedHeld) => A | PromiseLike<A>, options?: LockOptions) => {
    if (typeof body !== "function") {
      const message = "withLock takes a name, a function, and then its options"
      throw withStack(redisError({ _tag: "InvalidArgument", message }))
    }
    const { token, signal, loss, release } = await take(runner, name, options)
    const [outcome] = await Promise.allSettled([(async () => body({ token, signal }))()])
    const lost: unknown = signal.reason ?? loss()
    await release()
    if (lost !== undefined) throw lost
    if (outcome.status === "rejected") throw outcome.reason
    return outcome.value
  }
})
