import * as Effect from "effect/Effect"
import { type Connection, connectionLost } from "../connection/connection.ts"
import type { Runtime } from "../runtime.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import { fateOf, inspect } from "./fence.ts"
import type { Conditions } from "./conditions.ts"
import type { Parcel } from "./parcel.ts"
import { Outbox } from "./outbox.ts"

/** How long a reply may lag behind the server's word that it is no longer blocking the client. */
const replyGrace = 500

/** What a lease needs of the node that lends it. */
export interface Lender {
  readonly connection: Connection | undefined
  readonly conditions: Conditions
  readonly isLeaving: boolean
}

/** The exclusive use of one connection. It never reconnects: what depends on the connection's state ends with it. */
export class Lease<N> {
  readonly node: N
  readonly connection: Connection
  private readonly lender: Lender
  private readonly runtime: Runtime
  private readonly outbox: Outbox
  private readonly checkup = new CallbackTimer(() => this.check())
  private giveBack: (() => void) | undefined
  private readonly stopMourning: () => void

  constructor(runtime: Runtime, node: N & Lender, connection: Connection, giveBack: () => void) {
    this.runtime = runtime
    this.node = this.lender = node
    this.connection = connection
    this.giveBack = giveBack
    this.outbox = new Outbox(runtime)
    this.outbox.attach(connection)
    connection.onActivity = () => {
      this.outbox.flush()
      node.conditions.check()
    }
    this.stopMourning = connection.onDeath(() => this.returnUnsent())
  }

  submit(parcel: Parcel): void {
    this.outbox.add(parcel)
    if (this.connection.death !== undefined || this.giveBack === undefined || this.lender.isLeaving) this.returnUnsent()
    else this.scheduleCheckup(this.runtime.policy.settings.health.silence)
  }

  /** Returns the connection to the pool, which destroys it if replies are still owed. */
  release(): void {
    const giveBack = this.giveBack
    if (giveBack === undefined) return
    this.giveBack = undefined
    this.runtime.timers.cancel(this.checkup)
    this.stopMourning()
    this.outbox.attach(undefined)
    this.returnUnsent()
    giveBack()
  }

  private returnUnsent(): void {
    const reason = this.connection.death ?? connectionLost("the lease has ended")
    for (const parcel of this.outbox.waiting.toArray()) parcel.onUnsent(reason)
  }

  private scheduleCheckup(delay: number): void {
    if (this.giveBack !== undefined) this.runtime.timers.arm(this.checkup, this.runtime.timers.now() + delay)
  }

  /** Silence is normal for a blocked client, so the server is asked what it is doing with this one. */
  private check(): void {
    const { connection, lender: node, runtime } = this
    const { progressAt } = connection
    const { silence, idlePing } = runtime.policy.settings.health
    if (connection.receivers.count === 0) return
    if (node.connection === undefined) return this.scheduleCheckup(silence)
    const isStuck = (): boolean => connection.receivers.count > 0 && connection.progressAt === progressAt
    const giveUp = (): void => {
      if (!isStuck()) return this.scheduleCheckup(silence)
      connection.destroy(connectionLost("the connection was stuck"), fateOf(connection, runtime.policy.settings))
    }
    const checked = Effect.matchEffect(inspect(connection, node.connection), {
      // The connection that asked may have been as stuck as this one.
      onFailure: () => Effect.sync(() => this.scheduleCheckup(Math.min(silence, replyGrace))),
      onSuccess: (verdict) =>
        verdict === "idle" ? runtime.after(replyGrace, giveUp) : Effect.sync(() => this.scheduleCheckup(idlePing))
    })
    runtime.fork(checked)
  }
}
