import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as References from "effect/References"
import type * as Tracer from "effect/Tracer"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import type { Caller } from "../executor/request.ts"
import type { Node } from "../node/node.ts"
import { argumentText } from "../../ground/protocol/argument.ts"

/** A pipeline that loses its connection retries each of its commands. */
const maxEvents = 128

/** Effect's own tracer is always there, and a span for each command is costly: only a provided one counts. */
export const isTraced = ({ cache }: Caller): boolean => cache.tracer !== undefined && cache.tracerEnabled

/** The low-cardinality name of a failure, for `error.type`. A script can start its error with any word, even a value. */
export const errorType = (reason: Reason): string =>
  reason._tag === "Server" && /^[A-Z_]{2,24}$/.test(reason.code) ? reason.code : reason._tag

/** What follows a command's name and is no known subcommand may be a key. */
export const operationName = ({ name, spec }: AnyCommand): string => (spec.known ? name : name.split(" ")[0])

/** What a span stands for. */
export interface Operation {
  readonly name: string
  readonly attributes?: Readonly<Record<string, unknown>> | undefined
}

/** `MULTI` or `PIPELINE`, followed by the commands' name when they share one. */
export const batchOperation = (kind: string, commands: ReadonlyArray<AnyCommand>): Operation => {
  const [first] = commands
  const shared = first instanceof CommandImpl && commands.every((command) => command?.name === first.name)
  return {
    name: shared ? `${kind} ${operationName(first)}` : kind,
    attributes: commands.length > 1 ? { "db.operation.batch.size": commands.length } : undefined
  }
}

export const operationOf = (command: AnyCommand): Operation => {
  const { spec, frame, traits } = command
  if (traits?.members !== undefined) return batchOperation("MULTI", traits.members)
  const callsByName = spec.script && frame.length > 1 && /^(EVALSHA|FCALL)/.test(spec.name)
  return {
    name: operationName(command),
    attributes: callsByName ? { "db.stored_procedure.name": argumentText(frame[1]) } : undefined
  }
}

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
  private node: Node | "several" | undefined = undefined

  constructor({ context }: Caller, { name, attributes }: Operation, database: number) {
    this.name = name
    this.context = context
    const making = Effect.makeSpan(name, {
      kind: "client",
      attributes: {
        "db.system.name": "redis",
        "db.namespace": String(database),
        "db.operation.name": name,
        ...attributes
      }
    })
    const made = Effect.runForkWith(context)(making).pollUnsafe()
    this.span = made !== undefined && Exit.isSuccess(made) ? made.value : undefined
  }

  event(name: "retry" | "redirect", attributes: Record<string, unknown>, node: string | undefined): void {
    if (this.events++ >= maxEvents) return
    this.span?.event(name, this.now(), node === undefined ? attributes : { ...attributes, "redwheel.node": node })
  }

  /** Where one of the operation's requests ended. */
  noteNode(node: Node | undefined): void {
    if (node === undefined) return
    this.node = this.node === undefined || this.node === node.principal ? node.principal : "several"
  }

  /** It never gets the reply, which the span would keep. */
  end(interrupted: boolean, error: RedisError | undefined): void {
    const { span, node } = this
    if (span === undefined) return
    if (typeof node === "object") {
      const { endpoint } = node
      span.attribute("server.address", endpoint._tag === "Tcp" ? endpoint.host : endpoint.path)
      if (endpoint._tag === "Tcp") span.attribute("server.port", endpoint.port)
    }
    if (error === undefined) return span.end(this.now(), interrupted ? Exit.interrupt() : Exit.void)
    const type = errorType(error.reason)
    span.attribute("error.type", type)
    span.attribute("redwheel.outcome", error.outcome)
    if (type !== error.reason._tag) span.attribute("db.response.status_code", type)
    span.end(this.now(), Exit.fail(exportable(error, this.name)))
  }

  private now(): bigint {
    const timed = Context.get(this.context, References.TracerTimingEnabled)
    return timed ? Context.get(this.context, Clock.Clock).currentTimeNanosUnsafe() : 0n
  }
}
