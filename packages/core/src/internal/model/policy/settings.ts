import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { RedisError } from "../errors.ts"
import type { Spec } from "../command/spec.ts"

/** The most dangerous class of command that is sent again after an unknown outcome. */
export type Resend = "none" | "reads" | "idempotent" | "convergent" | "all"

/** Which nodes of a cluster or a Sentinel group serve reads. */
export type ReadFrom =
  | "primary"
  | "primaryPreferred"
  | "replica"
  | "replicaPreferred"
  | "any"
  | "lowestLatency"
  | "sameZone"

/** What the replicas must have done before a write succeeds. */
export interface Confirm {
  readonly replicas: number
  readonly timeout: number
  readonly fsync: boolean
}

/** The policy for one command, with every level of precedence applied. Times are milliseconds, or `Infinity`. */
export interface Rules {
  readonly attemptTimeout: number
  readonly totalTimeout: number
  /** Takes the place of `totalTimeout` once a failover can be expected. It is never the shorter. */
  readonly failoverTimeout: number
  /** A write that cannot be resent outlasts its attempt timeout. */
  readonly listens: boolean
  readonly once: boolean
  readonly confirm: Confirm
  readonly maxAttempts: number
  readonly resend: Resend
  /** The delays between attempts. It may end early; the executor applies `maxAttempts` and the deadline. */
  readonly schedule: Schedule.Schedule<unknown, RedisError>
  /** Is this kind of failure retried? Whether a resend is safe is decided apart from this, and has the last word. */
  retries(error: RedisError): boolean
  /** No code of the user's sees its failures, so one answer serves all commands that fail alike. */
  readonly isData: boolean
  readonly onFailure: ((error: RedisError, count: number) => Effect.Effect<void>) | undefined
  /** When a read is also sent to a second node. `Infinity` when hedging is off. */
  readonly hedgeDelay: number
}

/** The parts of the policy that belong to a client rather than a command. Times are milliseconds, or `Infinity`. */
export interface Settings {
  readonly connectTimeout: number
  readonly reconnect: {
    readonly schedule: Schedule.Schedule<unknown, RedisError>
    readonly initialAttempts: number
    readonly giveUpAfter: number
    readonly fence: boolean
  }
  readonly health: {
    readonly silence: number
    readonly idlePing: number
    readonly maxTimeouts: number
    readonly timeoutWindow: number
    readonly maxConsecutiveFailures: number
    readonly quietPeriod: number
  }
  readonly queue: { readonly maxCommands: number; readonly maxBytes: number; readonly drainTimeout: number }
  readonly budget: { readonly ratio: number; readonly minPerSecond: number; readonly window: number }
  readonly breaker: { readonly enabled: boolean; readonly failures: number; readonly cooldown: number }
  readonly pool: {
    readonly maxTotal: number
    readonly minIdle: number
    readonly maxIdle: number
    readonly maxWait: number
    readonly idleTimeout: number
    readonly evictionInterval: number
    readonly testOnBorrow: boolean
    readonly testOnReturn: boolean
    readonly testWhileIdle: boolean
  }
  readonly topology: {
    readonly discovery: boolean
    readonly refreshInterval: number
    readonly minRefreshGap: number
    readonly ask: "seeds" | "known"
    readonly sources: number
    readonly maxRedirects: number
    readonly readFrom: ReadFrom
  }
  readonly cache: { readonly maxEntries: number; readonly maxBytes: number; readonly maxAge: number }
}

/** A client's policy as it stands now. It is replaced whole when an update arrives. */
export interface LivePolicy {
  readonly settings: Settings
  /** On the hot path: cached for each spec, and for each override in the fiber's context. */
  rules(spec: Spec, context: Context.Context<never>): Rules
  /** Calls back after each accepted update. */
  onChange(listener: () => void): void
}
