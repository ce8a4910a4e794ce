import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { Policy, Redis } from "redwheel"
import { Fault, FaultProxy } from "redwheel/testing"
import { failure, replicaOf, start, until, withRig } from "../support.ts"

const confirming = { confirm: { replicas: 1 } }
const blocked = (server) =>
  until(Effect.map(server.call("INFO", "clients"), (info) => info.includes("blocked_clients:1")))

/** A replica whose link to the primary the test can hold up. */
const laggingReplica = Effect.fnUntraced(function* (server) {
  const link = yield* FaultProxy.make({ target: server })
  return { link, replica: yield* replicaOf(link, server) }
})

describe.concurrent("confirmed writes", () => {
  it.live(
    "succeed once a replica has them, with one WAIT for many, on their own connection",
    withRig({ policy: confirming, replicas: 1 }, function* ({ replicas: [replica], sent }) {
      yield* Effect.forEach(Array(200).fill("n"), (key) => Redis.incr(key), { concurrency: "unbounded" })
      expect(yield* replica.call("GET", "n")).toBe("200")
      yield* Redis.get("n")
      const [waits, writes, [read]] = [yield* sent("WAIT"), yield* sent("INCR"), yield* sent("GET")]
      expect(waits.length).toBeLessThan(50)
      expect(new Set([...waits, ...writes].map(({ connection }) => connection)).size).toBe(1)
      expect(read.connection).not.toBe(waits[0].connection)
    })
  )

  it.live(
    "one that stays unconfirmed says so, and holds up no other caller",
    withRig({ replicas: 1 }, function* ({ server, replicas: [replica] }) {
      yield* replica.freeze
      const write = yield* start(Effect.flip(Redis.confirmed(Redis.incr("n"), { timeout: 500 })))
      yield* blocked(server)
      expect([yield* Redis.get("n"), yield* Redis.incr("other")]).toEqual([Option.some("1"), 1])
      expect(yield* Fiber.join(write)).toMatchObject({
        reason: { _tag: "Unconfirmed", replicas: 0, message: expect.stringContaining("confirm.timeout (500 ms)") },
        outcome: "Executed"
      })
      yield* replica.thaw
      expect(yield* Redis.confirmed(Redis.incr("n"))).toBe(2)
    })
  )

  it.live(
    "go on being confirmed after a replica has lagged for long",
    withRig({ policy: confirming, replicas: 1 }, function* ({ replicas: [replica], sent }) {
      yield* replica.freeze
      const write = yield* start(Redis.incr("n"))
      yield* until(Effect.map(sent("WAIT"), (waits) => waits.length > 5))
      yield* replica.thaw
      yield* Fiber.join(write)
      expect(yield* Effect.replicateEffect(Redis.incr("n"), 6)).toEqual([2, 3, 4, 5, 6, 7])
    })
  )

  it.live(
    "a resend that changes nothing does not vouch for the attempt that did",
    withRig({ policy: confirming, replicas: 1 }, function* ({ proxy, replicas: [replica] }) {
      const add = (member) => Redis.discard(Redis.sadd("s", member))
      yield* replica.freeze
      yield* proxy.cutAfter({ command: "SADD" })
      expect((yield* failure(Policy.override(add("a"), { timeout: { total: 1000 } }))).tag).toBe("Unconfirmed")
      yield* replica.thaw
      yield* proxy.cutAfter({ command: "SADD" })
      yield* add("b")
      expect(yield* replica.call("SCARD", "s")).toBe(2)
    })
  )

  it.live(
    "one that waits behind a read on the other connection waits out that one's failover",
    withRig(
      { policy: { timeout: { total: 600, failover: "30 seconds" }, health: { silence: 100 } }, replicas: 1 },
      function* ({ proxy }) {
        yield* Redis.confirmed(Redis.incr("n"))
        yield* proxy.holdReplies()
        const read = yield* start(Redis.get("n"))
        const write = yield* start(Redis.confirmed(Redis.incr("n")))
        yield* Effect.flip(Redis.get("clock").pipe(Policy.override({ timeout: { total: 900 } })))
        yield* proxy.releaseReplies
        expect(yield* Fiber.joinAll([read, write])).toEqual([Option.some("1"), 2])
      }
    )
  )

  for (const [first, second] of [
    ["plain", "confirmed"],
    ["confirmed", "plain"]
  ]) {
    it.live(
      `a ${first} write whose caller has gone does not land behind a ${second} one`,
      withRig({ replicas: 1 }, function* ({ server, proxy }) {
        const push = (kind, key, value) =>
          kind === "plain" ? Redis.rpush(key, value) : Redis.confirmed(Redis.rpush(key, value))
        yield* Effect.all([push("plain", "other", 0), push("confirmed", "other", 0)])
        yield* proxy.faults.inject(Fault.delay(300, { command: "RPUSH", key: "list", on: "request" }))
        const earlier = yield* start(push(first, "list", "earlier"))
        yield* proxy.awaitRequest({ command: "RPUSH", key: "list" })
        yield* Fiber.interrupt(earlier)
        yield* push(second, "list", "later")
        expect(yield* server.call("LRANGE", "list", 0, -1)).toEqual(["earlier", "later"])
      })
    )
  }

  it.live(
    "an earlier write does not land behind one that waits for its replica",
    withRig({ policy: confirming, replicas: 1 }, function* ({ server, proxy, sent, replicas: [replica] }) {
      yield* Redis.incr("connected")
      yield* replica.freeze
      yield* proxy.faults.inject(Fault.error("LOADING", { command: "LPUSH" }))
      const batch = yield* start(Redis.pipeline([Redis.lpush("k", "first"), Redis.rpush("k", "second")]))
      yield* until(Effect.map(sent("WAIT"), (waits) => waits.length > 3))
      yield* replica.thaw
      const [first, second] = yield* Fiber.join(batch)
      expect([first.failure?.outcome, second.success]).toEqual(["NotExecuted", 1])
      expect(yield* server.call("LRANGE", "k", 0, -1)).toEqual(["second"])
    })
  )

  it.live(
    "outlast confirm.timeout while their primary is silent",
    withRig(
      { policy: { confirm: { replicas: 1, timeout: 1000 }, health: { silence: 50 } }, replicas: 1 },
      function* ({ server, replicas: [replica] }) {
        yield* replica.freeze
        const write = yield* start(Redis.incr("n"))
        yield* blocked(server)
        yield* server.freeze
        yield* Effect.flip(Redis.get("clock").pipe(Policy.override({ timeout: { total: 1500 } })))
        expect(write.pollUnsafe()).toBeUndefined()
        yield* Effect.andThen(replica.thaw, server.thaw)
        expect((yield* Effect.result(Fiber.join(write))).failure?.outcome).not.toBe("Executed")
      }
    )
  )

  it.live(
    "keep their own timeout when a reply is cut and nothing fails over",
    withRig(
      { policy: { retry: { once: true }, confirm: { replicas: 1, timeout: 300 } }, replicas: 1 },
      function* ({ proxy, replicas: [replica] }) {
        yield* Redis.incr("warm").pipe(Policy.override({ confirm: { timeout: 10_000 } }))
        yield* replica.freeze
        yield* proxy.cutAfter({ command: "EVALSHA" })
        expect(yield* failure(Redis.incr("n"))).toMatchObject({
          tag: "Unconfirmed",
          message: expect.stringContaining("confirm.timeout")
        })
      }
    )
  )

  it.live(
    "cover transactions, watch and blocking pops, leave reads alone, and refuse bad options",
    withRig({ policy: { confirm: { replicas: 1, timeout: 100 } } }, function* ({ server }) {
      yield* server.call("RPUSH", "q", "a")
      for (const write of [
        Redis.transaction([Redis.incr("n")]),
        Redis.watch("n", Effect.succeed([Redis.incr("n")])),
        Redis.raw("BLPOP", "q", 1),
        Redis.once(Redis.incr("n"))
      ]) {
        expect((yield* failure(write)).tag).toBe("Unconfirmed")
      }
      expect(yield* Redis.confirmed(Redis.get("n"))).toEqual(Option.some("3"))
      expect(yield* Redis.confirmed(Redis.incr("n"), { replicas: 0 })).toBe(4)
      for (const options of [{ replicas: -1 }, { replica: 1 }, 1, null]) {
        expect((yield* failure(Redis.confirmed(Redis.incr("n"), options))).tag).toBe("InvalidArgument")
      }
    })
  )

  it.live(
    "can wait for the disk, on a server that has WAITAOF",
    withRig({ server: { config: ["appendonly yes", "appendfsync always"] } }, function* ({ server }) {
      const has = (yield* server.call("COMMAND", "INFO", "WAITAOF"))[0] !== null
      const result = yield* Effect.result(Redis.confirmed(Redis.incr("n"), { fsync: true }))
      expect(result.success ?? result.failure.message).toEqual(has ? 1 : expect.stringContaining("WAITAOF"))
    })
  )

  it.live(
    "with once, a write that a failover dropped is run on the new primary, which is given time for a replica",
    withRig(
      { policy: { confirm: { replicas: 1, timeout: 1000 }, retry: { once: true } }, replicas: 1 },
      function* (rig) {
        const { server, proxy } = rig
        const { link, replica } = yield* laggingReplica(server)
        yield* Redis.incr("n")
        yield* until(Effect.map(replica.call("GET", "n"), (n) => n === "1"))
        yield* rig.replicas[0].kill
        yield* link.silence()
        const once = yield* start(Redis.incr("n"))
        const plain = yield* start(failure(Redis.incr("m").pipe(Policy.override({ retry: { once: false } }))))
        yield* until(Effect.map(server.call("GET", "m"), (m) => m === "1"))
        yield* replica.call("REPLICAOF", "NO", "ONE")
        yield* proxy.retarget(replica)
        yield* server.kill
        expect(yield* Fiber.join(plain)).toMatchObject({ tag: "Unconfirmed", outcome: "Unknown" })
        yield* Effect.flip(Redis.set("clock", "v").pipe(Policy.override({ timeout: { total: 1500 } })))
        const next = yield* replicaOf(replica)
        expect([yield* Fiber.join(once), yield* next.call("GET", "n")]).toEqual([2, "2"])
      }
    )
  )
})

describe.concurrent("the plain WAIT", () => {
  it.live(
    "does not vouch for a write that went by another connection",
    withRig({ replicas: 1 }, function* ({ proxy, replicas: [replica], tagged }) {
      const reconnect = Effect.gen(function* () {
        const before = tagged("Connected").length
        yield* proxy.cut
        yield* until(Effect.sync(() => tagged("Connected").length > before))
      })
      for (const write of [
        Effect.andThen(Redis.set("k", "v"), reconnect),
        Redis.watch("k", Effect.succeed([Redis.set("k", "w")]))
      ]) {
        yield* replica.freeze
        yield* write
        expect(yield* Redis.raw("WAIT", 1, 100)).toBe(0)
        yield* replica.thaw
        expect(yield* Redis.raw("WAIT", 1, 0)).toBe(1)
      }
    })
  )

  it.live(
    "fails when its primary is demoted, or has been replaced",
    withRig({ replicas: 1 }, function* ({ server, proxy, replicas: [replica] }) {
      yield* replica.call("REPLICAOF", "NO", "ONE")
      yield* Redis.set("k", "v")
      const waiting = yield* start(failure(Redis.raw("WAIT", 1, 0)))
      yield* blocked(server)
      yield* proxy.retarget(replica)
      yield* server.call("REPLICAOF", replica.host, replica.port)
      expect((yield* Fiber.join(waiting)).code).toBeOneOf(["UNBLOCKED", "READONLY"])
      yield* Redis.get("reconnected")
      expect((yield* failure(Redis.raw("WAIT", 0, 10))).tag).toBe("Unconfirmed")
      yield* Redis.set("k", "again")
      expect(yield* Redis.raw("WAIT", 1, 0)).toBe(1)
    })
  )
})
