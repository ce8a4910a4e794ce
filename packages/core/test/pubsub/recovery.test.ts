import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Schedule, Scope, Stream } from "effect"
import { Policy, Redis, RedisClient } from "redwheel"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { eventually, message, protocols, proxied, resubscribed, take } from "./support.ts"

const vigilant = { health: { idlePing: "100 millis", silence: "200 millis" } } as const

describe.each(protocols)("a subscriber over RESP%i", (protocol) => {
  it.live("comes back from refusals, a blackhole and a crash, and reports each gap", () =>
    proxied({ protocol, policy: vigilant }, ({ server, proxy }) =>
      Effect.gen(function* () {
        const channel = yield* Redis.subscribe("news")
        const pattern = yield* Redis.psubscribe("n*")
        const outages = [
          proxy.faults.inject(Fault.refuse({ times: 3 })),
          proxy.silence({ sockets: "existing" }),
          server.restart()
        ]
        for (const outage of outages) {
          yield* outage
          expect([yield* channel.next, yield* pattern.next]).toEqual([resubscribed("news"), resubscribed("n*")])
          yield* server.call("PUBLISH", "news", "once")
          yield* server.call("PUBLISH", "news", "end")
          expect(yield* take(channel, 2)).toEqual([message("news", "once"), message("news", "end")])
          expect(yield* take(pattern, 2)).toMatchObject([{ value: "once" }, { value: "end" }])
        }
      })
    )
  )

  it.live.each(["release", "cut"])("has just the live subscriptions after held acknowledgements and a %s", (ending) =>
    proxied({ protocol }, ({ server, proxy }) =>
      Effect.gen(function* () {
        const both = (name: string) => Effect.all([Redis.subscribe(name), Redis.ssubscribe(name)], { concurrency: 2 })
        const early = yield* Scope.make()
        yield* Scope.provide(Effect.all([both("left"), both("again")]), early)
        yield* proxy.holdReplies({ sockets: "existing" })
        const interrupted = yield* Effect.forkChild(Effect.all([both("gone"), both("shared")], { concurrency: 2 }))
        yield* proxy.awaitHeldReplies(4)
        yield* Scope.close(early, Exit.void)
        const kept = yield* Effect.forkChild(Effect.all([both("again"), both("shared")], { concurrency: 2 }))
        yield* proxy.awaitHeldReplies(10)
        yield* Fiber.interrupt(interrupted)
        yield* proxy.awaitHeldReplies(12)
        expect(kept.pollUnsafe()).toBeUndefined()
        yield* ending === "cut" ? proxy.cut : proxy.releaseReplies

        const [[again], [, shared]] = yield* Fiber.join(kept)
        for (const count of ["NUMSUB", "SHARDNUMSUB"]) {
          const counts = server.call("PUBSUB", count, "left", "again", "gone", "shared")
          yield* eventually(counts, ["left", 0, "again", 1, "gone", 0, "shared", 1])
        }
        yield* server.call("PUBLISH", "again", "hello")
        yield* server.call("SPUBLISH", "shared", "hello")
        expect([yield* again.next, yield* shared.next]).toEqual([message("again", "hello"), message("shared", "hello")])
      })
    )
  )

  it.live("takes a SUNSUBSCRIBE that nobody asked for as an event, not as a reply", () =>
    proxied({ protocol }, ({ server, proxy }) =>
      Effect.gen(function* () {
        const moved = yield* Redis.ssubscribe("moved")
        yield* proxy.holdRequests()
        const other = yield* Effect.forkChild(Redis.ssubscribe("other"))
        yield* proxy.awaitRequest({ command: "SSUBSCRIBE", count: 2 })
        yield* proxy.injectReply(`${protocol === 3 ? ">" : "*"}3\r\n$12\r\nsunsubscribe\r\n$5\r\nmoved\r\n:0\r\n`)
        yield* proxy.awaitRequest({ command: "SSUBSCRIBE", count: 3 })
        expect(other.pollUnsafe()).toBeUndefined()
        yield* proxy.releaseRequests
        expect(yield* moved.next).toEqual(resubscribed("moved"))
        const { next } = yield* Fiber.join(other)
        yield* server.call("SPUBLISH", "other", "hello")
        expect(yield* next).toEqual(message("other", "hello"))
      })
    )
  )

  it.live("gets back in step when its SUNSUBSCRIBE crosses the server's own", () =>
    proxied({ protocol }, ({ server, proxy }) =>
      Effect.gen(function* () {
        yield* Effect.scoped(Effect.andThen(Redis.ssubscribe("moved"), proxy.holdReplies()))
        yield* proxy.awaitHeldReplies()
        // The acknowledgement stands in for the server's own push, and this for its answer to our command.
        yield* proxy.injectReply("-CLUSTERDOWN Hash slot not served\r\n")
        const other = yield* Effect.forkChild(Redis.ssubscribe("other"))
        yield* proxy.awaitRequest({ command: "SSUBSCRIBE", count: 2 })
        yield* proxy.releaseReplies
        const { messagesOnly } = yield* Fiber.join(other)
        yield* proxy.awaitAccepts(3)
        yield* eventually(server.call("SPUBLISH", "other", "hello"), 1)
        expect(yield* Stream.runCollect(Stream.take(messagesOnly, 1))).toEqual([message("other", "hello")])
      })
    )
  )

  it.live("waits out a server that is busy", () =>
    proxied({ protocol }, ({ proxy }) =>
      Effect.gen(function* () {
        yield* proxy.faults.inject(Fault.error("BUSY", { command: "SUBSCRIBE", times: 3 }))
        const news = yield* Redis.subscribe("news")
        yield* Redis.publish("news", "hello")
        expect(yield* news.next).toEqual(message("news", "hello"))
        expect(yield* proxy.faults.strikes).toHaveLength(3)
      })
    )
  )

  it.live("comes back with rotated credentials, though the provider fails once and is late once", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ config: ["user app on >old ~* &* +@all"] })
      const answers = ["old", "old", undefined, "old"]
      const credentials = Effect.suspend(() => {
        const password = answers.length > 0 ? answers.shift() : "new"
        return password === undefined ? Effect.fail("no vault") : Effect.succeed({ username: "app", password })
      })
      const client = yield* RedisClient.make({ url: server.url, protocol, credentials })
      const news = yield* Effect.provideService(Redis.subscribe("news"), RedisClient, client)
      yield* server.call("ACL", "SETUSER", "app", "<old", ">new")
      yield* server.call("CLIENT", "KILL", "TYPE", "pubsub")
      expect(yield* news.next).toEqual(resubscribed("news"))
      expect(answers).toEqual([])
      yield* server.call("PUBLISH", "news", "hello")
      expect(yield* news.next).toEqual(message("news", "hello"))
    })
  )
})

describe("a subscriber", () => {
  it.live("is replaced before its credentials expire, over RESP2", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ password: "secret" })
      const credentials = Effect.succeed({ password: "secret", expiresIn: 400 })
      const client = yield* RedisClient.make({ url: server.url, protocol: 2, credentials })
      const news = yield* Effect.provideService(Redis.subscribe("news"), RedisClient, client)
      expect(yield* news.next).toEqual(resubscribed("news"))
    })
  )

  it.live("times out, saying why, when no server confirms, and is not subscribed later", () =>
    proxied({}, ({ server, proxy }) =>
      Effect.gen(function* () {
        yield* proxy.refuse()
        const error = yield* Effect.flip(Policy.override({ timeout: { total: "300 millis" } })(Redis.subscribe("late")))
        expect(error.reason).toMatchObject({ _tag: "Timeout", phase: "total", cause: { _tag: "ConnectFailed" } })
        yield* proxy.heal
        yield* Redis.subscribe("other")
        expect(yield* server.call("PUBSUB", "CHANNELS")).toEqual(["other"])
      })
    )
  )

  it.live("fails with Auth when it cannot come back because the password has changed", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ config: ["user app on >old ~* &* +@all"] })
      const client = yield* RedisClient.make({ url: server.url, username: "app", password: "old" })
      const subscribe = Effect.provideService(Redis.subscribe("news"), RedisClient, client)
      const news = yield* subscribe
      yield* server.call("ACL", "SETUSER", "app", "<old", ">new")
      yield* server.call("CLIENT", "KILL", "TYPE", "pubsub")
      expect((yield* Effect.flip(news.next)).reason._tag).toBe("Auth")
      expect((yield* Effect.flip(subscribe)).reason._tag).toBe("Auth")
      yield* server.call("ACL", "SETUSER", "app", ">old")
      const again = yield* subscribe
      yield* server.call("PUBLISH", "news", "hello")
      expect(yield* again.next).toEqual(message("news", "hello"))
    })
  )

  it.live("comes back from more outages than its reconnect Schedule has steps", () =>
    proxied({ policy: { reconnect: { schedule: Schedule.recurs(3) } } }, ({ server, proxy }) =>
      Effect.gen(function* () {
        const news = yield* Redis.subscribe("news")
        for (let outage = 0; outage < 30; outage++) {
          yield* proxy.cut
          expect(yield* news.next).toEqual(resubscribed("news"))
          yield* server.call("PUBLISH", "news", outage)
          expect(yield* news.next).toEqual(message("news", String(outage)))
        }
      })
    )
  )

  it.live("fails when the client gives up", () =>
    proxied({ policy: { reconnect: { giveUpAfter: "100 millis" } } }, ({ server }) =>
      Effect.gen(function* () {
        const news = yield* Redis.subscribe("news")
        yield* server.kill
        expect((yield* Effect.flip(Stream.runDrain(news))).reason._tag).toBe("GaveUp")
      })
    )
  )

  it.live("fails with Closed when the client closes, which leaves no socket", () =>
    Effect.gen(function* () {
      const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
      const lifetime = yield* Scope.make()
      const client = yield* Scope.provide(RedisClient.make({ url: proxy.url }), lifetime)
      const subscribe = Effect.provideService(Redis.subscribe("news"), RedisClient, client)
      const reading = yield* Effect.forkChild(Stream.runDrain(yield* subscribe))
      yield* proxy.holdReplies()
      const waiting = yield* Effect.forkChild(Effect.provideService(Redis.monitor(), RedisClient, client))
      yield* proxy.awaitHeldReplies()
      yield* Scope.close(lifetime, Exit.void)
      for (const effect of [Fiber.join(reading), Effect.asVoid(Fiber.join(waiting)), Effect.asVoid(subscribe)]) {
        expect((yield* Effect.flip(effect)).reason._tag).toBe("Closed")
      }
      yield* proxy.awaitOpenSockets(0)
    })
  )
})
