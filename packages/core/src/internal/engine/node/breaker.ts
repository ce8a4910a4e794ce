import type { Runtime } from "../runtime.ts"

/** A node's circuit breaker. When the cooldown has passed it lets one command through, whose fate decides. */
export class Breaker {
  /** Failures since the last answer. */
  failures = 0
  private readonly runtime: Runtime
  private openUntil = 0

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  get isOpen(): boolean {
    const { enabled, failures } = this.runtime.policy.settings.breaker
    return enabled && this.failures >= failures
  }

  /** Open, and not yet due for a trial. */
  get isCooling(): boolean {
    return this.isOpen && this.runtime.timers.now() < this.openUntil
  }

  admits(): boolean {
    if (this.isCooling) return false
    if (this.isOpen) this.startCooldown()
    return true
  }

  noteFailure(): void {
    if (++this.failures === this.runtime.policy.settings.breaker.failures) this.startCooldown()
  }

  private startCooldown(): void {
    this.openUntil = this.runtime.timers.now() + this.runtime.policy.settings.breaker.cooldown
  }
}
