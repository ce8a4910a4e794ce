/** On stock servers and the default policy, a failover is a delay. */
import type { RedisError } from "redwheel"
import { errorOf, type Evidence, isConfirmed } from "./evidence.ts"
import type { Call } from "./history.ts"
import { issuedBefore } from "./order.ts"

const causesOf = (error: RedisError): ReadonlyArray<RedisError> =>
  error.reason._tag === "PartialFailure" ? error.reason.failures.map((failure) => failure.error) : [error]

export const checkAvailability = ({ scenario, history, isOnce, mayRepeat }: Evidence) => {
  const keysOf = ({ step }: Call) => [
    ...step.writes.map(({ key }) => key),
    ...(step.reads ?? []),
    ...(step.touches ?? [])
  ]
  /** The later writes to its keys that went out while it was pending. The commit of a watch is later than its call. */
  const followersOf = (call: Call) =>
    history.calls.filter(
      (other) =>
        other !== call &&
        (!issuedBefore(other, call) || other.step.kind === "watch") &&
        other.step.writes.some(
          ({ key, token }) => keysOf(call).includes(key) && history.sendsOf(token)[0]?.order < call.end.order
        )
    )

  const isExcused = (call: Call, { reason, outcome, message }: RedisError) => {
    const { step, start, end, form } = call
    if (step.fails || reason._tag === "Conflict") return true
    const lost = history.saw("loss", 0, end.at)
    if (step.kind === "wait") return true
    if (isOnce(call)) {
      // Its record proves nothing if it may have been evicted, or if the key has left it behind in a failover.
      const evicted = history.saw("eviction", 0, end.at) || (scenario.evicts && lost)
      const parted = history.saw("move", start.at, end.at) && history.saw("failover", start.at, end.at)
      if (outcome === "Unknown" && (evicted || parted)) return true
    }
    const mayBePassed = step.safety !== "read" || form === "pipeline"
    if (mayBePassed && message.includes("has passed it")) {
      // Under `once`, writes that are all still pending can all be sent again, in their order.
      // An unconfirmed member of a pipeline settles as it is answered, though its caller hears later.
      const settledFirst = (other: Call) =>
        other.end.order < call.end.order || (other.form === "pipeline" && isConfirmed(call) && !isConfirmed(other))
      return followersOf(call).some((other) => !call.terms.once || !isOnce(other) || settledFirst(other))
    }
    if (step.safety === "read" || isOnce(call) || mayRepeat(call)) return false
    return outcome === "Unknown" || (reason._tag === "Unconfirmed" && history.saw("failover", start.at, end.at))
  }

  // The prober sets timeouts of its own.
  for (const call of history.calls.filter(({ fiber }) => fiber !== "prober")) {
    const error = errorOf(call)
    if (error === undefined && call.end.at - call.start.at > 10_000) history.count("failovers waited out")
    for (const cause of error === undefined ? [] : causesOf(error)) {
      if (!isExcused(call, cause)) history.violate("availability", `${call.step.label}: ${cause.message}`)
    }
  }
}
