import * as Effect from "effect/Effect"
import { closed, type RedisError, redisError } from "../../model/errors.ts"
import type { Node } from "./node.ts"

const replace = (node: Node): Effect.Effect<unknown, RedisError> =>
  Effect.gen(function* () {
    const old = node.connection
    node.pool.recall()
    // A replacement that is under way may yet decide to keep the old connection.
    yield* node.until(() => node.recycling === undefined || node.connection !== old || node.isClosed)
    if (old !== undefined && node.connection === old) {
      node.recycle("requested")
      yield* node.until(() => node.recycling === undefined || node.isClosed)
    }
    if (node.isClosed) return
    if (old === undefined || node.connection !== old) return yield* node.ready(1)
    return yield* redisError(node.lastDialFailure ?? closed, { node: node.address })
  })

/** Replaces every connection that a node has open. Each stays until its successor answers and its own replies have come. */
export const reconnect = (node: Node): Effect.Effect<void, RedisError> =>
  Effect.forEach(
    [node, ...node.siblings.values()].filter(({ state, isClosed }) => state !== "idle" && !isClosed),
    replace,
    { concurrency: "unbounded", discard: true }
  )
