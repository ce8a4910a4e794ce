import { delayRange } from "./backoff.ts"
import type { Backoff, CommandPolicy } from "./model.ts"

/** By this retry every kind of backoff has stopped growing, or has outgrown any deadline. */
const settled = 64

export interface DelayBounds {
  readonly min: number
  readonly max: number
}

/** The bounds of the first delays. All later ones equal the last. */
const boundsOf = (backoff: Backoff): Array<DelayBounds> => {
  let previous = 0
  return Array.from({ length: settled }, (_, index) => {
    const [min, max] = delayRange(backoff, index + 1, previous)
    previous = max
    return { min, max }
  })
}

/** Attempts that each take `attemptTime`: how many start before the deadline, and when the last one ends. */
const play = (policy: CommandPolicy, attemptTime: number, delays: ReadonlyArray<number>) => {
  const { maxAttempts } = policy.retry
  const { total } = policy.timeout
  let attempts = 1
  let end = attemptTime
  for (const delay of delays) {
    if (attempts >= maxAttempts || end + delay >= total) return { attempts, end }
    attempts++
    end += delay + attemptTime
  }
  const delay = delays[delays.length - 1]
  const fitting = Math.max(0, Math.ceil((total - end - delay) / (delay + attemptTime)))
  const more = Math.min(maxAttempts - attempts, fitting)
  return { attempts: attempts + more, end: delay + attemptTime === 0 ? end : end + more * (delay + attemptTime) }
}

/** What a command's timeouts and retries add up to. Times are milliseconds; any figure may be `Infinity`. */
export interface Timeline {
  /** The most attempts that fit before the deadline: each fails at once and each delay is the shortest. */
  readonly attempts: number
  /** The attempts that are made when each one times out and each delay is the longest. */
  readonly attemptsWhenSilent: number
  /** The bounds of the delay before each retry, for the first 64 at most. */
  readonly delays: ReadonlyArray<DelayBounds>
  /** The longest a caller can wait while a lone server is down. Block time comes on top. */
  readonly worstCase: number
  /** The same while a failover can be expected, or a node gives a passing refusal. */
  readonly worstCaseInFailover: number
  /** The longest a caller can wait for a server that is connected and never answers a read. */
  readonly worstCaseWhenSilent: number
}

export const timelineOf = (policy: CommandPolicy): Timeline => {
  const { retry, timeout } = policy
  // A Schedule is code, so its delays could be anything.
  const bounds = boundsOf(retry.backoff).map((known) =>
    retry.schedule === undefined ? known : { min: 0, max: Infinity }
  )
  const shortest = bounds.map(({ min }) => min)
  const longest = bounds.map(({ max }) => max)
  const { attempts } = play(policy, 0, shortest)
  const silent = retriesTimeouts(policy) ? policy : { ...policy, retry: { ...retry, maxAttempts: 1 } }
  // Shorter delays can let in an attempt that the longest would not, so the deadline is only applied afterwards.
  const mostSilent = play(silent, timeout.attempt, shortest).attempts
  const unbounded = {
    ...silent,
    retry: { ...retry, maxAttempts: mostSilent },
    timeout: { ...timeout, total: Infinity }
  }
  const slowest = play(unbounded, timeout.attempt, longest)
  return {
    attempts,
    attemptsWhenSilent: play(silent, timeout.attempt, longest).attempts,
    delays: bounds.slice(0, attempts - 1),
    worstCase: timeout.total,
    worstCaseInFailover: Math.max(timeout.total, timeout.failover ?? 0),
    worstCaseWhenSilent: slowest.attempts < mostSilent ? timeout.total : Math.min(timeout.total, slowest.end)
  }
}

/** Whether an attempt that timed out can be followed by another. */
export const retriesTimeouts = ({ retry }: CommandPolicy): boolean =>
  retry.maxAttempts > 1 &&
  retry.resend !== "none" &&
  (retry.when !== undefined || [...retry.on.reasons, ...retry.alsoOn.reasons].includes("Timeout"))
