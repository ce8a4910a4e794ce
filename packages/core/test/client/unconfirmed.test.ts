import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Redacted } from "effect"
import { Policy, Redis } from "redwheel"
import { FaultProxy } from "redwheel/testing"
import { replicaOf, start, until, withRig } from "../support.ts"

describe.concurrent("while no replica confirms", () => {
  for (const once of [false, true]) {
    it.live(
      `a pop gives its element with the error${once ? ", and under once an empty one succeeds" : ""}`,
      withRig({ policy: { retry: { once }, confirm: { replicas: 1, timeout: 200 } } }, function* ({ server }) {
        yield* server.call("RPUSH", "jobs", "the job")
        const error = yield* Effect.flip(Redis.blpop("jobs", "1 second"))
        expect(Redacted.value(error.reason.result)).toEqual(Option.some({ key: "jobs", value: "the job" }))
        expect(JSON.stringify(error)).not.toContain("the job")
        if (once) expect(yield* Redis.blpop("jobs", 50)).toEqual(Option.none())
      })
    )
  }

  it.live(
    "WAIT stays brief, so reads between the writes of a key go on",
    withRig(
      { policy: { confirm: { replicas: 1, timeout: "1 minute" }, timeout: { total: "1 minute" } } },
      function* ({ sent }) {
        const writes = [yield* start(Redis.incr("n"))]
        yield* until(Effect.map(sent("WAIT"), (waits) => waits.length > 5))
        for (const count of ["2", "3", "4"]) {
          writes.push(yield* start(Redis.incr("n")))
          expect(yield* Redis.get("n")).toEqual(Option.some(count))
        }
        expect(new Set((yield* sent("WAIT")).map(({ args }) => args.at(-1)))).toEqual(new Set(["50"]))
        yield* Fiber.interruptAll(writes)
      }
    )
  )

  it.live(
    "a write whose caller has gone has still run, so an earlier one is not resent over it",
    withRig({ policy: { confirm: { replicas: 1 } } }, function* ({ server, proxy }) {
      const earlier = yield* start(Effect.flip(Redis.set("k", "earlier")))
      const later = yield* start(Redis.append("k", "+later"))
      yield* proxy.awaitRequest({ command: "WAIT", count: 2 })
      yield* Effect.andThen(Fiber.interrupt(later), proxy.cut)
      expect((yield* Fiber.join(earlier)).message).toContain("a later write to its key has passed it")
      expect(yield* server.call("GET", "k")).toBe("earlier+later")
    })
  )

  it.live(
    "a WAIT in a transaction does not vouch for a write that went by another connection",
    withRig({ replicas: 1 }, function* ({ replicas: [replica] }) {
      const counted = Redis.transaction([Redis.wait(1, 100)])
      yield* replica.freeze
      yield* Redis.watch("k", Effect.succeed([Redis.set("k", "v")]))
      expect(yield* counted).toEqual([0])
      yield* replica.thaw
      expect(yield* Redis.wait(1, "30 seconds")).toBe(1)
      yield* until(Effect.map(counted, ([count]) => count === 1))
    })
  )

  it.live(
    "a write under once is run on a successor that never got its record, though that could evict",
    withRig(
      {
        policy: { retry: { once: true }, confirm: { replicas: 1, timeout: "40 seconds" } },
        server: { config: ["maxmemory 200mb", "maxmemory-policy volatile-lru"] }
      },
      function* ({ server, proxy }) {
        const link = yield* FaultProxy.make({ target: server })
        const replica = yield* replicaOf(link, server)
        yield* link.silence()
        const write = yield* start(Redis.incr("n").pipe(Policy.override({ timeout: { total: "40 seconds" } })))
        yield* until(Effect.map(server.call("GET", "n"), (n) => n === "1"))
        yield* replica.call("REPLICAOF", "NO", "ONE")
        const next = yield* replicaOf(replica)
        yield* Effect.andThen(proxy.retarget(replica), server.kill)
        expect([yield* Fiber.join(write), yield* next.call("GET", "n")]).toEqual([1, "1"])
      }
    )
  )
})
