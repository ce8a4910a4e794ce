import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { Policy, Redis, RedisClient, Transport } from "redwheel"
import { FaultProxy, RedisServer, TestRedis } from "redwheel/testing"
import { eventsOf, failure, openLoop, quiet, replicaOf, start, until, withRig } from "../support.ts"

const spotless = { failedReads: [], failedWrites: [], duplicates: 0, lost: [] }
const addressOf = ({ host, port }) => `${host}:${port}`
const nodesOf = (client) => Effect.map(client.health, ({ nodes }) => nodes.map(({ node }) => node).join())
const isAt = (client, place) => until(Effect.map(nodesOf(client), (nodes) => nodes === addressOf(place)))
const blocked = (server) =>
  until(Effect.map(server.call("INFO", "clients"), (info) => /blocked_clients:[1-9]/.test(info)))

const withNotices = (policy, body) => () =>
  Effect.gen(function* () {
    const server = yield* RedisServer.make()
    const [old, next] = yield* Effect.replicateEffect(FaultProxy.make({ target: server, maintenanceNotices: true }), 2)
    const client = yield* RedisClient.make({ url: old.url, policy })
    const rig = { server, old, next, client, ...(yield* eventsOf(client)) }
    yield* Effect.provideService(
      Effect.gen(() => body(rig)),
      RedisClient,
      client
    )
  }).pipe(Effect.scoped, quiet)

describe.concurrent("Valkey's REDIRECT", () => {
  for (const once of [false, true]) {
    it.live(`is followed through FAILOVER and back${once ? ", by scripts too" : ""}`, (context) =>
      Effect.gen(function* () {
        const first = yield* RedisServer.make()
        if (first.flavour !== "valkey") return context.skip()
        const second = yield* replicaOf(first)
        const client = yield* RedisClient.make({ url: first.url })
        const reader = yield* RedisClient.make({ url: second.url })
        const loop = yield* Effect.provideService(openLoop({ once }), RedisClient, client)
        for (const [from, to] of [
          [first, second],
          [second, first]
        ]) {
          yield* loop.progress
          yield* until(Effect.isSuccess(from.call("FAILOVER")))
          yield* isAt(client, to)
        }
        yield* loop.progress
        expect(yield* Effect.provideService(loop.stop, RedisClient, client)).toMatchObject(spotless)
        yield* reader.run(Redis.llen("tokens"))
        expect(yield* nodesOf(reader)).toBe(addressOf(second))
      }).pipe(Effect.scoped, quiet)
    )
  }

  it.live(
    "is waited out like READONLY while the address that it names cannot be reached",
    withRig({}, function* ({ proxy, client, tagged }) {
      const named = yield* RedisServer.make()
      yield* named.kill
      yield* proxy.rewriteReplies((reply, request) =>
        request?.command === "INCR" ? `-REDIRECT ${addressOf(named)}\r\n` : reply
      )
      const write = yield* start(Redis.incr("n"))
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0))
      expect(yield* Redis.get("other")).toEqual(Option.none())
      yield* named.start()
      expect([yield* Fiber.join(write), yield* named.call("GET", "n")]).toEqual([1, "1"])
      yield* named.kill
      yield* isAt(client, proxy)
    })
  )
})

describe.concurrent("maintenance notices", () => {
  it.live(
    "MOVING takes commands, blocked ones and subscriptions to the new address, and fails none",
    withNotices({}, function* ({ server, old, next, client, tagged }) {
      const news = yield* Redis.subscribe("news")
      const heard = yield* start(Stream.runHead(news.messagesOnly))
      const pop = yield* start(Redis.raw("BLPOP", "q", 0))
      yield* blocked(server)
      const loop = yield* openLoop()
      yield* loop.progress
      yield* old.faults.announce({ _tag: "Moving", within: "30 seconds", to: addressOf(next) })
      yield* isAt(client, next)
      yield* old.refuse()
      yield* loop.progress
      yield* server.call("RPUSH", "q", "job")
      yield* until(Effect.map(server.call("PUBLISH", "news", "moved"), (count) => count > 0))
      expect([yield* Fiber.join(pop), (yield* Fiber.join(heard)).value.value]).toEqual([["q", "job"], "moved"])
      expect(yield* loop.stop).toMatchObject(spotless)
      expect(tagged("Maintenance")).toMatchObject([{ notice: "Moving" }])
    })
  )

  it.live(
    "MOVING's address is tried until it answers",
    withNotices({}, function* ({ old, next, client, tagged }) {
      yield* next.refuse()
      yield* old.faults.announce({ _tag: "Moving", within: "30 seconds", to: addressOf(next) })
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0))
      yield* next.heal
      yield* isAt(client, next)
    })
  )

  it.live(
    "MOVING with no address dials the same name again before the time is up",
    withNotices({}, function* ({ old, tagged }) {
      const loop = yield* openLoop()
      yield* old.faults.announce({ _tag: "Moving", within: "2 seconds" })
      yield* until(Effect.sync(() => tagged("Recycled").length > 0))
      yield* loop.progress
      expect([yield* loop.stop, tagged("Lost")]).toMatchObject([spotless, []])
    })
  )

  it.live(
    "an announced migration is an expected failover, until it is over",
    withNotices({ timeout: { total: 200, failover: "30s" }, health: { silence: 50 } }, function* ({ old, tagged }) {
      yield* old.faults.announce({ _tag: "Migrating", within: "5 seconds" })
      yield* until(Effect.sync(() => tagged("Maintenance").length === 1))
      yield* old.holdReplies({ sockets: "existing" })
      const write = yield* start(Redis.incr("n"))
      yield* Effect.flip(Redis.get("k").pipe(Policy.override({ timeout: { total: 600 } })))
      yield* old.releaseReplies
      expect([yield* Fiber.join(write), tagged("Recycled")]).toEqual([1, []])
      yield* old.faults.announce({ _tag: "Migrated" })
      yield* until(Effect.sync(() => tagged("Maintenance").length === 2))
      yield* old.holdReplies()
      expect((yield* Effect.flip(Redis.get("k"))).reason.limit).toBe("total")
    })
  )

  it.live("can be tried in memory, and switched off", () =>
    Effect.gen(function* () {
      const server = yield* TestRedis.make({ maintenanceNotices: true })
      const told = server.faults.announce({ _tag: "FailingOver", within: "1 second" })
      const connect = (options) =>
        Effect.provideService(RedisClient.make({ url: server.url, ...options }), Transport.Transport, server.transport)
      yield* connect({ maintenanceNotices: false })
      expect(yield* told).toBe(0)
      yield* connect({})
      expect(yield* told).toBe(1)
      expect((yield* failure(connect({ maintenanceNotices: "sideways" }))).tag).toBe("InvalidConfig")
    }).pipe(Effect.scoped, quiet)
  )
})

describe.concurrent("a client that does not write", () => {
  for (const [name, policy, act] of [
    ["publishes", {}, Redis.publish("news", "item")],
    ["reads", { health: { idlePing: 100 } }, Effect.void]
  ]) {
    it.live(
      `leaves a demoted primary though it only ${name}`,
      withRig({ policy, replicas: 1 }, function* ({ server, proxy, replicas: [heir] }) {
        yield* heir.call("REPLICAOF", "NO", "ONE")
        yield* server.call("REPLICAOF", heir.host, heir.port)
        yield* proxy.retarget(heir)
        yield* until(
          Effect.andThen(
            act,
            Effect.map(Redis.raw("ROLE"), ([role]) => role === "master")
          )
        )
      }),
      10_000
    )
  }
})

describe.concurrent("a command that the server holds", () => {
  for (const how of ["a reconnect", "a move"]) {
    it.live(
      `outlasts the drain of ${how}`,
      withNotices({ queue: { drainTimeout: 300 }, health: { silence: 20 } }, function* ({ server, old, next }) {
        yield* server.call("CLIENT", "PAUSE", 60_000, "WRITE")
        const write = yield* start(Redis.incr("n"))
        yield* blocked(server)
        const moving = old.faults.announce({ _tag: "Moving", within: "30 seconds", to: addressOf(next) })
        yield* start(how === "a move" ? moving : Redis.reconnect())
        yield* Effect.flip(Redis.get("n").pipe(Policy.override({ timeout: { total: 1200 } })))
        yield* server.call("CLIENT", "UNPAUSE")
        expect(yield* Fiber.join(write)).toBe(1)
      })
    )
  }
})

describe.concurrent("Redis.reconnect", () => {
  it.live(
    "replaces every connection, and fails no command",
    withRig({}, function* ({ server, proxy, tagged }) {
      const ids = Effect.map(server.call("CLIENT", "LIST"), (list) =>
        list.match(/^id=\d+(?!.*cmd=client\|list)(?= )/gm)
      )
      yield* Redis.subscribe("news")
      const pop = yield* start(Redis.raw("BLPOP", "q", 0))
      yield* blocked(server)
      const loop = yield* openLoop()
      yield* loop.progress
      const before = yield* ids
      yield* Redis.reconnect(addressOf(proxy))
      yield* until(Effect.map(ids, (now) => now.every((id) => !before.includes(id))))
      yield* loop.progress
      yield* server.call("RPUSH", "q", "job")
      expect([yield* Fiber.join(pop), yield* loop.stop]).toMatchObject([["q", "job"], spotless])
      expect(tagged("Recycled")).toMatchObject([{ reason: "requested" }, { reason: "requested" }])
    })
  )

  it.live(
    "keeps the old connection when the dial fails, and refuses an unknown node",
    withRig({}, function* ({ proxy, tagged }) {
      yield* proxy.refuse({ sockets: "new" })
      expect((yield* failure(Redis.reconnect())).tag).toBe("ConnectFailed")
      expect([yield* Redis.incr("n"), tagged("Lost")]).toEqual([1, []])
      expect((yield* failure(Redis.reconnect("nowhere:1"))).tag).toBe("InvalidArgument")
    })
  )
})
