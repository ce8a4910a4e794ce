import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as LogLevel from "effect/LogLevel"
import * as References from "effect/References"
import type { RedisError } from "../../model/errors.ts"
import { isNodeRefusal } from "../node/gate.ts"
import { CurrentBlock } from "../../model/policy/block.ts"
import type { Runtime } from "../runtime.ts"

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

/** Single attempts at DEBUG; final failures at WARN, at most one a second. */
export class FailureLog {
  private readonly runtime: Runtime
  private warnedAt = -Infinity
  private suppressed = 0

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  retrying(error: RedisError, context: Context.Context<never>): void {
    if (LogLevel.isGreaterThan(Context.get(context, References.MinimumLogLevel), "Debug")) return
    this.runtime.fork(
      Effect.annotateLogs(Effect.logDebug(`Retrying, as ${error.message}`), annotations(error)),
      context
    )
  }

  failed(error: RedisError, context: Context.Context<never>): void {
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
