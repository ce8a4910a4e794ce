import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import type { RedisError } from "../errors.ts"
import type { Backoff } from "./model.ts"

/** The bounds of the delay before retry number `retry`, counted from 1. `previous` is the delay before that one. */
export const delayRange = (backoff: Backoff, retry: number, previous: number): readonly [min: number, max: number] => {
  const { base } = backoff
  // Without a cap the delays would overflow, and a random share of Infinity is not a number.
  const cap = Math.min(backoff.cap, Number.MAX_SAFE_INTEGER)
  const doubled = Math.min(cap, base * 2 ** Math.min(retry - 1, 128))
  switch (backoff.kind) {
    case "immediate":
      return [0, 0]
    case "fixed":
      return [base, base]
    case "exponential":
      return [doubled, doubled]
    case "fullJitter":
      return [0, doubled]
    case "equalJitter":
      return [doubled / 2, doubled]
    case "decorrelatedJitter":
      // Drawing below the cap, rather than capping the draw, keeps clients apart once they have reached it.
      return [Math.min(cap, base), Math.min(cap, Math.max(base, previous) * 3)]
  }
}

const backoffSchedule = (backoff: Backoff): Schedule.Schedule<Duration.Duration> =>
  Schedule.fromStep(
    Effect.sync(() => {
      let retry = 0
      let previous = 0
      return () =>
        Effect.map(Random.next, (random): [Duration.Duration, Duration.Duration] => {
          const [min, max] = delayRange(backoff, ++retry, previous)
          previous = min + random * (max - min)
          const delay = Duration.millis(previous)
          return [delay, delay]
        })
    })
  )

/** The delays of a `retry` or `reconnect` section. */
export const scheduleOf = (section: {
  readonly backoff: Backoff
  readonly schedule?: Schedule.Schedule<unknown, RedisError> | undefined
}): Schedule.Schedule<unknown, RedisError> => section.schedule ?? backoffSchedule(section.backoff)
