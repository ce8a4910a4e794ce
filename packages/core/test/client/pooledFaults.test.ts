import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Redis } from "redwheel"
import { failure, start, until, withRig } from "../support.ts"

const watchful = { policy: { health: { silence: 200 } } }
const countsBytes = (server) => Effect.map(server.call("CLIENT", "INFO"), (info) => info.includes("tot-net-in"))
const blocked = (server) =>
  until(Effect.map(server.call("INFO", "clients"), (info) => info.includes("blocked_clients:1")))

describe.concurrent("a pooled connection", () => {
  it.live(
    "that is silent along with the shared one is given up, and its pop is sent again if it never arrived",
    withRig(watchful, function* ({ proxy, server }) {
      yield* Effect.andThen(Redis.blpop("none", 10), Redis.rpush("q", "a"))
      yield* proxy.holdRequests({ sockets: "existing" })
      const popped = yield* Effect.match(Redis.blpop("q", "1 second"), {
        onSuccess: (found) => found.value.value,
        onFailure: ({ reason, outcome }) => `${reason._tag} ${outcome}`
      })
      expect(popped).toBe((yield* countsBytes(server)) ? "a" : "ConnectionLost Unknown")
    })
  )

  it.live(
    "that goes silent under a watch's commit is given up as well",
    withRig(watchful, function* ({ proxy, server }) {
      const silenceOnce = yield* Effect.cached(proxy.holdRequests({ sockets: "existing" }))
      const committed = yield* Effect.match(Redis.watch("w", Effect.as(silenceOnce, [Redis.incr("w")])), {
        onSuccess: ([count]) => count,
        onFailure: ({ reason, outcome }) => `${reason._tag} ${outcome}`
      })
      expect(committed).toBe((yield* countsBytes(server)) ? 1 : "ConnectionLost Unknown")
    })
  )

  it.live(
    "is waited for only until the deadline of a watch",
    withRig({ policy: { timeout: { total: 200, connect: "1 hour" } } }, function* ({ server }) {
      yield* server.freeze
      const watch = Redis.watch("w", Effect.succeed([Redis.incr("w")]))
      expect((yield* Effect.flip(watch)).reason).toMatchObject({ _tag: "Timeout", limit: "total" })
      expect((yield* failure(Effect.scoped(Redis.subscribe("c")))).message).toContain("the total timeout")
      yield* server.thaw
    })
  )

  it.live(
    "that is cut under a blocked read is followed by one that blocks for the rest of the time",
    withRig({}, function* ({ proxy, server, sent }) {
      const read = yield* start(Redis.raw("XREAD", "BLOCK", 10_000, "STREAMS", "s", "0"))
      yield* blocked(server)
      yield* Effect.andThen(Redis.blpop("clock", 300), proxy.cut)
      yield* proxy.awaitRequest({ command: "XREAD", count: 2 })
      const [, { args }] = yield* sent("XREAD")
      expect(Number(args[args.indexOf("BLOCK") + 1])).toBeLessThanOrEqual(9700)
      yield* Redis.raw("XADD", "s", "1-1", "f", "v")
      expect(JSON.stringify(yield* Fiber.join(read))).toContain("1-1")
    })
  )
})
