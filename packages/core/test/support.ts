import { Effect, Fiber, Logger, Stream } from "effect"
import { Redis, RedisClient } from "redwheel"
import type { RedisError } from "redwheel"
import { FaultProxy, RedisServer } from "redwheel/testing"

export type ClientOptions = Omit<RedisClient.Options, "url">

export const quiet = Effect.provide(Logger.layer([]))

/** Waits on real time until the check holds. The test's own timeout bounds it. */
export const until = <E, R>(check: Effect.Effect<boolean, E, R>) =>
  Effect.gen(function* () {
    while (!(yield* check)) yield* Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 5)))
  })

export const start = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.forkChild(effect, { startImmediately: true })

export const eventsOf = Effect.fnUntraced(function* (client: RedisClient.Service) {
  const events: Array<RedisClient.Event> = []
  const collect = Stream.runForEach(client.events, (event) => Effect.sync(() => events.push(event)))
  yield* Effect.forkScoped(collect, { startImmediately: true })
  return { events, tagged: (tag: RedisClient.Event["_tag"]) => events.filter((event) => event._tag === tag) }
})

/** A replica of the server at an address, once it takes the stream of writes. */
export const replicaOf = Effect.fnUntraced(function* (address, primary = address) {
  const { host, port } = address
  yield* primary.call("CONFIG", "SET", "repl-diskless-sync-delay", 0)
  const replica = yield* RedisServer.make({ config: [`replicaof ${host} ${port}`] })
  yield* until(
    Effect.andThen(
      primary.call("SET", "replicated to", replica.port),
      Effect.map(Effect.option(replica.call("GET", "replicated to")), ({ value }) => value === String(replica.port))
    )
  )
  const beat = Effect.andThen(primary.call("DEL", "replicated to"), replica.call("EXISTS", "replicated to"))
  yield* until(Effect.map(beat, (count) => count === 0))
  return replica
})

const makeRig = Effect.fnUntraced(function* (options: ClientOptions, serverOptions?: RedisServer.Options, count = 0) {
  const server = yield* RedisServer.make(serverOptions)
  const replicas = yield* Effect.replicateEffect(replicaOf(server), count)
  const proxy = yield* FaultProxy.make({ target: server })
  const client = yield* RedisClient.make({ url: proxy.url, ...options })
  const sent = (command: string) =>
    Effect.map(proxy.record, (record) => record.filter((request) => request.command === command))
  const node = Effect.map(client.health, (health) => health.nodes[0])
  return { server, replicas, proxy, client, sent, node, ...(yield* eventsOf(client)) }
})
export type Rig = Effect.Success<ReturnType<typeof makeRig>>

/** Runs a test with a client of its own, behind a fault proxy, on a real server of its own. */
export const withRig =
  (
    options: ClientOptions & { server?: RedisServer.Options; replicas?: number },
    body: (rig: Rig) => Generator<Effect.Effect<unknown, unknown, unknown>, void, never>
  ) =>
  () =>
    Effect.gen(function* () {
      const { server, replicas, ...clientOptions } = options
      const rig = yield* makeRig(clientOptions, server, replicas)
      yield* Effect.provideService(
        Effect.gen(() => body(rig)),
        RedisClient,
        rig.client
      )
    }).pipe(Effect.scoped, quiet) as Effect.Effect<void, unknown>

/** The parts of a failure that tests compare. */
export const failure = <A, R>(effect: Effect.Effect<A, RedisError, R>) =>
  Effect.map(Effect.flip(effect), (error) => ({
    tag: error.reason._tag,
    code: "code" in error.reason ? error.reason.code : undefined,
    outcome: error.outcome,
    attempts: error.attempts,
    message: error.message
  }))

/** An open loop: a GET and an RPUSH of a fresh token every few milliseconds, whatever became of the earlier ones. */
export const openLoop = Effect.fnUntraced(function* (options: { once?: boolean; key?: string } = {}) {
  const { once = false, key = "tokens" } = options
  const running = new Set<Fiber.Fiber<unknown>>()
  const tally = { reads: 0, failedReads: [] as Array<RedisError>, failedWrites: [] as Array<RedisError> }
  const acknowledged: Array<string> = []
  const launch = (effect: Effect.Effect<unknown, never, RedisClient>) =>
    Effect.map(Effect.forkScoped(effect), (fiber) => {
      running.add(fiber)
      fiber.addObserver(() => running.delete(fiber))
    })
  let issued = 0
  const beat = Effect.gen(function* () {
    const token = `token-${issued++}`
    const push = Redis.rpush(key, token)
    yield* launch(
      Effect.match(Redis.get("probe"), {
        onFailure: (error) => tally.failedReads.push(error),
        onSuccess: () => tally.reads++
      })
    )
    yield* launch(
      Effect.match(once ? Redis.once(push) : push, {
        onFailure: (error) => tally.failedWrites.push(error),
        onSuccess: () => acknowledged.push(token)
      })
    )
    yield* Effect.sleep(5)
  })
  const loop = yield* Effect.forkScoped(Effect.forever(beat))
  return {
    /** Waits until more writes have been acknowledged. */
    progress: Effect.suspend(() => {
      const goal = acknowledged.length + 10
      return until(Effect.sync(() => acknowledged.length >= goal))
    }),
    stop: Effect.gen(function* () {
      yield* Fiber.interrupt(loop)
      yield* Fiber.awaitAll([...running])
      const stored = yield* Redis.lrange(key, 0, -1)
      const distinct = new Set(stored)
      return {
        ...tally,
        duplicates: stored.length - distinct.size,
        lost: acknowledged.filter((token) => !distinct.has(token))
      }
    })
  }
})

/** A small seeded generator of numbers in [0, 1). */
export const seeded = (seed: number) => {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  const next = () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) / 2 ** 32
  }
  const below = (limit: number) => Math.floor(next() * limit)
  return { next, below, pick: <A>(items: ReadonlyArray<A>) => items[below(items.length)] }
}
