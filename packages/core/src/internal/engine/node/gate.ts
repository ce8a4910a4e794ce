import type { RedisError } from "../../model/errors.ts"
import type { Meaning } from "../../model/failure/table.ts"
import type { Connection } from "../connection/connection.ts"
import type { Runtime } from "../runtime.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import type { Outbox } from "./outbox.ts"
import { type Parcel, ParcelList } from "./parcel.ts"

const firstProbeDelay = 20
const maxProbeDelay = 300

/** While a node refuses, its commands wait here and one at a time goes ahead as a probe. */
export class Gate {
  readonly timer = new CallbackTimer(() => this.expire())
  readonly held = new ParcelList()
  /** The refusal in force. */
  refusal: RedisError.Server | undefined = undefined
  private concerns: Meaning["stops"] = undefined
  private readonly runtime: Runtime
  private readonly outbox: Outbox
  private probe: Parcel | undefined = undefined
  private writtenUpTo: { readonly connection?: Connection | undefined; readonly position: number } = { position: 0 }
  private delay = firstProbeDelay

  constructor(runtime: Runtime, outbox: Outbox) {
    this.runtime = runtime
    this.outbox = outbox
  }

  stops(parcel: Parcel): boolean {
    return this.concerns?.(parcel) === true
  }

  /** True when it is news: the first of its kind, or a probe's. */
  noteRefusal(
    parcel: Parcel,
    refusal: RedisError.Server,
    { stops }: Meaning,
    connection: Connection | undefined
  ): boolean {
    const probed = parcel === this.probe
    if (probed) this.probe = undefined
    if (this.refusal?.code === refusal.code) return probed
    this.refusal = refusal
    this.concerns = stops
    this.writtenUpTo = { connection, position: connection?.receivers.tail ?? 0 }
    this.held.moveTo(this.outbox.waiting, (waiting) => !this.stops(waiting))
    this.outbox.waiting.moveTo(this.held, (waiting) => this.stops(waiting))
    this.outbox.schedule()
    this.waitToProbe()
    return true
  }

  /** True when it was the probe's, which ends the refusal. */
  noteAnswer(parcel: Parcel): boolean {
    if (parcel !== this.probe) return false
    this.delay = firstProbeDelay
    this.open()
    return true
  }

  /** Time for a probe. With nothing to probe with, the next commands find out. */
  expire(): void {
    if (this.refusal === undefined) return
    const stillOut = this.probe?.connection !== undefined || this.probe?.list === this.outbox.waiting
    // What was written behind the refused command must be answered first, or the probe would overtake its refusal.
    const { connection, position } = this.writtenUpTo
    const unanswered =
      connection?.death === undefined && ((position - (connection?.receivers.head ?? position)) | 0) > 0
    if (!stillOut && !unanswered) {
      this.probe = this.held.first
      if (this.probe === undefined) return this.open()
      this.held.remove(this.probe)
      this.outbox.add(this.probe)
    }
    this.waitToProbe()
  }

  private open(): void {
    this.refusal = this.concerns = this.probe = undefined
    this.runtime.timers.cancel(this.timer)
    this.held.moveTo(this.outbox.waiting)
    this.outbox.distrust()
    this.outbox.schedule()
  }

  private waitToProbe(): void {
    this.runtime.timers.arm(this.timer, this.runtime.timers.now() + this.runtime.jitter(this.delay))
    this.delay = Math.min(maxProbeDelay, this.delay * 2)
  }
}
