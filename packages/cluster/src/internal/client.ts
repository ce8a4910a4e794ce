import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as SubscriptionRef from "effect/SubscriptionRef"
import { type Executor, executorOf, makeClient } from "#core/routing"
import type { Profile } from "#core/model"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../Nodes.ts"
import { checkOptions, type SeededOptions } from "./options.ts"
import type { TopologyRouter } from "./routing/router.ts"
import { runOn, runOnEach } from "./routing/selection.ts"
import { readUrls, type Seeds, seedsOf } from "./seeds.ts"

/** A client around a router that follows a topology, with the controls of that topology. */
export const makeNodesClient: (
  options: Nodes.Options,
  profile: Profile,
  makeRouter: (executor: Executor) => TopologyRouter
) => Effect.Effect<Nodes.Service, RedisError, Scope.Scope> = Effect.fnUntraced(
  function* (options, profile, makeRouter) {
    const client = yield* makeClient(options, profile, (executor) =>
      Effect.suspend(() => {
        const router = makeRouter(executor)
        return Effect.as(router.start, router)
      })
    )
    const executor = executorOf(client)
    const router = executor.router as TopologyRouter
    const { roster, refresher } = router
    const view = Effect.sync(() => roster.describe())
    return {
      ...client,
      view,
      changes: Stream.interruptWhen(SubscriptionRef.changes(router.published), executor.untilEnded),
      refresh: refresher.now,
      isRefreshing: Effect.sync(() => refresher.isRunning),
      suspendRefresh: Effect.sync(() => refresher.suspend(true)),
      resumeRefresh: Effect.sync(() => refresher.suspend(false)),
      runOn: (node, command) => runOn(router, node, command),
      runOnEach: (selection, command) => runOnEach(router, selection, command)
    }
  }
)

/** A client whose `seeds` give the login and the TLS settings of all its nodes. */
export const makeSeededClient: (
  options: SeededOptions,
  Router: new (executor: Executor, options: Nodes.Options, seeds: Seeds["endpoints"]) => TopologyRouter
) => Effect.Effect<Nodes.Service, RedisError, Scope.Scope> = Effect.fnUntraced(function* (options, Router) {
  yield* checkOptions(options, ["seeds"])
  const { endpoints, profile } = yield* seedsOf("seeds", yield* readUrls("seeds", options.seeds), options)
  return yield* makeNodesClient(options, profile, (executor) => new Router(executor, options, endpoints))
})

export const layerWithClient = <Id, Client extends RedisClient.Service, E, R>(
  key: Context.Key<Id, Client>,
  make: Effect.Effect<Client, E, R>
): Layer.Layer<RedisClient | Id, E, Exclude<R, Scope.Scope>> =>
  Layer.effectContext(Effect.map(make, (client) => Context.add(Context.make(RedisClient, client), key, client)))
