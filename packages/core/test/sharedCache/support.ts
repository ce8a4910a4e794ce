import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Codec, Keyspace, SharedCache } from "redwheel"

export const Prices = Keyspace.make("price:{id}", { value: Codec.json(Schema.Int), ttl: "100 seconds" })
export const tea = { id: "tea" }

/** A cache whose lookups wait until the test ends them, through `loads`. */
export const steered = Effect.fnUntraced(function* (options = {}) {
  const loads: Array<{ give(value): Effect.Effect<unknown>; end(effect): Effect.Effect<unknown> }> = []
  const lookup = () => {
    const result = Deferred.makeUnsafe()
    loads.push({ give: (value) => Deferred.succeed(result, value), end: (effect) => Deferred.complete(result, effect) })
    return Deferred.await(result)
  }
  return { loads, ...(yield* SharedCache.make({ keyspace: Prices, lookup, ...options })) }
})

/** A cache whose values are the numbers of its lookups. Redis is given time, since the machine may be busy. */
export const counting = (options = {}, source = { loads: 0 }) =>
  SharedCache.make({
    keyspace: Prices,
    lookup: () => Effect.sync(() => ++source.loads),
    redisTimeout: "20 seconds",
    ...options
  })

export const many = (count: number, effect) => Effect.replicateEffect(effect, count, { concurrency: "unbounded" })
