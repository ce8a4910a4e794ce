import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { Redis, RedisClient } from "redwheel"
import type { RedisServer } from "redwheel/testing"
import { eventually, protocols, proxied } from "../pubsub/support.ts"
import { isHit, read, warm } from "./support.ts"

const holding = (server: RedisServer.Service, value: string) =>
  Effect.andThen(server.call("SET", "key", value), warm(Redis.get("key")))

describe.each(protocols)("the cache over RESP%i", (protocol) => {
  it.live("does not keep a reply whose invalidation arrives right behind it", () =>
    proxied({ protocol }, ({ server, proxy }) =>
      Effect.gen(function* () {
        yield* server.call("SET", "key", "old")
        yield* read("other")
        yield* proxy.holdReplies()
        const twice = yield* Effect.forkChild(Effect.all([read("key"), read("key")]))
        yield* proxy.awaitHeldReplies(2)
        yield* server.call("SET", "key", "new")
        yield* proxy.awaitHeldReplies(3)
        yield* proxy.releaseReplies
        expect(yield* Fiber.join(twice)).toEqual(["old", "new"])
      })
    )
  )

  it.live("forgets what it held when its connection ends, and tracks again", () =>
    proxied({ protocol }, ({ server, proxy }) =>
      Effect.gen(function* () {
        yield* holding(server, "old")
        const losses = yield* Effect.forkChild(
          RedisClient.use(({ health }) =>
            eventually(
              Effect.map(health, ({ ready }) => ready),
              false
            )
          )
        )
        yield* proxy.refuse()
        yield* Fiber.join(losses)
        yield* server.call("SET", "key", "new")
        const reading = yield* Effect.forkChild(read("key"), { startImmediately: true })
        yield* proxy.heal
        expect(yield* Fiber.join(reading)).toBe("new")
        yield* warm(Redis.get("key"))
        yield* server.call("SET", "key", "newer")
        yield* eventually(read("key"), "newer")
      })
    )
  )

  it.live("forgets everything when another client flushes the server", () =>
    proxied({ protocol }, ({ server }) =>
      Effect.gen(function* () {
        yield* holding(server, "old")
        yield* server.call("FLUSHALL")
        yield* eventually(read("key"), null)
      })
    )
  )

  it.effect("serves for as long as the server answers its pings, and for two seconds at most once it does not", () =>
    proxied({ protocol, policy: { health: { silence: "1 hour" } } }, ({ server, proxy }) =>
      Effect.gen(function* () {
        yield* server.call("SET", "key", "old")
        yield* read("key")
        for (let second = 1; second <= 4; second++) {
          yield* TestClock.adjust("1 second")
          yield* proxy.awaitRequest({ command: "PING", count: second * (protocol === 3 ? 1 : 2) })
          // A miss is answered behind the ping.
          yield* read(`barrier ${second}`)
          expect(yield* isHit(Redis.get("key"))).toBe(true)
        }
        yield* proxy.holdReplies()
        yield* server.call("SET", "key", "new")
        yield* TestClock.adjust("2 seconds")
        const reading = yield* Effect.forkChild(read("key"), { startImmediately: true })
        expect(reading.pollUnsafe()).toBeUndefined()
        yield* proxy.releaseReplies
        expect(yield* Fiber.join(reading)).toBe("new")
      })
    )
  )
})

describe("the cache", () => {
  it.live("does not keep a reply that its invalidation overtook, as that of a command on a thread can be", () =>
    proxied({ protocol: 3 }, ({ server, proxy }) =>
      Effect.gen(function* () {
        yield* server.call("SET", "key", "new")
        const overtaken = ">2\r\n$10\r\ninvalidate\r\n*1\r\n$3\r\nkey\r\n$3\r\nold\r\n"
        yield* proxy.rewriteReplies((frame, request) => (request?.command === "GET" ? overtaken : frame))
        expect(yield* read("key")).toBe("old")
        yield* proxy.rewriteReplies((frame) => frame)
        expect(yield* read("key")).toBe("new")
      })
    )
  )

  it.live("forgets what it held when only the connection for invalidations ends", () =>
    proxied({ protocol: 2 }, ({ server }) =>
      Effect.gen(function* () {
        yield* holding(server, "old")
        expect(yield* server.call("CLIENT", "KILL", "TYPE", "pubsub")).toBe(1)
        yield* server.call("SET", "key", "new")
        yield* eventually(read("key"), "new")
        yield* warm(Redis.get("key"))
        yield* server.call("SET", "key", "newer")
        yield* eventually(read("key"), "newer")
      })
    )
  )

  it.live("keeps nothing over RESP2 when the ACL forbids the channel of invalidations", () =>
    proxied({ protocol: 2, config: ["user default on nopass ~* resetchannels +@all"] }, ({ server }) =>
      Effect.gen(function* () {
        for (const value of ["old", "new"]) {
          yield* server.call("SET", "key", value)
          expect([yield* read("key"), yield* isHit(Redis.get("key"))]).toEqual([value, false])
        }
      })
    )
  )

  it.live("keeps nothing when the server will not say how long a key lives", () =>
    proxied({ config: ["user default on nopass ~* &* +@all -pttl"] }, ({ server }) =>
      Effect.gen(function* () {
        yield* server.call("SET", "key", "value", "EX", 100)
        expect([yield* read("key"), yield* isHit(Redis.get("key"))]).toEqual(["value", false])
      })
    )
  )

  it.effect("ends an entry when its key expires, without word from the server", () =>
    proxied({}, ({ proxy, server }) =>
      Effect.gen(function* () {
        yield* server.call("SET", "brief", "value")
        yield* proxy.rewriteReplies((frame, request) => (request?.args.join(" ") === "PTTL brief" ? ":500\r\n" : frame))
        const hits = Effect.all([isHit(Redis.get("brief")), isHit(Redis.get("lasting"))])
        yield* hits
        yield* TestClock.adjust(499)
        expect(yield* hits).toEqual([true, true])
        yield* TestClock.adjust(1)
        expect(yield* hits).toEqual([false, true])
      })
    )
  )

  it.effect("ends an entry at maxAge", () =>
    proxied({ policy: { cache: { maxAge: "500 millis" } } }, () =>
      Effect.gen(function* () {
        yield* read("key")
        yield* TestClock.adjust(499)
        expect(yield* isHit(Redis.get("key"))).toBe(true)
        yield* TestClock.adjust(1)
        expect(yield* isHit(Redis.get("key"))).toBe(false)
      })
    )
  )
})
