import * as Effect from "effect/Effect"
import { nodeLeft } from "../connection/connection.ts"
import { isPaused } from "./fence.ts"
import type { Fleet, Node } from "./node.ts"

/** A reply that takes longer than this is worth a second connection to ask about. */
const usualReply = 100

/** A write that a pause holds back would run when the pause ends, and be lost with all else that the server takes now. */
const takeBackPaused = (node: Node): Effect.Effect<void> =>
  Effect.gen(function* () {
    const other = yield* Effect.acquireRelease(
      node.dialer.dial(() => Effect.void),
      (connection) => Effect.sync(() => connection.destroy(nodeLeft)),
      { interruptible: true }
    )
    const shared = node.connection
    const owing = [...node.pool.owing, ...(shared === undefined ? [] : [shared])]
    const paused = yield* Effect.filter(owing, (one) => isPaused(one, other), { concurrency: "unbounded" })
    for (const connection of paused) {
      if (connection.death !== undefined || connection.isIdle) continue
      connection.paused = true
      if (connection === shared) node.retire(shared, "stuck")
      else connection.destroy(nodeLeft, "open")
    }
    // A connection that still serves has raised it already.
    if (node.connection === undefined) yield* node.fence.raise(other)
    node.conditions.check()
  }).pipe(Effect.scoped, Effect.ignore)

const finish = (node: Node, runtime: Fleet): Effect.Effect<unknown> => {
  const answered = node.until(() => node.owesNothing && !node.fence.isAsking)
  const { fence } = runtime.policy.settings.reconnect
  return runtime.timers.timeout(answered, usualReply, () =>
    Effect.andThen(fence ? takeBackPaused(node) : Effect.void, answered)
  )
}

/**
 * Lets go of a primary that was replaced without having failed. Its silence may be a pause, so what is on the wire gets
 * until that has lasted for `queue.drainTimeout`. Route nothing here after.
 */
export const depose = (node: Node, runtime: Fleet): void => {
  const { timers, policy } = runtime
  const all = [node, ...node.siblings.values()]
  const silentFor = node.isUnresponsive ? timers.now() - node.silentSince : 0
  const patience = policy.settings.queue.drainTimeout - silentFor
  if (patience <= 0) return node.close(nodeLeft)
  for (const each of all) each.isLeaving = true
  node.pool.recall()
  const finished = Effect.forEach(all, (each) => finish(each, runtime), { concurrency: "unbounded" })
  runtime.fork(
    timers.timeout(
      Effect.map(finished, () => node.drain()),
      patience,
      () => Effect.sync(() => node.close(nodeLeft))
    )
  )
}
