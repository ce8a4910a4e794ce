import { type Cause, Context, Effect, Schema, type Scope } from "effect"
import { Codec, Keyspace, Lock, type RedisClient, type RedisError, type RedisPromise, SharedCache } from "redwheel"
import { expectTypeOf } from "vitest"

class Source extends Context.Service<Source, { readonly price: Effect.Effect<number, "no tea"> }>()("Source") {}
const price = Source.use((source) => source.price)
const Prices = Keyspace.make("price:{id}", { params: { id: Schema.Int }, value: Codec.json(Schema.Int) })
declare const redis: RedisPromise.Client

type Guarded = Effect.Effect<number, "no tea" | Lock.LockError, Source | RedisClient>
expectTypeOf(Lock.withLock("job")(price)).toEqualTypeOf<Guarded>()
expectTypeOf(price.pipe(Lock.withLock("job"))).toEqualTypeOf<Guarded>()
expectTypeOf(Lock.withLock("job")(({ token }) => Effect.as(price, token))).toEqualTypeOf<Guarded>()
expectTypeOf(redis.withLock("job", async ({ token }) => token)).toEqualTypeOf<Promise<number>>()

const made = SharedCache.make({ keyspace: Prices, lookup: ({ id }) => Effect.as(price, id) })
expectTypeOf<Effect.Services<typeof made>>().toEqualTypeOf<Source | RedisClient | Scope.Scope>()
declare const prices: Effect.Success<typeof made>
expectTypeOf(prices.get({ id: 7 })).toEqualTypeOf<Effect.Effect<number, "no tea" | Cause.TimeoutError | RedisError>>()
// @ts-expect-error The keyspace holds numbers.
SharedCache.make({ keyspace: Prices, lookup: () => Effect.succeed("cheap") })

const promised = redis.sharedCache({ keyspace: Prices, lookup: async ({ id }) => id })
expectTypeOf(promised.get({ id: 7 })).toEqualTypeOf<Promise<number>>()
// @ts-expect-error The id is a number.
void promised.get({ id: "tea" })
