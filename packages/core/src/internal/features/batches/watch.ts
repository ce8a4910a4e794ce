import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import { type RedisError, redisError } from "../../model/errors.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import { slotOf } from "../../model/command/slot.ts"
import { specNamed } from "../../model/command/table.ts"
import { connectionLost, type Engine, isPassing, type Node } from "../../engine/index.ts"
import type { Arguments } from "../../ground/protocol/argument.ts"
import { ErrorReply } from "../../ground/protocol/reply.ts"
import type { Rules } from "../../model/policy/settings.ts"
import { Watching } from "../../model/watching.ts"
import { makeTransaction } from "../../model/command/transaction.ts"

const firstPause = 10
const maxPause = 250

const plain = (frame: Arguments): AnyCommand =>
  new CommandImpl(specNamed(String(frame[0])), frame, () => undefined, false, "read")

/** Did the round fail for want of the right connection, with nothing committed? */
const isSetback = ({ reason, outcome, command }: RedisError): boolean =>
  (command !== "MULTI" || outcome === "NotExecuted") && isPassing(reason)

interface Target {
  readonly node: Node | undefined
  readonly asking: boolean
}

interface Terms {
  readonly rules: Rules
  readonly startedAt: number
  readonly holdWarning: (warn: () => void) => void
}

/** WATCH, the body and the transaction, on one leased connection. Failures of our own commands come as a `Result`. */
const round = <E, R>(
  executor: Engine,
  { node, asking }: Target,
  watch: AnyCommand,
  body: Effect.Effect<ReadonlyArray<AnyCommand>, E, R>,
  { rules, startedAt, holdWarning }: Terms
): Effect.Effect<Result.Result<unknown, RedisError>, E, R> =>
  Effect.scopedWith((scope) =>
    Effect.gen(function* () {
      if (node === undefined)
        return Result.fail(redisError({ _tag: "Routing", message: "no node serves the watched keys" }))
      const leased = yield* Effect.result(Scope.provide(executor.lease(node, rules, startedAt), scope))
      if (Result.isFailure(leased)) return leased
      const lease = leased.success
      let clean = false
      // A connection that may still be watching must not be lent again.
      yield* Scope.addFinalizer(
        scope,
        Effect.sync(() => clean || lease.connection.destroy(connectionLost("the watch was abandoned")))
      )
      // The body reads on the shared connection. Left with a replaced primary, that would give it stale values.
      const [reads, commits] = [node.connection?.facts.runId, lease.connection.facts.runId]
      if (reads !== undefined && commits !== undefined && reads !== commits) {
        node.noteDemoted()
        return Result.fail(redisError(connectionLost("another server took over the address"), { command: "WATCH" }))
      }
      const send = (command: AnyCommand): Effect.Effect<unknown, RedisError> =>
        Effect.suspend(() => {
          if (asking) lease.connection.send(["ASKING"], () => {})
          return executor.send(command, { lease, holdWarning })
        })

      const watching = yield* Effect.result(send(watch))
      if (Result.isFailure(watching)) return watching
      const commands = yield* Effect.provideService(body, Watching, true)
      const committed = yield* executor.preparer.prepare(makeTransaction(commands, false)).pipe(
        Effect.tap((transaction) => (transaction.traits?.local ? send(plain(["UNWATCH"])) : Effect.void)),
        Effect.flatMap(send),
        Effect.result
      )
      clean = Result.isSuccess(committed) || committed.failure.reason._tag === "Conflict"
      return committed
    })
  )

/** One optimistic transaction. A failover or a redirect starts it again from the reads, within its deadline. */
export const runWatched = <E, R>(
  executor: Engine,
  keys: Arguments,
  body: Effect.Effect<ReadonlyArray<AnyCommand>, E, R>
): Effect.Effect<Result.Result<unknown, RedisError>, E, R> =>
  Effect.gen(function* () {
    const { runtime, timers } = executor
    let { serving } = executor
    const watch = executor.preparer.prefixed(plain(["WATCH", ...keys]))
    const rules = runtime.policy.rules(specNamed("MULTI"), yield* Effect.context<never>())
    const startedAt = timers.now()
    const owner = (): Target => ({ node: serving.router.primaryFor(slotOf(watch.frame[1])), asking: false })
    let target = owner()
    for (let pause = firstPause; ; pause = Math.min(maxPause, pause * 2)) {
      let warn: (() => void) | undefined
      const result = yield* round(serving, target, watch, body, {
        rules,
        startedAt,
        holdWarning: (held) => (warn = held)
      })
      const final = Effect.sync(() => (warn?.(), result))
      const { router } = serving
      if (Result.isSuccess(result) || !isSetback(result.failure)) return yield* final
      const { reason } = result.failure
      const redirected = reason._tag === "Server" && (reason.code === "MOVED" || reason.code === "ASK")
      const limit =
        reason._tag === "Server" && !redirected ? rules.failoverTimeout : executor.limitFor(rules, startedAt)
      if ((rules.maxAttempts === 1 && !redirected) || timers.now() + pause >= startedAt + limit) return yield* final
      if (redirected && router.redirect === undefined) return yield* final
      const next =
        redirected && target.node ? router.redirect?.(new ErrorReply(reason.message), target.node) : undefined
      yield* timers.sleep(runtime.jitter(pause))
      const moved = serving !== executor.serving
      serving = executor.serving
      if (serving.ended !== undefined) return Result.fail(redisError(serving.ended, { command: "WATCH" }))
      target = next === undefined || moved ? owner() : { node: next, asking: redirected && reason.code === "ASK" }
    }
  })
