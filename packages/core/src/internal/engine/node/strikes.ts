import type { RedisClient } from "../../model/client.ts"
import type { LivePolicy } from "../../model/policy/settings.ts"

/** The least time between two dials that look for a writable server behind the same address. */
const readonlyRedialGap = 500

/** Counts what goes wrong on one connection, and says when that is enough to replace it. */
export class Strikes {
  /** Timeouts and refusals since the last answer. */
  inARow = 0
  recycledAt = -Infinity
  private readonly policy: LivePolicy
  private timeouts: Array<number> = []

  constructor(policy: LivePolicy) {
    this.policy = policy
  }

  noteTimeout(now: number): "timeouts" | "failures" | undefined {
    const { maxTimeouts, timeoutWindow } = this.policy.settings.health
    if (maxTimeouts !== Infinity) this.timeouts.push(now)
    while (this.timeouts.length > maxTimeouts || this.timeouts[0] < now - timeoutWindow) this.timeouts.shift()
    const inARow = this.noteFailure()
    return this.timeouts.length >= maxTimeouts ? "timeouts" : inARow
  }

  noteFailure(): "failures" | undefined {
    return ++this.inARow >= this.policy.settings.health.maxConsecutiveFailures ? "failures" : undefined
  }

  reset(): void {
    this.inARow = 0
    this.timeouts = []
  }

  /** Has it been long enough since the last try to replace the connection? */
  allow(why: RedisClient.RecycleReason, now: number): boolean {
    const { quietPeriod } = this.policy.settings.health
    const gaps = { stuck: 0, requested: 0, readonly: readonlyRedialGap, timeouts: quietPeriod, failures: quietPeriod }
    return now - this.recycledAt >= gaps[why]
  }
}
