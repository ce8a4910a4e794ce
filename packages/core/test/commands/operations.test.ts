import { Effect, Fiber, Redacted } from "effect"
import { execFileSync, spawnSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { inspect } from "node:util"
import { type Command, Redis, RedisClient } from "redwheel"
import { RedisSentinel } from "redwheel/testing"
import { expect, it } from "vitest"
import { anyDuration, none, recently, some } from "./case.ts"
import { library } from "./cases/scripting.ts"
import { overBothProtocols, startServer, until } from "./ownServers.ts"
import { expectEqual, installedServer } from "./suite.ts"

const isValkey = installedServer.flavour === "valkey"
const hasCompiler = spawnSync("cc", ["--version"]).status === 0

const tempFolder = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "redwheel-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
)

overBothProtocols(
  "SHUTDOWN succeeds when the server goes away, and fails when it stays",
  Effect.fnUntraced(function* (protocol) {
    const server = yield* startServer(protocol)
    const nothingToAbort = yield* Effect.flip(server.run(Redis.shutdown({ abort: true })))
    expect(nothingToAbort.reason).toMatchObject({ _tag: "Server", message: expect.stringMatching(/no shutdown/i) })

    for (const [value, save] of [
      ["saved", true],
      ["lost", false]
    ] as const) {
      yield* server.run(Redis.set("key", value))
      yield* server.run(Redis.shutdown({ save, now: true, force: true }))
      yield* until(server.state, (state) => state === "stopped")
      yield* server.start()
      expect(yield* server.run(Redis.get("key"))).toEqual(some("saved"))
    }
  })
)

it.concurrent("SHUTDOWN is not sent when once refuses it", () =>
  Effect.gen(function* () {
    const { run, call } = yield* startServer(3)
    const result = yield* Effect.result(run(Redis.once(Redis.shutdown())))
    expect(result).toMatchObject({ failure: { reason: { _tag: "InvalidArgument" } } })
    expect(yield* call("PING")).toBe("PONG")
  }).pipe(Effect.scoped, Effect.runPromise))

overBothProtocols(
  "the data and the settings are saved on request",
  Effect.fnUntraced(function* (protocol) {
    const { run, restart, socketPath } = yield* startServer(protocol)
    const idle = until(run(Redis.info("persistence")), (info) =>
      ["rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled"].every((name) => info[name] === "0")
    )
    yield* run(Redis.set("key", "saved"))
    yield* run(Redis.save())
    yield* restart()
    expect(yield* run(Redis.get("key"))).toEqual(some("saved"))

    expect(yield* run(Redis.bgrewriteaof())).toBe("started")
    yield* idle
    expect(yield* run(Redis.bgsave())).toBe("started")
    yield* idle
    // Inside a transaction, the server puts both off.
    const both = Redis.transaction([Redis.bgrewriteaof(), Redis.bgsave({ schedule: true })])
    expect(yield* run(both)).toEqual(["scheduled", "scheduled"])

    yield* run(Redis.configSet({ "maxmemory-samples": 9 }))
    yield* run(Redis.configRewrite())
    expect(readFileSync(join(dirname(socketPath), "redis.conf"), "utf8")).toContain("maxmemory-samples 9")
  })
)

overBothProtocols(
  "BGSAVE CANCEL ends a save",
  Effect.fnUntraced(function* (protocol, { skip }) {
    if (!isValkey) return skip("no BGSAVE CANCEL")
    const { run } = yield* startServer(protocol, ["rdb-key-save-delay 60000000"])
    yield* run(Redis.set("key", "value"))
    yield* run(Redis.bgsave())
    expect(yield* run(Redis.bgsave({ cancel: true }))).toBe("cancelled")
    yield* until(run(Redis.info("persistence")), (info) => info.rdb_bgsave_in_progress === "0")
  })
)

overBothProtocols(
  "a replica follows, takes over and is set free",
  Effect.fnUntraced(function* (protocol) {
    const [first, second] = yield* Effect.all([startServer(protocol), startServer(protocol)], { concurrency: 2 })
    const follows = (server: typeof first) =>
      until(server.run(Redis.role()), (role) => role.role === "replica" && role.state === "connected")
    const addressOf = ({ host, port }: typeof first) => ({ host, port })
    const offset = expect.any(Number)

    yield* second.run(Redis.replicaof(first))
    expect(yield* follows(second)).toEqual({ role: "replica", primary: addressOf(first), state: "connected", offset })
    expect(
      yield* until(first.run(Redis.role()), (role) => role.role === "primary" && role.replicas.length > 0)
    ).toEqual({
      role: "primary",
      offset,
      replicas: [{ ...addressOf(second), offset }]
    })

    const failoverState = Effect.map(first.run(Redis.info("replication")), (info) => info.master_failover_state)
    yield* second.freeze
    yield* first.run(Redis.set("key", "not replicated yet"))
    yield* first.run(Redis.failover())
    expect(yield* failoverState).toBe("waiting-for-sync")
    yield* first.run(Redis.failover({ abort: true }))
    expect(yield* failoverState).toBe("no-failover")
    yield* second.thaw

    yield* first.run(Redis.failover({ to: second, timeout: "20 seconds", force: true }))
    expect(yield* follows(first)).toMatchObject({ primary: addressOf(second) })
    yield* first.run(Redis.slaveof("no one"))
    expect(yield* first.run(Redis.role())).toMatchObject({ role: "primary" })
  })
)

it.concurrent("ROLE names the primaries that a Sentinel watches", () =>
  Effect.gen(function* () {
    const { sentinels, name } = yield* RedisSentinel.make({ replicas: 0 })
    const client = yield* RedisClient.make({ url: sentinels[0].url, anyMode: true })
    expect(yield* client.run(Redis.role())).toEqual({ role: "sentinel", primaries: [name] })
  }).pipe(Effect.scoped, Effect.runPromise))

overBothProtocols(
  "users are saved, loaded, let in and logged when refused",
  Effect.fnUntraced(function* (protocol) {
    const file = join(yield* tempFolder, "users.acl")
    writeFileSync(file, "")
    const { run, connect } = yield* startServer(protocol, [`aclfile "${file}"`])
    const password = yield* run(Redis.aclGenpass())
    yield* run(Redis.aclSetuser("reader", "on", { addPassword: password }, "~read:*", "+@all"))
    yield* run(Redis.aclSave())
    yield* run(Redis.aclDeluser("reader"))
    yield* run(Redis.aclLoad())

    const reader = yield* connect({ username: "reader", password })
    expect(yield* reader.run(Redis.aclWhoami())).toBe("reader")
    yield* Effect.flip(reader.run(Redis.get("other")))
    const ifNewer = (value: unknown) => (installedServer.version.startsWith("7.0") ? none : some(value))
    expectEqual(yield* run(Redis.aclLog()), [
      {
        count: 1,
        reason: "key",
        context: "toplevel",
        object: "other",
        username: "reader",
        age: anyDuration,
        clientInfo: expect.objectContaining({ user: "reader", cmd: "get" }),
        entryId: ifNewer(0),
        timestampCreated: ifNewer(recently),
        timestampLastUpdated: ifNewer(recently)
      }
    ])
    yield* run(Redis.aclLogReset())
    expect(yield* run(Redis.aclLog())).toEqual([])
  })
)

overBothProtocols(
  "no password shows in an error or in a printed reply",
  Effect.fnUntraced(function* (protocol) {
    const { run } = yield* startServer(protocol)
    // The server would quote this one with its line break changed, and cut short.
    const password = Redacted.make("marker\r\n'marker'\0marker")
    const errors = yield* Effect.forEach(
      [
        Redis.aclSetuser("reader", { removePassword: password }),
        Redis.aclSetuser("reader", `<${Redacted.value(password)}`),
        Redis.aclSetuser("reader", { addPassword: password }, "no such rule"),
        Redis.aclSetuser("reader", { addPassword: "marker" as never }),
        Redis.configSet({ requirepass: password, "no-such-setting": 1 }),
        Redis.configSet({ maxmemory: password })
      ],
      (command) => Effect.flip(run(command))
    )
    yield* run(Redis.configSet({ masterauth: Redacted.make("marker") }))
    const settings = yield* run(Redis.configGet("*"))
    expect(Redacted.value(settings.masterauth!)).toBe("marker")
    const printed = [errors.map(String), errors, settings, yield* run(Redis.configGet("MasterAuth"))]
    expect(inspect(printed, { depth: 9 }) + JSON.stringify(printed)).not.toContain("marker")
  })
)

overBothProtocols(
  "other connections are listed, unblocked and killed",
  Effect.fnUntraced(function* (protocol) {
    const { run, connect } = yield* startServer(protocol)
    const other = yield* connect({ clientName: "name=other" })
    const blocked = Effect.map(
      until(
        Effect.map(run(Redis.clientList()), (all) => all.filter(({ flags }) => flags.includes("b"))),
        (all) => all.length === 1
      ),
      ([{ id }]) => id
    )
    const patient = yield* Effect.forkChild(other.run(Redis.blpop("queue", "1 minute")))
    expect(yield* run(Redis.clientUnblock(yield* blocked))).toBe(true)
    expect(yield* Fiber.join(patient)).toEqual(none)
    const failing = yield* Effect.forkChild(Effect.flip(other.run(Redis.blpop("queue", "1 minute"))))
    yield* run(Redis.clientUnblock(yield* blocked, { error: true }))
    expect((yield* Fiber.join(failing)).reason).toMatchObject({ code: "UNBLOCKED" })

    const { id, addr } = yield* other.run(Redis.clientInfo())
    expect(yield* run(Redis.clientList({ id }))).toMatchObject([{ id, name: some("name=other") }])
    expect(yield* run(Redis.clientKill({ addr }))).toBe(1)
    expect(yield* run(Redis.clientList({ id }))).toEqual([])
  })
)

overBothProtocols(
  "subscribers are counted",
  Effect.fnUntraced(function* (protocol) {
    const { run, connect } = yield* startServer(protocol)
    const listen = Effect.all([Redis.subscribe(["news", "sport"]), Redis.psubscribe("n*"), Redis.ssubscribe("local")])
    yield* Effect.provideService(listen, RedisClient, yield* connect())
    expect(yield* run(Redis.publish("news", "hello"))).toBe(2)
    expect(yield* run(Redis.spublish("local", "hello"))).toBe(1)
    expect(yield* run(Redis.pubsubChannels("s*"))).toEqual(["sport"])
    expect(yield* run(Redis.pubsubShardchannels("l*"))).toEqual(["local"])
    expect(yield* run(Redis.pubsubNumpat())).toBe(1)
    expect(yield* run(Redis.bytes.pubsubNumsub("news", "local"))).toEqual({ news: 1, local: 0 })
    expect(yield* run(Redis.pubsubShardnumsub("news", "local"))).toEqual({ news: 0, local: 1 })
  })
)

overBothProtocols(
  "a script or a function that never ends is killed",
  Effect.fnUntraced(function* (protocol) {
    const { run, connect, call } = yield* startServer(protocol, ["busy-reply-threshold 10"])
    const other = yield* connect()
    const busy = until(Effect.result(call("PING")), (answer) => answer._tag === "Failure")

    const script = yield* Effect.forkChild(Effect.flip(other.run(Redis.eval("while true do end"))))
    yield* busy
    yield* run(Redis.scriptKill())
    expect((yield* Fiber.join(script)).message).toMatch(/killed by user/)

    yield* run(
      Redis.functionLoad("#!lua name=loops\nredis.register_function('spin', function() while true do end end)")
    )
    const spinning = yield* Effect.forkChild(Effect.flip(other.run(Redis.fcall("spin"))))
    yield* busy
    const { runningScript } = yield* run(Redis.functionStats())
    expectEqual(runningScript, some({ name: "spin", command: ["FCALL", "spin", "0"], duration: anyDuration }))
    yield* run(Redis.functionKill())
    expect((yield* Fiber.join(spinning)).message).toMatch(/killed by user/)
  })
)

overBothProtocols(
  "functions come back from their dump",
  Effect.fnUntraced(function* (protocol) {
    const { run } = yield* startServer(protocol)
    yield* run(Redis.functionLoad(library))
    const dump = yield* run(Redis.functionDump())
    expect((yield* Effect.flip(run(Redis.functionRestore(dump)))).message).toMatch(/already exists/)
    yield* run(Redis.functionRestore(dump, { policy: "replace" }))
    yield* run(Redis.functionFlush())
    yield* run(Redis.functionRestore(dump))
    expect(yield* run(Redis.fcall("add", { keys: ["counter"], args: [2] }))).toBe(2)
  })
)

overBothProtocols(
  "a module is loaded with its arguments and settings, and unloaded",
  Effect.fnUntraced(function* (protocol, { skip }) {
    if (!hasCompiler) return skip("no C compiler for MODULE LOAD, MODULE LOADEX and MODULE UNLOAD")
    const path = join(yield* tempFolder, "tiny.so")
    execFileSync("cc", ["-shared", "-fPIC", "-o", path, fileURLToPath(new URL("tinyModule.c", import.meta.url))])
    const { run } = yield* startServer(protocol, ["enable-module-command yes"])
    const tiny = Effect.map(run(Redis.moduleList()), (all) => all.filter(({ name }) => name === "tiny"))

    yield* run(Redis.moduleLoad(path, { args: ["x", 2] }))
    expect(yield* tiny).toEqual([{ name: "tiny", version: 3, path: some(path), args: ["x", "2"] }])
    yield* run(Redis.moduleUnload("tiny"))
    expect(yield* tiny).toEqual([])
    yield* run(Redis.moduleLoadex(path, { config: { "tiny.level": 7 }, args: ["x"] }))
    expect(yield* tiny).toMatchObject([{ version: 2 }])
    expect(yield* run(Redis.configGet("tiny.*"))).toEqual({ "tiny.level": "7" })
  })
)

it.concurrent("sends nothing for an empty list, or for options that could widen a command's reach", () =>
  Effect.gen(function* () {
    const { run, kill } = yield* startServer(3)
    yield* kill
    const empty: ReadonlyArray<Command<unknown>> = [
      Redis.aclDeluser([]),
      Redis.clientKill({ id: [] }),
      Redis.latencyReset([]),
      Redis.clientList({ id: [] }),
      Redis.scriptExists([]),
      Redis.configGet([]),
      Redis.configSet({}),
      Redis.clusterDelslots([])
    ]
    expect(yield* Effect.forEach(empty, run)).toEqual([0, 0, 0, [], [], {}, undefined, undefined])

    const misspelt: ReadonlyArray<Command<unknown>> = [
      Redis.clientKill({}),
      Redis.clientKill({ id: undefined, skipMe: true }),
      Redis.clientKill({ type: "normal", label: "worker" } as never),
      Redis.shutdown({ nosave: true } as never),
      Redis.flushall("ASYNC" as never),
      Redis.configSet("maxmemory" as never),
      Redis.eval("return 1", 1 as never),
      Redis.eval("return 1", { arguments: ["x"] } as never)
    ]
    for (const command of misspelt) {
      expect((yield* Effect.flip(run(command))).reason._tag, command.name).toBe("InvalidArgument")
    }
  }).pipe(Effect.scoped, Effect.runPromise))
