import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { RedisError } from "../../model/errors.ts"
import type { Request } from "./request.ts"
import type { Sink } from "./ticket.ts"

/**
 * The two methods that `Effect.callback` is built on. Calling them ourselves spares its closures and its finalizer,
 * which are a quarter of a command's cost. They are not public, so they are used only if they pass `behaves`.
 */
export interface Suspendable extends Fiber.Fiber<unknown, unknown> {
  /** Suspends. `onResume` runs before the fiber goes on, for whatever reason. */
  yieldWith(onResume: () => void): Effect.Effect<never>
  evaluate(effect: Effect.Effect<unknown, unknown>): void
  readonly supervisor: unknown
}

const behaves = (): boolean => {
  let resumes = 0
  const suspended = (): Suspendable =>
    Effect.runFork(
      Effect.withFiber((fiber) => (fiber as Suspendable).yieldWith(() => resumes++))
    ) as unknown as Suspendable
  try {
    const [answered, interrupted] = [suspended(), suspended()]
    if (resumes > 0 || answered.pollUnsafe() !== undefined) return false
    answered.evaluate(Exit.succeed("reply"))
    interrupted.interruptUnsafe()
    const [first, second] = [answered.pollUnsafe(), interrupted.pollUnsafe()]
    return resumes === 2 && first?._tag === "Success" && first.value === "reply" && second?._tag === "Failure"
  } catch {
    return false
  }
}

let verdict: boolean | undefined

/** A Supervisor must hear of each wait, which only `Effect.callback` tells it. */
export const canSuspend = (fiber: Fiber.Fiber<unknown, unknown>): fiber is Suspendable =>
  (fiber as Suspendable).supervisor === undefined && (verdict ??= behaves())

/** The sink of a request that is then passed to `suspendOn`. Its `waiter` is the fiber, or a result that came first. */
export const resumeWaiter: Sink<Request> = (exit, request) => {
  if (request.waiter === undefined) request.waiter = exit
  else (request.waiter as Suspendable).evaluate(exit)
}

export const suspendOn = (request: Request, fiber: Suspendable): Effect.Effect<unknown, RedisError> => {
  if (request.waiter !== undefined) return request.waiter as Exit.Exit<unknown, RedisError>
  request.waiter = fiber
  return fiber.yieldWith(request.cancel.bind(request))
}
