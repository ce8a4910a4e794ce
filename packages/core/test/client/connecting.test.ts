import { describe, expect, it, vi } from "@effect/vitest"
import {
  Cause,
  ConfigProvider,
  Duration,
  Effect,
  Fiber,
  Layer,
  Logger,
  Option,
  Redacted,
  References,
  Schedule
} from "effect"
import { Socket } from "node:net"
import { inspect } from "node:util"
import { Policy, Redis, RedisClient, Transport } from "redwheel"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { makeCertificates } from "../../../testing/test/real/certificates.ts"
import { failure, start, until, withRig } from "../support.ts"

const resolving = (names: Record<string, string>, asked: Array<string> = []) =>
  Effect.provide(
    Transport.layer({
      lookup: (name, _, done) => {
        asked.push(name)
        const address = names[name]
        if (address === undefined) done(Object.assign(new Error("unknown name"), { code: "ENOTFOUND" }), [])
        else done(null, [{ address, family: address.includes(":") ? 6 : 4 }])
      }
    })
  )

const ask = (options: RedisClient.Options, ...args: Array<string>) =>
  Effect.scoped(Effect.flatMap(RedisClient.make(options), (client) => client.run(Redis.raw(args))))
const refusal = (options: RedisClient.Options) => failure(ask(options, "PING"))

describe.concurrent("transports", () => {
  it.live("connects over a Unix socket, IPv6, and a name with only an IPv6 address", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ host: "::1" })
      for (const url of [`unix://${server.socketPath}`, `[::1]:${server.port}`, `redis://six.test:${server.port}`]) {
        expect(yield* ask({ url }, "PING")).toBe("PONG")
      }
    }).pipe(resolving({ "six.test": "::1" }))
  )

  it.live("verifies TLS by name, sends that name but never an address, and shows a client certificate", () =>
    Effect.gen(function* () {
      const { issue, ca } = yield* makeCertificates
      const { cert, key } = yield* issue("client.test")
      const server = yield* RedisServer.make({
        tls: { ...(yield* issue("redis.test", "127.0.0.1")), clientAuth: true }
      })
      const proxy = yield* FaultProxy.make({ target: server })
      const at = (host: string) => `rediss://${host}:${proxy.port}`
      const tls = { ca, cert, key: Redacted.make(key) }
      expect(yield* ask({ url: at("redis.test"), tls }, "ECHO", "x".repeat(300_000))).toHaveLength(300_000)
      expect(yield* ask({ url: at("127.0.0.1"), tls }, "PING")).toBe("PONG")
      expect(yield* proxy.serverNames).toEqual(["redis.test", undefined])
      expect((yield* refusal({ url: at("other.test"), tls })).message).toContain("tls.servername")
      expect((yield* refusal({ url: at("redis.test"), tls: { cert, key } })).message).toContain("tls.ca")
      expect((yield* refusal({ url: at("redis.test"), tls: { ca } })).message).toContain("client certificate")
      expect((yield* refusal({ url: `redis://127.0.0.1:${proxy.port}` })).message).toContain("use rediss://")
    }).pipe(resolving({ "redis.test": "127.0.0.1", "other.test": "127.0.0.1" }))
  )

  it.live("a wrong port, name, scheme or Layer fails the Layer and says what to try", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make()
      const policy = { timeout: { connect: 1000 } }
      expect((yield* refusal({ url: `rediss://${server.address}`, policy })).message).toContain("use redis://")
      const unset = Effect.provide(
        Effect.void,
        Layer.provide(RedisClient.layerConfig(), ConfigProvider.layer(ConfigProvider.fromEnv({ env: {} })))
      )
      expect((yield* failure(unset)).message).toContain("REDIS_URL is not set")
      expect((yield* refusal({ url: "redis://nowhere.test" })).message).toContain("does not resolve")
      yield* server.restart({ config: ["cluster-enabled yes"] })
      expect((yield* refusal({ url: server.url })).message).toContain("Cluster.layer")
      expect(yield* ask({ url: server.url, anyMode: true }, "PING")).toBe("PONG")
      yield* server.kill
      expect(yield* refusal({ url: server.url })).toMatchObject({
        tag: "ConnectFailed",
        code: "ECONNREFUSED",
        attempts: 3
      })
    }).pipe(resolving({}))
  )

  it.live("a bad URL or option causes no dial", () =>
    Effect.gen(function* () {
      const asked: Array<string> = []
      const url = "redis://:a@db.test/1"
      const bad = [
        { url: "redis://db.test:x" },
        { url, password: "b" },
        { url, database: 2 },
        { url, passwd: "a" },
        { url, protocol: 4 },
        { url, limits: { maxDepth: 0 } },
        { url, clientName: "a b" },
        { url, keepAlive: -1 },
        { url: "db.test", credentials: Effect.succeed({ password: "pw", expiresIn: "soon" }) },
        {}
      ]
      for (const options of bad) expect((yield* refusal(options).pipe(resolving({}, asked))).tag).toBe("InvalidConfig")
      expect(asked).toEqual([])
    })
  )

  it.live(
    "a lazy client dials on its first command, and layerConfig reads REDIS_URL",
    withRig({ lazy: true }, function* ({ proxy }) {
      expect(yield* proxy.accepts).toEqual([])
      expect(yield* Redis.incr("n")).toBe(1)
      const environment = ConfigProvider.layer(ConfigProvider.fromEnv({ env: { REDIS_URL: proxy.url } }))
      expect(yield* Redis.incr("n").pipe(Effect.provide(RedisClient.layerConfig()), Effect.provide(environment))).toBe(
        2
      )
      expect(yield* proxy.accepts).toHaveLength(2)
    })
  )

  it.live("READONLY looks the name up again", () =>
    Effect.gen(function* () {
      const old = yield* RedisServer.make()
      const fresh = yield* RedisServer.make()
      const dialled: Array<string> = []
      const sockets = Transport.make({ lookup: (_, __, done) => done(null, [{ address: "127.0.0.1", family: 4 }]) })
      const transport: Transport.Transport = {
        connect: (endpoint, listener) =>
          sockets.connect({ ...endpoint, port: dialled.push(endpoint.host) === 1 ? old.port : fresh.port }, listener)
      }
      const client = yield* RedisClient.make({ url: "db.test" }).pipe(
        Effect.provideService(Transport.Transport, transport)
      )
      yield* old.call("REPLICAOF", fresh.host, fresh.port)
      expect(yield* client.run(Redis.incr("n"))).toBe(1)
      expect(dialled).toEqual(["db.test", "db.test"])
    })
  )
})

describe.concurrent("the handshake", () => {
  const introduced = { password: "pw", database: 3, clientName: "shop" }

  it.live(
    "comes before any command, on every connection",
    withRig({ ...introduced, server: { password: "pw" } }, function* ({ proxy }) {
      yield* Redis.raw("CLIENT", "SETNAME", "renamed")
      yield* proxy.cutAfter({ command: "SET" })
      yield* Redis.set("k", "v")
      expect(yield* Redis.raw("CLIENT", "INFO")).toMatch(/name=renamed .*db=3 /)
      const second = (yield* proxy.record).filter((request, _, all) => request.connection !== all[0].connection)
      expect(second.map((request) => request.command).filter((name) => /^(HELLO|SELECT|SET)$/.test(name))).toEqual([
        "HELLO",
        "SELECT",
        "SET"
      ])
    })
  )

  it.live(
    "has its own deadline, apart from a command's",
    withRig({ lazy: true }, function* ({ proxy, node }) {
      yield* proxy.delay(50)
      expect(yield* failure(Redis.get("k").pipe(Policy.override({ timeout: { total: 20 } })))).toMatchObject({
        outcome: "NotExecuted"
      })
      yield* until(Effect.map(node, ({ state }) => state === "ready"))
      expect(yield* proxy.accepts).toHaveLength(1)
    })
  )

  const stripped = { password: "pw", config: ["HELLO", "CLIENT", "INFO"].map((name) => `rename-command ${name} ""`) }
  it.live(
    "falls back to RESP2 and AUTH without HELLO, CLIENT and INFO, and never masks a wrong password",
    withRig({ ...introduced, server: stripped }, function* ({ server }) {
      yield* Redis.hset("h", { a: "1" })
      expect(yield* Redis.hgetall("h")).toEqual({ a: "1" })
      expect(yield* refusal({ url: server.url, password: "wrong" })).toMatchObject({ tag: "Auth", attempts: 1 })
      expect((yield* refusal({ url: server.url })).message).toContain("wants a password")
      expect((yield* refusal({ url: server.url, password: "pw", protocol: 3 })).message).toContain("RESP3")
    })
  )

  it.live(
    "works for a user who may only read and write",
    withRig(
      {
        username: "app",
        password: "pw",
        clientName: "shop",
        server: { config: ["user app on >pw ~* +@read +@write"] }
      },
      function* ({ proxy }) {
        yield* proxy.cutAfter({ command: "SET" })
        expect(yield* Redis.set("k", "v")).toBe(true)
      }
    )
  )

  it.live(
    "falls back when a proxy hangs up on HELLO",
    withRig({ lazy: true }, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.dropRequest({ command: "HELLO", times: 100 }))
      expect(yield* Redis.incr("n")).toBe(1)
      expect((yield* proxy.record).map((request) => request.command)).toEqual(["PING", "INCR"])
    })
  )

  it.live(
    "does not take one cut for such a proxy",
    withRig({ lazy: true }, function* ({ proxy }) {
      yield* proxy.cutAt("requests", 1)
      expect(yield* Redis.raw("CLIENT", "INFO")).toContain("resp=3")
    })
  )

  it.live(
    "without one, a full server's greeting is not taken for a reply",
    withRig({ minimalHandshake: true, lazy: true }, function* ({ server, tagged }) {
      const occupant = yield* RedisClient.make({ url: server.url })
      yield* occupant.run(Redis.raw("CONFIG", "SET", "maxclients", 1))
      const write = yield* start(
        Effect.result(Redis.set("k", "v").pipe(Policy.override({ retry: { maxAttempts: 100 } })))
      )
      yield* until(Effect.sync(() => tagged("Lost").length >= 2))
      yield* occupant.run(Redis.raw("CONFIG", "SET", "maxclients", 10))
      expect((yield* Fiber.join(write)).success).toBe(true)
    })
  )

  it.live("a new client stops a script only with a minimal handshake", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ config: ["busy-reply-threshold 20"], password: "pw" })
      const script = yield* start(Effect.flip(server.call("EVAL", "while true do end", 0)))
      yield* until(Effect.isFailure(server.call("PING")))
      const options = { url: server.url, password: "pw" }
      // Valkey 9 answers the whole handshake while it is busy.
      const answers = yield* Effect.isSuccess(server.call("INFO", "server"))
      expect((yield* Effect.result(RedisClient.make(options))).failure?.reason.code).toBe(answers ? undefined : "BUSY")
      const selects = yield* Effect.isSuccess(server.call("SELECT", 0))
      const selecting = yield* Effect.result(RedisClient.make({ ...options, minimalHandshake: true, database: 1 }))
      expect(selecting.failure?.reason.code).toBe(selects ? undefined : "BUSY")
      yield* Effect.provide(Redis.scriptKill(), RedisClient.layer({ ...options, minimalHandshake: true }))
      expect((yield* Fiber.join(script)).message).toMatch(/killed by user/)
    })
  )

  it.live(
    "sends nothing optional when told so",
    withRig({ ...introduced, minimalHandshake: true, server: { password: "pw" } }, function* ({ proxy }) {
      yield* Redis.incr("n")
      expect((yield* proxy.record).map((request) => request.command)).toEqual(["AUTH", "SELECT", "INCR"])
    })
  )

  it.live(
    "takes any password, percent-encoded in the URL or plain as an option",
    withRig({}, function* ({ server }) {
      for (const password of ["a@b:c/d+e=f#g%h?i", "%41", "pässwörd🙂"]) {
        yield* server.call("ACL", "SETUSER", "app", "reset", "on", `>${password}`, "+@all")
        expect(
          yield* ask({ url: `redis://app:${encodeURIComponent(password)}@${server.address}` }, "ACL", "WHOAMI")
        ).toBe("app")
        expect(yield* ask({ url: server.url, username: "app", password }, "ACL", "WHOAMI")).toBe("app")
      }
    })
  )

  it.live("the backoff starts again only after a full handshake", () =>
    Effect.gen(function* () {
      const steps: Array<number> = []
      const schedule = Schedule.tap(Schedule.spaced(5), ({ attempt }) => Effect.sync(() => steps.push(attempt)))
      const reach = (step: number) => until(Effect.sync(() => steps.includes(step)))
      const server = yield* RedisServer.make({ password: "pw" })
      const proxy = yield* FaultProxy.make({ target: server })
      const client = yield* RedisClient.make({ url: proxy.url, password: "pw", policy: { reconnect: { schedule } } })
      const occupant = yield* RedisClient.make({ url: server.url, password: "pw" })
      yield* occupant.run(Redis.raw("CONFIG", "SET", "maxclients", 1))
      yield* proxy.cut
      yield* reach(4)
      yield* occupant.run(Redis.raw("CONFIG", "SET", "requirepass", "other", "maxclients", 10))
      yield* reach(steps.length + 4)
      expect(steps).toEqual(steps.map((_, index) => index + 1))
      yield* occupant.run(Redis.raw("CONFIG", "SET", "requirepass", "pw"))
      yield* client.run(Redis.get("k"))
      steps.length = 0
      yield* proxy.refuse()
      yield* until(Effect.sync(() => steps.length > 0))
      expect(steps[0]).toBe(1)
    })
  )
})

// Not concurrent: the start of another test would clear what the spies have seen.
it.live.each([
  [{ keepAlive: "7 seconds" }, [true, 7000, undefined, undefined]],
  [{ keepAlive: 30 }, [true, 1000, undefined, undefined]],
  [{ keepAlive: "1d" }, [true, 32_767_000, undefined, undefined]],
  [{ keepAliveInterval: "2.5s", keepAliveCount: 4 }, [true, 15_000, 3000, 4]]
])("sets no-delay and keepalive on the socket, in seconds that the system takes: %j", ([options, expected]) =>
  Effect.gen(function* () {
    const server = yield* RedisServer.make()
    const keepAlive = vi.spyOn(Socket.prototype, "setKeepAlive")
    const noDelay = vi.spyOn(Socket.prototype, "setNoDelay")
    yield* Effect.addFinalizer(() => Effect.sync(() => [keepAlive, noDelay].forEach((spy) => spy.mockRestore())))
    yield* RedisClient.make({ url: server.url, ...options })
    const call = keepAlive.mock.contexts.findLastIndex((socket) => socket.remotePort === server.port)
    expect(keepAlive.mock.calls[call]).toEqual(expected)
    expect(noDelay.mock.calls[noDelay.mock.contexts.indexOf(keepAlive.mock.contexts[call])]).toEqual([true])
  })
)

describe.concurrent("credentials", () => {
  const rotate = (server: RedisServer.Service, password: string) =>
    server.call("ACL", "SETUSER", "app", "reset", "on", `>${password}`, "~*", "+@all")

  it.live(
    "the provider is asked on every dial, and may fail once",
    withRig({}, function* ({ server, proxy }) {
      const answers = [Effect.succeed("one"), Effect.fail("vault is down"), Effect.interrupt, Effect.succeed("two")]
      const credentials = Effect.suspend(() =>
        Effect.map(answers.shift(), (password) => ({ username: "app", password }))
      )
      yield* rotate(server, "one")
      const client = yield* RedisClient.make({ url: proxy.url, credentials })
      yield* rotate(server, "two")
      yield* proxy.cut
      expect(yield* client.run(Redis.get("k"))).toEqual(Option.none())
      expect(answers).toEqual([])
    })
  )

  it.live(
    "are renewed on the same connection before they expire",
    withRig({}, function* ({ server, proxy, sent }) {
      let issued = 0
      const credentials = Effect.gen(function* () {
        const password = `token-${++issued}`
        yield* rotate(server, password)
        return {
          username: "app",
          password: Redacted.make(password),
          expiresIn: Duration.millis(issued < 3 ? 400 : 60_000)
        }
      })
      const client = yield* RedisClient.make({ url: proxy.url, credentials })
      yield* proxy.awaitRequest({ command: "AUTH", count: 2 })
      expect(yield* client.run(Redis.raw("ACL", "WHOAMI"))).toBe("app")
      expect([(yield* sent("AUTH")).length, (yield* proxy.accepts).length]).toEqual([2, 2])
    })
  )

  it.live("secrets and values stay out of errors, logs and what is printed", () => {
    const marker = "hunter2marker"
    const outputs: Array<unknown> = []
    return Effect.gen(function* () {
      const server = yield* RedisServer.make({ password: "pw" })
      const noHello = yield* RedisServer.make({
        password: "pw",
        config: ['rename-command HELLO ""', 'rename-command CLIENT ""']
      })
      const client = yield* RedisClient.make({ url: server.url, password: "pw" })
      const provoke = (effect) =>
        Effect.map(Effect.flip(effect), (error) => outputs.push(error, String(error), Cause.pretty(Cause.fail(error))))
      yield* provoke(ask({ url: `redis://:${marker}@${server.address}` }, "PING"))
      yield* provoke(ask({ url: noHello.url, password: marker }, "PING"))
      yield* provoke(ask({ url: `redis://:${marker}@${server.address}/x` }, "PING"))
      yield* provoke(ask({ url: server.url, credentials: Effect.fail(new Error(marker)) }, "PING"))
      yield* provoke(client.run(Redis.raw("NOSUCH", marker)))
      yield* provoke(client.run(Redis.raw("CONFIG", marker)))
      yield* provoke(client.run(Redis.raw("ACL", "SETUSER", "app", Redacted.make(`!${marker}\n`))))
      yield* client.run(Redis.raw("CONFIG", "SET", "maxclients", 1))
      yield* provoke(ask({ url: server.url, password: marker }, "PING"))
      outputs.push(Redis.set("k", marker), client)
      expect(outputs.map((output) => inspect(output, { depth: 12 }) + JSON.stringify(output)).join()).not.toContain(
        marker
      )
    }).pipe(
      Effect.provide(Logger.layer([Logger.map(Logger.formatJson, (line) => outputs.push(line))])),
      Effect.provideService(References.MinimumLogLevel, "All")
    )
  })
})
