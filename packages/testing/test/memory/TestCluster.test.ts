import { expect, it } from "@effect/vitest"
import { Effect, Random } from "effect"
import { TestClock } from "effect/testing"
import { Redis, type Transport } from "redwheel"
import { Fault, RedisCluster, TestCluster } from "redwheel/testing"
import { slotOf } from "#core/model"
import { installedServer } from "../../../core/test/commands/suite.ts"
import { type Draw, randomCommand, templates } from "./grammar.ts"
import { dial, plain } from "./wire.ts"

interface Addressed {
  readonly address: string
}

/** What the real cluster and the one in memory share. */
interface AnyCluster<Node extends Addressed> {
  readonly transport?: Transport.Transport
  primaryOf(slot: string): Effect.Effect<Node, unknown>
  replicasOf(slot: string): Effect.Effect<ReadonlyArray<Node>, unknown>
  failover(slot: string): Effect.Effect<Node, unknown>
  beginMove(
    slot: string,
    target: Node
  ): Effect.Effect<
    { moveKeys(keys: ReadonlyArray<string>): Effect.Effect<void, unknown>; finish: Effect.Effect<void, unknown> },
    unknown
  >
}

/** Takes a slot through a move and a shard through a failover, and gives every reply with the nodes named by role. */
const redirects = Effect.fnUntraced(function* <Node extends Addressed>(cluster: AnyCluster<Node>, isValkey9: boolean) {
  const [source, target] = [yield* cluster.primaryOf("{a}"), yield* cluster.primaryOf("{b}")]
  const nodes = {
    source,
    target,
    replica: (yield* cluster.replicasOf("{a}"))[0],
    heir: (yield* cluster.replicasOf("{b}"))[0]
  }
  const transcript: Array<string> = []
  const connect = (who: keyof typeof nodes) => dial(nodes[who].address, cluster.transport)
  const note = (what: string, reply: unknown) => {
    const text = `${what}: ${JSON.stringify(reply)}`.replace(/ script: \w+, on @user_script:1\./, "")
    transcript.push(Object.entries(nodes).reduce((named, [role, { address }]) => named.replace(address, role), text))
  }
  const ask = Effect.fnUntraced(function* (who: keyof typeof nodes, commands: string) {
    const connection = yield* connect(who)
    for (const command of commands.split("; ")) note(`${who} ${command}`, yield* connection.ask(command))
  })

  yield* ask("source", "MSET {a}1 1 {a}2 2; WAIT 1 0; GET {b}; MGET {a} {b}; CLUSTER KEYSLOT {a}")
  // Valkey 9 has databases in a cluster, and looks for a transaction's moved keys only at EXEC.
  if (!isValkey9) yield* ask("source", "SELECT 1")
  yield* ask(
    "source",
    "MULTI; GET {b}; EXEC; MULTI; GET {a}; GET {d}x; GET {e}; EXEC; SPUBLISH {b} m; SSUBSCRIBE {a} {b}"
  )
  yield* ask("replica", "GET {a}1; READONLY; GET {a}1; DEL {a}1; GET {b}; READWRITE; GET {a}1; FLUSHALL; PUBLISH c m")
  // {a} and {d} are different slots of one node.
  for (const who of ["source", "replica"] as const) {
    const scripted = yield* connect(who)
    yield* scripted.ask("READONLY")
    for (const shebang of ["", "#!lua\n", "#!lua flags=allow-cross-slot-keys\n", "#!lua flags=no-writes\n"]) {
      for (const args of ["1 {a} {a}x", "1 {a} {d}", "1 {a} {b}", "0 {d} {d}x", "0 {a} {d}", "2 {a} {d}"]) {
        const script = `${shebang}for _, key in ipairs(ARGV) do redis.call('GET', key) end return 1`
        const reply = yield* scripted.ask(["EVAL", script, ...args.split(" ")])
        note(
          `${who} ${shebang}${args}`,
          String(reply)
            .replace(/ script: .*/, "")
            .replace("ERR Attempted", "ERR Script attempted")
        )
      }
    }
  }
  const [subscriber, waiter, late] = [yield* connect("source"), yield* connect("source"), yield* connect("source")]
  yield* subscriber.ask("SSUBSCRIBE {a}")
  yield* waiter.send("BLPOP {a}list 0")
  yield* late.askAll("MULTI", "INCR {a}2")
  const observer = yield* connect("source")
  while (!(yield* observer.ask("INFO clients")).includes("blocked_clients:1"));

  const move = yield* cluster.beginMove("{a}", target)
  yield* move.moveKeys(["{a}1"])
  yield* ask(
    "source",
    "GET {a}1; GET {a}2; MGET {a}1 {a}2; MGET {a}1 {a}3; SET {a}3 3; SPUBLISH {a} m; EVAL return 1 {a}1"
  )
  if (!isValkey9) yield* ask("source", "MULTI; GET {a}1; EXEC")
  yield* ask("source", "MULTI; GET {a}2; EXEC; CLUSTER COUNTKEYSINSLOT 15495")
  yield* ask("target", "GET {a}1; ASKING; GET {a}1; GET {a}1; ASKING; MGET {a}1 {a}2; ASKING; MGET {a}2 {a}2")
  yield* ask("target", "ASKING; MULTI; INCR {a}1; INCR {a}1; EXEC; GET {a}1; ASKING; MULTI; GET {a}1; GET {a}2; EXEC")
  yield* move.finish
  yield* ask("source", "GET {a}1")
  yield* ask("target", "MGET {a}1 {a}2")
  note("a subscriber", [yield* subscriber.next, yield* subscriber.next])
  note("a blocked client", yield* waiter.next)
  note("an open transaction", yield* late.askAll("EXEC", "EXEC"))

  yield* cluster.failover("{b}")
  yield* ask("target", "GET {a}1; SET {b} 1")
  yield* ask("heir", "INCR {a}1")
  return transcript
})

it.live("redirects as a real cluster does", () =>
  Effect.gen(function* () {
    const real = yield* RedisCluster.make()
    const isValkey9 = real.nodes[0].flavour === "valkey" && parseInt(real.nodes[0].version) >= 9
    const expected = yield* redirects(real, isValkey9)
    expect(yield* redirects(yield* TestCluster.make(), isValkey9)).toEqual(expected)
    for (const code of ["MOVED", "ASK", "TRYAGAIN", "CROSSSLOT"]) expect(expected.join()).toContain(`-${code} `)
    expect(expected.join()).toContain("keys that do not hash to the same slot")
  })
)

const databases = { config: ["cluster-databases 4"] }

const usesDatabases = Effect.fnUntraced(function* <Node extends Addressed>(cluster: AnyCluster<Node>) {
  const [from, to] = [yield* cluster.primaryOf("{a}"), yield* cluster.primaryOf("{b}")]
  const connection = yield* dial(from.address, cluster.transport)
  const commands = `SELECT 4; SELECT 3; SET {a}1 3; COPY {a}1 {a}2 DB 2; COPY {a}1 {a}2 DB 4; SET {a}3 3; MOVE {a}3 1
    CLUSTER COUNTKEYSINSLOT 15495; SWAPDB 1 2; CONFIG SET cluster-databases 8; SELECT 0; GET {a}1; SELECT 2; GET {a}2`
  const replies = yield* connection.askAll(...commands.split(/\s*[;\n]\s*/))
  yield* cluster.beginMove("{a}", to)
  return [...replies, yield* connection.ask("GET {a}2"), String(yield* connection.ask("GET {a}1")).split(" ")[0]]
})

it.live.runIf(installedServer.flavour === "valkey" && parseInt(installedServer.version) >= 9)(
  "has numbered databases as a real Valkey cluster does",
  () =>
    Effect.gen(function* () {
      const expected = yield* usesDatabases(yield* RedisCluster.make({ ...databases, replicas: 0 }))
      expect(yield* usesDatabases(yield* TestCluster.make(databases))).toEqual(expected)
    })
)

it.live("keeps a client's numbered database through a slot move and a failover", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ ...databases, flavour: "valkey" })
    const [zero, three] = [yield* cluster.client(), yield* cluster.client({ database: 3 })]
    yield* Effect.all([zero.run(Redis.incr("a")), three.run(Redis.incrby("a", 30))])
    yield* cluster.moveSlot("a", yield* cluster.primaryOf("b"))
    yield* cluster.failover("a")
    expect(yield* Effect.forEach([zero, three], (client) => client.run(Redis.incr("a")))).toEqual([2, 31])
  })
)

const codeOf = (node: TestCluster.Node, ...args: ReadonlyArray<string>) =>
  node.call(...args).pipe(
    Effect.as("served"),
    Effect.catchReason("RedisError", "Server", ({ code }) => Effect.succeed(code))
  )

it.effect("promotes a replica after the node timeout, and loses what it had not received", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ replicationLag: "100 millis", nodeTimeout: "5 seconds" })
    const [old, [replica]] = [yield* cluster.primaryOf("log"), yield* cluster.replicasOf("log")]
    yield* cluster.call("RPUSH", "log", "kept")
    expect(yield* replica.call("LLEN", "log")).toBe(0)
    yield* TestClock.adjust(100)
    yield* cluster.call("RPUSH", "log", "lost")
    yield* old.kill
    yield* TestClock.adjust(4999)
    expect(yield* cluster.primaryOf("log")).toBe(old)
    yield* TestClock.adjust(1)
    expect(yield* cluster.primaryOf("log")).toBe(replica)
    expect(yield* replica.call("CLUSTER", "NODES")).toContain(
      `${old.id} ${old.address}@${1 + old.address.slice(-4)} slave,fail`
    )
    yield* old.restart({ persistence: true })
    expect(yield* old.call("LRANGE", "log", 0, -1)).toEqual(["kept"])
    expect(yield* codeOf(old, "DEL", "log")).toBe("MOVED")
    expect([(yield* cluster.survivingWrites).length, (yield* old.executedWrites).length]).toEqual([1, 2])
  })
)

it.effect("redirects what a frozen primary was sent, once it thaws as a replica", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make()
    const old = yield* cluster.primaryOf("n")
    const client = yield* dial(old.address, cluster.transport)
    yield* old.freeze
    yield* client.send("INCR n")
    yield* cluster.settle
    yield* TestClock.adjust("2 seconds")
    yield* old.thaw
    expect(yield* client.next).toBe(`-MOVED ${slotOf("n")} ${(yield* cluster.primaryOf("n")).address}`)
  })
)

it.effect("is down while a shard has no primary, unless coverage is not required", () =>
  Effect.gen(function* () {
    for (const requireFullCoverage of [true, false]) {
      const cluster = yield* TestCluster.make({ replicas: 0, requireFullCoverage })
      const [dead, other] = [yield* cluster.primaryOf("a"), yield* cluster.primaryOf("b")]
      yield* dead.kill
      yield* TestClock.adjust("2 seconds")
      expect(yield* codeOf(other, "GET", "b")).toBe(requireFullCoverage ? "CLUSTERDOWN" : "served")
      yield* dead.restart()
      expect(yield* codeOf(other, "GET", "b")).toBe("served")
    }
  })
)

it.effect("promotes nobody until most primaries are there to vote", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make()
    const [first, second, third] = yield* cluster.primaries
    yield* Effect.all([first.kill, second.kill, TestClock.adjust("1 minute")])
    expect(yield* cluster.primaries).toEqual([first, second, third])
    expect(yield* third.call("CLUSTER", "INFO")).toContain("cluster_state:fail")
    yield* second.restart()
    expect(yield* cluster.primaries).toEqual([cluster.nodes[3], second, third])
  })
)

it.effect("leaves a lagging replica with the same data, after writes that depend on time and chance", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ shards: 1, replicationLag: "3 seconds" })
    const random = yield* Random.Random
    const draw: Draw = (from) => from[Math.floor(random.nextDoubleUnsafe() * from.length)]
    const keys = [..."slhtzxy"].flatMap((type) => [`{k}${type}1`, `{k}${type}2`])
    const [primary, replica] = yield* Effect.forEach(cluster.nodes, ({ address }) => dial(address, cluster.transport))
    for (let round = 0; round < 20; round++) {
      const commands = Array.from({ length: 60 }, () =>
        randomCommand(draw(Object.keys(templates)), draw).map((word) => word.replace(/^[slhtzxy][12]$/, "{k}$&"))
      )
      const unsteady = ["SADD {k}t2 p q r s", "SPOP {k}t2 2", "XADD {k}x2 * f v", `PEXPIRE ${draw(keys)} 1500`]
      yield* primary.askAll(...commands.flatMap((command) => ["MULTI", command, "EXEC"]), ...unsteady)
      yield* TestClock.adjust("1 second")
    }
    yield* TestClock.adjust("5 seconds")
    const reads = ["GET %", "LRANGE % 0 -1", "HGETALL %", "SMEMBERS %", "ZSCAN % 0", "XINFO STREAM % FULL", "PTTL %"]
    const dump = ["READONLY", "DBSIZE", ...keys.flatMap((key) => reads.map((read) => read.replace("%", key)))]
    const expected = (yield* primary.exchange(dump)).map(plain)
    expect(expected[1]).toBeGreaterThan(5)
    expect((yield* replica.exchange(dump)).map(plain)).toEqual(expected)
  }).pipe(Random.withSeed("replication"))
)

it.effect("fails over on a fault, and prefers the replica that is furthest ahead", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ replicas: 2 })
    const [old, [slow, quick]] = [yield* cluster.primaryOf("k"), yield* cluster.replicasOf("k")]
    yield* slow.setReplicationLag("1 hour")
    yield* cluster.call("SET", "k", "v")
    yield* cluster.faults.inject(Fault.failover({ node: old.address }))
    expect(yield* cluster.primaryOf("k")).toBe(quick)
  })
)

it.effect("covers every slot once with a thousand nodes", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ shards: 500 })
    yield* cluster.moveSlot(5, cluster.nodes[499])
    const ranges = (yield* cluster.call("CLUSTER", "SLOTS")) as ReadonlyArray<[number, number]>
    expect(ranges).toHaveLength(502)
    expect([...ranges.map(([start]) => start), 16384]).toEqual([0, ...ranges.map(([, end]) => end + 1)])
    expect(yield* cluster.call("CLUSTER", "SHARDS")).toHaveLength(500)
    expect(new Set(cluster.nodes.map(({ id }) => id)).size).toBe(1000)
  })
)

it.effect("refuses shapes and steps that make no sense", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ replicas: 0 })
    const [first, second] = cluster.nodes
    const move = yield* cluster.beginMove(0, second)
    yield* second.kill
    const mistakes = [
      TestCluster.make({ shards: 0 }),
      TestCluster.make({ replicas: 0.5 }),
      cluster.primaryOf(16384),
      cluster.failover(0),
      cluster.moveSlot(1, first),
      cluster.beginMove(0, second),
      move.finish
    ]
    for (const mistake of mistakes)
      expect((yield* Effect.flip(Effect.asVoid(mistake))).reason._tag).toBe("InvalidConfig")
  })
)

it.effect("takes 19 seconds to replace a primary with stock timings, and is down for the last four", () =>
  Effect.gen(function* () {
    const cluster = yield* TestCluster.make({ timings: "stock" })
    const [old, other] = [yield* cluster.primaryOf("{a}"), yield* cluster.primaryOf("{b}")]
    const pass = (millis: number) => Effect.andThen(TestClock.adjust(millis), cluster.settle)
    yield* old.kill
    yield* pass(14_999)
    expect(yield* codeOf(other, "GET", "{b}")).toBe("served")
    yield* pass(1)
    yield* pass(3999)
    expect(yield* codeOf(other, "GET", "{b}")).toBe("CLUSTERDOWN")
    yield* pass(1)
    expect(yield* cluster.primaryOf("{a}")).not.toBe(old)
    expect(yield* codeOf(other, "GET", "{b}")).toBe("served")
  })
)
