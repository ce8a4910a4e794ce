/** What happened in one run, as the invariants need it. */
import type { Result } from "effect"
import type { Policy, RedisError } from "redwheel"
import type { Step } from "./steps.ts"
import type { VirtualTime } from "./virtualTime.ts"

export type Invariant =
  | "deadline"
  | "reply"
  | "resend"
  | "outcome"
  | "unwritten"
  | "atomic"
  | "once"
  | "pop"
  | "confirm"
  | "wait"
  | "lock"
  | "availability"
  | "watch"
  | "freshness"
  | "fence"
  | "order"
  | "messages"
  | "recovery"
  | "leak"
  | "defect"

/** A point in the run. `order` tells apart those in one millisecond. */
export interface Moment {
  readonly at: number
  readonly order: number
}

/** What the policy promised a call. */
export interface Terms {
  /** The longest that it may take, which is in a failover. */
  readonly total: number
  readonly once: boolean
  readonly confirmed: boolean
  readonly maxAttempts: number
  readonly resend: Policy.Policy["retry"]["resend"]
}

/** One run of one step. */
export interface Call {
  readonly fiber: string
  readonly step: Step
  readonly form: "pipeline" | "rerun" | undefined
  readonly start: Moment
  /** Among the members of a pipeline, which share their start. */
  readonly place: number
  /** Its pipeline may issue it only as the earlier members are answered. */
  readonly deferred: boolean
  readonly end: Moment
  readonly terms: Terms
  readonly result: Result.Result<unknown, RedisError> | "interrupted"
}

/** A spell in which the servers changed under the client. */
export interface Upheaval {
  /**
   * A `loss` can drop acknowledged writes, and a `wipe` confirmed ones too. A `stall` can hold up bytes on a connection
   * that stays open. A server that is `full` has answered OOM.
   */
  readonly kinds: ReadonlyArray<"loss" | "wipe" | "failover" | "move" | "stall" | "eviction" | "full">
  readonly from: number
  to: number
}

const tokenPattern = /#\d+/g

/** Every write carries a token such as `#17`, by which it is known on the wire and on the server. */
export const tokensIn = (text: string): ReadonlyArray<string> => text.match(tokenPattern) ?? []

export class History {
  readonly calls: Array<Call> = []
  readonly upheavals: Array<Upheaval> = []
  /** The jobs that were pushed to each list. */
  readonly jobs = new Map<string, ReadonlyArray<string>>()
  readonly violations: Array<{ readonly invariant: Invariant; readonly detail: string }> = []
  readonly counts: Record<string, number> = {}
  readonly trace: Array<string> | undefined
  readonly time: VirtualTime
  private readonly sends = new Map<string, Array<Moment & { readonly connection: string }>>()
  private moments = 0
  private tokens = 0

  constructor(time: VirtualTime, tracing: boolean) {
    this.time = time
    this.trace = tracing ? [] : undefined
  }

  moment(): Moment {
    return { at: this.time.now, order: this.moments++ }
  }

  token() {
    return `#${++this.tokens}`
  }

  noteSend(token: string, connection: string) {
    this.sends.set(token, [...this.sendsOf(token), { ...this.moment(), connection }])
  }

  /** Each time that the client wrote the token to a connection. */
  sendsOf(token: string) {
    return this.sends.get(token) ?? []
  }

  count(what: string) {
    this.counts[what] = (this.counts[what] ?? 0) + 1
  }

  note(who: string, describe: () => string) {
    this.trace?.push(`${String(this.time.now).padStart(6)} ${who.padEnd(9)} ${describe()}`)
  }

  violate(invariant: Invariant, detail: string) {
    this.violations.push({ invariant, detail })
    this.note("VIOLATED", () => `${invariant}: ${detail}`)
  }

  saw(kind: Upheaval["kinds"][number], from = 0, to = Infinity) {
    return this.upheavals.some((spell) => spell.kinds.includes(kind) && spell.from <= to && spell.to >= from)
  }
}
