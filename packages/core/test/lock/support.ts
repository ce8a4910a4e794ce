import { Deferred, Effect, Fiber, Logger } from "effect"
import { TestClock } from "effect/testing"
import { Lock, RedisClient } from "redwheel"
import { TestRedis } from "redwheel/testing"
import { quiet, start } from "../support.ts"

/** Runs an Effect, and gives the messages that it logged. */
export const logOf = (effect) => {
  const messages = []
  const logger = Logger.make(({ message }) => void messages.push(String(message)))
  return Effect.as(Effect.provide(effect, Logger.layer([logger])), messages)
}

export const on = (client) => Effect.provideService(RedisClient, client)

/** Runs a test on an in-memory server under `TestClock`. `pass` moves the clock in steps, with the bytes keeping up. */
export const inMemory =
  (body, options = {}) =>
  () =>
    Effect.gen(function* () {
      const server = yield* TestRedis
      const pass = Effect.fnUntraced(function* (millis: number, step = 100) {
        yield* server.settle
        for (let passed = 0; passed < millis; passed += step) {
          yield* TestClock.adjust(Math.min(step, millis - passed))
          yield* server.settle
        }
      })
      const sent = (command) =>
        Effect.map(server.faults.record, (record) => record.filter((request) => request.command === command))
      yield* Effect.gen(() => body({ server, faults: server.faults, pass, sent }))
    }).pipe(Effect.scoped, Effect.provide(TestRedis.layer(options)), quiet) as Effect.Effect<void, unknown>

/** Asks for a lock in a fiber, which holds it until `release`. */
export const contender = Effect.fnUntraced(function* (name: string, options?: Lock.Options) {
  const [granted, done] = [yield* Deferred.make<number>(), yield* Deferred.make<void>()]
  const holding = ({ token }) => Effect.andThen(Deferred.succeed(granted, token), Deferred.await(done))
  const fiber = yield* start(Lock.withLock(name, options)(holding))
  return {
    fiber,
    token: Effect.raceFirst(Deferred.await(granted), Effect.andThen(Fiber.join(fiber), Effect.never)),
    holds: () => Deferred.isDoneUnsafe(granted) && fiber.pollUnsafe() === undefined,
    release: Effect.andThen(Deferred.succeed(done, undefined), Fiber.join(fiber))
  }
})

export const holder = (name: string, options?: Lock.Options) => Effect.tap(contender(name, options), (it) => it.token)

export const isFree = (name: string, options?: Lock.Options) =>
  Effect.succeed(true).pipe(
    Lock.withLock(name, { ...options, timeout: 0 }),
    Effect.catchTag("LockTimeout", () => Effect.succeed(false))
  )

/** Has fibers on every client take one lock again and again, and tells what the holders saw. */
export const compete = Effect.fnUntraced(function* (
  clients,
  name,
  { rounds = 3, inside = Effect.sleep(1), ...options }
) {
  const seen = { most: 0, tokens: [] as Array<number> }
  let holding = 0
  const turn = Lock.withLock(
    name,
    options
  )(({ token }) => {
    seen.tokens.push(token)
    seen.most = Math.max(seen.most, ++holding)
    return Effect.ensuring(
      inside,
      Effect.sync(() => holding--)
    )
  })
  const turns = clients.flatMap((client) => Array(3).fill(on(client)(Effect.replicateEffect(turn, rounds))))
  yield* Effect.all(turns, { concurrency: "unbounded" })
  return {
    most: seen.most,
    turns: seen.tokens.length,
    rising: seen.tokens.every((token, at) => at === 0 || token > seen.tokens[at - 1])
  }
})
