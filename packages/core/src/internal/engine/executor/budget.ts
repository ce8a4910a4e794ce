import type { LivePolicy } from "../../model/policy/settings.ts"

/** Limits resends to a share of recent traffic, plus a floor for clients with little. */
export class Budget {
  private readonly policy: LivePolicy
  private earned = 0
  private floor = Infinity
  private checkedAt = 0
  private issuedThen = 0

  constructor(policy: LivePolicy) {
    this.policy = policy
  }

  /** `issued` counts all the client's commands so far, so that the hot path need not report each. */
  take(now: number, issued: number): boolean {
    const { ratio, minPerSecond, window } = this.policy.settings.budget
    if (minPerSecond === Infinity) return true
    const elapsed = Math.max(0, now - this.checkedAt)
    const recent = (issued - this.issuedThen) * (elapsed > window ? window / elapsed : 1)
    this.earned = (elapsed > 0 ? this.earned * Math.exp(-elapsed / window) : this.earned) + recent * ratio
    const fullFloor = minPerSecond === 0 ? 0 : Math.max(1, (minPerSecond * window) / 1000)
    this.floor = Math.min(fullFloor, this.floor + (elapsed * minPerSecond) / 1000)
    this.checkedAt += elapsed
    this.issuedThen = issued
    if (this.earned >= 1) this.earned--
    else if (this.floor >= 1) this.floor--
    else return false
    return true
  }
}
