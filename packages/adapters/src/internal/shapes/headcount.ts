/**
 * The server counts connections, and the adapters of one client share one, while Socket.IO counts its servers with
 * NUMSUB. So a channel's second and later subscribers on a client each hold a channel of their rank, which is added in.
 */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { Redis } from "#core/Redis"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { call } from "../commands.ts"
import { patiently } from "../errors.ts"

const ranked = (channel: string, rank: number): string => `${channel}:redwheel:subscriber:${rank}`

const ranksOf = new WeakMap<RedisClient.Service, Map<string, Array<Scope.Closeable>>>()

/** Counts as one subscriber until the scope closes. Whoever leaves gives up the highest rank, so that none is skipped. */
export const beCounted: (
  kind: "subscribe" | "ssubscribe",
  channel: string
) => Effect.Effect<void, never, RedisClient | Scope.Scope> = Effect.fnUntraced(function* (kind, channel) {
  const client = yield* RedisClient
  const all = ranksOf.get(client) ?? new Map<string, Array<Scope.Closeable>>()
  ranksOf.set(client, all)
  const name = `${kind} ${channel}`
  const join = Effect.suspend(() => {
    const [ranks, scope] = [all.get(name) ?? [], Scope.makeUnsafe()]
    all.set(name, ranks)
    const rank = ranks.push(scope)
    // A user may have no right to that channel, and still gets its messages.
    const holding = rank === 1 ? Effect.void : Effect.ignore(patiently(Redis[kind](ranked(channel, rank))))
    return Effect.forkIn(Scope.provide(holding, scope), scope)
  })
  const leave = Effect.suspend(() => {
    const ranks = all.get(name)!
    if (ranks.length === 1) all.delete(name)
    return Scope.close(ranks.pop()!, Exit.void)
  })
  yield* Fiber.await(yield* Effect.acquireRelease(join, () => leave))
})

/** Adds the later subscribers to a reply of PUBSUB NUMSUB or SHARDNUMSUB. */
export const withLaterSubscribers: (
  subcommand: string,
  reply: ReadonlyArray<unknown>
) => Effect.Effect<Array<unknown>, RedisError, RedisClient> = Effect.fnUntraced(function* (subcommand, reply) {
  const counted: Array<unknown> = []
  for (const [channel, connections] of Arr.chunksOf(reply, 2)) {
    let total = 0
    for (let rank = 2, found = Number(connections); found > 0; rank++) {
      total += found
      found = (yield* call<[string, number]>("PUBSUB", subcommand, ranked(String(channel), rank)))[1]
    }
    counted.push(channel, total)
  }
  return counted
})
