import { type Engine, isPassing } from "../engine/index.ts"
import type { Reason } from "../model/errors.ts"

/**
 * Will every further dial fail in the same way? What waits without a deadline must then end. A credentials provider is
 * asked on each dial, so it can still mend a refusal.
 */
export const isHopeless = (reason: Reason | undefined, engine: Engine): boolean => {
  if (reason?._tag === "Timeout") return isHopeless(reason.cause, engine)
  if (reason?._tag === "Auth") return !engine.runtime.profile.hasProvider
  return reason?._tag === "InvalidConfig" || reason?._tag === "GaveUp"
}

/** The client's own limits, which ease as the outage behind them ends. */
const crowding: ReadonlySet<string> = new Set(["CircuitOpen", "PoolExhausted", "QueueFull"])

/** UNBLOCKED is also what a blocked reader gets when its stream is deleted. OOM can stop the group's creation. */
const passingCodes: ReadonlySet<string> = new Set(["NOREPLICAS", "OOM", "UNBLOCKED"])

/** Should what waits without a deadline try again after this? */
export const mayPass = (reason: Reason, engine: Engine): boolean => {
  switch (reason._tag) {
    case "Server":
      // A client that follows redirects does not fail with one.
      return passingCodes.has(reason.code) || (isPassing(reason) && !/^(MOVED|ASK)$/.test(reason.code))
    case "Protocol":
      // An entry that is too large would be so again.
      return reason.limit === undefined
    case "Unconfirmed":
      return true
    case "Auth":
    case "Timeout":
      return !isHopeless(reason, engine)
    default:
      return isPassing(reason) || crowding.has(reason._tag)
  }
}
