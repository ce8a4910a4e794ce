import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { withScriptBody } from "../../model/command/scriptBody.ts"
import { slotOf } from "../../model/command/slot.ts"
import type { Rules } from "../../model/policy/settings.ts"
import { specNamed } from "../../model/command/table.ts"
import { connectionLost, type Engine, isPassing, type Lease } from "../../engine/index.ts"
import { ErrorReply } from "../../ground/protocol/reply.ts"

const pause = 100

const opensTransaction = ["MULTI", "WATCH"]
const endsTransaction = ["EXEC", "DISCARD"]
const changesForGood = ["SELECT", "AUTH", "READONLY", "READWRITE", "ASKING"]

/** What a shared connection refuses and a reserved one takes. */
export const statefulCommands: ReadonlySet<string> = new Set([
  ...opensTransaction,
  ...endsTransaction,
  ...changesForGood,
  "UNWATCH"
])

const mayTryElsewhere = ({ reason, outcome }: RedisError): boolean => outcome === "NotExecuted" && isPassing(reason)

interface Holding {
  readonly engine: Engine
  readonly lease: Lease
  readonly scope: Scope.Closeable
  inTransaction: boolean
  /** It must not be lent again. */
  spoilt: boolean
}

interface Terms {
  readonly rules: Rules
  readonly startedAt: number
}

/**
 * A pooled connection for one scope. Until a command has run on it, it can be swapped to follow a failover or a slot.
 * After that it holds the caller's state, and is never replaced.
 */
export class Reservation {
  private readonly executor: Engine
  private readonly scope: Scope.Scope
  private readonly choosing = Semaphore.makeUnsafe(1)
  private holding: Holding | undefined = undefined
  private used = false

  constructor(executor: Engine, scope: Scope.Scope) {
    this.executor = executor
    this.scope = scope
  }

  /** In a cluster there is nothing to reserve before the first key is known. */
  readonly start: Effect.Effect<unknown, RedisError> = Effect.suspend(() =>
    this.executor.serving.router.sharded ? Effect.void : this.persist(undefined, (terms) => this.hold(undefined, terms))
  )

  run(given: AnyCommand): Effect.Effect<unknown, RedisError> {
    // A fallback after NOSCRIPT would come too late inside MULTI.
    return Effect.flatMap(this.executor.serving.preparer.prepare(withScriptBody(given)), (command) => {
      const [key] = command.keys
      const send = (terms: Terms): Effect.Effect<unknown, RedisError> =>
        Effect.flatMap(this.hold(key === undefined ? undefined : slotOf(key), terms), (holding) =>
          this.send(holding, command)
        )
      const again = Effect.flatMap(this.termsOf(command), send)
      if (this.used) return again
      const first = Effect.suspend(() =>
        this.used ? Effect.succeed(again) : Effect.map(this.persist(command, send), Effect.succeed)
      )
      return Effect.flatten(this.choosing.withPermit(first))
    })
  }

  private send(holding: Holding, command: AnyCommand): Effect.Effect<unknown, RedisError> {
    const { name } = command.spec
    if (opensTransaction.includes(name)) holding.inTransaction = true
    if (endsTransaction.includes(name)) holding.inTransaction = false
    if (changesForGood.includes(name) || name.startsWith("CLIENT")) holding.spoilt = true
    return Effect.onExit(holding.engine.send(command, { lease: holding.lease }), (exit) =>
      Effect.sync(() => {
        if (Exit.isFailure(exit)) holding.spoilt = true
        const error = Exit.findErrorOption(exit)
        if (error._tag === "None" || error.value.outcome !== "NotExecuted") this.used = true
      })
    )
  }

  private hold(slot: number | undefined, { rules, startedAt }: Terms): Effect.Effect<Holding, RedisError> {
    return Effect.gen({ self: this }, function* () {
      if (this.scope.state._tag === "Closed") {
        return yield* redisError({ _tag: "Closed", message: "the reservation's scope is closed" })
      }
      if (this.holding !== undefined) return this.holding
      const { serving } = this.executor
      const node = serving.router.primaryFor(slot)
      if (node === undefined) return yield* redisError({ _tag: "Routing", message: "no node serves the reservation" })
      const scope = yield* Scope.fork(this.scope)
      const lease = yield* Scope.provide(serving.lease(node, rules, startedAt), scope)
      const holding: Holding = { engine: serving, lease, scope, inTransaction: false, spoilt: false }
      const discard = (): void => {
        if (holding.spoilt || holding.inTransaction) lease.connection.destroy(connectionLost("the reservation ended"))
      }
      yield* Scope.addFinalizer(scope, Effect.sync(discard))
      return (this.holding = holding)
    })
  }

  private termsOf(command: AnyCommand | undefined): Effect.Effect<Terms> {
    const { runtime, timers } = this.executor
    return Effect.map(Effect.context<never>(), (context) => ({
      rules: runtime.policy.rules(command?.spec ?? specNamed("PING"), context),
      startedAt: timers.now()
    }))
  }

  /** Tries one connection after another, until its deadline. */
  private persist<A>(
    command: AnyCommand | undefined,
    attempt: (terms: Terms) => Effect.Effect<A, RedisError>
  ): Effect.Effect<A, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { runtime, timers } = this.executor
      const { rules, startedAt } = yield* this.termsOf(command)
      while (true) {
        const result = yield* Effect.result(attempt({ rules, startedAt }))
        if (Result.isSuccess(result)) return result.success
        const { reason } = result.failure
        if (!mayTryElsewhere(result.failure)) return yield* result.failure
        const { holding } = this
        const moved = reason._tag === "Server" && reason.code === "MOVED"
        this.holding = undefined
        if (holding !== undefined) {
          if (moved) holding.engine.router.redirect?.(new ErrorReply(reason.message), holding.lease.node)
          yield* Scope.close(holding.scope, Exit.void)
        }
        const deadline = startedAt + this.executor.limitFor(rules, startedAt)
        if ((rules.maxAttempts === 1 && !moved) || timers.now() + pause >= deadline) return yield* result.failure
        yield* timers.sleep(runtime.jitter(pause))
      }
    })
  }
}
