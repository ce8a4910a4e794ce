import { describe, expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Effect, Exit, Fiber, Layer, Scope, Stream } from "effect"
import { Redis, RedisClient } from "redwheel"
import { Failover } from "redwheel/cluster"
import { TestRedis } from "redwheel/testing"
import { failure, scenario, start } from "./support.ts"
import { layerOf, passing, withRegions } from "./regionsSupport.ts"

describe("which member a Failover client uses", () => {
  it.effect(
    "fails back only after a whole grace period without a failed check",
    withRegions({ failback: true }, function* ({ east, client, pass, states }) {
      yield* east.kill
      yield* pass(1)
      expect(yield* client.active).toBe("east")
      yield* pass(4)
      expect(yield* client.members).toMatchObject([
        { name: "east", state: "down", active: false, problem: { _tag: "ConnectFailed" } },
        { name: "west", state: "up", active: true, problem: undefined }
      ])
      yield* east.restart()
      yield* pass(40)
      yield* east.freeze
      yield* pass(2.5)
      yield* east.thaw
      yield* pass(50)
      expect([yield* client.active, yield* states]).toEqual(["west", ["recovering", "up"]])
      yield* pass(15)
      expect([yield* client.active, yield* states]).toEqual(["east", ["up", "up"]])
    })
  )

  it.effect(
    "stays through a pause that its member has announced, and not once that is over",
    withRegions({ servers: { maintenanceNotices: true } }, function* ({ east, client, pass, tagged }) {
      yield* Effect.all([east.faults.announce({ _tag: "FailingOver", within: "20 seconds" }), pass(1), east.freeze])
      const incr = yield* start(Redis.incr("n"))
      yield* Effect.all([pass(20), east.thaw, pass(2)])
      expect([yield* Fiber.join(incr), tagged("MemberDown")]).toEqual([1, []])
      yield* Effect.all([east.faults.announce({ _tag: "FailedOver" }), pass(1), east.freeze, pass(8)])
      expect(yield* client.active).toBe("west")
      yield* east.thaw
    })
  )

  it.effect(
    "leaves a member that dies during its maintenance",
    withRegions({ servers: { maintenanceNotices: true } }, function* ({ east, client, pass }) {
      yield* Effect.all([
        east.faults.announce({ _tag: "Migrating", within: "20 seconds" }),
        pass(1),
        east.kill,
        pass(5)
      ])
      expect(yield* client.active).toBe("west")
    })
  )

  it.effect(
    "stays without failback, and waits out no grace period when its member fails",
    withRegions({ gracePeriod: "10 seconds" }, function* ({ east, west, client, pass, states }) {
      yield* Effect.all([east.kill, pass(5), east.restart(), pass(20)])
      expect([yield* client.active, yield* states]).toEqual(["west", ["up", "up"]])
      yield* Effect.all([east.kill, pass(5), east.restart(), west.kill, pass(8)])
      expect([yield* client.active, yield* states]).toEqual(["east", ["recovering", "down"]])
    })
  )

  it.effect(
    "keeps a manual choice until failback is resumed, and refuses a member that is down or unknown",
    withRegions({ failback: true }, function* ({ west, client, pass, tagged }) {
      yield* client.switchTo("west")
      yield* pass(5)
      expect(yield* client.active).toBe("west")
      yield* client.resumeFailback
      yield* Effect.andThen(west.kill, pass(5))
      expect(yield* failure(client.switchTo("west"))).toMatchObject({ tag: "Routing" })
      expect(yield* failure(client.switchTo("north"))).toMatchObject({ tag: "InvalidArgument" })
      expect(tagged("Switched").map(({ to, cause }) => `${to} ${cause}`)).toEqual(["west manual", "east failback"])
    })
  )

  it.effect(
    "is not ready with every member down, and gives waiting commands to the first that returns",
    withRegions({ client: { policy: { timeout: { total: "1 minute" } } } }, function* ({ east, west, client, pass }) {
      yield* Effect.all([east.kill, west.kill, pass(5)])
      expect(yield* client.health).toMatchObject({ ready: false, ended: undefined })
      const incr = yield* start(Redis.incr("n"))
      yield* Effect.andThen(west.restart(), pass(10))
      expect([yield* Fiber.join(incr), yield* west.call("GET", "n")]).toEqual([1, "1"])
      expect((yield* client.health).ready).toBe(true)
    })
  )

  it.effect(
    "outlives a member that gives up, and builds it again",
    withRegions(
      { client: { policy: { reconnect: { giveUpAfter: "1 second" } } }, healthCheck: { failures: 100 } },
      function* ({ east, west, client, pass, tagged }) {
        const news = yield* Redis.subscribe("news")
        yield* Effect.andThen(east.kill, east.settle)
        const incr = yield* start(Redis.incr("n"))
        yield* pass(3)
        expect([yield* Fiber.join(incr), yield* west.call("GET", "n")]).toEqual([1, "1"])
        expect(yield* news.next).toMatchObject({ _tag: "Gap" })
        yield* Effect.andThen(east.restart(), pass(3))
        yield* client.switchTo("east")
        expect(yield* Redis.incr("n")).toBe(1)
        expect(tagged("GaveUp")).toEqual([])
        expect(tagged("MemberDown")).toMatchObject([{ member: "east", reason: { _tag: "GaveUp" } }])
      }
    )
  )

  it.effect(
    "waits as a lone client does only once every member is marked down",
    withRegions({}, function* ({ east, west, pass }) {
      yield* Effect.all([east.kill, pass(1), west.kill, pass(0)])
      const early = yield* start(Effect.flip(Redis.get("k")))
      yield* pass(8)
      const late = yield* start(Effect.flip(Redis.get("k")))
      yield* pass(61)
      expect((yield* Fiber.joinAll([early, late])).map(({ reason }) => reason.limit)).toEqual(["failover", "total"])
    })
  )

  it.effect(
    "leaves a member that keeps refusing writes",
    withRegions({}, function* ({ east, west, pass, tagged }) {
      yield* east.setReadOnly(true)
      const incr = yield* start(Redis.incr("n"))
      yield* pass(6)
      expect([yield* Fiber.join(incr), yield* west.call("GET", "n")]).toEqual([1, "1"])
      expect(tagged("MemberDown")).toMatchObject([{ member: "east", reason: { code: "READONLY" } }])
    })
  )

  it.effect(
    "lets a command wait past its total timeout for a switch that can be expected",
    withRegions({ healthCheck: { failures: 15 } }, function* ({ east, pass }) {
      yield* Effect.andThen(east.kill, east.settle)
      const incr = yield* start(Redis.incr("n"))
      yield* pass(12)
      expect(incr.pollUnsafe()).toBeUndefined()
      yield* pass(8)
      expect(yield* Fiber.join(incr)).toBe(1)
    })
  )
})

describe("starting and closing a Failover client", () => {
  const two = Effect.forEach(["east.invalid", "west.invalid"], (hostname) => TestRedis.make({ hostname }))

  for (const fault of ["kill", "freeze"]) {
    it.effect(
      `starts without the heaviest member after a ${fault}, and takes it in later`,
      scenario(function* () {
        const [east, west] = yield* two
        const pass = passing([east, west])
        yield* east[fault]
        const members = [{ layer: layerOf(east), weight: 2 }, { layer: layerOf(west) }]
        const making = yield* start(Failover.make({ members, failback: true, gracePeriod: 0 }))
        yield* pass(3.25)
        const client = yield* Fiber.join(making)
        expect(yield* client.active).toBe("1")
        yield* Effect.andThen(fault === "kill" ? east.restart() : east.thaw, pass(3))
        expect(yield* client.active).toBe("0")
      })
    )
  }

  it.effect(
    "fails with every member's problem if all are down, unless one is lazy",
    scenario(function* () {
      const [east, west] = yield* two
      const pass = passing([east, west])
      yield* Effect.all([east.kill, west.kill])
      const make = (options) =>
        Failover.make({ members: [{ layer: layerOf(east) }, { layer: layerOf(west, options) }] })
      const [strict, lazy] = yield* Effect.forEach([failure(make({})), make({ lazy: true })], start)
      yield* pass(15)
      const { tag, message } = yield* Fiber.join(strict)
      expect([tag, message]).toEqual(["ConnectFailed", expect.stringMatching(/"0": .*"1": /)])
      const incr = yield* start((yield* Fiber.join(lazy)).run(Redis.incr("n")))
      yield* Effect.andThen(east.restart(), pass(3))
      expect([yield* Fiber.join(incr), yield* east.call("GET", "n")]).toEqual([1, "1"])
    })
  )

  it.effect(
    "keeps to its bound when the heavier member is frozen and a lazy one is down",
    scenario(function* () {
      const [east, west] = yield* two
      const pass = passing([east, west])
      yield* Effect.all([east.freeze, west.kill])
      const members = [{ layer: layerOf(east), weight: 2 }, { layer: layerOf(west, { lazy: true }) }]
      const making = yield* start(Failover.make({ members }))
      yield* pass(3.25)
      expect(making.pollUnsafe()?._tag).toBe("Success")
      const incr = yield* start((yield* Fiber.join(making)).run(Redis.incr("n")))
      yield* Effect.andThen(east.thaw, pass(3))
      expect([yield* Fiber.join(incr), yield* east.call("GET", "n")]).toEqual([1, "1"])
    })
  )

  it.effect.each([
    ["thaw", "1"],
    ["kill", "Routing"],
    ["close", "Closed"]
  ])("has switchTo wait for a member that is starting: %s", ([next, expected]) =>
    scenario(function* () {
      const [east, west] = yield* two
      const pass = passing([east, west])
      const scope = yield* Scope.fork(yield* Effect.scope)
      yield* west.freeze
      const members = [east, west].map((region) => ({ layer: layerOf(region) }))
      const client = yield* Scope.provide(Failover.make({ members }), scope)
      const switched = Effect.andThen(client.switchTo("1"), client.active)
      const switching = yield* start(Effect.catch(switched, ({ reason }) => Effect.succeed(reason._tag)))
      yield* pass(0.5)
      expect(switching.pollUnsafe()).toBeUndefined()
      yield* Effect.andThen(next === "close" ? Scope.close(scope, Exit.void) : west[next], pass(20))
      expect(yield* Fiber.join(switching)).toBe(expected)
    })()
  )

  it.effect(
    "closes every member, and ends its events",
    scenario(function* () {
      const [east, west] = yield* two
      const scope = yield* Scope.make()
      const members = [east, west].map((region) => ({ layer: layerOf(region) }))
      const client = yield* Scope.provide(Failover.make({ members }), scope)
      const events = yield* start(Stream.runDrain(client.events))
      yield* passing([east, west])(1)
      yield* Scope.close(scope, Exit.void)
      yield* Effect.all([Fiber.join(events), east.settle, west.settle])
      expect([yield* east.connections, yield* west.connections]).toEqual([0, 0])
      expect(yield* client.health).toMatchObject({ ready: false, ended: { _tag: "Closed" } })
      for (const late of [client.run(Redis.get("k")), client.switchTo("1")])
        expect(yield* failure(late)).toMatchObject({ tag: "Closed" })
    })
  )

  it.effect("comes from Config", () => {
    const layer = Failover.layerConfig({
      members: [{ layer: TestRedis.layer() }, { layer: TestRedis.layerCluster(), weight: Config.Number("WEIGHT") }],
      healthCheck: { interval: Config.Duration("INTERVAL") }
    })
    const env = ConfigProvider.layer(ConfigProvider.fromEnv({ env: { WEIGHT: "3", INTERVAL: "2 seconds" } }))
    return Effect.gen(function* () {
      expect(yield* (yield* Failover).active).toBe("1")
      expect(yield* Redis.incr("n")).toBe(1)
    }).pipe(Effect.provide(Layer.provide(layer, env)))
  })

  const layer = TestRedis.layer()
  const members = [{ layer }]
  const wrapped = Layer.provide(
    Layer.effect(
      RedisClient,
      RedisClient.useSync((client) => ({ ...client, run: (command) => client.run(command) }))
    ),
    layer
  )
  const prefixed = TestRedis.layer({ keyPrefix: "app:" })
  it.effect.each([
    [undefined, "must be an object"],
    [{ members: [] }, "at least one"],
    [{ members: [layer] }, "members[0] must be an object"],
    [{ members: [{ layer: "redis://a" }] }, "members[0].layer"],
    [{ members: [{ layer, weight: NaN }] }, "members[0].weight"],
    [{ members: [{ layer, wieght: 1 }] }, 'write "weight"'],
    [{ members: [{ layer }, { layer, name: "0" }] }, 'the name "0"'],
    [{ members, healthCheck: { interval: 0 } }, "healthCheck.interval"],
    [{ members, healthCheck: { timeout: "soon" } }, "healthCheck.timeout"],
    [{ members, healthCheck: { failures: 1.5 } }, "healthCheck.failures"],
    [{ members, gracePeriod: -1 }, "gracePeriod"],
    [{ members, failback: "yes" }, "failback"],
    [{ members: [{ layer: Layer.empty }] }, "provides no client"],
    [{ members: [{ layer: wrapped }] }, "a client of its own"],
    [{ members: [{ layer: Failover.layer({ members }) }] }, "a client of its own"],
    [{ members: [{ layer }, { layer: prefixed }] }, "one keyPrefix"],
    [{ members: [{ layer }, { name: "west", layer: TestRedis.layer({ policy: { retyr: {} } }) }] }, 'member "west"']
  ])("refuses bad settings: %#", ([options, text]) =>
    scenario(function* () {
      const { tag, message } = yield* failure(Failover.make(options))
      expect([tag, message]).toEqual(["InvalidConfig", expect.stringContaining(text)])
    })()
  )

  it.effect(
    "refuses a client that others have, and leaves it as it was",
    scenario(function* () {
      const client = yield* (yield* TestRedis.make()).client()
      const refused = yield* failure(Failover.make({ members: [{ layer: Layer.succeed(RedisClient, client) }] }))
      expect(refused.tag).toBe("InvalidConfig")
      expect(yield* client.run(Redis.incr("n"))).toBe(1)
    })
  )
})
