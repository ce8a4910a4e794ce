import { describe, expect, it } from "@effect/vitest"
import { Clock, Config, ConfigProvider, Effect, Fiber, Layer, Option, Result, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Policy, Redis } from "redwheel"
import { PrimaryReplica, ReadFrom } from "redwheel/cluster"
import { FaultProxy, RedisServer } from "redwheel/testing"
import { eventsOf, failure, on, openLoop, scenario, start, until, untilView } from "./support.ts"

const patient = { timeout: { total: "30 seconds" } }

const untilInfo = (server, text) => until(Effect.map(server.call("INFO", "replication"), (info) => info.includes(text)))

const follow = Effect.fnUntraced(function* (replica, primary) {
  yield* replica.call("REPLICAOF", primary.host, primary.port)
  yield* untilInfo(replica, "master_link_status:up")
})

const promote = (server) => server.call("REPLICAOF", "NO", "ONE")

/** Waits until the replica has all that the primary has taken. */
const caughtUp = Effect.fnUntraced(function* (replica, primary) {
  const mark = yield* primary.call("INCR", "mark")
  yield* until(Effect.map(replica.call("GET", "mark"), (seen) => seen === String(mark)))
})

/** A primary, then its replicas. */
const servers = Effect.fnUntraced(function* (count) {
  const all = yield* Effect.replicateEffect(RedisServer.make(), count, { concurrency: "unbounded" })
  yield* Effect.forEach(all.slice(1), (replica) => follow(replica, all[0]), { concurrency: "unbounded" })
  return all
})

const connect = (seeds, options = {}) =>
  PrimaryReplica.make({ seeds: seeds.map(({ url }) => url), policy: patient, ...options })

const roles = (client) =>
  Effect.map(client.view, (view) => Object.fromEntries(view.map((node) => [node.port, `${node.role} ${node.health}`])))

const untilPrimary = (client, { port }) =>
  untilView(client, (view) => view.some((node) => node.port === port && node.role === "primary"))

/** Runs on whichever server serves reads, and names its port. */
const readersPort = Effect.map(Redis.raw("EVAL_RO", "return redis.call('INFO', 'server')", 0), (info) =>
  Number(/tcp_port:(\d+)/.exec(info)[1])
)
const readerUnder = (client, setting) => on(client, ReadFrom.override(readersPort, setting))

const handOver = Effect.fnUntraced(function* (from, to) {
  yield* untilInfo(from, `port=${to.port},state=online`)
  yield* from.call("FAILOVER", "TO", to.host, to.port)
  yield* untilInfo(to, "role:master")
  yield* untilInfo(from, "master_failover_state:no-failover")
})

const clean = { failedReads: [], failedWrites: [], duplicates: 0, lost: [] }

describe.concurrent("a PrimaryReplica client", () => {
  it.live(
    "gives timeout.failover to the members of a pipeline that are issued only after the failover",
    scenario(function* () {
      const [primary, replica] = yield* servers(2)
      const client = yield* connect([primary, replica], { policy: { timeout: { total: 300, failover: "30 seconds" } } })
      yield* primary.kill
      const pop = Redis.raw("BLPOP", "q", 0.01)
      const members = [Redis.set("n", "1"), pop, pop, Redis.incr("n")]
      const batch = yield* start(on(client, Redis.pipeline(members)))
      yield* Effect.flip(on(client, Policy.override(Redis.get("clock"), { timeout: { total: 1000 } })))
      yield* promote(replica)
      expect(yield* Fiber.join(batch)).toEqual([true, null, null, 2].map(Result.succeed))
      expect((yield* client.health).nodes.filter(({ pool }) => pool.inUse > 0)).toEqual([])
    })
  )

  it.live(
    "finds the roles in any order, spreads reads, and hedges past a frozen replica",
    scenario(function* () {
      const [primary, first, second] = yield* servers(3)
      const policy = { ...patient, hedge: { enabled: true, delay: "20 millis" }, health: { silence: "1 minute" } }
      const client = yield* connect([first, primary, second], { database: 2 })
      expect(yield* roles(client)).toEqual({
        [primary.port]: "primary online",
        [first.port]: "replica online",
        [second.port]: "replica online"
      })
      yield* client.run(Redis.set("k", "v"))
      expect(yield* primary.call("INFO", "keyspace")).toContain("db2:keys=1")
      expect(yield* readerUnder(client, "primary")).toBe(primary.port)
      const twice = (one) => Effect.replicateEffect(readerUnder(one, "replica"), 2)
      expect(new Set(yield* twice(client))).toEqual(new Set([first.port, second.port]))
      const hedging = yield* connect([first, primary, second], { policy, eager: true })
      const { tagged } = yield* eventsOf(hedging)
      yield* first.freeze
      expect(yield* twice(hedging)).toEqual([second.port, second.port])
      expect(tagged("Retried")).toEqual([])
    })
  )

  it.live(
    "comes from Config, with plain options beside",
    scenario(function* () {
      const [primary, replica] = yield* servers(2)
      const env = ConfigProvider.layer(
        ConfigProvider.fromEnv({ env: { REDIS_SEEDS: `${replica.url}, ${primary.url}` } })
      )
      const mixed = { seeds: Config.map(Config.String("REDIS_SEEDS"), (list) => list.split(",")), keyPrefix: "app:" }
      for (const layer of [PrimaryReplica.layerConfig(), PrimaryReplica.layerConfig(mixed)]) {
        yield* Effect.provide(Redis.incr("n"), Layer.provide(layer, env))
      }
      expect(yield* primary.call("MGET", "n", "app:n")).toEqual(["1", "1"])
    })
  )

  it.live(
    "follows FAILOVER there and back with no failed command, and takes subscriptions, the cache and a blocked pop along",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const client = yield* connect([a, b])
      const { tagged } = yield* eventsOf(client)
      yield* on(client, function* () {
        const news = yield* Redis.subscribe("news")
        const load = yield* openLoop()
        for (const [from, to] of [
          [a, b],
          [b, a]
        ]) {
          yield* Redis.set("price", "old")
          expect(yield* Redis.cached(Redis.get("price"))).toEqual(Option.some("old"))
          const pop = yield* start(Redis.raw("BLPOP", "jobs", 0))
          yield* load.progress
          yield* handOver(from, to)
          yield* untilPrimary(client, to)
          yield* to.call("RPUSH", "jobs", "job")
          expect(yield* Fiber.join(pop)).toEqual(["jobs", "job"])
          expect((yield* news.next)._tag).toBe("Gap")
          expect(yield* to.call("PUBLISH", "news", "moved")).toBe(1)
          expect(yield* news.next).toMatchObject({ value: "moved" })
          yield* Redis.cached(Redis.get("price"))
          yield* to.call("SET", "price", "new")
          yield* until(Effect.map(Redis.cached(Redis.get("price")), Option.contains("new")))
          yield* load.progress
        }
        expect(yield* load.stop).toMatchObject(clean)
      })
      expect(tagged("Disputed")).toEqual([])
    })
  )

  it.live(
    "waits while both servers are replicas, and loses nothing in a REPLICAOF swap",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const client = yield* connect([a, b])
      yield* on(client, function* () {
        const load = yield* openLoop()
        yield* load.progress
        yield* a.call("CLIENT", "PAUSE", 30_000, "WRITE")
        const offset = (server) =>
          Effect.map(server.call("INFO", "replication"), (info) => /master_repl_offset:\d+/.exec(info)[0])
        yield* until(Effect.zipWith(offset(a), offset(b), (ours, theirs) => ours === theirs))
        yield* a.call("REPLICAOF", b.host, b.port)
        yield* a.call("CLIENT", "UNPAUSE")
        yield* untilView(client, ([primary]) => primary.health === "failed")
        yield* promote(b)
        yield* load.progress
        expect(yield* load.stop).toMatchObject(clean)
      })
    })
  )

  for (const fault of ["kill", "freeze"]) {
    it.live(
      `runs each write under once exactly once when the primary is lost (${fault}), and shuns it when it returns`,
      scenario(function* () {
        const [a, b] = yield* servers(2)
        const proxy = yield* FaultProxy.make({ target: a })
        const client = yield* connect([proxy, b])
        const { tagged } = yield* eventsOf(client)
        yield* on(client, function* () {
          yield* Redis.once(Redis.incr("n"))
          yield* proxy.holdReplies()
          const inDoubt = yield* start(Redis.once(Redis.incr("n")))
          yield* until(Effect.map(b.call("GET", "n"), (count) => count === "2"))
          yield* a[fault]
          if (fault === "kill") yield* proxy.heal
          const load = yield* openLoop({ once: true })
          expect(yield* readerUnder(client, "replica")).toBe(b.port)
          yield* untilView(client, ([primary]) => primary.health === "failed")
          yield* promote(b)
          expect(yield* Fiber.join(inDoubt)).toBe(2)
          yield* load.progress

          yield* fault === "kill" ? a.start() : a.thaw
          yield* proxy.heal
          yield* until(Effect.map(client.refresh, () => tagged("Disputed").length > 0))
          const before = yield* a.call("LLEN", "tokens")
          yield* load.progress
          expect(yield* load.stop).toMatchObject(clean)
          expect([yield* a.call("LLEN", "tokens"), yield* b.call("GET", "n")]).toEqual([before, "2"])
          expect(tagged("Disputed")).toMatchObject([{ primary: b.address, claimants: [b.address, proxy.address] }])
        })
      })
    )
  }

  it.live(
    "keeps its writes and reads off a second primary, through a blip too, until the first steps down",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const proxy = yield* FaultProxy.make({ target: a })
      const client = yield* connect([b, proxy])
      const { tagged } = yield* eventsOf(client)
      yield* promote(b)
      yield* client.refresh
      yield* until(Effect.sync(() => tagged("Disputed").length > 0))
      expect(tagged("Disputed")[0].reason.message).toContain(`writes stay on ${proxy.address}`)
      expect(yield* readerUnder(client, "replicaPreferred")).toBe(a.port)

      yield* proxy.refuse()
      yield* untilView(client, ([primary]) => primary.health === "failed")
      const write = yield* start(client.run(Redis.incr("n")))
      yield* client.refresh
      yield* proxy.heal
      yield* Fiber.join(write)
      expect([yield* a.call("GET", "n"), yield* b.call("GET", "n")]).toEqual(["1", null])

      yield* follow(a, b)
      yield* client.run(Redis.set("k", "v"))
      expect(yield* b.call("GET", "k")).toBe("v")
    })
  )

  for (const [who, early] of [
    ["the second primary", "2 seconds"],
    ["a stranger", "25 seconds"]
  ]) {
    it.live(
      `takes ${who} once its own has stayed away while that one was in reach`,
      scenario(function* () {
        const [a, b] = yield* servers(2)
        const [first, second] = yield* Effect.forEach([a, b], (target) => FaultProxy.make({ target }))
        const clock = yield* TestClock.make()
        const client = yield* Effect.provideService(connect([first, second]), Clock.Clock, clock)
        const primaryAfter = Effect.fnUntraced(function* (time) {
          yield* Effect.all([client.refresh, clock.adjust(time), client.refresh])
          return (yield* client.view)[0].port
        })
        yield* who === "a stranger" ? b.restart() : promote(b)
        expect(yield* primaryAfter("1 millis")).toBe(first.port)
        for (const proxy of [first, second]) yield* proxy.refuse()
        expect(yield* primaryAfter("40 seconds")).toBe(first.port)
        yield* second.heal
        expect(yield* primaryAfter(early)).toBe(first.port)
        yield* until(Effect.map(primaryAfter("500 millis"), (port) => port === second.port))
      })
    )
  }

  it.live(
    "waits for timeout.failover only if its primary had a replica, be that a seed or not",
    scenario(function* () {
      const [primary, replica] = yield* servers(2)
      const lone = yield* RedisServer.make()
      const policy = { timeout: { total: "100 millis", failover: "400 millis" } }
      const clients = yield* Effect.forEach([[primary, replica], [primary], [lone]], (seeds) =>
        connect(seeds, { policy })
      )
      for (const server of [primary, lone]) yield* server.kill
      for (const client of clients) yield* untilView(client, ([{ health }]) => health === "failed")
      const errors = yield* Effect.forEach(clients, (client) => Effect.flip(client.run(Redis.incr("n"))))
      expect(errors.map(({ reason }) => reason.limit)).toEqual(["failover", "failover", "total"])
    })
  )

  it.live(
    "picks neither of two primaries at the start",
    scenario(function* () {
      const [a, b] = yield* Effect.replicateEffect(RedisServer.make(), 2)
      const slow = yield* FaultProxy.make({ target: b })
      yield* slow.delay("100 millis")
      const refused = yield* failure(connect([a, slow], { policy: { reconnect: { initialAttempts: 1 } } }))
      expect(refused).toMatchObject({
        tag: "Routing",
        message: expect.stringContaining("each claim to be the primary")
      })

      const client = yield* connect([a, b], { lazy: true })
      const { tagged } = yield* eventsOf(client)
      const write = yield* start(client.run(Redis.incr("n")))
      yield* until(Effect.sync(() => tagged("Disputed").length > 0))
      expect(tagged("Disputed")).toMatchObject([{ primary: undefined, claimants: [a.address, b.address] }])
      yield* follow(a, b)
      expect(yield* Fiber.join(write)).toBe(1)
      expect(yield* b.call("GET", "n")).toBe("1")
    })
  )

  it.live(
    "does not write to a primary that restarted empty while its replica was promoted",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const proxy = yield* FaultProxy.make({ target: a })
      const client = yield* connect([proxy, b])
      const { tagged } = yield* eventsOf(client)
      yield* client.run(Redis.incr("n"))
      yield* caughtUp(b, a)
      yield* promote(b)
      yield* proxy.retarget(yield* RedisServer.make())
      yield* proxy.cut
      yield* until(Effect.sync(() => tagged("Disputed").length > 0))
      const write = yield* start(client.run(Redis.incr("n")))
      const refusal = () => tagged("DialFailed").find(({ node }) => node === proxy.address)
      yield* until(Effect.sync(() => refusal() !== undefined))
      expect(refusal().reason.message).toContain("writes wait")
      yield* proxy.refuse()
      expect(yield* Fiber.join(write)).toBe(2)
    })
  )

  it.live(
    "does not take a server of another deployment for the successor of a primary that is away",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const stranger = yield* RedisServer.make()
      const [first, second] = yield* Effect.forEach([a, b], (target) => FaultProxy.make({ target }))
      const client = yield* connect([first, second])
      const { tagged } = yield* eventsOf(client)
      yield* first.refuse()
      yield* second.retarget(stranger)
      yield* until(Effect.map(client.refresh, () => tagged("Disputed").length > 0))
      const write = yield* start(client.run(Redis.incr("n")))
      yield* client.refresh
      yield* first.heal
      yield* Fiber.join(write)
      expect([yield* a.call("GET", "n"), yield* stranger.call("DBSIZE")]).toEqual(["1", 0])
    })
  )

  it.live(
    "reads through a reader endpoint from whichever replica it leads to, and never from a stranger",
    scenario(function* () {
      const [primary, first, second] = yield* servers(3)
      const [, foreign] = yield* servers(2)
      const reader = yield* FaultProxy.make({ target: first })
      const client = yield* connect([primary, reader])
      const { tagged } = yield* eventsOf(client)
      const redial = (target) => Effect.andThen(reader.retarget(target), reader.cut)
      expect(yield* readerUnder(client, "replica")).toBe(first.port)
      yield* redial(second)
      expect(yield* readerUnder(client, "replica")).toBe(second.port)

      yield* redial(foreign)
      yield* untilView(client, (view) => view[1].health === "loading")
      expect(yield* readerUnder(client, "replicaPreferred")).toBe(primary.port)
      yield* redial(primary)
      yield* until(Effect.map(Effect.andThen(client.refresh, client.view), (view) => view.length === 1))
      expect(yield* readerUnder(client, "replicaPreferred")).toBe(primary.port)
      yield* redial(first)
      expect(yield* readerUnder(client, "replica")).toBe(first.port)
      expect(tagged("Disputed")).toEqual([])
    })
  )

  it.live(
    "follows two endpoints that swap, before or after the handover, while the old sockets stay open",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const [writer, reader] = yield* Effect.forEach([a, b], (target) => FaultProxy.make({ target }))
      const client = yield* connect([writer, reader], { eager: true })
      const point = (primary, replica) => Effect.andThen(writer.retarget(primary), reader.retarget(replica))
      yield* on(client, function* () {
        const load = yield* openLoop()
        for (const [to, from, steps] of [
          [b, a, [handOver(a, b), untilPrimary(client, reader), point(b, a)]],
          [a, b, [point(a, b), handOver(b, a)]]
        ]) {
          for (const step of steps) yield* Effect.andThen(load.progress, step)
          // Each of these needs a new connection to the primary.
          const news = yield* Redis.subscribe(`news ${to.port}`)
          yield* to.call("RPUSH", "jobs", "job")
          expect(yield* Redis.raw("BLPOP", "jobs", 0)).toEqual(["jobs", "job"])
          yield* until(Effect.map(to.call("PUBLISH", `news ${to.port}`, "here"), (heard) => heard === 1))
          expect(
            yield* Stream.runHead(Stream.filter(Stream.fromEffectRepeat(news.next), ({ _tag }) => _tag !== "Gap"))
          ).toMatchObject({ value: { value: "here" } })
          yield* until(Effect.map(readerUnder(client, "replica"), (port) => port === from.port))
          yield* load.progress
        }
        expect(yield* load.stop).toMatchObject(clean)
      })
    })
  )

  it.live(
    "finds a new way to its primary when the endpoint in use moves on, though the other's old socket hides that way",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const stranger = yield* RedisServer.make()
      for (const next of [b, stranger]) {
        const [first, second] = yield* Effect.forEach([a, b], (target) => FaultProxy.make({ target }))
        const client = yield* connect([first, second], {
          eager: true,
          policy: { ...patient, topology: { ask: "seeds" } }
        })
        yield* first.retarget(next)
        yield* second.retarget(a)
        yield* a.call("RPUSH", "jobs", "job")
        expect(yield* client.run(Redis.raw("BLPOP", "jobs", 0))).toEqual(["jobs", "job"])
        yield* untilPrimary(client, second)
        expect(yield* readerUnder(client, "primary")).toBe(a.port)
      }
    })
  )

  it.live(
    "stays with a primary that its replica still follows when its address passes to a stranger, and takes a restarted one",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const stranger = yield* RedisServer.make()
      const writer = yield* FaultProxy.make({ target: a })
      const client = yield* connect([writer, b])
      yield* writer.retarget(stranger)
      yield* writer.cut
      yield* client.run(Redis.set("k", "v"))
      expect([yield* a.call("GET", "k"), yield* stranger.call("DBSIZE")]).toEqual(["v", 0])

      const direct = yield* connect([a, b], { policy: { timeout: { total: "20 seconds" } } })
      yield* a.restart()
      expect(yield* direct.run(Redis.get("k"))).toEqual(Option.none())
    })
  )

  it.live(
    "reads again from a reader endpoint that has moved off a detached replica, whose socket stays open",
    scenario(function* () {
      const [primary, first, second] = yield* servers(3)
      const reader = yield* FaultProxy.make({ target: first })
      const client = yield* connect([primary, reader])
      expect(yield* readerUnder(client, "replica")).toBe(first.port)
      yield* promote(first)
      yield* reader.retarget(second)
      yield* client.refresh
      yield* until(Effect.map(readerUnder(client, "replica"), (port) => port === second.port))
    })
  )

  it.live(
    "leaves an old primary behind once its endpoint leads to the promoted replica",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      const writer = yield* FaultProxy.make({ target: a })
      const client = yield* connect([writer, b])
      yield* promote(b)
      yield* writer.retarget(b)
      yield* until(
        Effect.map(Effect.andThen(client.refresh, readerUnder(client, "primary")), (port) => port === b.port)
      )
      expect(yield* roles(client)).toEqual({ [writer.port]: "primary online" })
    })
  )

  it.live(
    "starts though a seed is frozen, and goes to the primary that a replica names when no seed is one",
    scenario(function* () {
      const [primary, replica, frozen] = yield* servers(3)
      const proxy = yield* FaultProxy.make({ target: primary })
      const mapped = []
      const mapAddress = ({ port }) => (mapped.push(port), proxy)
      yield* frozen.freeze
      const policy = { timeout: { connect: "5 minutes" } }
      const client = yield* connect([frozen, primary, replica], { policy })
      expect((yield* roles(client))[frozen.port]).toBe("replica failed")
      yield* frozen.thaw
      yield* untilView(client, (view) => view.every(({ health }) => health === "online"))

      const indirect = yield* connect([replica], { mapAddress })
      expect(yield* indirect.run(Redis.incr("n"))).toBe(1)
      expect(new Set(mapped)).toEqual(new Set([primary.port]))
      const seedsOnly = { topology: { ask: "seeds" }, reconnect: { initialAttempts: 1 } }
      expect((yield* failure(connect([replica], { policy: seedsOnly }))).message).toContain("list the primary too")
    })
  )

  it.live(
    "reads from a replica though it starts, lazily, while the primary is down, and writes once there is one",
    scenario(function* () {
      const [primary, replica] = yield* servers(2)
      yield* primary.call("SET", "k", "v")
      yield* caughtUp(replica, primary)
      yield* primary.kill
      const empty = yield* RedisServer.make({ config: [`replicaof ${primary.host} ${primary.port}`] })
      const policy = { ...patient, topology: { readFrom: "replicaPreferred" } }
      const client = yield* connect([empty, replica, primary], { lazy: true, policy })
      expect(yield* Effect.replicateEffect(client.run(Redis.get("k")), 2)).toEqual([Option.some("v"), Option.some("v")])
      expect(yield* roles(client)).toEqual({ [primary.port]: "primary failed", [replica.port]: "replica online" })
      const write = yield* start(client.run(Redis.incr("n")))
      yield* promote(replica)
      expect([yield* Fiber.join(write), yield* replica.call("GET", "n")]).toEqual([1, "1"])
    })
  )

  it.live(
    "picks neither of two primaries that appear after it has started without one",
    scenario(function* () {
      const [primary, replica] = yield* servers(2)
      const door = yield* FaultProxy.make({ target: primary })
      yield* door.refuse()
      const policy = { topology: { readFrom: "replica", ask: "seeds" }, timeout: { total: "30 seconds" } }
      const client = yield* connect([door, replica], { lazy: true, policy })
      const { tagged } = yield* eventsOf(client)
      yield* client.run(Redis.get("k"))
      yield* client.suspendRefresh
      yield* until(Effect.map(client.isRefreshing, (busy) => !busy))
      yield* Effect.all([promote(replica), door.heal])
      const write = client.run(Redis.incr("n")).pipe(Policy.override({ timeout: { total: 1000 } }))
      expect((yield* Effect.flip(write)).outcome).toBe("NotExecuted")
      yield* Effect.ignore(client.refresh)
      expect(tagged("Disputed")).toMatchObject([{ primary: undefined }])
    })
  )

  it.live(
    "needs neither INFO nor ROLE, and says what is wrong with a login",
    scenario(function* () {
      const [a, b] = yield* servers(2)
      for (const { call } of [a, b]) yield* call("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all", "-@dangerous")
      const login = { username: "app", password: "pw" }
      expect((yield* failure(connect([a, b], { ...login, password: "other" }))).tag).toBe("Auth")
      expect((yield* failure(connect([a, b], { ...login, minimalHandshake: true }))).message).toContain(
        "allow INFO or ROLE"
      )
      const clients = [yield* connect([a, b], login), yield* connect([a, b], { minimalHandshake: true })]
      yield* handOver(a, b)
      for (const client of clients) yield* client.run(Redis.incr("n"))
      expect(yield* b.call("GET", "n")).toBe("2")
    })
  )
})
