import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import * as Scope from "effect/Scope"
import type { PromisedCacheOptions, PromisedCaches } from "../../model/sharedCache.ts"
import type { Runner } from "../promise/runner.ts"
import { makeSharedCache } from "./sharedCache.ts"

export const promisedCaches = (runner: Runner): PromisedCaches => ({
  sharedCache: <Params, Value>(options: PromisedCacheOptions<Params, Value>) => {
    const awaited = (params: Params): Effect.Effect<Value, unknown> =>
      Effect.tryPromise({ try: async (signal) => options.lookup(params, signal), catch: identity })
    // What is no function must stay so, to be refused.
    const lookup = typeof options?.lookup === "function" ? awaited : (undefined as never)
    const making = Scope.provide(makeSharedCache({ ...options, lookup }), runner.scope)
    const cache = Effect.runSyncWith(runner.context)(making)
    return {
      get: (params: Params) => runner.run(cache.get(params)),
      invalidate: (params: Params) => runner.run(cache.invalidate(params))
    }
  }
})
