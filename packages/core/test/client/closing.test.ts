import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope } from "effect"
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { Redis, RedisClient, TimingWheel } from "redwheel"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { failure, start } from "../support.ts"

it.live("closing lets running commands finish, and takes no new ones", () =>
  Effect.gen(function* () {
    const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(RedisClient.make({ url: proxy.url }), scope)
    yield* proxy.holdReplies()
    const running = yield* start(client.run(Redis.incr("n")))
    const closing = yield* start(Scope.close(scope, Exit.void))
    expect(yield* failure(client.run(Redis.incr("n")))).toMatchObject({ tag: "Closed", outcome: "NotExecuted" })
    yield* proxy.awaitHeldReplies()
    yield* proxy.releaseReplies
    expect(yield* Fiber.join(running)).toBe(1)
    yield* Fiber.join(closing)
    yield* proxy.awaitOpenSockets(0)
  })
)

it.live("closing lets a long pipeline finish", () =>
  Effect.gen(function* () {
    const server = yield* RedisServer.make()
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(RedisClient.make({ url: server.url }), scope)
    yield* start(Effect.provideService(Redis.pipeline(Array(10_000).fill(Redis.incr("n"))), RedisClient, client))
    yield* Scope.close(scope, Exit.void)
    expect(yield* server.call("GET", "n")).toBe("10000")
  })
)

it.live("closing ends a watch that waits for the place of a connection that is being warmed", () =>
  Effect.gen(function* () {
    const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
    yield* proxy.faults.inject(Fault.delay("1 minute", { command: "HELLO", skip: 1 }))
    const scope = yield* Scope.make()
    const policy = { pool: { minIdle: 1, maxTotal: 1 } }
    const client = yield* Scope.provide(RedisClient.make({ url: proxy.url, policy }), scope)
    const watch = yield* start(
      Effect.provideService(failure(Redis.watch("k", Effect.succeed([]))), RedisClient, client)
    )
    yield* Scope.close(scope, Exit.void)
    expect(yield* Effect.timeout(Fiber.join(watch), "5 seconds")).toMatchObject({ tag: "Closed" })
  })
)

it.live("closing on an unanswered command leaves no timer to give up by", () =>
  Effect.gen(function* () {
    const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
    const policy = { reconnect: { giveUpAfter: "1 minute" }, queue: { drainTimeout: 10 } }
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(RedisClient.make({ url: proxy.url, policy }), scope)
    yield* proxy.holdReplies()
    yield* start(Effect.ignore(client.run(Redis.incr("n"))))
    yield* proxy.awaitHeldReplies()
    yield* Scope.close(scope, Exit.void)
    expect(yield* (yield* TimingWheel).size).toBe(0)
  }).pipe(Effect.provide(TimingWheel.layer()))
)

it.live("a process whose clients close in any state exits by itself", () =>
  Effect.gen(function* () {
    const target = yield* RedisServer.make()
    const names = ["ready", "connecting", "backingOff", "blackholed", "blocked", "subscribed"]
    const proxies = yield* Effect.all(Object.fromEntries(names.map((name) => [name, FaultProxy.make({ target })])))
    yield* proxies.connecting.silence()
    yield* proxies.backingOff.refuse()
    yield* proxies.blackholed.faults.inject(Fault.silence({ command: "INCR" }))
    const urls = JSON.stringify(Object.fromEntries(names.map((name) => [name, proxies[name].url])))
    const child = ["--conditions=redwheel-source", `${import.meta.dirname}/closing.child.ts`, urls]
    const { stdout } = yield* Effect.promise((signal) => promisify(execFile)(process.execPath, child, { signal }))
    expect(JSON.parse(stdout)).toEqual({
      ready: "done",
      connecting: "Closed NotExecuted",
      backingOff: "Closed NotExecuted",
      blackholed: "Closed Unknown",
      blocked: "Closed Unknown",
      subscribed: "Closed NotExecuted"
    })
    for (const name of names) yield* proxies[name].awaitOpenSockets(0)
  })
)

it.live("closing settles thousands of callers that wait for the pool", () =>
  Effect.gen(function* () {
    const server = yield* RedisServer.make()
    const scope = yield* Scope.make()
    const client = yield* Scope.provide(RedisClient.make({ url: server.url, policy: { pool: { maxTotal: 2 } } }), scope)
    const watch = Redis.watch("k", Effect.succeed([Redis.incr("k")])).pipe(Effect.provideService(RedisClient, client))
    const fibers = yield* Effect.forEach(Array(3000).fill(watch), (each) => start(failure(each)))
    yield* Scope.close(scope, Exit.void)
    expect(new Set((yield* Fiber.joinAll(fibers)).map(({ tag }) => tag))).toEqual(new Set(["Closed"]))
  })
)

it.live("closing ends a watch that is between two rounds, and leaves no timer on a shared wheel", () =>
  Effect.gen(function* () {
    const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
    const wheel = yield* TimingWheel.make()
    const scope = yield* Scope.make()
    const client = yield* RedisClient.make({ url: proxy.url }).pipe(
      Scope.provide(scope),
      Effect.provideService(TimingWheel, wheel)
    )
    yield* client.run(Redis.cached(Redis.get("k")))
    yield* proxy.faults.inject(Fault.error("LOADING", { command: "WATCH", during: "1 minute" }))
    const watch = Redis.watch("k", Effect.succeed([Redis.incr("k")])).pipe(Effect.provideService(RedisClient, client))
    const watching = yield* start(failure(watch))
    yield* proxy.awaitRequest({ command: "WATCH", count: 3 })
    yield* Scope.close(scope, Exit.void)
    expect((yield* Fiber.join(watching)).tag).toBe("Closed")
    expect(yield* wheel.size).toBe(0)
  })
)
