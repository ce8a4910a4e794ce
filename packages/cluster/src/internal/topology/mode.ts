import * as Effect from "effect/Effect"
import type { Connection } from "#core/routing"
import { redisError } from "#core/model"
import type { RedisError } from "#core/RedisError"

type Mode = "standalone" | "cluster" | "sentinel"

const advice: Readonly<Record<string, string>> = {
  standalone:
    "the server is a standalone one: use RedisClient.layer from redwheel, or PrimaryReplica.layer if it has replicas",
  cluster: "the server is a cluster node: use Cluster.layer",
  sentinel: "the server is a Sentinel: use Sentinel.layer, and list it in sentinels"
}

/** Names the right Layer for a server of another kind. One that does not state its kind passes. */
export const requireMode = (
  connection: Connection,
  wanted: Mode,
  found: string | undefined = connection.facts.mode
): Effect.Effect<void, RedisError> =>
  found === undefined || found === wanted || !Object.hasOwn(advice, found)
    ? Effect.void
    : redisError({ _tag: "InvalidConfig", message: advice[found] }, { node: connection.address })
