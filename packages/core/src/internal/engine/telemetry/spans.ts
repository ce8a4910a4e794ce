import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as References from "effect/References"
import type * as Tracer from "effect/Tracer"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { Endpoint } from "../../model/transport.ts"
import type { Caller } from "../executor/ticket.ts"
import { endAttributes, errorType, type Operation, startAttributes } from "./operation.ts"

/** A pipeline that loses its connection retries each of its commands. */
const maxEvents = 128

/** Effect's own tracer is always there, and a span for each command is costly: only a provided one counts. */
export const isTraced = ({ cache }: Caller): boolean => cache.tracer !== undefined && cache.tracerEnabled

/** Exporters print a span's error, so it loses the wording that can quote keys or what a script made of its values. */
const exportable = (error: RedisError, operation: string): RedisError => {
  const { reason } = error
  const details = { ...error, command: operation }
  if (reason._tag === "Server") {
    const code = errorType(reason)
    return redisError({ _tag: "Server", code, message: `the server answered with an error (${code})` }, details)
  }
  if (reason._tag === "Decode") {
    return redisError({ _tag: "Decode", path: [], message: "the reply does not decode" }, details)
  }
  if (reason._tag === "PartialFailure") {
    return redisError({ _tag: reason._tag, failures: [], message: `${reason.failures.length} parts failed` }, details)
  }
  return redisError(reason, details)
}

/** A client span by OpenTelemetry's database conventions. It holds no keys and no values. */
export class OperationSpan {
  private readonly name: string
  private readonly context: Context.Context<never>
  private readonly span: Tracer.Span | undefined
  private events = 0

  constructor({ context }: Caller, { name, attributes }: Operation, database: number) {
    this.name = name
    this.context = context
    const making = Effect.makeSpan(name, {
      kind: "client",
      attributes: { ...startAttributes(name, database), ...attributes }
    })
    const made = Effect.runForkWith(context)(making).pollUnsafe()
    this.span = made !== undefined && Exit.isSuccess(made) ? made.value : undefined
  }

  event(name: "retry" | "redirect", attributes: Record<string, unknown>, node: string | undefined): void {
    if (this.events++ >= maxEvents) return
    this.span?.event(name, this.now(), node === undefined ? attributes : { ...attributes, "redwheel.node": node })
  }

  /** It never gets the reply, which the span would keep. */
  end(endpoint: Endpoint | undefined, interrupted: boolean, error: RedisError | undefined): void {
    const { span } = this
    if (span === undefined) return
    for (const [key, value] of Object.entries(endAttributes(endpoint, error?.reason))) span.attribute(key, value)
    if (error === undefined) return span.end(this.now(), interrupted ? Exit.interrupt() : Exit.void)
    span.attribute("redwheel.outcome", error.outcome)
    span.end(this.now(), Exit.fail(exportable(error, this.name)))
  }

  private now(): bigint {
    const timed = Context.get(this.context, References.TracerTimingEnabled)
    return timed ? Context.get(this.context, Clock.Clock).currentTimeNanosUnsafe() : 0n
  }
}
