import type { Engine } from "../engine/index.ts"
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
