import * as Effect from "effect/Effect"
import { ErrorReply } from "#core/ground"
import { raw, redisError, serverReason } from "#core/model"
import type { Executor, Node } from "#core/routing"
import type { RedisError } from "#core/RedisError"

const unusable = (node: Node): RedisError =>
  redisError(node.obstacle ?? { _tag: "CircuitOpen", message: "the node's circuit breaker is open" })

/** A pause that the server has announced is no reason to leave its data behind. A lost connection still is. */
const isExcused = (primary: Node): boolean => primary.maintenance.isUnderWay && primary.connection !== undefined

/** The PING has a connection of its own, so that a long queue of commands is not taken for an outage. */
const ping = Effect.fnUntraced(function* (primary: Node) {
  if (primary.failure !== undefined) return yield* unusable(primary)
  yield* primary.ready(1)
  const connection = yield* primary.sibling("health", {}).ready(1)
  const reply = yield* connection.call(["PING"])
  // A user who may not PING has had an answer all the same.
  if (reply instanceof ErrorReply && reply.code !== "NOPERM") return yield* redisError(serverReason(reply, []))
  if (!primary.usable && !(primary.silent && isExcused(primary))) return yield* unusable(primary)
})

const pingAll = Effect.fnUntraced(function* (executor: Executor, owing: Set<Node>) {
  if (executor.ended !== undefined) return yield* redisError(executor.ended)
  // A lazy router looks when it has a command to route. Having a placement keeps that command on this member.
  if (executor.router.primaries().length === 0) yield* executor.send(raw("PING"), {})
  const primaries = executor.router.primaries()
  if (primaries.length === 0) return yield* redisError({ _tag: "Routing", message: "it has no primary" })
  for (const primary of primaries) owing.add(primary)
  yield* Effect.forEach(primaries, (primary) => Effect.map(ping(primary), () => owing.delete(primary)), {
    concurrency: "unbounded",
    discard: true
  })
})

/** Succeeds if every primary answers in time, and the member's client knows nothing against any. */
export const probe = (executor: Executor, timeout: number): Effect.Effect<void, RedisError> =>
  Effect.suspend(() => {
    const owing = new Set<Node>()
    // The wheel does not take a blocked event loop for a timeout.
    return executor.timers.timeout(pingAll(executor, owing), timeout, () =>
      owing.size > 0 && [...owing].every(isExcused)
        ? Effect.void
        : redisError({ _tag: "Timeout", phase: "attempt", message: `no answer to a check in ${timeout} ms` })
    )
  })
