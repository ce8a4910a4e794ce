// `npm start`: plain increments count exactly once and are never lost, through cut connections and a killed primary.
// With REDIS_URL it only counts, on that server and under keys of its own.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Config, Console, Effect, Option, Schedule, Stream } from "effect"
import { inspect } from "node:util"
import { Policy, RedisClient, type RedisError } from "redwheel"
import { Cluster, type Nodes } from "redwheel/cluster"
import { Fault, Faults, RedisCluster, TestCluster, TestRedis } from "redwheel/testing"
import { makeNarrator } from "./story/narrator.ts"
import { counter, underTraffic } from "./story/traffic.ts"

/** All that the program does about faults. */
const policy = { retry: { once: true }, confirm: { replicas: 1 } }

/** What the story needs of a server, real or in memory. */
interface Victim {
  readonly id: string
  readonly freeze: Effect.Effect<void>
  readonly kill: Effect.Effect<void>
  restart(): Effect.Effect<void, RedisError>
}

const nodeTimeout = "1 second"

const roleChanges = (before: ReadonlyArray<Nodes.Node>, after: ReadonlyArray<Nodes.Node>) =>
  after.flatMap(({ address, health, id, role }) => {
    const was = before.find((node) => node.id === id)
    if (health === "failed") return was?.health === "failed" ? [] : [`${address} is marked as failed`]
    return was?.role === role && was.health !== "failed" ? [] : [`${address} is now a ${role}`]
  })

const failover = Effect.fnUntraced(function* (victim: Victim, faults: Faults["Service"]) {
  const client = yield* Cluster
  yield* Console.log(`The increments are plain commands. The policy: ${inspect(policy, { breakLength: Infinity })}\n`)
  const narrator = yield* makeNarrator
  yield* client.changes.pipe(
    Stream.zipWithPrevious,
    Stream.flatMap(([before, after]) =>
      Stream.fromIterable(Option.isSome(before) ? roleChanges(before.value, after) : [])
    ),
    Stream.runForEach(narrator.note),
    Effect.forkScoped
  )
  const { address } = (yield* client.view).find(({ id }) => id === victim.id)!
  const replaced = client.changes.pipe(
    Stream.filter((view) => !view.some(({ id, slots }) => id === victim.id && slots.length > 0)),
    Stream.runHead
  )
  const cut = Effect.fnUntraced(function* (when: string, fault: Fault.Fault) {
    yield* narrator.announce(`cutting the connection ${when}`)
    const { length } = yield* faults.strikes
    yield* faults.inject(fault)
    yield* Effect.repeat(faults.strikes, {
      until: (all) => all.length > length,
      schedule: Schedule.spaced("50 millis")
    })
    yield* Effect.sleep("500 millis")
  }, Effect.timeout("20 seconds"))
  const plot = Effect.gen(function* () {
    yield* Effect.sleep("600 millis")
    const writes = { key: counter, command: ["EVAL", "EVALSHA"] }
    yield* cut("after a write has run, before its reply", Fault.dropReply(writes))
    yield* cut("before a write arrives; to the client, that looks the same", Fault.dropRequest(writes))
    yield* narrator.announce(`killing ${address}, the primary that holds the counter, with commands on the wire`)
    // A short hang first, so that it dies with commands on the wire: the hard case.
    yield* victim.freeze
    yield* Effect.sleep("100 millis")
    yield* victim.kill
    // A primary that restarts empty before it is replaced loses its data, confirmed or not.
    yield* Effect.timeout(replaced, "30 seconds")
    yield* Effect.sleep("500 millis")
    yield* narrator.announce(`reads go on, and writes wait for a replica to confirm them: starting ${address} again`)
    yield* victim.restart()
    yield* Effect.sleep("1 second")
    // Nothing fails when a node rejoins, so the client would learn of it only at its next periodic refresh.
    yield* client.refresh
    yield* Effect.sleep("500 millis")
  })
  yield* underTraffic(narrator, plot)
})

const onRealCluster = Effect.fnUntraced(function* (cluster: RedisCluster.Service) {
  const { flavour, version } = cluster.nodes[0]
  yield* Console.log(`A real cluster of ${cluster.nodes.length} ${flavour} ${version} servers.`)
  const victim = yield* cluster.primaryOf(counter)
  const { faults, mapAddress, seeds } = cluster
  yield* failover(victim, faults).pipe(Effect.scoped, Effect.provide(Cluster.layer({ seeds, mapAddress, policy })))
})

const inMemory = Effect.fnUntraced(
  function* (why: RedisError) {
    yield* Console.log(`No real cluster could be started: ${why.reason.message}.`)
    yield* Console.log("This is the in-memory cluster, a test double. The client is the real one.")
    yield* failover(yield* (yield* TestCluster).primaryOf(counter), yield* Faults)
  },
  Effect.scoped,
  Effect.provide(TestRedis.layerCluster({ nodeTimeout, policy, replicationLag: "20 millis" }))
)

// It may have no replica to confirm a write.
const onGivenServer = Effect.gen(function* () {
  yield* Console.log("Counting on the server at REDIS_URL. Nothing is killed or flushed; unset it to see a failover.\n")
  yield* underTraffic(yield* makeNarrator, Effect.sleep("3 seconds"))
}).pipe(
  Effect.scoped,
  Effect.provide(RedisClient.layerConfig({ url: Config.Redacted("REDIS_URL"), policy: Policy.presets.exactlyOnce }))
)

const main = Effect.gen(function* () {
  if (Option.isSome(yield* Config.option(Config.Redacted("REDIS_URL")))) return yield* onGivenServer
  yield* Console.log("Starting three primaries and their replicas…")
  yield* Effect.matchEffect(RedisCluster.make({ nodeTimeout, proxied: true }), {
    onSuccess: onRealCluster,
    onFailure: inMemory
  })
})

NodeRuntime.runMain(Effect.scoped(main))
