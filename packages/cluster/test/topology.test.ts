import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Context, Deferred, Effect, Fiber, Layer, Option, Queue, Redacted, Stream } from "effect"
import { Policy, Redis, RedisClient, TimingWheel } from "redwheel"
import { Cluster, ReadFrom, Sentinel, Topology } from "redwheel/cluster"
import { Fault, RedisCluster, RedisServer } from "redwheel/testing"
import { slotOf } from "#core/model"
import { providedTimers } from "#core/ground"
import {
  addresses,
  connect,
  failure,
  freshKeyIn,
  k0,
  k1,
  k2,
  on,
  recordingTransport,
  scenario,
  sent,
  serversOf,
  shared,
  start,
  until,
  untilReplicasOnline,
  untilView,
  withClient
} from "./support.ts"

const cluster = shared(RedisCluster.make({ replicas: 0, proxied: true, nodeTimeout: "15 seconds" }))
const test = (name, options, body) => it.live(name, withClient(cluster, options, body))
const topology = (settings) => ({ policy: { topology: settings } })
const setAll = Redis.mset({ [k0]: "v", [k1]: "v", [k2]: "v" })
const ownerIn = (view, key) =>
  view.find(({ slots }) => slots.some(([first, last]) => first <= slotOf(key) && slotOf(key) <= last))
const deadSeed = Effect.gen(function* () {
  const server = yield* RedisServer.make()
  yield* server.kill
  return server.url
})

describe("discovery", () => {
  test("gives the view, and connects to a node on its first use", {}, function* ({ deployment, client }) {
    const inOrder = Effect.map(client.view, (view) => view.toSorted((a, b) => a.slots[0][0] - b.slots[0][0]))
    expect(yield* inOrder).toMatchObject(
      deployment.nodes.map(({ id, port, proxy }) => ({
        id,
        port,
        address: proxy.address,
        role: "primary",
        health: "online",
        state: "idle"
      }))
    )
    yield* Redis.get(k1)
    expect(yield* inOrder).toMatchObject([
      { state: "idle", slots: [[0, 5460]] },
      { state: "ready", latency: expect.any(Number) },
      { state: "idle" }
    ])
    yield* untilView(yield* connect(deployment, { eager: true }), (view) =>
      view.every(({ state }) => state === "ready")
    )
  })

  test("passes over seeds that are down, silent or empty", {}, function* ({ deployment }) {
    const empty = yield* RedisServer.make({ config: ["cluster-enabled yes"] })
    yield* deployment.nodes[0].proxy.silence({ sockets: "new" })
    const seeds = [yield* deadSeed, deployment.seeds[0], empty.url, deployment.seeds[1]]
    const client = yield* connect(deployment, {
      seeds,
      policy: { timeout: { connect: "1 minute" }, topology: { sources: 1, ask: "seeds" } }
    })
    for (let round = 0; round < 3; round++) yield* client.refresh
    expect((yield* client.view).length).toBe(3)
    expect((yield* failure(Cluster.make({ seeds: [empty.url] }))).message).toMatch(/no slot/)
  })

  test("falls back to CLUSTER SLOTS", {}, function* ({ deployment, client }) {
    yield* deployment.faults.inject(
      Fault.error("ERR unknown subcommand 'SHARDS'", { command: "CLUSTER SHARDS", during: "1 minute" })
    )
    const older = yield* connect(deployment)
    const facts = ({ view }) =>
      Effect.map(view, (nodes) => nodes.map(({ id, address, slots }) => [id, address, slots]).sort())
    expect(yield* facts(older)).toEqual(yield* facts(client))
    expect((yield* sent(deployment, "CLUSTER SLOTS")).length).toBeGreaterThan(0)
  })

  test("asks varying nodes, or only the seeds", topology({ sources: 1 }), function* ({ deployment, client }) {
    yield* setAll
    const asked = (refresh) => serversOf(deployment, "CLUSTER SHARDS", Effect.replicateEffect(refresh, 25))
    expect((yield* asked(client.refresh)).length).toBeGreaterThan(1)
    const loyal = yield* connect(deployment, { seeds: [deployment.seeds[2]], ...topology({ ask: "seeds" }) })
    yield* on(loyal, setAll)
    expect(yield* asked(loyal.refresh)).toEqual(addresses(deployment.nodes[2]))
  })

  test("never takes a view from an earlier epoch", topology({ sources: 1 }), function* ({ deployment, client }) {
    const before = yield* client.view
    for (const { proxy } of deployment.nodes) {
      yield* proxy.rewriteReplies((reply) =>
        Buffer.from(
          reply
            .toString("latin1")
            .replace(/current_epoch:\d/, "current_epoch:0")
            .replace(":5460\r\n", ":100\r\n"),
          "latin1"
        )
      )
    }
    expect((yield* failure(client.refresh)).message).toMatch(/out of date/)
    expect((yield* client.view).map(({ slots }) => slots)).toEqual(before.map(({ slots }) => slots))
  })

  test("prefers its own cluster to another that a seed has joined", {}, function* ({ deployment }) {
    const other = yield* RedisServer.make({ config: ["cluster-enabled yes"] })
    const client = yield* connect(deployment, {
      seeds: [other.url, deployment.seeds[0]],
      ...topology({ ask: "seeds", sources: 1 })
    })
    yield* other.call("CLUSTER", "SET-CONFIG-EPOCH", 1000)
    yield* other.call("CLUSTER", "ADDSLOTSRANGE", 0, 16_383)
    for (let round = 0; round < 8; round++) {
      yield* client.refresh
      expect((yield* client.view).length).toBe(3)
    }
  })

  it("chooses the newest view, then the most common, then the current one", () => {
    const view = (id) => [{ id, host: "127.0.0.1", port: 1, role: "primary", slots: [[0, 16_383]] }]
    const chosen = (current, ...reports) =>
      Effect.runSync(
        Topology.make().discover(
          Effect.succeed(reports.map(([id, epoch]) => ({ source: "", epoch, view: view(id) }))),
          view(current)
        )
      )[0].id
    expect(chosen("a", ["a", 1], ["a", 1], ["b", 2])).toBe("b")
    expect(chosen("a", ["a", 2], ["b", 2], ["b", 2])).toBe("b")
    expect(chosen("a", ["b", 2], ["a", 2])).toBe("a")
  })
})

describe("refreshing", () => {
  const moved = Effect.fnUntraced(function* (deployment, stem) {
    const key = yield* freshKeyIn(deployment, k0, stem)
    yield* deployment.moveSlot(key, deployment.nodes[1])
    return { key, known: (view) => ownerIn(view, key)?.id === deployment.nodes[1].id }
  })

  test(
    "happens by itself from time to time, and shows in the changes",
    topology({ refreshInterval: "100 millis" }),
    function* ({ deployment, client }) {
      const views = yield* Stream.toQueue(client.changes, { capacity: "unbounded" })
      expect((yield* Queue.take(views)).length).toBe(3)
      const { known } = yield* moved(deployment, "periodic")
      while (!known(yield* Queue.take(views)));
    }
  )

  test("waits while suspended, though redirects are followed", {}, function* ({ deployment, client }) {
    yield* client.suspendRefresh
    const { key, known } = yield* moved(deployment, "suspended")
    yield* Effect.replicateEffect(Redis.incr(key), 50)
    expect([yield* sent(deployment, "CLUSTER SHARDS"), known(yield* client.view)]).toEqual([[], false])
    yield* client.resumeRefresh
    yield* untilView(client, known)
  })

  test("follows the live policy's switch, and can still be done by hand", {}, function* ({ deployment }) {
    const updates = yield* Queue.unbounded()
    const client = yield* connect(deployment, {
      ...topology({ discovery: false, refreshInterval: "10 millis" }),
      policyUpdates: Stream.fromQueue(updates)
    })
    const first = yield* moved(deployment, "manual")
    yield* client.run(Redis.incr(first.key))
    expect(first.known(yield* client.view)).toBe(false)
    yield* client.refresh
    expect(first.known(yield* client.view)).toBe(true)
    const second = yield* moved(deployment, "live")
    yield* Queue.offer(updates, { topology: { discovery: true } })
    yield* untilView(client, second.known)
  })

  test(
    "scales with time and not with commands while a slot has no owner",
    topology({ sources: 1, minRefreshGap: "200 millis" }),
    function* ({ deployment }) {
      const key = yield* freshKeyIn(deployment, k2, "orphan")
      const slot = slotOf(key)
      const began = performance.now()
      for (const node of deployment.nodes.toReversed()) yield* Effect.ignore(node.call("CLUSTER", "DELSLOTS", slot))
      const increments = Effect.all(Array(200).fill(Redis.incr(key)), { concurrency: "unbounded" })
      const waiting = yield* start(Policy.override(increments, { timeout: { total: "50 seconds" } }))
      yield* until(Effect.map(sent(deployment, "CLUSTER SLOTS"), ({ length }) => length >= 3))
      // A slow node makes a refresh ask another, so up to three are asked in each gap.
      expect((yield* sent(deployment, "CLUSTER SHARDS")).length).toBeLessThanOrEqual(
        3 * (1 + (performance.now() - began) / 200)
      )
      yield* deployment.nodes[2].call("CLUSTER", "ADDSLOTS", slot)
      expect(Math.max(...(yield* Fiber.join(waiting)))).toBe(200)
      yield* deployment.settled
    }
  )
})

describe("a Topology of one's own", () => {
  const viewOf = (deployment) =>
    Effect.flatMap(connect(deployment), ({ view }) =>
      Effect.map(view, (nodes) => nodes.map(({ id, host, port, role, slots }) => ({ id, host, port, role, slots })))
    )
  const connectWith = (deployment, layer, options?) =>
    Effect.flatMap(Layer.build(layer), (context) => Effect.provideContext(connect(deployment, options), context))
  const allOn = ({ id, host, port }) => [{ id, host, port, role: "primary", slots: [[0, 16_383]] }]

  test("may be static, and then no server is asked", {}, function* ({ deployment }) {
    const layer = Topology.layerStatic(allOn(deployment.nodes[0]))
    const client = yield* connectWith(deployment, layer)
    yield* on(client, setAll)
    yield* client.refresh
    expect([yield* client.run(Redis.get(k2)), yield* sent(deployment, "CLUSTER SHARDS")]).toEqual([
      Option.some("v"),
      []
    ])
  })

  test("serves cached reads from a node that only a redirect has named", {}, function* ({ deployment }) {
    yield* setAll
    const layer = Topology.layerStatic(allOn(deployment.nodes[0]))
    const policy = { topology: { discovery: false }, retry: { maxAttempts: 1 } }
    const client = yield* connectWith(deployment, layer, { policy })
    for (const value of ["old", "new"]) {
      yield* Redis.set(k2, value)
      expect(yield* on(client, Redis.cached(Redis.get(k2)))).toEqual(Option.some(value))
    }
  })

  test(
    "may be scripted: a new view is warmed up, an empty one ignored, and a departed node drained",
    {},
    function* ({ deployment }) {
      const [first, second] = deployment.nodes
      const views = yield* Queue.unbounded()
      yield* Queue.offer(views, allOn(first))
      const client = yield* connectWith(deployment, Topology.layerScripted(Stream.fromQueue(views)), {
        policy: {
          timeout: { attempt: "1 minute", total: "1 minute" },
          health: { silence: "1 minute" },
          queue: { drainTimeout: "1 minute" }
        }
      })
      yield* client.run(Redis.del(k0))
      yield* Queue.offer(views, [])
      yield* until(Effect.isFailure(client.refresh))
      yield* first.proxy.holdReplies()
      const inFlight = yield* start(client.run(Redis.incr(k0)))
      yield* first.proxy.awaitHeldReplies()

      yield* Queue.offer(views, allOn(second))
      const swapped = yield* Stream.runHead(Stream.filter(client.changes, ([node]) => node.id === second.id))
      expect(swapped.value[0].state).not.toBe("idle")
      yield* first.proxy.releaseReplies
      expect(yield* Fiber.join(inFlight)).toBe(1)
      yield* first.proxy.awaitOpenSockets(0)
    }
  )

  test("runs one refresh at a time, and never holds up a command", {}, function* ({ deployment }) {
    const view = yield* viewOf(deployment)
    const gate = yield* Deferred.make()
    let calls = 0
    const discover = () => Effect.as(++calls === 1 ? Effect.void : Deferred.await(gate), view)
    const client = yield* connectWith(deployment, Layer.succeed(Topology, { discover }))
    expect(yield* client.isRefreshing).toBe(false)
    const refreshes = yield* Effect.replicateEffect(start(client.refresh), 5)
    yield* on(client, setAll)
    expect([calls, yield* client.isRefreshing]).toEqual([2, true])
    yield* Deferred.succeed(gate, undefined)
    yield* Fiber.joinAll(refreshes)
    expect([calls, yield* client.isRefreshing]).toEqual([3, false])
  })

  test("may choose among the nodes' reports", {}, function* ({ deployment }) {
    const choose = ([{ view }]) => view.map((member) => ({ ...member, zone: "chosen" }))
    const client = yield* connectWith(deployment, Topology.layer({ choose }))
    expect((yield* client.view).map(({ zone }) => zone)).toEqual(["chosen", "chosen", "chosen"])
  })

  test("is refused when it is malformed or throws", {}, function* ({ deployment }) {
    const [member] = allOn(deployment.nodes[0])
    const layers = [
      undefined,
      [{ ...member, port: 0 }],
      [{ ...member, slots: [[0, 16_384]] }],
      [{ ...member, role: "master" }]
    ].map(Topology.layerStatic)
    for (const layer of [...layers, Topology.layer({ choose: () => JSON.parse("{") })]) {
      expect((yield* failure(connectWith(deployment, layer))).tag).toBe("InvalidConfig")
    }
  })
})

describe("the Layer", () => {
  test("comes from Config, and provides both services", {}, function* ({ deployment }) {
    const env = ConfigProvider.fromEnv({ env: { REDIS_SEEDS: deployment.nodes.map(({ url }) => url).join(", ") } })
    const used = Effect.andThen(
      setAll,
      Cluster.use(({ view }) => view)
    )
    const view = yield* Effect.provide(used, Layer.provide(Cluster.layerConfig(), ConfigProvider.layer(env)))
    expect(view.length).toBe(3)
  })

  test("ends its changes, refuses to refresh, and leaves no timer once it is closed", {}, function* ({ deployment }) {
    const context = yield* Layer.build(TimingWheel.layer())
    const client = yield* Effect.provideContext(
      Effect.scoped(Effect.tap(connect(deployment), (open) => on(open, setAll))),
      Context.pick(TimingWheel)(context)
    )
    yield* Stream.runDrain(client.changes)
    expect((yield* failure(client.refresh)).tag).toBe("Closed")
    expect(providedTimers(context).count).toBe(0)
  })

  test("dials nothing until a lazy client's first command, of whatever kind", {}, function* ({ deployment }) {
    for (const first of [
      Redis.get(k0),
      Redis.dbsize(),
      Redis.scan("0"),
      Redis.watch(k0, Effect.succeed([Redis.get(k0)]))
    ]) {
      const { dialled, provide } = recordingTransport()
      const client = yield* provide(connect(deployment, { lazy: true }))
      expect([dialled, yield* client.view]).toEqual([[], []])
      yield* on(client, first)
      expect((yield* client.view).length).toBe(3)
    }
  })

  test("names the right Layer for another kind of server", {}, function* ({ deployment }) {
    const { url } = yield* RedisServer.make()
    for (const minimalHandshake of [false, true]) {
      expect(yield* failure(Cluster.make({ seeds: [url], minimalHandshake }))).toMatchObject({
        tag: "InvalidConfig",
        message: expect.stringContaining("RedisClient.layer")
      })
    }
    const lazy = yield* Cluster.make({ seeds: [url], lazy: true })
    expect((yield* failure(lazy.run(Redis.get("k")))).message).toContain("RedisClient.layer")
    expect((yield* failure(Sentinel.make({ name: "main", sentinels: [url] }))).message).toContain("RedisClient.layer")
    expect((yield* failure(Sentinel.make({ name: "main", sentinels: deployment.seeds }))).message).toContain(
      "Cluster.layer"
    )
    expect((yield* failure(RedisClient.make({ url: deployment.seeds[0] }))).message).toContain("Cluster.layer")
  })

  it.live(
    "refuses bad options before it dials, and fails when no seed answers",
    scenario(function* () {
      const seed = yield* deadSeed
      const { dialled, provide } = recordingTransport()
      const withSecret = (password) => Redacted.make(seed.replace("//", `//:${password}@`))
      const bad = [
        undefined,
        {},
        { seeds: [] },
        { seeds: seed },
        { seeds: [17] },
        { seeds: ["unix:///nowhere.sock"] },
        { seeds: [seed, seed.replace("redis", "rediss")] },
        { seeds: [withSecret("marker1"), withSecret("marker2")] },
        { seeds: [seed], url: seed },
        { seeds: [seed], readFrom: "replica" },
        { seeds: [seed], lazy: true, eager: true }
      ]
      for (const options of bad) {
        expect(yield* failure(provide(Cluster.make(options)))).toMatchObject({
          tag: "InvalidConfig",
          message: expect.not.stringContaining("marker")
        })
      }
      expect(dialled).toEqual([])
      expect(yield* failure(Cluster.make({ seeds: [withSecret("same"), withSecret("same")] }))).toMatchObject({
        tag: "ConnectFailed",
        code: "ECONNREFUSED"
      })
    })
  )

  it.live(
    "asks for credentials on every dial, those of a refresh too",
    scenario(function* () {
      const deployment = yield* RedisCluster.make({ shards: 1, replicas: 1, proxied: true, nodeTimeout: "15 seconds" })
      const setUser = (...rules) =>
        Effect.forEach(deployment.nodes, (node) => node.call("ACL", "SETUSER", "app", ...rules))
      yield* setUser("on", ">first", "~*", "&*", "+@all", "-readonly")
      const passwords = ["first"]
      const credentials = Effect.suspend(() => {
        const password = passwords.length > 1 ? passwords.shift() : passwords[0]
        return password === undefined ? Effect.fail("unavailable") : Effect.succeed({ username: "app", password })
      })
      expect((yield* failure(connect(deployment, { username: "app", password: "wrong" }))).tag).toBe("Auth")
      const client = yield* connect(deployment, { credentials, ...topology({ ask: "seeds" }) })
      yield* on(client, function* () {
        const feeds = [yield* Redis.subscribe("news"), yield* Redis.ssubscribe("news")]
        yield* Redis.set("k", "v")
        yield* setUser(">second", "<first")
        passwords.splice(0, 1, undefined, "second")
        for (const { proxy } of deployment.nodes) yield* proxy.cut
        for (const { next } of feeds) expect((yield* next)._tag).toBe("Gap")
        yield* Effect.andThen(Redis.publish("news", "again"), Redis.spublish("news", "again"))
        for (const { next } of feeds) expect(yield* next).toMatchObject({ value: "again" })
        yield* untilReplicasOnline(client)
        // This user may not send READONLY, so after one redirect the replica is left alone.
        const read = ReadFrom.override(Redis.get("k"), "replicaPreferred")
        // The replica may have been the one whose dial found no credentials, and is passed over until it is back.
        const allReady = Effect.map(client.view, (view) => view.every(({ state }) => state === "ready"))
        yield* until(Effect.andThen(read, allReady))
        expect(yield* read).toEqual(Option.some("v"))
        expect(yield* serversOf(deployment, "GET", read)).toEqual(addresses(deployment.nodes[0]))
      })
    })
  )
})
