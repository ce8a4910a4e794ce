import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Pull from "effect/Pull"
import * as Schedule from "effect/Schedule"
import { RedisError } from "../errors.ts"
import { type BlockMarks, CurrentBlock } from "./block.ts"
import { defaults } from "./layout.ts"
import { overlay } from "./merge.ts"
import type { CommandPolicy, Policy, RetryOptions } from "./model.ts"
import { type Block, CurrentOverrides, generalSettings, type Overrides } from "./override.ts"
import { CompiledRules } from "./rules.ts"
import { decodeRetryOptions } from "./schema.ts"

const monotonicMillis = Effect.map(Clock.monotonicTimeNanos, (nanos) => Number(nanos) / 1e6)

/** A rerun would swallow a defect or another error that came with the failure. */
const soleRedisError = (cause: Cause.Cause<unknown>): RedisError | undefined => {
  const reasons = cause.reasons.filter((reason) => !Cause.isInterruptReason(reason))
  const errors = reasons.flatMap((reason) =>
    Cause.isFailReason(reason) && reason.error instanceof RedisError ? [reason.error] : []
  )
  return errors.length === reasons.length ? errors[0] : undefined
}

/** Gives a function that waits for a block's next run, or fails with the error if there is to be none. */
const makePause = Effect.fnUntraced(function* (rules: CompiledRules, deadline: number, mayRerun: () => boolean) {
  const step = yield* Schedule.toStep(rules.schedule)
  let count = 0
  return Effect.fnUntraced(function* (error: RedisError) {
    count++
    yield* rules.onFailure?.(error, count) ?? Effect.void
    if (count >= rules.maxAttempts || !mayRerun() || !rules.retries(error)) return yield* error
    const [, delay] = yield* Pull.catchDone(step(yield* Clock.currentTimeMillis, error), () => Effect.fail(error))
    if ((yield* monotonicMillis) + Duration.toMillis(delay) >= deadline) return yield* error
    yield* Effect.logDebug(`Running a Redis block again after attempt ${count}: ${error.message}`)
    yield* Effect.sleep(delay)
    // A fiber that the block detached may have written in the meantime.
    if (!mayRerun()) return yield* error
  })
})

/** The client's policy, under the overrides around the block, under the block's own options. */
const rulesOf = (policy: Policy, outer: Overrides | undefined, options: RetryOptions): CompiledRules => {
  const { total, rerunAfterWrite: _, ...own } = options
  const levels = [...generalSettings(outer), { timeout: { total }, retry: own }]
  const merged = levels.reduce<CommandPolicy>(overlay, policy)
  // The commands have already shown their failures to the policy's hook.
  return new CompiledRules({ ...merged, retry: { ...merged.retry, onFailure: own.onFailure } })
}

export const retry: <A, E, R>(
  self: Effect.Effect<A, E, R>,
  options?: RetryOptions
) => Effect.Effect<A, E | RedisError, R> = Effect.fnUntraced(function* <A, E, R>(
  self: Effect.Effect<A, E, R>,
  input: RetryOptions = {}
) {
  const options = yield* Effect.fromResult(decodeRetryOptions(input, "an option of Policy.retry"))
  const outer = yield* CurrentOverrides
  // Only the outermost block retries. The commands of a block inside it leave their marks on it.
  if (outer?.block?.open) return yield* self

  const block: Block = { policy: defaults, open: true }
  const marks: BlockMarks = { wrote: false, unknownWrite: false }
  const mayRerun = () => options.rerunAfterWrite === true || !(marks.wrote || marks.unknownWrite)
  const marked = self.pipe(
    Effect.provideService(CurrentBlock, marks),
    Effect.provideService(CurrentOverrides, { level: undefined, outer, block })
  )
  // A fiber of its own ends the run's child fibers with it, so that their writes are marked before the verdict.
  const run = Effect.acquireUseRelease(
    Effect.forkChild(marked, { startImmediately: true }),
    Fiber.join,
    Fiber.interrupt
  )
  const started = yield* monotonicMillis
  let pause: Effect.Success<ReturnType<typeof makePause>> | undefined

  const recover = Effect.fnUntraced(function* (error: RedisError) {
    if (pause === undefined) {
      const rules = rulesOf(block.policy, outer, options)
      pause = yield* makePause(rules, started + rules.totalTimeout, mayRerun)
    }
    yield* Effect.tapError(pause(error), () => Effect.sync(() => marks.warn?.()))
  })
  const loop: Effect.Effect<A, E | RedisError, R> = Effect.catchCause(run, (cause) => {
    const error = soleRedisError(cause)
    return error === undefined ? Effect.failCause(cause) : Effect.andThen(recover(error), loop)
  })
  const close = Effect.sync(() => {
    block.open = false
  })
  return yield* Effect.ensuring(loop, close)
})
