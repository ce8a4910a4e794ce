import * as Data from "effect/Data"
import type * as Redacted from "effect/Redacted"

/**
 * The one error of this library. `reason` says what went wrong and works with `Effect.catchReason`; `outcome` says
 * whether the server ran the command. Messages hold no values and no secrets.
 *
 * @example
 * Redis.incr("visits").pipe(Effect.catchReason("RedisError", "Timeout", () => Effect.succeed(0)))
 */
export class RedisError extends Data.TaggedError("RedisError")<{
  readonly reason: RedisError.Reason
  /** The command's name in upper case. Absent when no command was involved, as when a Layer fails to connect. */
  readonly command: string | undefined
  /** `host:port` or the socket path of the last node tried. */
  readonly node: string | undefined
  /** How often the command was tried. Redirects and waiting out a node's refusal do not count. */
  readonly attempts: number
  readonly outcome: RedisError.Outcome
}> {
  override get message(): string {
    const where = this.node === undefined ? "" : ` on ${this.node}`
    if (this.command === undefined) return `${this.reason._tag}${where}: ${this.reason.message}`
    const attempts = `${this.attempts} ${this.attempts === 1 ? "attempt" : "attempts"}`
    return `${this.command} failed${where}: ${this.reason.message} (outcome ${this.outcome}, ${attempts})`
  }
}

// Effect prints an error as its bare fields. Node's own way has the message and the stack as well.
Object.defineProperty(RedisError.prototype, Symbol.for("nodejs.util.inspect.custom"), {
  value: undefined,
  writable: true
})

interface Because<Tag extends string> {
  readonly _tag: Tag
  readonly message: string
}

export declare namespace RedisError {
  /**
   * - `NotExecuted`: the command provably did not run.
   * - `Executed`: the server ran it and answered.
   * - `Unknown`: it may have run. One unknown attempt keeps the outcome unknown.
   */
  export type Outcome = "NotExecuted" | "Executed" | "Unknown"

  /** What went wrong. */
  export type Reason =
    | ConnectFailed
    | ConnectionLost
    | Auth
    | Timeout
    | Server
    | Protocol
    | Decode
    | InvalidArgument
    | InvalidConfig
    | QueueFull
    | PoolExhausted
    | CircuitOpen
    | CrossSlot
    | Routing
    | PartialFailure
    | Conflict
    | Overflow
    | Unconfirmed
    | GaveUp
    | Closed

  /** No connection could be opened. `code` is the system's, such as `ECONNREFUSED`, or `CREDENTIALS` when the credentials provider failed. */
  export interface ConnectFailed extends Because<"ConnectFailed"> {
    readonly code?: string | undefined
  }
  /** The connection ended or was replaced before the reply came. */
  export interface ConnectionLost extends Because<"ConnectionLost"> {}
  /** The server refused the credentials, or wants some. */
  export interface Auth extends Because<"Auth"> {}
  /** One of the policy's timeouts passed. `cause` is what the command was waiting out, if that is known. */
  export interface Timeout extends Because<"Timeout"> {
    readonly phase: "connect" | "attempt" | "total"
    /** For the phase `total`: which setting of `timeout` was the bound. */
    readonly limit?: "total" | "failover" | undefined
    readonly cause?: Reason | undefined
  }
  /** The server answered with an error. `code` is its first word, such as `WRONGTYPE`. */
  export interface Server extends Because<"Server"> {
    readonly code: string
  }
  /** The bytes from the server were not RESP, or passed a limit. The connection was closed. */
  export interface Protocol extends Because<"Protocol"> {
    /** The limit that the reply passed, such as `maxBulkLength`. Such a command is not retried. */
    readonly limit?: string | undefined
  }
  /** The reply did not fit the command's type or its Schema. */
  export interface Decode extends Because<"Decode"> {
    readonly key?: string | undefined
    readonly path: ReadonlyArray<PropertyKey>
  }
  /** The command cannot be sent as it was given. */
  export interface InvalidArgument extends Because<"InvalidArgument"> {}
  /** A URL, an option or a policy is wrong. */
  export interface InvalidConfig extends Because<"InvalidConfig"> {}
  /** The node's queue of unsent commands is at its limit. */
  export interface QueueFull extends Because<"QueueFull"> {}
  /** No pooled connection came free in time. */
  export interface PoolExhausted extends Because<"PoolExhausted"> {}
  /** The node's circuit breaker is open. */
  export interface CircuitOpen extends Because<"CircuitOpen"> {}
  /** The command's keys live in different cluster slots. */
  export interface CrossSlot extends Because<"CrossSlot"> {
    readonly slots: ReadonlyArray<number>
  }
  /** No node serves the command, or the redirects did not end. */
  export interface Routing extends Because<"Routing"> {}
  /** A command that was split over slots or nodes failed for some of them. */
  export interface PartialFailure extends Because<"PartialFailure"> {
    readonly failures: ReadonlyArray<{
      readonly keys: ReadonlyArray<string | Uint8Array>
      readonly error: RedisError
    }>
  }
  /** A watched key changed, so the transaction did not run. */
  export interface Conflict extends Because<"Conflict"> {}
  /** A subscriber fell further behind than its buffer allows. */
  export interface Overflow extends Because<"Overflow"> {}
  /** The write ran, but too few replicas are known to have it, so a failover may lose it. */
  export interface Unconfirmed extends Because<"Unconfirmed"> {
    /** How many had confirmed it. */
    readonly replicas: number
    /** What the command gave, such as the element that a pop took. */
    readonly result?: Redacted.Redacted<unknown> | undefined
  }
  /** The client stopped reconnecting, as its policy told it to. It will not recover. */
  export interface GaveUp extends Because<"GaveUp"> {}
  /** The client's scope was closed. */
  export interface Closed extends Because<"Closed"> {}
}

export type Reason = RedisError.Reason

export interface ErrorDetails {
  readonly command?: string | undefined
  readonly node?: string | undefined
  readonly attempts?: number | undefined
  readonly outcome?: RedisError.Outcome | undefined
}

/** Builds the error without a stack: it would show only a socket handler, and an outage makes thousands. */
export const redisError = (reason: Reason, details: ErrorDetails = {}): RedisError => {
  const stackTraceLimit = Error.stackTraceLimit
  Reflect.set(Error, "stackTraceLimit", 0)
  const error = new RedisError({
    reason,
    command: details.command,
    node: details.node,
    attempts: details.attempts ?? 0,
    outcome: details.outcome ?? "NotExecuted"
  })
  Reflect.set(Error, "stackTraceLimit", stackTraceLimit)
  return error
}

export const invalidConfig = (message: string): RedisError => redisError({ _tag: "InvalidConfig", message })

export const closed: Reason = { _tag: "Closed", message: "the client is closed" }
