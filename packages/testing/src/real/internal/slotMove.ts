import * as Effect from "effect/Effect"
import type { Argument } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type * as RedisCluster from "./types/RedisCluster.ts"
import { callAll } from "./call.ts"
import { ownerIn, viewsOf } from "./clusterView.ts"
import { infoOf } from "./deployment.ts"
import { live, waitUntil } from "./live.ts"

type Node = RedisCluster.Node

export interface MoveOptions {
  readonly slots: ReadonlyArray<number>
  readonly source: Node
  readonly target: Node
  readonly nodes: ReadonlyArray<Node>
  readonly password: RedisCluster.Options["password"]
}

const keysAtOnce = 500
const migrateTimeoutMillis = 20_000
const lull = "200 millis"
const lullsAtMost = 25

/** Marks the slots as migrating, and gives the remaining steps. */
export const beginMove = Effect.fnUntraced(function* ({
  nodes,
  password,
  slots,
  source,
  target
}: MoveOptions): Effect.fn.Return<Pick<RedisCluster.Move, "moveKeys" | "finish">, RedisError> {
  const setSlots = (node: Node, state: string, other: Node): Effect.Effect<unknown, RedisError> =>
    callAll(
      { ...node, password },
      slots.map((slot) => ["CLUSTER", "SETSLOT", slot, state, other.id])
    )
  const migrate = (keys: ReadonlyArray<Argument>): Effect.Effect<unknown, RedisError> => {
    const auth = password === undefined ? [] : ["AUTH", password]
    return keys.length === 0
      ? Effect.void
      : source.call(
          "MIGRATE",
          target.host,
          target.port,
          "",
          0,
          migrateTimeoutMillis,
          "REPLACE",
          ...auth,
          "KEYS",
          ...keys
        )
  }
  const migrateAll = Effect.gen(function* () {
    for (let left = slots; left.length > 0;) {
      const listings = left.map((slot) => ["CLUSTER", "GETKEYSINSLOT", slot, keysAtOnce])
      const keys = (yield* callAll({ ...source, password }, listings, "bytes")) as ReadonlyArray<
        ReadonlyArray<Uint8Array>
      >
      yield* Effect.forEach(keys, migrate, { discard: true })
      left = left.filter((_, index) => keys[index].length > 0)
    }
  })
  const isKnown = Effect.map(viewsOf(nodes), (views) =>
    views.every((view) => slots.every((slot) => ownerIn(view, slot)?.id === target.id))
  )

  yield* setSlots(target, "IMPORTING", source)
  yield* setSlots(source, "MIGRATING", target)
  return {
    moveKeys: (keys) => (keys === undefined ? migrateAll : Effect.asVoid(migrate(keys))),
    finish: migrateAll.pipe(
      Effect.andThen(setSlots(target, "NODE", target)),
      Effect.andThen(setSlots(source, "NODE", target)),
      Effect.andThen(waitUntil("every node knows the slot's new owner", isKnown))
    )
  }
})

/**
 * Waits until a node that gave its slots away has stopped redirecting. A client learns of the move from its first MOVED,
 * and ending the node before that would cut a write off. One that never learns is given five seconds.
 */
export const drain = Effect.fnUntraced(function* (node: Node): Effect.fn.Return<void, RedisError> {
  const redirects = Effect.map(infoOf(node, "errorstats"), (info) => info.errorstat_MOVED)
  let before = yield* redirects
  for (let round = 0; round < lullsAtMost; round++) {
    const after = yield* Effect.delay(redirects, lull)
    if (after === before) return
    before = after
  }
}, live)
