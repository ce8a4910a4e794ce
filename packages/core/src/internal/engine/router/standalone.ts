import * as Effect from "effect/Effect"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { Endpoint } from "../../model/transport.ts"
import type { Connection } from "../connection/connection.ts"
import { type Fleet, Node } from "../node/node.ts"
import type { Router } from "./router.ts"

const rightLayer: Readonly<Record<string, string>> = {
  cluster: "the server is a cluster node: use Cluster.layer",
  sentinel: "the server is a Sentinel: use Sentinel.layer"
}

const requireStandalone = (connection: Connection): Effect.Effect<void, RedisError> => {
  const advice = rightLayer[connection.facts.mode ?? ""]
  if (advice === undefined) return Effect.void
  const message = `${advice} from redwheel/cluster, or set anyMode to talk to this one server`
  return redisError({ _tag: "InvalidConfig", message }, { node: connection.address })
}

/** Everything goes to one node. */
export const standaloneRouter = (
  runtime: Fleet,
  endpoint: Endpoint,
  options: { readonly lazy?: boolean | undefined; readonly anyMode?: boolean | undefined }
): Effect.Effect<Router, RedisError> =>
  Effect.suspend(() => {
    const node = new Node(runtime, endpoint, {
      findsReplicas: true,
      setup: options.anyMode ? undefined : requireStandalone
    })
    const router: Router = {
      sharded: false,
      route: () => node,
      primaryFor: () => node,
      primaries: () => [node],
      hasConnected: () => (node.start(), node.connection !== undefined)
    }
    return Effect.as(options.lazy ? Effect.void : node.ready(runtime.policy.settings.reconnect.initialAttempts), router)
  })
