import * as Clock from "effect/Clock"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { redisError } from "#core/model"
import type { RedisError } from "#core/RedisError"

const liveClock = Clock.Clock.defaultValue()

/** Long enough for a failover on a busy machine, and shorter than a typical test timeout. */
export const patience: Duration.Input = "40 seconds"

/** Processes and sockets do not follow a `TestClock`, so waiting for them must not either. */
export const live = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(effect, Clock.Clock, liveClock)

/** Fails with `Timeout` after that much real time. */
export const within = <A, R>(
  effect: Effect.Effect<A, RedisError, R>,
  duration: Duration.Input,
  message: () => string
): Effect.Effect<A, RedisError, R> =>
  live(
    Effect.timeoutOrElse(effect, {
      duration,
      orElse: () =>
        Effect.fail(redisError({ _tag: "Timeout", phase: "total", message: message() }, { outcome: "Unknown" }))
    })
  )

/** Polls until the condition holds. A failed poll counts as "not yet", since a node may be starting or failing over. */
export const waitUntil = (
  what: string,
  condition: Effect.Effect<boolean, RedisError>,
  limit: Duration.Input = patience
): Effect.Effect<void, RedisError> =>
  Effect.suspend(() => {
    let lastFailure = ""
    const poll = Effect.catch(condition, (error) => {
      lastFailure = ` (last failure: ${error.message})`
      return Effect.succeed(false)
    })
    const loop: Effect.Effect<void> = Effect.flatMap(poll, (holds) => (holds ? Effect.void : Effect.delay(loop, 25)))
    return within(loop, limit, () => `gave up waiting until ${what}${lastFailure}`)
  })
