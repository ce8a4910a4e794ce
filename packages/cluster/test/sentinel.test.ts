import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Fiber, Layer, Option, Schedule } from "effect"
import { Redis } from "redwheel"
import { Cluster, ReadFrom, Sentinel, Topology } from "redwheel/cluster"
import { RedisSentinel, RedisServer } from "redwheel/testing"
import {
  connect,
  eventsOf,
  failure,
  inTurn,
  on,
  recordingTransport,
  scenario,
  shared,
  start,
  until,
  untilView,
  withClient
} from "./support.ts"

const patient = { timeout: { total: "40 seconds" } }
const primaryIn = (view) => view.find(({ role }) => role === "primary").port
const subscribed = ({ proxy }) => proxy.awaitRequest({ command: "SUBSCRIBE" })

describe.concurrent("a Sentinel client", () => {
  it.live(
    "that starts while the primary is down waits for the failover",
    scenario(function* () {
      const group = yield* RedisSentinel.make({ downAfter: "2 seconds" })
      yield* (yield* group.primary).kill
      const policy = { timeout: { total: 500, failover: "50 seconds" } }
      const clients = yield* Effect.all([connect(group, { policy }), connect(group, { policy, lazy: true })])
      const writes = clients.map((client, index) => client.run(Redis.incr(`n${index}`)))
      expect(yield* Effect.all(writes, { concurrency: 2 })).toEqual([1, 1])
    })
  )

  inTurn("of a group with two passwords", () => {
    const group = shared(
      RedisSentinel.make({ proxied: true, password: "data", sentinelPassword: "watch", downAfter: "15 seconds" })
    )
    const login = { password: "data", sentinelOptions: { password: "watch" } }
    const test = (name, options, body) => it.live(name, withClient(group, { ...login, ...options }, body))

    test("uses each for its own servers, and selects the database", { database: 2 }, function* ({ deployment }) {
      yield* Redis.set("k", "v")
      expect(yield* deployment.nodes[0].call("INFO", "keyspace")).toContain("db2:keys=1")
      for (const wrong of [
        { password: "watch" },
        { sentinelOptions: { password: "data" } },
        { sentinelOptions: undefined }
      ]) {
        expect((yield* failure(connect(deployment, { ...login, ...wrong }))).tag).toBe("Auth")
      }
    })

    test("comes from Config", {}, function* ({ deployment }) {
      const REDIS_SENTINELS = deployment.seeds.map((url) => url.replace("//", "//:watch@")).join()
      const env = ConfigProvider.fromEnv({
        env: { REDIS_SENTINELS, REDIS_SENTINEL_NAME: "main", REDIS_PASSWORD: "data" }
      })
      const used = Effect.andThen(
        Redis.set("k", "v"),
        Sentinel.use(({ view }) => view)
      )
      const view = yield* Effect.provide(used, Layer.provide(Sentinel.layerConfig(), ConfigProvider.layer(env)))
      expect(view.map(({ role }) => role)).toEqual(["primary", "replica"])
    })

    test("says what is wrong with its options", {}, function* ({ deployment }) {
      expect((yield* failure(connect(deployment, { ...login, name: "other" }))).message).toContain(
        'no primary named "other"'
      )
      expect((yield* failure(Cluster.make({ seeds: deployment.seeds, password: "watch" }))).message).toContain(
        "Sentinel.layer"
      )
      const { dialled, provide } = recordingTransport()
      for (const bad of [
        { name: "" },
        { sentinels: [] },
        { sentinels: [`${deployment.seeds[0]}/3`] },
        { sentinelOptions: { database: 1 } }
      ]) {
        expect((yield* failure(provide(connect(deployment, bad)))).tag).toBe("InvalidConfig")
      }
      expect(dialled).toEqual([])
    })

    test(
      "holds writes, and not reads, from the start of a failover until it ends or takes too long",
      {},
      function* ({ deployment }) {
        const { host, port } = deployment.nodes[0]
        const announce = (channel) =>
          deployment.sentinels[0].proxy.injectReply(
            `>3\r\n${["message", channel, `master main ${host} ${port}`].map((word) => `$${word.length}\r\n${word}\r\n`).join("")}`
          )
        /** Starts writes until one has not reached the server though a later read has. */
        const heldWrite = Effect.gen(function* () {
          while (true) {
            const before = Number(yield* Redis.raw("GET", "held"))
            const write = yield* Effect.forkScoped(Redis.incr("held"), { startImmediately: true })
            yield* Redis.get("other")
            if (Number(yield* deployment.nodes[0].call("GET", "held")) === before) return write
          }
        })
        yield* Redis.set("held", 0)
        for (const ending of [announce("-failover-abort-no-good-slave"), Effect.void]) {
          const write = yield* Effect.raceFirst(
            heldWrite,
            Effect.forever(Effect.andThen(announce("+try-failover"), Effect.sleep(20)))
          )
          const watch = yield* start(
            Redis.watch(
              "other",
              Effect.map(Redis.raw("GET", "held"), (seen) => [Redis.echo(seen)])
            )
          )
          yield* ending
          expect(yield* Fiber.join(watch)).toEqual([String(yield* Fiber.join(write))])
          expect(yield* Fiber.join(write)).toBe(Number(yield* Redis.raw("GET", "held")))
        }
      }
    )

    test("says that it is the Sentinels that cannot be asked, also when lazy", {}, function* ({ deployment }) {
      expect((yield* failure(connect(deployment, { password: "data" }))).message).toContain("sentinelOptions")
      for (const { proxy } of deployment.sentinels) yield* proxy.refuse()
      const policy = { reconnect: { initialAttempts: 1 }, timeout: { total: "100 millis" } }
      expect(yield* failure(connect(deployment, { ...login, policy }))).toMatchObject({
        code: "ECONNREFUSED",
        message: expect.stringContaining("no Sentinel could be asked")
      })
      const lazy = yield* connect(deployment, { ...login, policy, lazy: true })
      yield* Effect.flip(lazy.refresh)
      for (const command of [Redis.get("k"), Redis.incr("n"), Redis.scan("0")]) {
        expect((yield* failure(lazy.run(command))).message).toContain("no Sentinel could be asked")
      }
    })

    test("asks the Sentinels again before it writes on a new connection", {}, function* ({ deployment, client }) {
      const [old] = deployment.nodes
      const heir = yield* RedisServer.make({ password: "data" })
      const { tagged } = yield* eventsOf(client)
      const address = `*2\r\n+${heir.host}\r\n+${heir.port}\r\n`
      // No event tells of this switch, and the old primary still calls itself one.
      for (const { proxy } of deployment.sentinels) {
        yield* proxy.rewriteReplies((reply, request) =>
          request?.args[1] === "GET-MASTER-ADDR-BY-NAME" ? address : reply
        )
        yield* proxy.delay("150 millis")
      }
      yield* old.proxy.cut
      yield* until(Effect.sync(() => tagged("Lost").length > 0))
      yield* Redis.incr("after the cut")
      expect([yield* old.call("GET", "after the cut"), yield* heir.call("GET", "after the cut")]).toEqual([null, "1"])
    })

    test("reconnects to its primary though no Sentinel answers", {}, function* ({ deployment }) {
      yield* Redis.set("k", "v")
      for (const { proxy } of deployment.sentinels) yield* proxy.silence()
      yield* deployment.nodes[0].proxy.cut
      expect(yield* Redis.get("k")).toEqual(Option.some("v"))
    })

    test(
      "goes back to a Sentinel that was away for longer than the reconnect Schedule",
      { policy: { reconnect: { schedule: Schedule.recurs(1) } } },
      function* ({ deployment, client }) {
        yield* Redis.get("k")
        for (const { proxy } of deployment.sentinels) yield* proxy.refuse()
        for (let round = 0; round < 3; round++) yield* until(Effect.isFailure(client.refresh))
        yield* deployment.faults.clearRecord
        yield* deployment.sentinels[0].proxy.heal
        yield* Effect.retry(client.refresh, { times: 5 })
        yield* subscribed(deployment.sentinels[0])
      }
    )

    test("takes a lower epoch only once no Sentinel in reach has a higher one", {}, function* ({ deployment }) {
      const [forgetful, ...others] = deployment.sentinels
      for (const { proxy } of deployment.sentinels) {
        yield* proxy.rewriteReplies((reply) => String(reply).replace(/(config-epoch\r\n\$1\r\n)0/, "$19"))
      }
      const epochs = new Set()
      const choose = (reports) => (reports.forEach(({ epoch }) => epochs.add(epoch)), reports[0].view)
      const client = yield* Effect.provideService(connect(deployment, login), Topology, Topology.make({ choose }))
      const refreshes = Effect.replicateEffect(client.refresh, 5)
      yield* refreshes
      yield* forgetful.proxy.rewriteReplies((reply) => reply)
      yield* refreshes
      expect([...epochs]).toEqual([9])
      for (const { proxy } of others) yield* proxy.refuse()
      yield* until(Effect.map(Effect.ignore(client.refresh), () => epochs.has(0)))
    })

    test("brings subscribers and discovery back with rotated credentials", {}, function* ({ deployment }) {
      const everyone = [...deployment.nodes, ...deployment.sentinels]
      const setUser = (...rules) => Effect.forEach(everyone, (node) => node.call("ACL", "SETUSER", "app", ...rules))
      let password = "first"
      /** Fails once for each new password. */
      const provider = () => {
        let known = password
        return Effect.suspend(() =>
          known === password ? Effect.succeed({ username: "app", password }) : Effect.fail((known = password))
        )
      }
      yield* setUser("on", ">first", "~*", "&*", "+@all")
      const clients = yield* Effect.forEach([2, 3], (protocol) =>
        connect(deployment, { protocol, credentials: provider(), sentinelOptions: { credentials: provider() } })
      )
      const feeds = yield* Effect.forEach(clients, (client) => on(client, Redis.subscribe("rotated")))
      yield* setUser(">second", "<first")
      password = "second"
      for (const { proxy } of everyone) yield* proxy.cut
      for (const { next } of feeds) expect((yield* next)._tag).toBe("Gap")
      for (const client of clients) yield* until(Effect.isSuccess(client.refresh))
      expect(yield* clients[0].run(Redis.publish("rotated", "again"))).toBe(2)
      for (const { next } of feeds) expect(yield* next).toMatchObject({ value: "again" })
    })

    test("does not read from a replica that has restarted as a primary of its own", {}, function* ({ deployment }) {
      const [primary, stray] = [deployment.nodes[0], yield* RedisServer.make({ password: "data" })]
      const view = Topology.layerStatic([
        { id: "p", host: primary.host, port: primary.port, role: "primary" },
        { id: "r", host: stray.host, port: stray.port, role: "replica", primaryId: "p" }
      ])
      const client = yield* Effect.provide(connect(deployment, login), view)
      yield* Redis.set("k", "v")
      expect(yield* ReadFrom.override(client.run(Redis.get("k")), "replicaPreferred")).toEqual(Option.some("v"))
    })

    test("does not read from another group's replica that has taken over an address", {}, function* ({ deployment }) {
      const { host, port } = yield* RedisServer.make({ password: "data" })
      const foreign = yield* RedisServer.make({ password: "data", config: [`replicaof ${host} ${port}`] })
      const mapAddress = (address) => (address.port === deployment.nodes[1].port ? foreign : address)
      const client = yield* connect(deployment, { ...login, mapAddress })
      const { tagged } = yield* eventsOf(client)
      yield* Redis.set("k", "v")
      expect(yield* ReadFrom.override(client.run(Redis.get("k")), "replicaPreferred")).toEqual(Option.some("v"))
      expect(tagged("DialFailed")[0].reason.message).toContain("a replica of another group")
    })

    test("does not take a replica for the primary", {}, function* ({ deployment }) {
      const { host, port } = deployment.nodes[1]
      const misled = Effect.provide(
        connect(deployment, login),
        Topology.layerStatic([{ id: "r", host, port, role: "primary" }])
      )
      expect((yield* failure(misled)).message).toContain("it is a replica")
    })

    test(
      "passes over a silent Sentinel, and maps the addresses of those that it learns of",
      {},
      function* ({ deployment }) {
        const [first, second, third] = deployment.sentinels
        yield* first.proxy.silence()
        const { dialled, provide } = recordingTransport()
        const policy = { timeout: { connect: "1 minute" }, topology: { sources: 1 } }
        const client = yield* provide(
          connect(deployment, { ...login, sentinels: deployment.seeds.slice(0, 2), policy })
        )
        yield* client.run(Redis.get("k"))
        yield* second.proxy.refuse()
        yield* client.refresh
        const ports = [first, second, third, deployment.nodes[0]].map(({ proxy }) => proxy.port)
        expect(new Set(dialled.map(({ port }) => port))).toEqual(new Set(ports))
      }
    )

    test(
      "follows a switch by its event alone, over RESP2 too, or by polling when the events are lost",
      {},
      function* ({ deployment }) {
        const direct = { sentinels: deployment.sentinels.map(({ url }) => url), mapAddress: undefined }
        const listener = yield* connect(deployment, {
          ...login,
          ...direct,
          protocol: 2,
          policy: { topology: { refreshInterval: "1 hour" } }
        })
        const poller = yield* connect(deployment, { ...login, policy: { topology: { refreshInterval: "200 millis" } } })
        for (const { proxy } of deployment.sentinels)
          yield* proxy.rewriteReplies((reply) => (reply.includes("\r\nmessage\r\n") ? "" : reply))
        const [old, heir] = deployment.nodes
        // Nothing happens on the old primary's connections, so only the Sentinels can tell.
        yield* old.call("ACL", "SETUSER", "default", "-client|kill", "-slaveof", "-replicaof")
        const news = yield* on(poller, Redis.subscribe("news"))
        yield* deployment.failover
        for (const client of [listener, poller]) yield* untilView(client, (view) => primaryIn(view) === heir.port)
        expect((yield* news.next)._tag).toBe("Gap")
        expect(yield* heir.call("PUBLISH", "news", "moved")).toBe(1)
      }
    )
  })

  it.live(
    "survives the loss of every Sentinel, skips a dead replica, and fails over through the one that returns",
    withClient(
      RedisSentinel.make({ replicas: 2, proxied: true }),
      { policy: patient },
      function* ({ deployment, client }) {
        const [, dead, heir] = deployment.nodes
        const [, , survivor] = deployment.sentinels
        yield* dead.kill
        yield* untilView(client, (view) => view.some(({ port, health }) => port === dead.port && health === "failed"))
        for (const sentinel of deployment.sentinels) yield* sentinel.kill
        yield* Redis.set("k", "v")
        yield* Redis.wait(1, "30 seconds")
        expect(yield* Effect.replicateEffect(ReadFrom.override(Redis.get("k"), "any"), 4)).toEqual(
          Array(4).fill(Option.some("v"))
        )
        expect((yield* client.view).find(({ port }) => port === dead.port).state).toBe("idle")

        yield* deployment.faults.clearRecord
        yield* survivor.start()
        yield* subscribed(survivor)
        yield* deployment.failover
        yield* untilView(client, (view) => primaryIn(view) === heir.port)
        yield* Redis.set("k", "later")
        expect(yield* heir.call("GET", "k")).toBe("later")
      }
    )
  )

  it.live(
    "ignores a Sentinel that slept through a failover, but follows a group that was set up anew",
    scenario(function* () {
      const deployment = yield* RedisSentinel.make({ downAfter: "15 seconds" })
      const [old, heir] = deployment.nodes
      const [leader, second, sleeper] = deployment.sentinels
      const client = yield* connect(deployment)
      const monitor = ({ call }, { host, port }) =>
        Effect.andThen(call("SENTINEL", "REMOVE", "main"), call("SENTINEL", "MONITOR", "main", host, port, 2))
      yield* sleeper.kill
      yield* deployment.failover
      yield* untilView(client, (view) => primaryIn(view) === heir.port)

      for (const sentinel of [leader, second]) yield* sentinel.kill
      yield* old.call("REPLICAOF", "NO", "ONE")
      yield* sleeper.start()
      yield* until(Effect.map(Effect.flip(client.refresh), ({ message }) => message.includes("out of date")))
      expect(primaryIn(yield* client.view)).toBe(heir.port)

      yield* sleeper.kill
      yield* leader.start()
      yield* until(Effect.isSuccess(client.refresh))
      yield* monitor(leader, old)
      yield* old.call("REPLICAOF", "NO", "ONE")
      yield* until(
        Effect.map(Effect.andThen(Effect.ignore(client.refresh), client.view), (view) => primaryIn(view) === old.port)
      )
    })
  )
})

it.live(
  "giving up on one Sentinel does not end the client",
  scenario(function* () {
    const group = yield* RedisSentinel.make({ replicas: 0 })
    yield* group.sentinels[0].kill
    const client = yield* connect(group, { policy: { reconnect: { schedule: Schedule.recurs(0) } } })
    expect(yield* client.run(Redis.incr("n"))).toBe(1)
  })
)
