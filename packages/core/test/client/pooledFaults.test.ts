import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber } from "effect"
import { Policy, Redis } from "redwheel"
import { Fault } from "redwheel/testing"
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
    "to a frozen primary does not keep its pop waiting once the address has moved",
    withRig({ policy: { ...watchful.policy, queue: { drainTimeout: 300 } }, replicas: 1 }, function* (rig) {
      const {
        proxy,
        server,
        replicas: [replica]
      } = rig
      const pop = yield* start(failure(Redis.raw("BLPOP", "q", 0)))
      yield* Effect.andThen(blocked(server), server.freeze)
      yield* Effect.andThen(replica.call("REPLICAOF", "NO", "ONE"), proxy.retarget(replica))
      yield* Redis.get("answered by the successor")
      expect(yield* Fiber.join(pop)).toMatchObject({ tag: "ConnectionLost", outcome: "Unknown" })
    })
  )

  it.live(
    "and the shared one are heard out when the address moves during a pause",
    withRig({ policy: { ...watchful.policy, queue: { drainTimeout: 30_000 } }, replicas: 1 }, function* (rig) {
      const {
        proxy,
        server,
        replicas: [replica]
      } = rig
      const clients = (node) => Effect.map(node.call("CLIENT", "LIST"), (list) => list.trim().split("\n").length)
      yield* Redis.watch("w", Effect.succeed([Redis.get("w")]))
      yield* server.call("CLIENT", "PAUSE", 60_000, "WRITE")
      yield* replica.call("REPLICAOF", "NO", "ONE")
      const before = yield* clients(replica)
      const held = yield* Effect.forEach([Redis.incr("n"), Redis.watch("w", Effect.succeed([Redis.incr("w")]))], start)
      yield* until(Effect.map(server.call("INFO", "clients"), (info) => info.includes("blocked_clients:2")))
      yield* proxy.retarget(replica)
      yield* until(Effect.map(clients(replica), (count) => count > before))
      yield* Effect.flip(Redis.get("clock").pipe(Policy.override({ timeout: { total: 500 } })))
      yield* server.call("REPLICAOF", replica.host, replica.port)
      yield* server.call("CLIENT", "UNPAUSE")
      expect(yield* Fiber.joinAll(held)).toEqual([1, [1]])
      expect(yield* replica.call("MGET", "n", "w")).toEqual(["1", "1"])
    })
  )

  it.live(
    "whose blocked read learns of a demotion does not end the wait of the writes that a pause holds",
    withRig({ policy: { health: { silence: "off" }, queue: { drainTimeout: 30_000 } }, replicas: 1 }, function* (rig) {
      const {
        proxy,
        server,
        replicas: [replica]
      } = rig
      yield* start(Redis.raw("XREAD", "BLOCK", 0, "STREAMS", "s", "0"))
      yield* Effect.andThen(blocked(server), server.call("CLIENT", "PAUSE", 60_000, "WRITE"))
      const commit = yield* start(Redis.watch("w", Effect.succeed([Redis.incr("w")])))
      yield* until(Effect.map(server.call("INFO", "clients"), (info) => info.includes("blocked_clients:2")))
      yield* Effect.andThen(replica.call("REPLICAOF", "NO", "ONE"), proxy.retarget(replica))
      const before = (yield* proxy.accepts).length
      yield* Effect.andThen(server.call("REPLICAOF", replica.host, replica.port), proxy.awaitAccepts(before + 1))
      yield* Effect.ignore(Redis.blpop("clock", 300).pipe(Policy.override({ timeout: { total: 300 } })))
      yield* server.call("CLIENT", "UNPAUSE")
      expect(yield* Fiber.join(commit)).toEqual([1])
    })
  )

  it.live(
    "whose watch commits first stops only a write that may have run already",
    withRig(
      { policy: { retry: { alsoOn: { codes: ["ERR"] }, backoff: { kind: "fixed", base: 1500 } } } },
      function* (rig) {
        const { proxy, server, tagged } = rig
        const commit = (key) => Redis.watch(key, Effect.succeed([Redis.set(key, "committed")]))
        const retried = (count) => until(Effect.sync(() => tagged("Retried").length >= count))
        yield* proxy.faults.inject(Fault.error("ERR out of luck", { command: "APPEND" }))
        const refused = yield* start(Redis.append("a", "!"))
        yield* Effect.andThen(retried(1), commit("a"))
        expect(yield* Fiber.join(refused)).toBe("committed!".length)

        yield* proxy.faults.inject(Fault.dropReply({ command: "SET" }))
        const inDoubt = yield* start(failure(Redis.set("b", "earlier")))
        yield* Effect.andThen(retried(2), commit("b"))
        expect((yield* Fiber.join(inDoubt)).message).toContain("has passed it")
        expect(yield* server.call("GET", "b")).toBe("committed")
      }
    )
  )

  it.live(
    "that a demotion has unblocked is not lent again, since the server is about to close it",
    withRig({}, function* ({ proxy, server }) {
      yield* Effect.andThen(Redis.blpop("none", 10), server.call("RPUSH", "q", "a"))
      // No new connection is answered, so the shared one stays, and with it the pool.
      yield* proxy.faults.inject(
        Fault.silence({ sockets: "new" }),
        Fault.error("UNBLOCKED force unblock from blocking operation, instance state changed", { command: "BLPOP" })
      )
      const pop = Redis.blpop("q", 10).pipe(Policy.override({ timeout: { total: 300 } }))
      expect(yield* failure(pop)).toMatchObject({ tag: "Timeout", outcome: "NotExecuted" })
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
