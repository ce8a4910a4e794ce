/** BullMQ finds a queue's workers by the names of their connections in CLIENT LIST. */
import * as Effect from "effect/Effect"
import * as Store from "effect/persistence/Redis"
import * as Result from "effect/Result"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import type * as Nodes from "#cluster/Nodes"
import { RedisClient } from "#core/RedisClient"
import { RedisError } from "#core/RedisError"
import * as RedisPersistence from "#core/RedisPersistence"
import { call } from "../commands.ts"

const heartbeat = "2 seconds"

const isRefusal = ({ cause }: Store.RedisError): boolean =>
  cause instanceof RedisError && cause.reason._tag === "Server"

/**
 * Keeps a pooled connection under the name, and replaces it when it is lost, until the client ends. A server that
 * refuses names is used without one. `onTried` follows each attempt.
 */
export const holdName = (name: string, onTried: () => void): Effect.Effect<void, never, RedisClient> => {
  const tried = Effect.sync(onTried)
  const hold = Effect.gen(function* () {
    const connection = yield* (yield* Store.Redis).reserve
    // In a cluster the first key picks the node. Other clients count workers on one node, so a prefix's keep together.
    yield* Effect.ignore(connection.send("EXISTS", name.split(":")[0]))
    const named = yield* Effect.result(connection.send("CLIENT", "SETNAME", name))
    yield* tried
    if (Result.isFailure(named)) return yield* isRefusal(named.failure) ? Effect.void : Effect.fail(named.failure)
    yield* Effect.repeat(connection.send("PING"), Schedule.spaced(heartbeat))
  })
  return Effect.scoped(hold).pipe(
    Effect.tapError(() => tried),
    Effect.retry(Schedule.spaced(heartbeat)),
    Effect.ignore,
    Effect.raceFirst(RedisClient.use(({ events }) => Stream.runDrain(events))),
    Effect.provide(RedisPersistence.layer)
  )
}

const hasNodes = (client: RedisClient.Service): client is Nodes.Service => "runOnEach" in client

/** CLIENT LIST of every node that answers. A demoted primary keeps its connections, so replicas count. */
export const listClients: Effect.Effect<string, RedisError, RedisClient> = RedisClient.use((client) => {
  const list = call<string>("CLIENT", "LIST")
  if (!hasNodes(client)) return list
  const answers = client.runOnEach(({ state }) => state !== "down", list)
  return Effect.flatMap(answers, (all) => {
    const lists = all.flatMap(({ result }) => (Result.isSuccess(result) ? [result.success] : []))
    return lists.length > 0 ? Effect.succeed(lists.join("")) : list
  })
})
