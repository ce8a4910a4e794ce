import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { redisError } from "../../model/errors.ts"
import type { LockOptions, PromisedHeld, PromisedLock, PromisedLocks } from "../../model/lock.ts"
import { withStack } from "../promise/rejection.ts"
import type { Runner } from "../promise/runner.ts"
import { type Lease, lease } from "./lease.ts"

type Taken = PromisedLock & Pick<Lease, "loss">

/** The lock's scope lies in the client's, so closing the client aborts the signal and releases the lock. */
const take = async (runner: Runner, name: string, options: LockOptions | undefined): Promise<Taken> => {
  const scope = Scope.forkUnsafe(runner.scope)
  const controller = new AbortController()
  const abort = (reason: unknown): Effect.Effect<void> => Effect.sync(() => controller.abort(reason))
  let releasing: Promise<void> | undefined
  // Not through the runner, whose signals may have aborted by then.
  const release = (): Promise<void> =>
    (releasing ??= Effect.runPromiseWith(runner.context)(Scope.close(scope, Exit.void)))
  const taking = Effect.gen(function* () {
    const { token, lost, loss } = yield* lease(name, options)
    const message = `the lock "${name}" was released, or its client closed`
    yield* Effect.forkScoped(Effect.catch(lost, abort), { startImmediately: true })
    yield* Effect.addFinalizer(() => abort(loss() ?? redisError({ _tag: "Closed", message })))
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
