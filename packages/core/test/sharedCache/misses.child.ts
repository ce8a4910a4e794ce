// Misses one key 250 times at once, as soon as the parent says so, and prints the values that it got.
import * as Effect from "effect/Effect"
import { Redis, RedisClient, SharedCache } from "redwheel"
import { many, Prices, tea } from "./support.ts"

const program = Effect.gen(function* () {
  const lookup = () => Effect.andThen(Redis.incr("loads"), (load) => Effect.as(Redis.blpop("finish", "Infinity"), load))
  const prices = yield* SharedCache.make({ keyspace: Prices, lookup, redisTimeout: "20 seconds" })
  yield* Redis.blpop("begin", "Infinity")
  console.log(JSON.stringify(yield* many(250, prices.get(tea))))
})

await Effect.runPromise(Effect.provide(Effect.scoped(program), RedisClient.layer({ url: process.argv[2] })))
