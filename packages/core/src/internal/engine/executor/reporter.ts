import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as LogLevel from "effect/LogLevel"
import * as References from "effect/References"
import type { RedisError } from "../../model/errors.ts"
import { isNodeRefusal } from "../../model/failure/table.ts"
import { CurrentBlock } from "../../model/policy/block.ts"
import type { Runtime } from "../runtime.ts"
import type { Request } from "./request.ts"

const warningGap = 1000

/** These are the caller's own business, and say nothing of the server's health. */
const unremarkable: ReadonlySet<RedisError.Reason["_tag"]> = new Set([
  "Decode",
  "InvalidArgument",
  "CrossSlot",
  "Conflict",
  "Closed"
])

const annotations = (error: RedisError): Record<string, unknown> => ({
  command: error.command,
  node: error.node,
  reason: error.reason._tag,
  outcome: error.outcome,
  attempts: error.attempts
})

/** Tells the policy's hooks, the events, telemetry and the log what becomes of requests. */
export class Reporter {
  private readonly runtime: Runtime
  private warnedAt = -Infinity
  private suppressed = 0

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  isListed(request: Request, error: RedisError): boolean {
    try {
      return request.rules.retries(error)
    } catch (defect) {
      this.runtime.fork(Effect.logWarning("retry.when threw, so the command is not retried", defect), request.context)
      return false
    }
  }

  /** An attempt has failed. The policy's hook cannot hold the command up. */
  failed(request: Request, error: RedisError): void {
    const { onFailure } = request.rules
    if (onFailure === undefined) return
    const count = ++request.remember().failures
    const hook = Effect.catchCause(
      Effect.suspend(() => onFailure(error, count)),
      (cause) => (Cause.hasInterruptsOnly(cause) ? Effect.void : Effect.logWarning("retry.onFailure failed", cause))
    )
    this.runtime.fork(hook, request.context)
  }

  retrying({ observer, context }: Request, error: RedisError): void {
    const { command = "", node = "", attempts, reason } = error
    observer?.onRetry(reason)
    if (!LogLevel.isGreaterThan(Context.get(context, References.MinimumLogLevel), "Debug")) {
      const line = Effect.logDebug(`Retrying, as ${error.message}`)
      this.runtime.fork(Effect.annotateLogs(line, annotations(error)), context)
    }
    this.runtime.emit({ _tag: "Retried", command, node, attempts, reason })
  }

  settled(request: Request, exit: Exit.Exit<unknown, RedisError> | undefined, outcome: RedisError.Outcome): void {
    const error = exit?._tag === "Failure" ? Option.getOrUndefined(Exit.findErrorOption(exit)) : undefined
    if (error !== undefined) this.failedForGood(request, error)
    // A block of `Policy.retry` always has its inner retries off.
    if (request.rules.maxAttempts === 1) this.markBlock(request, outcome)
    request.observer?.onDone(exit, error)
  }

  private markBlock({ context, command }: Request, outcome: RedisError.Outcome): void {
    const marks = Context.getOrUndefined(context, CurrentBlock)
    if (marks === undefined || command.retry === "read") return
    if (outcome === "Unknown") marks.unknownWrite = true
    // A second run would get another reply, even from a convergent write: a GETDEL would find nothing.
    if (outcome === "Executed" && (command.retry !== "idempotent" || command.traits?.once)) marks.wrote = true
  }

  private failedForGood({ placement, context }: Request, error: RedisError): void {
    if (placement?.holdWarning === undefined) this.logFailure(error, context)
    else placement.holdWarning(() => this.logFailure(error, context))
  }

  /** A final failure is a warning, at most one a second. */
  private logFailure(error: RedisError, context: Context.Context<never>): void {
    const { reason } = error
    if (unremarkable.has(reason._tag)) return
    if (reason._tag === "Server" && error.attempts < 2 && !isNodeRefusal(reason)) return
    const block = Context.get(context, CurrentBlock)
    if (block === undefined) return this.warn(error, context)
    // The block may yet be run again.
    block.warn = () => this.warn(error, context)
  }

  private warn(error: RedisError, context: Context.Context<never>): void {
    const now = this.runtime.timers.now()
    if (now - this.warnedAt < warningGap) return void this.suppressed++
    const more = this.suppressed === 0 ? "" : `; ${this.suppressed} more failed since the last warning`
    this.warnedAt = now
    this.suppressed = 0
    this.runtime.fork(Effect.annotateLogs(Effect.logWarning(error.message + more), annotations(error)), context)
  }
}
