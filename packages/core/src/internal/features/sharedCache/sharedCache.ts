import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"
import { executorOf } from "../../engine/index.ts"
import { ClientKey, type RedisClient } from "../../model/client.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { CacheOptions, SharedCache } from "../../model/sharedCache.ts"
import { Entry } from "./entry.ts"
import { type Fetched, invalidate, Loader } from "./loader.ts"
import { settingsOf } from "./settings.ts"

export const makeSharedCache = <Params, Value, E = never, R = never>(
  options: CacheOptions<Params, Value, E, R>
): Effect.Effect<SharedCache<Params, Value, E>, RedisError, R | RedisClient | Scope.Scope> =>
  Effect.gen(function* () {
    type Failure = E | Cause.TimeoutError | RedisError
    const settings = yield* settingsOf(options)
    const client = yield* ClientKey
    const { prefix } = executorOf(client).preparer
    const scope = yield* Scope.fork(yield* Effect.scope)
    // A lookup belongs to the span of the `get` that started it.
    const context = Context.omit(Tracer.ParentSpan)(yield* Effect.context<R>()) as Context.Context<R>
    const lookup = (params: Params): Effect.Effect<Value, E> =>
      Effect.provideContext(
        Effect.suspend(() => options.lookup(params)),
        context
      )
    const loader = new Loader(lookup, settings, scope)
    /** One fetch for each key at a time, whether or not Redis is up. It outlasts callers that are interrupted. */
    const flights = new Map<string, Deferred.Deferred<Fetched<Value>, Failure>>()

    const join = (entry: Entry<Params, Value>): Effect.Effect<Fetched<Value>, Failure> =>
      Effect.uninterruptibleMask((restore) => {
        const running = flights.get(entry.key)
        if (running !== undefined) return restore(Deferred.await(running))
        const flight = Deferred.makeUnsafe<Fetched<Value>, Failure>()
        flights.set(entry.key, flight)
        const fetching = Effect.provideService(loader.fetch(entry), ClientKey, client)
        return Effect.flatMap(Effect.forkIn(fetching, scope, { startImmediately: true }), (fiber) => {
          fiber.addObserver((exit) => {
            if (flights.get(entry.key) === flight) flights.delete(entry.key)
            const isOver = Exit.hasInterrupts(exit) && scope.state._tag === "Closed"
            Deferred.doneUnsafe(flight, isOver ? redisError({ _tag: "Closed", message: "the cache is closed" }) : exit)
          })
          return restore(Deferred.await(flight))
        })
      })

    const withEntry =
      <A, X>(use: (entry: Entry<Params, Value>) => Effect.Effect<A, X>) =>
      (params: Params): Effect.Effect<A, X | RedisError> =>
        Effect.flatMap(
          Effect.try({
            try: () => new Entry(options.keyspace, params, settings, prefix),
            catch: (error) => error as RedisError
          }),
          use
        )

    return {
      get: withEntry((entry) => {
        const place = ++loader.callers
        const current = (): Effect.Effect<Value, Failure> =>
          Effect.flatMap(join(entry), ({ value, asOf }) => (place <= asOf ? Effect.succeed(value) : current()))
        return current()
      }),
      invalidate: withEntry((entry) => {
        flights.delete(entry.key)
        return Effect.provideService(invalidate(entry), ClientKey, client)
      })
    }
  })
