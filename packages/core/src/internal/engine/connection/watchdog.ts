import type { LivePolicy } from "../../model/policy/settings.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import type { Connection } from "./connection.ts"

export interface WatchdogListener {
  /** The connection owes replies and has made no progress for the policy's `silence`. Repeats while that lasts. */
  onSilent(): void
  onLatency(millis: number): void
  /** Comes about once in each idle period, whether or not the connection is idle. */
  onRound(): void
}

/** A connection is overdue after this share of the silence that makes it suspect. */
const overdueShare = 1 / 50
const minRoundGap = 1000

/** Notices a connection that has gone quiet, and pings an idle one so that it can. */
export class Watchdog {
  private readonly timer = new CallbackTimer((now) => this.expire(now))
  private readonly connection: Connection
  private readonly timers: Timers
  private readonly policy: LivePolicy
  private readonly listener: WatchdogListener
  /** Armed for silence rather than for the idle ping. It stays so between commands, which keeps them cheap. */
  private listening = false
  private roundAt: number

  constructor(connection: Connection, timers: Timers, policy: LivePolicy, listener: WatchdogListener) {
    this.connection = connection
    this.timers = timers
    this.policy = policy
    this.listener = listener
    this.roundAt = timers.now()
    connection.onStale = () => this.ping()
    connection.onOwing = () => {
      if (!this.listening && policy.settings.health.silence !== Infinity) this.rearm()
    }
    this.rearm()
    connection.onDeath(() => timers.cancel(this.timer))
  }

  /** Also for when the policy has changed. */
  rearm(): void {
    const { silence, idlePing } = this.policy.settings.health
    this.connection.patience = silence * overdueShare
    this.connection.maxIdle = idlePing
    this.listening = this.connection.receivers.count > 0
    if (this.connection.death !== undefined) return
    // With `silence` switched off, the idle ping still needs its turn.
    const due = this.due()
    this.timers.arm(this.timer, due === Infinity ? this.timers.now() + idlePing : due)
  }

  private expire(now: number): void {
    this.check(now)
    if (now - this.roundAt < Math.max(minRoundGap, this.policy.settings.health.idlePing)) return
    this.roundAt = now
    this.listener.onRound()
  }

  private check(now: number): void {
    if (now < this.due()) return this.rearm()
    if (this.connection.receivers.count > 0) {
      this.timers.arm(this.timer, now + this.policy.settings.health.silence)
      return this.listener.onSilent()
    }
    this.listening = false
    this.timers.arm(this.timer, now + this.policy.settings.health.idlePing)
    this.connection.shrink()
    this.ping()
  }

  private ping(): void {
    const sentAt = this.timers.now()
    this.connection.putOnTrial()
    this.connection.send(["PING"], (_, lost) => {
      if (lost === undefined) this.listener.onLatency(this.timers.now() - sentAt)
    })
  }

  private due(): number {
    const { connection } = this
    const { silence, idlePing } = this.policy.settings.health
    if (connection.receivers.count === 0) return connection.progressAt + idlePing
    return Math.max(connection.progressAt, connection.blockedUntil) + silence
  }
}
