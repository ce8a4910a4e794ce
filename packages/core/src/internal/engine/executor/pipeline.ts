import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Result from "effect/Result"
import { type RedisError, redisError } from "../../model/errors.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import { withScriptBody } from "../../model/command/scriptBody.ts"
import { override } from "../../model/policy/override.ts"
import { timeoutsAfter } from "../../model/policy/remaining.ts"
import type { Executor } from "./executor.ts"
import { Request } from "./request.ts"
import type { Batch, Caller, Sink } from "./ticket.ts"

export type Results = Array<Result.Result<unknown, RedisError>>

/** A huge pipeline is fed in as its replies come back, so that it neither fills the queue nor the heap. */
const maxOutstanding = 8192
const maxOutstandingBytes = 16 * 1024 * 1024

/** It does not go out in line on the shared connection, so order is kept by waiting. */
const runsAlone = (command: AnyCommand): boolean =>
  command instanceof CommandImpl &&
  ((command.traits?.run !== undefined && !command.traits.cached) || (command.spec.blockTime?.(command.frame) ?? 0) > 0)

/** Many commands for one suspension. Each is routed and retried by itself, and they share a start for their deadlines. */
class Pipeline implements Batch {
  startedAt: number
  readonly isInHand: boolean
  private readonly executor: Executor
  private readonly commands: ReadonlyArray<AnyCommand>
  private readonly prepared: boolean
  private readonly caller: Caller
  private readonly resume: (effect: Effect.Effect<Results>) => void
  private readonly results: Results
  private readonly running: Array<Request | Fiber.Fiber<unknown> | undefined>
  private started = 0
  private settled = 0
  private bytes = 0
  private feeding = false
  private cancelled = false
  /** Some member did not go straight through, and may have waited for a failover. */
  private troubled = false
  private metFailover = false
  /** When the member that runs alone began. */
  private aloneSince: number | undefined = undefined
  private anyWrites: boolean | undefined = undefined

  constructor(
    executor: Executor,
    commands: ReadonlyArray<AnyCommand>,
    prepared: boolean,
    resume: (effect: Effect.Effect<Results>) => void
  ) {
    const { context, cache } = Fiber.getCurrent()!
    this.executor = executor
    this.commands = commands
    this.prepared = prepared
    this.caller = { context, cache }
    this.resume = resume
    this.results = new Array(commands.length)
    this.running = new Array(commands.length)
    this.isInHand = executor.ended === undefined
    this.startedAt = executor.timers.wholeNow()
  }

  writes(): boolean {
    return (this.anyWrites ??= this.commands.some((command) => command?.retry !== "read"))
  }

  feed(): void {
    if (this.feeding) return
    this.feeding = true
    const { maxCommands, maxBytes } = this.executor.runtime.policy.settings.queue
    const window = Math.min(maxOutstanding, maxCommands)
    const byteWindow = Math.min(maxOutstandingBytes, maxBytes / 2)
    while (this.started < this.commands.length && !this.cancelled) {
      const outstanding = this.started - this.settled
      const alone = runsAlone(this.commands[this.started])
      // A part that was held back would be passed by the members that follow the whole.
      const full = !this.prepared && (outstanding >= window || this.bytes >= byteWindow)
      if (outstanding > 0 && (full || alone || this.aloneSince !== undefined)) break
      // The time that a member spent blocked is not taken from those behind it.
      if (this.aloneSince !== undefined) {
        const { spec, frame } = this.commands[this.started - 1]
        this.startedAt += Math.min(this.executor.timers.now() - this.aloneSince, spec.blockTime?.(frame) ?? 0)
      }
      this.aloneSince = alone ? this.executor.timers.now() : undefined
      this.start(this.started++)
    }
    this.feeding = false
    if (this.settled === this.commands.length) this.resume(Effect.succeed(this.results))
  }

  cancel(): void {
    this.cancelled = true
    for (const running of this.running) {
      if (running instanceof Request) running.cancel()
      else running?.interruptUnsafe()
    }
  }

  private start(index: number): void {
    const { executor, caller } = this
    const given = this.commands[index]
    if (!(given instanceof CommandImpl)) {
      const message = "a pipeline takes commands, not other Effects"
      return this.record(Exit.fail(redisError({ _tag: "InvalidArgument", message })), index)
    }
    let command = given.traits?.once ? given : withScriptBody(given)
    // The cache would let a read overtake the writes before it.
    if (command.traits?.cached && this.writes()) command = command.with({ traits: { run: undefined } })
    let detour: Effect.Effect<unknown, RedisError> | undefined
    const { serving } = executor
    if (!this.prepared && !serving.preparer.isDirect(command)) detour = serving.preparer.run(command)
    else {
      if (!this.prepared) command = serving.preparer.prefixed(command)
      detour = serving.split(command, caller)
    }
    if (detour === undefined) {
      const request = executor.submit(command, caller, this.sink, undefined, this, index)
      // One that has moved to another database is settled here, with its result still to come.
      if (request.isSettled && this.results[index] !== undefined) return
      this.metFailover ||=
        this.troubled && executor.limitFor(request.rules, this.startedAt) > request.rules.totalTimeout
      if (this.metFailover) request.remember().expectFailover()
      this.running[index] = request
      this.bytes += request.size
    } else {
      const fiber = Effect.runForkWith(caller.context)(this.withinDeadline(detour, command))
      this.running[index] = fiber as Fiber.Fiber<unknown>
      fiber.addObserver((exit) => this.record(exit, index))
    }
  }

  /** A detour starts its own clock, so one that was fed in late gets only what is left. */
  private withinDeadline(
    detour: Effect.Effect<unknown, RedisError>,
    command: AnyCommand
  ): Effect.Effect<unknown, RedisError> {
    const { timers, runtime } = this.executor
    const rules = runtime.policy.rules(command.traits?.alias ?? command.spec, this.caller.context)
    const { totalTimeout } = rules
    if (this.settled === 0 || totalTimeout === Infinity) return detour
    const timeout = timeoutsAfter(rules, timers.now() - this.startedAt)
    if (timeout !== undefined) return override(detour, { timeout })
    const message = `the total timeout of ${totalTimeout} ms passed`
    return redisError({ _tag: "Timeout", phase: "total", limit: "total", message }, { command: command.name })
  }

  private readonly sink: Sink = (exit, request) => this.record(exit, request.waiter as number)

  private record(exit: Exit.Exit<unknown, RedisError>, index: number): void {
    const running = this.running[index]
    if (running instanceof Request) this.bytes -= running.size
    this.troubled ||= !(running instanceof Request) || running.history !== undefined
    this.metFailover ||= running instanceof Request && (running.history?.failover ?? "none") !== "none"
    this.running[index] = undefined
    if (Exit.isSuccess(exit)) this.results[index] = Result.succeed(exit.value)
    else {
      const error = Exit.findErrorOption(exit)
      if (error._tag === "None")
        return this.resume(
          Effect.andThen(
            Effect.sync(() => this.cancel()),
            exit as Exit.Exit<never>
          )
        )
      this.results[index] = Result.fail(error.value)
    }
    if (++this.settled === this.commands.length || this.started < this.commands.length) this.feed()
  }
}

/** `prepared` commands have their final keys, as the parts of a split command do. */
export const runPipeline = (
  executor: Executor,
  commands: ReadonlyArray<AnyCommand>,
  prepared = false
): Effect.Effect<Results> => {
  const send = (known: ReadonlyArray<AnyCommand>): Effect.Effect<Results> =>
    Effect.callback((resume) => {
      const pipeline = new Pipeline(executor, known, prepared, resume)
      pipeline.feed()
      return Effect.sync(() => pipeline.cancel())
    })
  const run = prepared ? send(commands) : Effect.flatMap(executor.preparer.withAllKeys(commands), send)
  return executor.telemetry.observePipeline(run, commands)
}
