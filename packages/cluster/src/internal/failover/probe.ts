import * as Effect from "effect/Effect"
import { ErrorReply } from "#core/ground"
import { raw, redisError, serverReason } from "#core/model"
import type { Executor, Node } from "#core/routing"
import type { RedisError } from "#core/RedisError"

const unusable = (node: Node): RedisError =>
  redisError(node.obstacle ?? { _tag: "CircuitOpen", message: "the node's circuit breaker is open" })

/** The PING has a connection of its own, so that a long queue of commands is not taken for an outage. */
const ping = Effect.fnUntraced(function* (primary: Node) {
  if (primary.failure !== undefined) return yield* unusable(primary)
  yield* primary.ready(1)
  const connection = yield* primary.sibling("health", {}).ready(1)
  const reply = yield* connection.call(["PING"])
  // A user who may not PING has had an answer all the same.
  if (reply instanceof ErrorReply && reply.code !== "NOPERM") return yield* redisError(serverReason(reply, []))
  if (!primary.usable) return yield* unusable(primary)
})

/** Succeeds if every primary answers, and the member's client knows nothing against any. */
export const probe: (executor: Executor) => Effect.Effect<void, RedisError> = Effect.fnUntraced(function* (executor) {
  if (executor.ended !== undefined) return yield* redisError(executor.ended)
  // A lazy router looks when it has a command to route. Having a placement keeps that command on this member.
  if (executor.router.primaries().length === 0) yield* executor.send(raw("PING"), {})
  const primaries = executor.router.primaries()
  if (primaries.length === 0) return yield* redisError({ _tag: "Routing", message: "it has no primary" })
  yield* Effect.forEach(primaries, ping, { concurrency: "unbounded", discard: true })
})
