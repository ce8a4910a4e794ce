import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type { RedisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Request } from "../executor/request.ts"
import type { Caller, Progress } from "../executor/ticket.ts"
import type { Fleet, Node } from "../node/node.ts"
import { Meters } from "./meters.ts"
import { batchOperation, errorType, type Operation, operationOf } from "./operation.ts"
import { isTraced, OperationSpan } from "./spans.ts"

/** One operation under way. It ends in one span and one duration, however many requests it takes. */
interface Observation {
  readonly name: string
  readonly span: OperationSpan | undefined
  readonly startedAt: number
  /** Where its requests ended. */
  node: Node | "several" | undefined
}

/** An operation of several requests. They report to its observation rather than to their own. */
interface Group {
  readonly observation: Observation
  /** The requests are the parts of one command, and only a failure of the whole is counted. */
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
    const group = groupOf(caller)
    const observation = group?.observation ?? this.begin(caller, operationOf(request.command), startedAt)
    const { span } = observation
    let current: Progress = request
    request.observer = {
      follow: (heir) => (current = heir),
      onRetry: (reason) => {
        const attributes = { "error.type": errorType(reason), "redwheel.attempt": current.attempts }
        span?.event("retry", attributes, current.node?.address)
      },
      onRedirect: (kind, to) => span?.event("redirect", { "redwheel.redirect": kind }, to),
      onDone: (exit, error) => {
        const node = current.node?.principal
        if (node !== undefined) observation.node = (observation.node ?? node) === node ? node : "several"
        if (group === undefined) this.end(observation, exit === undefined, error)
        if (error !== undefined && !group?.split) this.meters?.noteError(error)
      }
    }
  }

  /** A command that the router sends in parts is one operation. */
  observeSplit<A>(parts: Effect.Effect<A, RedisError>, command: AnyCommand): Effect.Effect<A, RedisError> {
    return Effect.withFiber((fiber) => {
      const outer = groupOf(fiber)
      if (outer?.split || !(this.metering || isTraced(fiber))) return parts
      const observation = outer?.observation ?? this.begin(fiber, operationOf(command))
      return inGroup(parts, { observation, split: true, open: true }, (exit) => {
        const error = Option.getOrUndefined(Exit.findErrorOption(exit))
        if (outer === undefined) this.end(observation, Exit.isFailure(exit) && error === undefined, error)
        if (error !== undefined) this.meters?.noteError(error)
      })
    })
  }

  /** A pipeline is one operation, which fails as the first command that failed. */
  observePipeline<Results extends ReadonlyArray<Result.Result<unknown, RedisError>>>(
    run: Effect.Effect<Results>,
    commands: ReadonlyArray<AnyCommand>
  ): Effect.Effect<Results> {
    return Effect.withFiber((fiber) => {
      if (!(this.metering || isTraced(fiber)) || groupOf(fiber) !== undefined) return run
      const observation = this.begin(fiber, batchOperation("PIPELINE", commands))
      return inGroup(run, { observation, split: false, open: true }, (exit) => {
        const error = Exit.isSuccess(exit) ? exit.value.find(Result.isFailure)?.failure : undefined
        this.end(observation, Exit.isFailure(exit), error)
      })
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

  private begin(caller: Caller, operation: Operation, startedAt = this.runtime.timers.now()): Observation {
    const span = isTraced(caller) ? new OperationSpan(caller, operation, this.runtime.profile.database) : undefined
    return { name: operation.name, span, startedAt, node: undefined }
  }

  private end(observation: Observation, interrupted: boolean, error: RedisError | undefined): void {
    const { name, span, startedAt } = observation
    const node = observation.node === "several" ? undefined : observation.node
    span?.end(node?.endpoint, interrupted, error)
    if (!interrupted) this.meters?.noteOperation(name, node, this.runtime.timers.now() - startedAt, error?.reason)
  }
}
