import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { RedisError } from "../errors.ts"
import type { Confirm, ReadFrom, Resend, Settings } from "./settings.ts"

/** No limit. JSON has no `Infinity`, so it is also a word. */
export type Infinite = "infinite" | "Infinity"

/** Milliseconds, a text such as `"250ms"`, `"2s"` or `"2 seconds"`, `"infinite"`, or any `Duration.Input`. */
export type DurationInput = Duration.Input | `${number}${"" | " "}${"ms" | "s" | "m" | "h" | "d"}` | Infinite

type CountInput = number | Infinite
type SizeInput = CountInput | `${number}${"" | " "}${"B" | "kB" | "MB" | "GB" | "KiB" | "MiB" | "GiB"}`
type Optional<T> = { readonly [K in keyof T]?: T[K] | undefined }

/** How the delay grows from `base` to `cap`. */
export type BackoffKind = "immediate" | "fixed" | "exponential" | "fullJitter" | "equalJitter" | "decorrelatedJitter"

/** The delays between tries, in milliseconds. */
export interface Backoff {
  readonly kind: BackoffKind
  readonly base: number
  readonly cap: number
}

type BackoffInput = Optional<{ kind: BackoffKind; base: DurationInput; cap: DurationInput }>

/** The reasons that another try could mend. */
export type RetryReason = Exclude<
  RedisError.Reason["_tag"],
  | "InvalidArgument"
  | "InvalidConfig"
  | "CrossSlot"
  | "PartialFailure"
  | "Overflow"
  | "Unconfirmed"
  | "GaveUp"
  | "Closed"
>

/** A set of failures: by reason, and by the first word of a server error. */
export interface Failures {
  readonly reasons: ReadonlyArray<RetryReason>
  readonly codes: ReadonlyArray<string>
}

export interface CodeSchedule {
  /** Takes the place of `backoff`. Only in code. */
  readonly schedule?: Schedule.Schedule<unknown, RedisError> | undefined
}

export interface RetryCode extends CodeSchedule {
  /** Decides whether a failure is retried. `listed` is what `on` and `alsoOn` say. Only in code. */
  readonly when?: ((error: RedisError, listed: boolean) => boolean) | undefined
  /** Sees each failed attempt and how many there have been. Only in code. */
  readonly onFailure?: ((error: RedisError, count: number) => Effect.Effect<unknown> | void) | undefined
}

/** When and how often a command is tried again. */
export interface RetryInput extends RetryCode {
  /** Counts the first attempt. */
  readonly maxAttempts?: CountInput | undefined
  /** The most dangerous class of command that is sent again after an unknown outcome. */
  readonly resend?: Resend | undefined
  /** Treats every write as if it were in `Redis.once`. */
  readonly once?: boolean | undefined
  readonly backoff?: BackoffInput | undefined
  /** Each list given here replaces that list of what is retried. */
  readonly on?: Optional<Failures> | undefined
  /** Extends what is retried. */
  readonly alsoOn?: Optional<Failures> | undefined
}

/** What `Policy.retry` takes. Whatever is left out comes from the policy of the client that the block ran on. */
export interface RetryOptions extends Omit<RetryInput, "resend" | "once"> {
  /** No new run starts later than this after the first did. Defaults to `timeout.total`. */
  readonly total?: DurationInput | undefined
  /** Run the block again even if a write in it ran, or may have. That write can then happen twice. */
  readonly rerunAfterWrite?: boolean | undefined
}

/** When a write counts as made. */
export interface ConfirmInput {
  /** How many replicas must have it. */
  readonly replicas?: number | undefined
  /** How long to wait for them. After a failover, `timeout.failover` applies instead. */
  readonly timeout?: DurationInput | undefined
  /** They must have synced it to disk; with no `replicas`, the primary must. Needs Redis 7.2 and `appendonly yes`. */
  readonly fsync?: boolean | undefined
}

type TimeoutInput = { attempt: DurationInput; total: DurationInput; failover: DurationInput | "off"; listen: boolean }

/** The settings that can differ from one command to the next. */
export interface CommandInput {
  readonly timeout?: Optional<TimeoutInput> | undefined
  readonly retry?: RetryInput | undefined
  readonly hedge?: Optional<{ enabled: boolean; delay: DurationInput }> | undefined
  readonly confirm?: ConfirmInput | undefined
}

/** What `Policy.override` takes. */
export interface Override extends CommandInput {
  /** By `@category` or by name, in any letter case. `CLIENT` covers its subcommands. */
  readonly commands?: Readonly<Record<string, CommandInput>> | undefined
}

/** A policy as you write it: every member is optional. docs/policy.md describes each. */
export interface Input extends Override {
  readonly $schema?: string | undefined
  readonly timeout?: Optional<TimeoutInput & { connect: DurationInput }> | undefined
  readonly reconnect?:
    | (CodeSchedule &
        Optional<{ backoff: BackoffInput; initialAttempts: CountInput; giveUpAfter: DurationInput; fence: boolean }>)
    | undefined
  readonly health?:
    | Optional<{
        silence: DurationInput | "off"
        idlePing: DurationInput | "off"
        maxTimeouts: CountInput | "off"
        timeoutWindow: DurationInput
        maxConsecutiveFailures: CountInput | "off"
        quietPeriod: DurationInput | "off"
      }>
    | undefined
  readonly queue?: Optional<{ maxCommands: CountInput; maxBytes: SizeInput; drainTimeout: DurationInput }> | undefined
  readonly budget?: Optional<{ ratio: number; minPerSecond: CountInput; window: DurationInput }> | undefined
  readonly breaker?: Optional<{ enabled: boolean; failures: number; cooldown: DurationInput }> | undefined
  readonly pool?:
    | Optional<{
        maxTotal: CountInput
        minIdle: number
        maxIdle: CountInput
        maxWait: DurationInput
        idleTimeout: DurationInput
        evictionInterval: DurationInput
        testOnBorrow: boolean
        testOnReturn: boolean
        testWhileIdle: boolean
      }>
    | undefined
  readonly topology?:
    | Optional<{
        discovery: boolean
        refreshInterval: DurationInput
        minRefreshGap: DurationInput
        ask: "seeds" | "known"
        sources: CountInput
        maxRedirects: number
        readFrom: ReadFrom
      }>
    | undefined
  readonly cache?: Optional<{ maxEntries: CountInput; maxBytes: SizeInput; maxAge: DurationInput }> | undefined
}

/** The settings of one command. The optional ones are absent only from a value that a program has built itself. */
export interface CommandPolicy {
  readonly timeout: {
    readonly attempt: number
    readonly total: number
    readonly failover?: number
    readonly listen?: boolean
  }
  readonly retry: RetryCode & {
    readonly maxAttempts: number
    readonly resend: Resend
    readonly once?: boolean
    readonly backoff: Backoff
    readonly on: Failures
    readonly alsoOn: Failures
  }
  readonly hedge: { readonly enabled: boolean; readonly delay: number }
  readonly confirm?: Confirm
}

/** A complete policy. Times are milliseconds and sizes are bytes; no limit is `Infinity`. It is also an `Input`. */
export interface Policy extends CommandPolicy, Omit<Settings, "connectTimeout" | "reconnect"> {
  readonly timeout: CommandPolicy["timeout"] & { readonly connect: number }
  readonly reconnect: CodeSchedule & Omit<Settings["reconnect"], "schedule"> & { readonly backoff: Backoff }
  readonly commands: Readonly<Record<string, CommandInput>>
}
