import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { RedisError } from "#core/RedisError"
import type { Client } from "#core/RedisPromise"

/** For a mistake that is found before anything is sent. */
export const invalid = (_tag: "InvalidArgument" | "InvalidConfig", message: string): RedisError =>
  new RedisError({
    reason: { _tag, message },
    command: undefined,
    node: undefined,
    attempts: 0,
    outcome: "NotExecuted"
  })

export const requireClient = (adapter: string, client: Client): Client => {
  if (typeof client?.withOptions === "function") return client
  const remedy = "`await RedisPromise.connect(…)` or `yield* RedisPromise.make`"
  throw invalid("InvalidArgument", `Adapters.${adapter} takes the client of ${remedy}`)
}

const hasReason =
  (...tags: ReadonlyArray<RedisError.Reason["_tag"]>) =>
  (error: unknown): boolean =>
    error instanceof RedisError && tags.includes(error.reason._tag)

/** The server is out of reach for now. */
export const isOutage: (error: unknown) => boolean = hasReason(
  "ConnectFailed",
  "ConnectionLost",
  "Timeout",
  "Routing",
  "CircuitOpen",
  "QueueFull"
)

/** A write that may not have run, or that a failover may yet undo. */
export const isInDoubt = (error: unknown): boolean =>
  error instanceof RedisError && (error.outcome === "Unknown" || error.reason._tag === "Unconfirmed")

/** The client takes no more commands. */
export const isEnded: (error: unknown) => boolean = hasReason("Closed", "GaveUp")

/** Outlasts any outage, for the steps that a library takes once and never tries again. */
export const patiently = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.retry(effect, { while: isOutage, schedule: Schedule.spaced("1 second") })

/** Libraries know a server's error by how its message starts, as with `NOSCRIPT`. */
export const inServerWords = (error: unknown): Error =>
  error instanceof RedisError && error.reason._tag === "Server"
    ? Object.assign(new Error(error.reason.message, { cause: error }), { name: "ReplyError" })
    : (error as Error)
