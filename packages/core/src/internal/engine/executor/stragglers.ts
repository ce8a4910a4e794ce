import type { Timers } from "../../ground/wheel/timers.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import type { Rules } from "../../model/policy/settings.ts"
import type { Runtime } from "../runtime.ts"
import type { Pending } from "./pending.ts"

const sweepDelay = 250

/** Nothing can be due for such a command before the next sweep. */
export const canStartUntimed = ({ attemptTimeout, totalTimeout, hedgeDelay }: Rules): boolean =>
  attemptTimeout > sweepDelay && totalTimeout > sweepDelay && hedgeDelay > sweepDelay

/**
 * A command that is written at once and answered soon needs no timer and no clock read of its own. One timer finds
 * those that are still unanswered and gives each its own, counted from its flush, so that none expires late.
 */
export class Stragglers {
  private readonly timers: Timers
  private readonly timer: CallbackTimer

  constructor(runtime: Runtime, pending: Pending) {
    this.timers = runtime.timers
    this.timer = new CallbackTimer(() => pending.forEach((request) => request.startClock()))
    runtime.own(this.timer)
  }

  /** An untimed request is on its way. */
  expect(): void {
    if (this.timer.nextTimer === undefined) this.timers.arm(this.timer, this.timers.now() + sweepDelay)
  }
}
