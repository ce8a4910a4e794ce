import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Policy, Redis } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { failure, openLoop, start, until, withRig } from "../support.ts"

const spotless = { failedReads: [], duplicates: 0, lost: [] }

describe.concurrent("under an open loop of reads and unique writes", () => {
  for (const once of [false, true]) {
    const check = (tally, unknownWrites: number) => {
      expect(tally).toMatchObject(spotless)
      expect(tally.failedWrites.filter((error) => once || error.outcome !== "Unknown")).toEqual([])
      if (!once) expect(tally.failedWrites.length).toBeGreaterThanOrEqual(unknownWrites)
    }
    const how = once ? "and with once no write" : "and doubles no write"

    it.live(
      `ten cuts after the server ran the request fail no read, ${how}`,
      withRig({}, function* ({ proxy, tagged }) {
        const loop = yield* openLoop({ once })
        for (let cut = 1; cut <= 10; cut++) {
          yield* loop.progress
          yield* proxy.cutAfter({ command: once ? "EVALSHA" : "RPUSH" })
          yield* until(Effect.sync(() => tagged("Connected").length === cut))
          yield* Redis.pipeline([Redis.get("probe")])
        }
        check(yield* loop.stop, 10)
      })
    )

    it.live(
      `a socket that goes silent is replaced, which fails no read, ${how}`,
      withRig({}, function* ({ server, proxy, tagged }) {
        const countsBytes = (yield* server.call("CLIENT", "INFO")).includes("tot-net-in")
        const loop = yield* openLoop({ once })
        yield* loop.progress
        yield* proxy.silence({ sockets: "existing" })
        yield* until(Effect.sync(() => tagged("Recycled").length > 0))
        yield* loop.progress
        const tally = yield* loop.stop
        check(tally, 0)
        // Only a write that arrived just before the silence can be in doubt there.
        expect(tally.failedWrites.length).toBeLessThanOrEqual(countsBytes ? 2 : 40)
        expect(tagged("Recycled")).toMatchObject([{ reason: "stuck" }])
      })
    )
  }

  it.live(
    "a primary that turns read-only is left for the new one with no failure",
    withRig({ server: { config: ["repl-diskless-sync-delay 0"] } }, function* ({ server, proxy, tagged, node }) {
      const replica = yield* RedisServer.make({ config: [`replicaof ${server.host} ${server.port}`] })
      yield* until(Effect.map(replica.call("INFO", "replication"), (info) => info.includes("master_link_status:up")))
      const loop = yield* openLoop()
      yield* loop.progress
      yield* server.call("FAILOVER")
      // As with DNS, the address follows the promotion. Until then the primary pauses writes, for a second or so.
      yield* until(Effect.map(replica.call("INFO", "replication"), (info) => info.includes("role:master")))
      yield* proxy.retarget(replica)
      // Valkey names its new primary, which may get the client there first.
      const followed = Effect.map(
        node,
        (health) => server.flavour === "valkey" && health.node.endsWith(`:${replica.port}`)
      )
      yield* until(Effect.map(followed, (there) => there || tagged("Recycled").length > 0))
      yield* loop.progress
      expect(yield* loop.stop).toMatchObject({ ...spotless, failedWrites: [] })
      expect(tagged("Recycled")[0]?.reason ?? (yield* followed)).toBeOneOf(["readonly", true])
    })
  )

  it.live(
    "a server that is busy for 3 s is not taken for a stuck socket",
    withRig({}, function* ({ server, tagged }) {
      const loop = yield* openLoop({ once: true })
      yield* loop.progress
      yield* server.call("DEBUG", "SLEEP", 3)
      yield* loop.progress
      expect(yield* loop.stop).toMatchObject({ ...spotless, failedWrites: [] })
      expect(tagged("Recycled").length).toBeLessThanOrEqual(1)
      expect(tagged("Lost")).toEqual([])
    })
  )
})

describe.concurrent("healing", () => {
  const brisk = { health: { silence: 300 }, timeout: { attempt: "10 seconds" } } as const

  it.live(
    "a paused client is not taken for a stuck socket",
    withRig({ policy: brisk }, function* ({ server, tagged, sent }) {
      yield* server.call("CLIENT", "PAUSE", 60_000, "WRITE")
      const write = yield* start(Redis.incr("n"))
      yield* until(Effect.map(sent("CLIENT LIST"), (probes) => probes.length >= 2))
      yield* server.call("CLIENT", "UNPAUSE")
      expect([yield* Fiber.join(write), tagged("Recycled")]).toEqual([1, []])
    })
  )

  it.live(
    "a reply that trickles in is not silence",
    withRig({ policy: { timeout: brisk.timeout } }, function* ({ proxy }) {
      yield* proxy.rewriteReplies((reply, request) => (request?.command === "GET" ? "" : reply))
      const slow = yield* start(Redis.get("k"))
      yield* proxy.awaitRequest({ command: "GET" })
      yield* proxy.injectReply("$30\r\n")
      for (let piece = 0; piece < 30; piece++) yield* Effect.delay(proxy.injectReply("x"), 70)
      yield* proxy.injectReply("\r\n")
      expect(yield* Fiber.join(slow)).toEqual(Option.some("x".repeat(30)))
      expect(yield* proxy.accepts).toHaveLength(1)
    })
  )

  it.live(
    "an idle connection is pinged, which finds a dead socket",
    withRig({ policy: { health: { idlePing: 50, silence: 300 } } }, function* ({ proxy, tagged }) {
      yield* proxy.awaitRequest({ command: "PING", count: 2 })
      yield* proxy.silence({ sockets: "existing" })
      yield* until(Effect.sync(() => tagged("Recycled").length > 0))
      expect(yield* Redis.incr("n")).toBe(1)
    })
  )

  for (const [reason, health] of [
    ["timeouts", { maxTimeouts: 3, maxConsecutiveFailures: 100 }],
    ["failures", { maxTimeouts: 100, maxConsecutiveFailures: 3 }]
  ] as const) {
    it.live(
      `too many ${reason} recycle a connection, once in a quiet period`,
      withRig(
        { policy: { health: { ...health, silence: "1 minute", quietPeriod: "1 minute" }, queue: { drainTimeout: 0 } } },
        function* ({ proxy, tagged }) {
          const timeOut = Effect.flip(Redis.incr("n")).pipe(Policy.override({ timeout: { attempt: 20 } }))
          yield* proxy.silence({ sockets: "existing" })
          yield* Effect.replicateEffect(timeOut, 2)
          expect(yield* proxy.accepts).toHaveLength(1)
          yield* timeOut
          yield* until(Effect.sync(() => tagged("Connected").length > 0))
          yield* proxy.silence({ sockets: "existing" })
          yield* Effect.replicateEffect(timeOut, 8)
          expect(tagged("Recycled")).toMatchObject([{ reason }])
          expect(yield* proxy.accepts).toHaveLength(2)
        }
      )
    )
  }

  it.live(
    "a handshake that is never answered ends at the connect timeout",
    withRig({ policy: { timeout: { connect: 1000 } } }, function* ({ proxy, tagged }) {
      yield* proxy.silence({ sockets: "new" })
      yield* proxy.cut
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0))
      expect(tagged("DialFailed")[0].reason).toMatchObject({ _tag: "Timeout", phase: "connect" })
      yield* proxy.heal
      expect(yield* Redis.incr("n")).toBe(1)
    })
  )

  it.live(
    "the client survives a restart, and an idle timeout",
    withRig({ server: { persistence: true, config: ["timeout 1"] } }, function* ({ server, client, tagged }) {
      yield* Redis.incr("n")
      yield* server.kill
      yield* until(Effect.map(client.health, ({ ready }) => !ready))
      yield* server.start()
      expect(yield* Redis.incr("n")).toBe(2)
      const losses = tagged("Lost").length
      yield* until(Effect.sync(() => tagged("Lost").length > losses))
      expect(yield* Redis.incr("n")).toBe(3)
      expect((yield* client.health).ready).toBe(true)
    })
  )

  it.live(
    "after giveUpAfter the client fails for good, and says so",
    withRig({ policy: { reconnect: { giveUpAfter: 300 } } }, function* ({ proxy, client, node }) {
      const last = yield* start(Stream.runLast(client.events))
      yield* proxy.refuse()
      yield* until(Effect.map(node, (health) => health?.state !== "ready"))
      expect(yield* failure(Redis.incr("n"))).toMatchObject({ tag: "GaveUp", outcome: "NotExecuted" })
      yield* proxy.heal
      expect(yield* failure(Redis.get("n"))).toMatchObject({ tag: "GaveUp" })
      expect((yield* Fiber.join(last)).value._tag).toBe("GaveUp")
      expect(yield* client.health).toMatchObject({ ready: false, ended: { _tag: "GaveUp" } })
    })
  )

  it.live(
    "it does not give up while reads succeed",
    withRig({ policy: { reconnect: { giveUpAfter: 1000 } } }, function* ({ server, client }) {
      yield* server.call("REPLICAOF", server.host, server.port)
      const write = yield* start(failure(Redis.incr("n").pipe(Policy.override({ timeout: { total: 2500 } }))))
      while (write.pollUnsafe() === undefined) yield* Effect.delay(Redis.get("other"), 10)
      expect([(yield* Fiber.join(write)).tag, (yield* client.health).ended]).toEqual(["Timeout", undefined])
    })
  )

  it.live(
    "timeouts behind a long reply do not recycle its connection",
    withRig(
      { policy: { health: { silence: "1 hour", maxTimeouts: 2 }, timeout: brisk.timeout } },
      function* ({ proxy, node }) {
        yield* proxy.rewriteReplies(() => "")
        const pop = yield* start(Redis.lpop("q"))
        yield* proxy.awaitRequest({ command: "LPOP" })
        yield* proxy.injectReply("$2\r\nx")
        yield* Effect.replicateEffect(
          Effect.flip(Redis.incr("n")).pipe(Policy.override({ timeout: { attempt: 300 } })),
          5
        )
        yield* proxy.injectReply("y\r\n")
        expect(yield* Fiber.join(pop)).toEqual(Option.some("xy"))
        expect([(yield* node).state, (yield* proxy.accepts).length]).toEqual(["ready", 1])
      }
    )
  )
})
