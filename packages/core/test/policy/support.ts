import { Duration, Effect, Logger, Schedule } from "effect"
import { redisError } from "../../src/internal/model/errors.ts"

export const lost = redisError({ _tag: "ConnectionLost", message: "cut" })
export const serverError = (code: string) => redisError({ _tag: "Server", code, message: code })

/** The message of the `InvalidConfig` that an Effect fails with. */
export const refusal = (effect) =>
  Effect.map(Effect.flip(effect), ({ reason }) => (reason._tag === "InvalidConfig" ? reason.message : reason._tag))

/** The first delays of a Schedule, in milliseconds. */
export const delaysOf = Effect.fnUntraced(function* (schedule, count: number) {
  const step = yield* Schedule.toStep(schedule)
  const steps = yield* Effect.replicateEffect(
    Effect.suspend(() => step(0, lost)),
    count
  )
  return steps.map(([, delay]) => Duration.toMillis(delay))
})

export const captureWarnings = () => {
  const warnings: Array<string> = []
  const logger = Logger.make(({ logLevel, message }) => {
    if (logLevel === "Warn") warnings.push(String(message))
  })
  return { warnings, logging: Effect.provide(Logger.layer([logger])) }
}

/** Waits, on the real clock, until something has come about. */
export const until = (condition: () => boolean) =>
  Effect.sync(condition).pipe(
    Effect.repeat({ until: (done) => done, schedule: Schedule.spaced(2) }),
    Effect.timeout("20 seconds")
  )
