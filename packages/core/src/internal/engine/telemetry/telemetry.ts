import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type { RedisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Caller, Request } from "../executor/request.ts"
import type { Fleet } from "../node/node.ts"
import { Meters } from "./meters.ts"
import {
  batchOperation,
  errorType,
  isTraced,
  type Operation,
  operationName,
  operationOf,
  OperationSpan
} from "./spans.ts"

/** An operation of several requests. They report to its span rather than to their own. */
interface Group {
  readonly span: OperationSpan | undefined
  /** The requests are the parts of one command, and only the whole is measured. */
  readonly split: boolean
  /** A fiber that outlives the group reports for itself again. */
  open: boolean
}

const CurrentGroup = Context.Reference<Group | undefined>("redwheel/Telemetry/CurrentGroup", {
  defaultValue: () => undefined
})

const groupOf = ({ context }: Caller): Group | undefined => {
  const group = Context.get(context, CurrentGroup)
  return group?.open ? group : undefined
}

const inGroup = <A, E>(
  effect: Effect.Effect<A, E>,
  group: Group,
  onExit: (exit: Exit.Exit<A, E>) => void
): Effect.Effect<A, E> =>
  Effect.onExit(Effect.provideService(effect, CurrentGroup, group), (exit) =>
    Effect.sync(() => {
      group.open = false
      onExit(exit)
    })
  )

/** Spans where a tracer is provided, and metrics where the client asked for them. */
export class Telemetry {
  readonly metering: boolean
  private readonly runtime: Fleet
  private readonly meters: Meters | undefined

  constructor(runtime: Fleet, metering: boolean) {
    this.runtime = runtime
    this.metering = metering
    this.meters = metering ? new Meters(runtime) : undefined
  }

  observe(request: Request, caller: Caller, startedAt: number): void {
    const { command } = request
    const group = groupOf(caller)
    const span = group === undefined ? this.spanFor(caller, operationOf, command) : group.span
    const meters = group?.split ? undefined : this.meters
    request.observer = {
      onRetry: (reason) => {
        const attributes = { "error.type": errorType(reason), "redwheel.attempt": request.attempts }
        span?.event("retry", attributes, request.node?.address)
      },
      onRedirect: (kind, to) => span?.event("redirect", { "redwheel.redirect": kind }, to),
      onDone: (exit, error) => {
        span?.noteNode(request.node)
        if (group === undefined) span?.end(exit === undefined, error)
        if (exit !== undefined)
          meters?.noteCommand(operationName(command), this.runtime.timers.now() - startedAt, error)
      }
    }
  }

  /** A command that the router sends in parts gets one span and one measurement. */
  observeSplit<A>(parts: Effect.Effect<A, RedisError>, command: AnyCommand): Effect.Effect<A, RedisError> {
    return Effect.withFiber((fiber) => {
      const outer = groupOf(fiber)
      if (outer?.split || !(this.metering || isTraced(fiber))) return parts
      const { timers } = this.runtime
      const startedAt = timers.now()
      const span = outer === undefined ? this.spanFor(fiber, operationOf, command) : outer.span
      return inGroup(parts, { span, split: true, open: true }, (exit) => {
        const error = Option.getOrUndefined(Exit.findErrorOption(exit))
        const interrupted = Exit.isFailure(exit) && error === undefined
        if (outer === undefined) span?.end(interrupted, error)
        if (!interrupted) this.meters?.noteCommand(operationName(command), timers.now() - startedAt, error)
      })
    })
  }

  /** A pipeline gets one span, which fails as the first command that failed. Its commands are measured one by one. */
  observePipeline<Results extends ReadonlyArray<Result.Result<unknown, RedisError>>>(
    run: Effect.Effect<Results>,
    commands: ReadonlyArray<AnyCommand>
  ): Effect.Effect<Results> {
    return Effect.withFiber((fiber) => {
      if (!isTraced(fiber) || groupOf(fiber) !== undefined) return run
      const span = this.spanFor(fiber, (members) => batchOperation("PIPELINE", members), commands)
      return inGroup(run, { span, split: false, open: true }, (exit) =>
        span?.end(Exit.isFailure(exit), Exit.isSuccess(exit) ? exit.value.find(Result.isFailure)?.failure : undefined)
      )
    })
  }

  noteCacheRead(hit: boolean): void {
    this.meters?.count("cache.reads", { result: hit ? "hit" : "miss" })
  }

  noteRefresh(changed: boolean): void {
    this.meters?.count("topology.refreshes", { changed: String(changed) })
  }

  stop(): void {
    this.meters?.stop()
  }

  private spanFor<A>(caller: Caller, describe: (subject: A) => Operation, subject: A): OperationSpan | undefined {
    return isTraced(caller) ? new OperationSpan(caller, describe(subject), this.runtime.profile.database) : undefined
  }
}
