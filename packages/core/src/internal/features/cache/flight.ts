import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { RedisError } from "../../model/errors.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import { untyped } from "../../model/command/decoders.ts"
import { specNamed } from "../../model/command/table.ts"
import type { Caller, Engine, Placement, Request, Sink } from "../../engine/index.ts"
import type { Reply } from "../../ground/protocol/reply.ts"

type Outcome = Exit.Exit<Reply, RedisError>

/** What came back. */
export interface Landing {
  readonly outcome: Outcome
  /** The answer to PTTL for each key. */
  readonly lifetimes: ReadonlyArray<Outcome>
}

/** One read and the PTTL of its keys, for however many callers. It is abandoned when the last of them is interrupted. */
export class Flight {
  /** The total timeout that it runs under. */
  readonly timeout: number
  private readonly executor: Engine
  private readonly onEnd: (landing: Landing | undefined) => void
  private readonly waiters = new Set<(outcome: Outcome) => void>()
  private readonly outcomes: Array<Outcome> = []
  private requests: ReadonlyArray<Request> = []
  private owed = 0

  /** `onEnd` gets no landing if the flight was abandoned. */
  constructor(executor: Engine, timeout: number, onEnd: (landing: Landing | undefined) => void) {
    this.executor = executor
    this.timeout = timeout
    this.onEnd = onEnd
  }

  start(command: AnyCommand, caller: Caller, placement: Placement): void {
    const pttl = specNamed("PTTL")
    const commands = [
      command.with({ decode: untyped }),
      ...command.keys.map((key) => new CommandImpl(pttl, ["PTTL", key], untyped, false))
    ]
    this.owed = commands.length
    this.requests = commands.map((each, index) =>
      this.executor.submit(each, caller, this.sink, placement, undefined, index)
    )
  }

  /** For `Effect.callback`. */
  join(resume: (outcome: Outcome) => void): Effect.Effect<void> {
    this.waiters.add(resume)
    return Effect.sync(() => {
      this.waiters.delete(resume)
      if (this.waiters.size > 0 || this.owed <= 0) return
      this.cancel()
      this.onEnd(undefined)
    })
  }

  private cancel(): void {
    this.owed = 0
    for (const request of this.requests) request.cancel()
  }

  private readonly sink: Sink = (exit, { waiter }) => {
    const index = waiter as number
    if (this.owed === 0) return
    this.outcomes[index] = exit as Outcome
    if (--this.owed > 0 && (index > 0 || Exit.isSuccess(exit))) return
    this.owed = 0
    // An invalidation may follow in the same read, and must be seen before any caller can ask again.
    this.executor.runtime.defer(() => {
      const [outcome, ...lifetimes] = this.outcomes
      this.cancel()
      this.onEnd({ outcome, lifetimes })
      for (const resume of this.waiters) resume(outcome)
    })
  }
}
