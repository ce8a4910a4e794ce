import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Option } from "effect"
import { TestClock } from "effect/testing"
import { Redis } from "redwheel"
import { Cluster, Sentinel } from "redwheel/cluster"
import { FaultProxy, RedisCluster, RedisSentinel, RedisServer } from "redwheel/testing"
import { eventsOf, failure, k0, k1, on, scenario, shared, start, until, untilView } from "./support.ts"

const patient = { timeout: { total: "30 seconds" } }

/** An address of its own for each server, which a test can pass to another. */
const addressesFor = Effect.fnUntraced(function* (servers) {
  const proxies = yield* Effect.forEach(servers, (target) => FaultProxy.make({ target }))
  const mapAddress = (address) => proxies[servers.findIndex(({ port }) => port === address.port)] ?? address
  return { proxies, mapAddress }
})

const passTo = (proxy, target) => Effect.andThen(proxy.retarget(target), proxy.cut)

describe.concurrent("an address that passes to a Sentinel of another deployment", () => {
  const ours = shared(RedisSentinel.make({ replicas: 0, downAfter: "30 seconds" }))
  /** A Sentinel with a higher epoch, for a primary of the same name. */
  const foreign = Effect.gen(function* () {
    const { nodes, sentinels } = yield* RedisSentinel.make({ replicas: 0, downAfter: "30 seconds" })
    const [server] = nodes
    const hello = ["127.0.0.1", sentinels[1].port, yield* sentinels[1].call("SENTINEL", "MYID"), 9]
    yield* sentinels[0].call("PUBLISH", "__sentinel__:hello", [...hello, "main", server.host, server.port, 9].join())
    expect((yield* sentinels[0].call("SENTINEL", "MASTER", "main")).join()).toContain("config-epoch,9")
    return { server, sentinel: sentinels[0] }
  })
  const theirs = shared(foreign)

  const rig = Effect.fnUntraced(function* (seedCount, refusesIds = false) {
    const [group, other] = yield* Effect.all([ours, theirs], { concurrency: 2 })
    const { proxies, mapAddress } = yield* addressesFor(group.sentinels)
    for (const proxy of refusesIds ? proxies : []) {
      yield* proxy.rewriteReplies((reply, request) => (request?.args[1] === "MYID" ? "-ERR unknown\r\n" : reply))
    }
    const sentinels = proxies.slice(0, seedCount).map(({ url }) => url)
    const client = yield* Sentinel.make({ name: "main", sentinels, mapAddress, policy: patient })
    const primary = Effect.map(client.view, ([{ port }]) => port)
    /** Passes the address on, and refreshes until its new Sentinel has been asked. */
    const pass = Effect.fnUntraced(function* (proxy) {
      yield* proxy.awaitRequest({ command: "SUBSCRIBE" })
      yield* passTo(proxy, other.sentinel)
      yield* proxy.faults.clearRecord
      const asked = Effect.map(proxy.record, (record) => record.filter(({ args }) => args[1] === "MASTER").length > 1)
      yield* until(Effect.andThen(Effect.ignore(client.refresh), asked))
    })
    return { client, proxies, pass, primary, own: group.nodes[0].port, other: other.server.port }
  })

  for (const [what, seedCount, refusesIds] of [
    ["a discovered Sentinel", 2, false],
    ["a seed", 3, false],
    ["one among Sentinels that give no id", 2, true]
  ]) {
    it.live(
      `is ignored when it was ${what}, even while ours are out of reach`,
      scenario(function* () {
        const { client, proxies, pass, primary, own } = yield* rig(seedCount, refusesIds)
        yield* pass(proxies[2])
        expect(yield* primary).toBe(own)
        for (const proxy of proxies.slice(0, 2)) yield* proxy.refuse()
        expect((yield* failure(client.refresh)).message).toContain("another deployment")
        expect(yield* primary).toBe(own)
        yield* proxies[0].heal
        yield* until(Effect.isSuccess(client.refresh))
        expect(yield* primary).toBe(own)
      })
    )
  }

  it.live(
    "is followed once it is the only seed and none of ours is left",
    scenario(function* () {
      const { client, proxies, pass, primary, own, other } = yield* rig(1)
      for (const proxy of proxies.slice(1)) yield* proxy.awaitRequest({ command: "SUBSCRIBE" })
      yield* pass(proxies[0])
      expect(yield* primary).toBe(own)
      for (const proxy of proxies.slice(1)) yield* proxy.refuse()
      yield* until(Effect.isSuccess(client.refresh))
      expect(yield* primary).toBe(other)
    })
  )
})

describe.concurrent("the address of a cluster node", () => {
  const ours = shared(RedisCluster.make({ replicas: 0, nodeTimeout: "30 seconds" }))
  const theirs = shared(RedisCluster.make({ shards: 1, replicas: 0 }))

  const rig = Effect.gen(function* () {
    const [{ nodes }, other] = yield* Effect.all([ours, theirs], { concurrency: 2 })
    const { proxies, mapAddress } = yield* addressesFor(nodes)
    const client = yield* Cluster.make({ seeds: proxies.map(({ url }) => url), mapAddress, policy: patient })
    return { nodes, proxies, client, stranger: other.nodes[0], ...(yield* eventsOf(client)) }
  })

  it.live(
    "gets no command while it leads to another cluster, even while ours is out of reach",
    scenario(function* () {
      const { nodes, proxies, client, stranger, tagged } = yield* rig
      const key = `{${k0}}passed`
      yield* client.run(Redis.incr(key))
      yield* passTo(proxies[0], stranger)
      yield* until(Effect.sync(() => tagged("Lost").length > 0))
      const write = yield* start(client.run(Redis.incr(key)))
      yield* until(Effect.sync(() => tagged("DialFailed").length > 0 || write.pollUnsafe() !== undefined))
      for (const proxy of proxies.slice(1)) yield* proxy.refuse()
      expect((yield* failure(client.refresh)).message).toContain("another deployment")
      yield* passTo(proxies[0], nodes[0])
      expect(yield* Fiber.join(write)).toBe(2)
      expect(yield* stranger.call("DBSIZE")).toBe(0)
    })
  )

  it.live(
    "is followed to a cluster that was set up anew behind most of the seeds",
    scenario(function* () {
      const { proxies, client, stranger } = yield* rig
      for (const proxy of proxies.slice(0, 2)) yield* passTo(proxy, stranger)
      yield* proxies[2].refuse()
      expect(yield* client.run(Redis.get(k0))).toEqual(Option.none())
      yield* untilView(client, (view) => view.length === 1)
      expect((yield* client.view)[0].id).toBe(stranger.id)
    })
  )

  it.live(
    "is followed to another cluster behind one seed only once ours has stayed away",
    scenario(function* () {
      const [{ nodes }, other] = yield* Effect.all([ours, theirs], { concurrency: 2 })
      const { proxies } = yield* addressesFor(nodes)
      const clock = yield* TestClock.make()
      const policy = { topology: { ask: "seeds", discovery: false } }
      const made = Cluster.make({ seeds: proxies.map(({ url }) => url), policy })
      const client = yield* Effect.provideService(made, Clock.Clock, clock)
      yield* passTo(proxies[0], other.nodes[0])
      for (const proxy of proxies.slice(1)) yield* proxy.refuse()
      for (const time of ["29 seconds", "1 second"]) {
        expect((yield* failure(client.refresh)).message).toContain("another deployment")
        yield* clock.adjust(time)
      }
      yield* client.refresh
      expect((yield* client.view).map(({ id }) => id)).toEqual([other.nodes[0].id])
    })
  )

  it.live(
    "is waited for as in a failover while its node is loading",
    scenario(function* () {
      const { nodes, seeds } = yield* RedisCluster.make({ shards: 1, replicas: 0, config: ["rdbcompression no"] })
      const [node] = nodes
      const client = yield* Cluster.make({
        seeds,
        eager: true,
        policy: { timeout: { total: "200 millis", failover: "30 seconds" } }
      })
      yield* untilView(client, ([{ state }]) => state === "ready")
      const { tagged } = yield* eventsOf(client)
      for (let key = 0; key < 100; key++) yield* node.call("SET", key, "x".repeat(2000))
      yield* node.call("SAVE")
      const config = ["key-load-delay 15000", "loading-process-events-interval-bytes 1024"]
      yield* node.restart({ config, awaitLoaded: false })
      // Redis will not say who it is until it has loaded, and Valkey 9 will.
      const isBack = () =>
        tagged("Connected").length > 0 || tagged("DialFailed").some(({ reason }) => reason.code === "LOADING")
      yield* until(Effect.sync(isBack))
      expect(yield* client.run(Redis.strlen("7"))).toBe(2000)
    })
  )

  /** Nodes 0 and 1 have traded addresses, and the client still has its sockets from before. */
  const traded = Effect.fnUntraced(function* (options) {
    const { nodes } = yield* ours
    const { proxies, mapAddress } = yield* addressesFor(nodes)
    let trade = (address) => address
    const seeds = [proxies[2].url]
    const client = yield* Cluster.make({ seeds, mapAddress: (address) => mapAddress(trade(address)), ...options })
    for (const key of [k0, k1]) yield* client.run(Redis.get(key))
    yield* proxies[0].retarget(nodes[1])
    yield* proxies[1].retarget(nodes[0])
    trade = (address) => [nodes[1], nodes[0]][nodes.findIndex(({ port }) => port === address.port)] ?? address
    yield* client.refresh
    return { client, nodes }
  })

  for (const discovery of [true, false]) {
    it.live(
      `is dialled again when the old socket redirects to that same address, with discovery ${discovery ? "on" : "off"}`,
      scenario(function* () {
        const { client, nodes } = yield* traded({ policy: { topology: { discovery, maxRedirects: 2 } } })
        const [first, second] = [k0, k1].map((tag) => `{${tag}}traded ${discovery}`)
        yield* on(client, function* () {
          const feed = yield* Redis.ssubscribe(second)
          expect(yield* Effect.all([Redis.incr(first), Redis.incr(second)])).toEqual([1, 1])
          yield* until(Effect.map(nodes[1].call("SPUBLISH", second, "here"), (heard) => heard === 1))
          expect(yield* Effect.repeat(feed.next, { while: ({ _tag }) => _tag === "Gap" })).toMatchObject({
            value: "here"
          })
        })
      })
    )
  }

  it.live(
    "is dialled again when the old socket goes to a node that has left the cluster",
    scenario(function* () {
      const { nodes } = yield* ours
      const leaver = yield* RedisServer.make({ config: ["cluster-enabled yes"] })
      const { proxies, mapAddress } = yield* addressesFor(nodes)
      const id = yield* leaver.call("CLUSTER", "MYID")
      // For the client's first view, the node that is about to leave stands where node 0 does.
      yield* proxies[0].retarget(leaver)
      yield* proxies[1].rewriteReplies((reply) => String(reply).replaceAll(nodes[0].id, id))
      const policy = { ...patient, topology: { ask: "seeds" } }
      const client = yield* Cluster.make({ seeds: [proxies[1].url], mapAddress, policy })
      const { tagged } = yield* eventsOf(client)
      const write = yield* start(client.run(Redis.incr(`{${k0}}left`)))
      yield* until(Effect.sync(() => tagged("Retried").length > 0))
      yield* proxies[0].retarget(nodes[0])
      yield* proxies[1].rewriteReplies((reply) => reply)
      expect(yield* Fiber.join(write)).toBe(1)
    })
  )
})
