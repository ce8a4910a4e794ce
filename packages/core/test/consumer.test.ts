import { layer } from "@effect/vitest"
import { Effect, Fiber, Logger, Queue, Schema, type Scope, Stream } from "effect"
import { Redis, RedisClient, type RedisTypes } from "redwheel"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { expect } from "vitest"
import { until } from "./commands/ownServers.ts"

const me = { group: "g", consumer: "me" }
const Numbers = Redis.with({ value: Schema.FiniteFromString })

const blockedClients = (server: RedisServer.Service, count: number) =>
  until(server.call("INFO", "clients"), (info) => String(info).includes(`blocked_clients:${count}\r`))

/** Runs the Stream in the background. `next` gives the ids of that many entries, with `*2` for a second delivery. */
const reading = Effect.fnUntraced(function* <A, E, R>(stream: Stream.Stream<RedisTypes.Consumed<A>, E, R>) {
  const queue = yield* Stream.toQueue(stream, { capacity: "unbounded" })
  const take = Queue.take(queue)
  const label = ({ id, deliveries }: RedisTypes.Consumed<A>) =>
    id.slice(0, -2) + (deliveries > 1 ? `*${deliveries}` : "")
  return { take, next: (count = 1) => Effect.replicateEffect(Effect.map(take, label), count) }
})

/** An empty server, with a client behind a proxy. The helpers go round the proxy. */
const scenario =
  <E>(
    body: (world: Effect.Success<typeof makeWorld>) => Effect.Effect<void, E, RedisClient | Scope.Scope>,
    options?: Partial<RedisClient.Options>
  ) =>
  () =>
    Effect.gen(function* () {
      const world = yield* makeWorld
      yield* Effect.provide(Effect.scoped(body(world)), RedisClient.layer({ url: world.proxy.url, ...options }))
    }).pipe(Effect.scoped, Effect.provide(Logger.layer([])))

const makeWorld = Effect.gen(function* () {
  const server = yield* RedisServer
  yield* server.call("FLUSHALL")
  yield* blockedClients(server, 0)
  return {
    server,
    proxy: yield* FaultProxy.make({ target: server }),
    add: (...ids: Array<number>) => Effect.forEach(ids, (id) => server.call("XADD", "jobs", id, "n", id)),
    createGroup: server.call("XGROUP", "CREATE", "jobs", "g", "0", "MKSTREAM"),
    deliver: (consumer: string, count: number) =>
      server.call("XREADGROUP", "GROUP", "g", consumer, "COUNT", count, "STREAMS", "jobs", ">"),
    age: (consumer: string, ...ids: Array<number>) =>
      server.call("XCLAIM", "jobs", "g", consumer, 0, ...ids, "IDLE", 3_600_000, "JUSTID"),
    pendingIds: Effect.map(Redis.xpending("jobs", "g", { count: 100 }), (all) => all.map(({ id }) => id)),
    blocked: blockedClients(server, 1)
  }
})

layer(RedisServer.layer(), { excludeTestServices: true })("Redis.consume", (it) => {
  for (const options of [{ protocol: 2 }, { protocol: 3 }] as const) {
    it.effect(
      `creates the group, decodes entries and acknowledges them, under a key prefix over RESP${options.protocol}`,
      scenario(
        Effect.fnUntraced(function* ({ server, blocked, pendingIds }) {
          yield* Numbers.xadd("jobs", { n: 1 }, { id: "1" })
          const { take } = yield* reading(Numbers.consume("jobs", me))
          const first = yield* take
          yield* blocked
          yield* Numbers.xadd("jobs", { n: 2 }, { id: "2" })
          expect([first, yield* take]).toMatchObject([
            { id: "1-0", fields: { n: 1 }, deliveries: 1 },
            { id: "2-0", fields: { n: 2 }, deliveries: 1 }
          ])
          yield* Redis.transaction([Redis.incr("done"), first.ack])
          expect(yield* pendingIds).toEqual(["2-0"])
          expect(yield* server.call("XLEN", "app:jobs")).toBe(2)
        }),
        { ...options, keyPrefix: "app:" }
      )
    )
  }

  it.effect(
    "can start a new group at the end",
    scenario(
      Effect.fnUntraced(function* ({ add, blocked }) {
        yield* add(1)
        const { next } = yield* reading(Redis.consume("jobs", { ...me, start: "$" }))
        yield* blocked
        yield* add(2)
        expect(yield* next()).toEqual(["2"])
      })
    )
  )

  it.effect(
    "gives its own pending entries first, then stale ones, then new ones, and leaves another's fresh ones",
    scenario(
      Effect.fnUntraced(function* ({ add, createGroup, deliver, age }) {
        yield* Effect.all([add(1, 2, 3, 4, 5, 6, 7, 8), createGroup, deliver("other", 4), deliver("me", 3)])
        yield* age("other", 1, 2, 4)
        const { next } = yield* reading(Redis.consume("jobs", { ...me, count: 2 }))
        expect(yield* next(7)).toEqual(["5*2", "6*2", "7*2", "1*2", "2*2", "4*2", "8"])
      })
    )
  )

  it.effect(
    "gives an entry again while it is not acknowledged, and new ones in between",
    scenario(
      Effect.fnUntraced(function* ({ add }) {
        yield* add(1)
        const { take, next } = yield* reading(Redis.consume("jobs", { ...me, reclaimAfter: "1 milli" }))
        expect(yield* next(3)).toEqual(["1", "1*2", "1*3"])
        yield* add(2)
        expect(yield* Effect.repeat(take, { until: ({ id }) => id !== "1-0" })).toMatchObject({ id: "2-0" })
      })
    )
  )

  it.effect(
    "leaves stale entries alone when told to",
    scenario(
      Effect.fnUntraced(function* ({ add, createGroup, deliver, age }) {
        yield* Effect.all([add(1, 2), createGroup, deliver("other", 1), age("other", 1)])
        const { next } = yield* reading(Redis.consume("jobs", { ...me, reclaimAfter: "Infinity" }))
        expect(yield* next()).toEqual(["2"])
      })
    )
  )

  it.effect(
    "takes no more than it is asked for",
    scenario(
      Effect.fnUntraced(function* ({ add, pendingIds }) {
        yield* add(1, 2, 3, 4, 5)
        yield* Stream.runDrain(Stream.take(Redis.consume("jobs", { ...me, count: 2 }), 2))
        expect(yield* pendingIds).toEqual(["1-0", "2-0"])
      })
    )
  )

  for (const resend of ["idempotent", "all"] as const) {
    it.effect(
      `picks up the entries of a lost reply, and not those in hand, when the policy resends ${resend}`,
      scenario(
        Effect.fnUntraced(function* ({ add, proxy, blocked }) {
          yield* add(1)
          const { next } = yield* reading(Redis.consume("jobs", me))
          expect(yield* next()).toEqual(["1"])
          yield* blocked
          yield* proxy.holdReplies({ sockets: "existing" })
          yield* add(2)
          yield* proxy.awaitHeldReplies()
          yield* proxy.cut
          yield* add(3)
          expect(yield* next(2)).toEqual(["2*2", "3"])
        }),
        { policy: { retry: { resend } } }
      )
    )
  }

  it.effect(
    "survives a lost reply to each of its commands",
    scenario(
      Effect.fnUntraced(function* ({ add, proxy, pendingIds }) {
        const commands = ["XGROUP CREATE", "XREADGROUP", "XPENDING", "XCLAIM", "XACK"]
        yield* add(1, 2)
        yield* proxy.faults.inject(...commands.map((command) => Fault.dropReply({ command })))
        const done = yield* Redis.consume("jobs", me).pipe(
          Stream.tap(({ ack }) => ack),
          Stream.take(2),
          Stream.runCollect
        )
        expect(done.map(({ id }) => id)).toEqual(["1-0", "2-0"])
        expect(yield* pendingIds).toEqual([])
        expect(yield* proxy.faults.strikes).toHaveLength(commands.length)
      })
    )
  )

  it.effect(
    "outlasts an outage that is longer than the total timeout",
    scenario(
      Effect.fnUntraced(function* ({ add, proxy, blocked }) {
        const { next } = yield* reading(Redis.consume("jobs", me))
        yield* blocked
        yield* proxy.refuse()
        yield* Effect.replicateEffect(Effect.flip(Redis.get("k")), 2)
        yield* add(1)
        yield* proxy.heal
        expect((yield* next())[0]).toMatch(/^1/)
      }),
      { policy: { timeout: { total: "100 millis" } } }
    )
  )

  it.effect(
    "goes on from the promoted replica after a failover",
    scenario(
      Effect.fnUntraced(function* ({ proxy }) {
        const primary = yield* RedisServer.make({ config: ["repl-diskless-sync-delay 0"] })
        const replica = yield* RedisServer.make({ config: [`replicaof ${primary.host} ${primary.port}`] })
        yield* proxy.retarget(primary)
        yield* proxy.cut
        yield* primary.call("XADD", "jobs", 1, "n", 1)
        const { next } = yield* reading(Redis.consume("jobs", me))
        expect(yield* next()).toEqual(["1"])

        // The old primary hands out entry 2, and dies before its reply is through.
        yield* blockedClients(primary, 1)
        yield* proxy.holdReplies({ sockets: "existing" })
        yield* primary.call("XADD", "jobs", 2, "n", 2)
        const copied = Effect.option(replica.call("XPENDING", "jobs", "g"))
        yield* until(copied, (summary) => JSON.stringify(summary).includes("2-0"))
        yield* replica.call("REPLICAOF", "NO", "ONE")
        yield* proxy.retarget(replica)
        yield* primary.kill
        yield* proxy.cut
        yield* replica.call("XADD", "jobs", 3, "n", 3)
        expect(yield* next(2)).toEqual(["2*2", "3"])
      })
    )
  )

  it.effect(
    "makes the group again when its stream is deleted, and skips nothing",
    scenario(
      Effect.fnUntraced(function* ({ add, blocked }) {
        const { next } = yield* reading(Redis.consume("jobs", { ...me, start: "$" }))
        yield* blocked
        yield* add(1)
        expect(yield* next()).toEqual(["1"])
        yield* blocked
        yield* Redis.transaction([Redis.del("jobs"), Redis.xadd("jobs", { n: 2 }, { id: "2" })])
        expect(yield* next()).toEqual(["2"])
      })
    )
  )

  for (const maker of ["itself", "another"]) {
    it.effect(
      `skips nothing when a group that ${maker} began at the end is lost before its first entry`,
      scenario(
        Effect.fnUntraced(function* ({ server, add, blocked }) {
          yield* add(1)
          if (maker === "another") yield* server.call("XGROUP", "CREATE", "jobs", "g", "$")
          const { next } = yield* reading(Redis.consume("jobs", { ...me, start: "$" }))
          yield* blocked
          yield* Redis.transaction([Redis.xgroupDestroy("jobs", "g"), Redis.xadd("jobs", { n: 2 }, { id: "2" })])
          yield* blocked
          yield* add(3)
          expect(yield* next()).toEqual(["2"])
        })
      )
    )
  }

  it.effect(
    "starts at the end for a user who may not ask where that is",
    scenario(
      Effect.fnUntraced(function* ({ server, add, blocked }) {
        yield* server.call("ACL", "SETUSER", "worker", "on", ">secret", "~*", "+@all", "-xinfo")
        const worker = yield* RedisClient.make({ url: server.url, username: "worker", password: "secret" })
        yield* add(1)
        const entries = Redis.consume("jobs", { ...me, start: "$" })
        const { next } = yield* reading(Stream.provideService(entries, RedisClient, worker))
        yield* blocked
        yield* add(2)
        expect(yield* next()).toEqual(["2"])
      })
    )
  )

  it.effect(
    "forgets pending entries that were deleted",
    scenario(
      Effect.fnUntraced(function* ({ add, createGroup, deliver, age, pendingIds }) {
        yield* Effect.all([add(1, 2, 3, 4), createGroup, deliver("me", 2), deliver("other", 1), age("other", 3)])
        yield* Redis.xdel("jobs", "1", "3")
        const { next } = yield* reading(Redis.consume("jobs", { ...me, count: 1 }))
        expect(yield* next(2)).toEqual(["2*2", "4"])
        expect(yield* pendingIds).toEqual(["2-0", "4-0"])
      })
    )
  )

  it.effect(
    "passes over an entry that does not decode, warns without its value, and keeps it pending",
    scenario(
      Effect.fnUntraced(function* ({ add, pendingIds }) {
        const warnings: Array<unknown> = []
        yield* Effect.all([add(1), Redis.xadd("jobs", { n: "marker" }, { id: "2" }), add(3)])
        const done = yield* Numbers.consume("jobs", me).pipe(
          Stream.tap(({ ack }) => ack),
          Stream.take(2),
          Stream.runCollect,
          Effect.provide(Logger.layer([Logger.make(({ message }) => warnings.push(message))]))
        )
        expect(done.map(({ fields }) => fields)).toEqual([{ n: 1 }, { n: 3 }])
        expect(yield* pendingIds).toEqual(["2-0"])
        expect(warnings.join()).toMatch(/2-0.*"jobs"/)
        expect(warnings.join()).not.toContain("marker")
      })
    )
  )

  it.effect(
    "hands an entry that does not decode to a handler, byte for byte",
    scenario(
      Effect.fnUntraced(function* ({ add, pendingIds }) {
        const reasons: Array<unknown> = []
        yield* Effect.all([Redis.xadd("jobs", { n: Uint8Array.of(255) }, { id: "1" }), add(2)])
        const onUndecodable = ({ fields, error, ack }: RedisTypes.UndecodableEntry) => {
          reasons.push(error.reason)
          return Redis.transaction([Redis.xadd("dead", fields, { id: "1" }), ack])
        }
        const { next } = yield* reading(Numbers.consume("jobs", { ...me, count: 1, onUndecodable }))
        expect(yield* next()).toEqual(["2"])
        expect(reasons).toMatchObject([{ _tag: "Decode", key: "jobs", path: ["1-0", "n"] }])
        expect(yield* Redis.bytes.xrange("dead", "-", "+")).toEqual([{ id: "1-0", fields: { n: Buffer.of(255) } }])
        expect(yield* pendingIds).toEqual(["2-0"])
      })
    )
  )

  it.effect(
    "frees the blocked read when it is interrupted",
    scenario(
      Effect.fnUntraced(function* ({ add, server, blocked, pendingIds }) {
        const fiber = yield* Effect.forkChild(Stream.runDrain(Redis.consume("jobs", me)))
        yield* blocked
        yield* Fiber.interrupt(fiber)
        // Well before the read would end by itself.
        yield* Effect.timeout(blockedClients(server, 0), "8 seconds")
        yield* add(1)
        expect(yield* pendingIds).toEqual([])
      })
    )
  )

  it.effect(
    "fails on what waiting cannot mend",
    scenario(
      Effect.fnUntraced(function* ({ proxy, blocked }) {
        const failure = (key: string, options: Partial<RedisTypes.ConsumeOptions> = {}) =>
          Effect.map(Effect.flip(Stream.runDrain(Redis.consume(key, { ...me, ...options }))), ({ reason }) => reason)
        yield* Redis.set("text", "x")
        expect(yield* failure("text")).toMatchObject({ code: "WRONGTYPE" })
        expect(yield* failure("jobs", { createGroup: false })).toMatchObject({ code: "NOGROUP" })
        for (const bad of [{ count: 0 }, { reclaimAfter: 0 }, { group: undefined as never }]) {
          expect(yield* failure("jobs", bad)).toMatchObject({ _tag: "InvalidArgument" })
        }
        const orphan = yield* Effect.provide(
          Effect.tap(Effect.forkChild(failure("jobs")), () => blocked),
          RedisClient.layer({ url: proxy.url })
        )
        expect(yield* Fiber.join(orphan)).toMatchObject({ _tag: "Closed" })
      })
    )
  )
})
