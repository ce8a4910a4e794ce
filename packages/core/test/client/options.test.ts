import { describe, expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Duration, Effect, Layer, Redacted, Schedule, Stream } from "effect"
import { once } from "node:events"
import { connect, createServer } from "node:net"
import { Redis, RedisClient, TimingWheel, Transport } from "redwheel"
import { RedisServer, TestRedis } from "redwheel/testing"
import { makeCertificates } from "../../../testing/test/real/certificates.ts"
import { millisOrNaN } from "../../src/internal/model/config/duration.ts"
import { endpointOf } from "../../src/internal/model/config/options.ts"
import { unwrapOptions } from "../../src/internal/model/config/unwrap.ts"
import { captureWarnings, refusal } from "../policy/support.ts"
import { failure } from "../support.ts"

/** A lazy client reads its options and dials nothing. */
const undialled = (options: object) => RedisClient.make({ url: "db.invalid", lazy: true, ...options })

const ask = (options: RedisClient.Options, ...args: Array<string>) =>
  Effect.provide(Redis.raw(args), RedisClient.layer(options))

const withEnvironment = (env: Record<string, string>) =>
  Effect.provide(ConfigProvider.layer(ConfigProvider.fromEnv({ env })))

describe("a duration", () => {
  class Temporal {
    get minutes() {
      return 1
    }
  }

  it.each([
    [250, 250],
    ["60s", 60_000],
    ["1.5 hours", 5_400_000],
    ["-2 seconds", -2000],
    ["infinite", Infinity],
    [Duration.seconds(2), 2000],
    [{ minutes: 1, seconds: 30, years: 0 }, 90_000],
    [{ minutes: 1, retries: 3 }, 60_000],
    [{ seconds: 2, minutes: null }, 2000],
    [new Temporal(), 60_000],
    [[1, 5_000_000], 1005],
    [3_000_000n, 3]
  ])("is read from %o", (input, millis) => expect(millisOrNaN(input)).toBe(millis))

  const malformed = [
    {},
    { idle: 5000 },
    { minutes: 1, second: 30 },
    { seconds: 1, ms: 500 },
    { minutes: 1, Secnods: 30 },
    { seconds: null },
    { months: 1, days: 1 },
    { seconds: NaN },
    [NaN, 0],
    new Date(0),
    "soon",
    "",
    true
  ]

  it.effect.each(malformed.map((input) => ({ input })))("is refused everywhere as $input", ({ input }) =>
    Effect.gen(function* () {
      expect(yield* refusal(undialled({ keepAlive: input }))).toContain("keepAlive must be")
      expect(yield* refusal(undialled({ keepAliveInterval: input }))).toContain("keepAliveInterval must be")
      expect(yield* refusal(undialled({ policy: { queue: { drainTimeout: input } } }))).toContain("drainTimeout")
      const credentials = Effect.succeed({ password: "pw", expiresIn: input })
      expect(yield* refusal(undialled({ credentials, lazy: false }))).toContain("expiresIn must be")
      const client = yield* undialled({})
      const claim = Redis.xautoclaim("s", "g", "c", { minIdle: input })
      expect((yield* failure(client.run(claim))).message).toContain("duration")
      const wheel = yield* TimingWheel.make()
      expect(() => wheel.scheduleUnsafe(input, () => {})).toThrow("a delay must be a duration")
      for (const effect of [TimingWheel.sleep(input), TimingWheel.timeout(Effect.never, input)]) {
        expect(yield* Effect.catchDefect(effect, (defect) => Effect.succeed(defect.message))).toContain(
          "a delay must be"
        )
      }
    })
  )
})

describe("an option", () => {
  it.effect("is refused as a duration in text with no unit", () =>
    Effect.gen(function* () {
      expect(yield* refusal(undialled({ keepAlive: "5000" }))).toContain("keepAlive must be")
      expect(yield* refusal(undialled({ keepAliveInterval: "5000" }))).toContain("keepAliveInterval must be")
      const credentials = Effect.succeed({ password: "pw", expiresIn: "900" })
      expect(yield* refusal(undialled({ credentials, url: "127.0.0.1:1", lazy: false }))).toContain("expiresIn must be")
    })
  )

  it.effect.each(
    `url anyMode username password credentials database tls keepAlive keepAliveInterval keepAliveCount protocol
    minimalHandshake maintenanceNotices clientName keyPrefix lazy limits metrics policy policyUpdates`.split(/\s+/)
  )("of the wrong type is refused: %s", (name) =>
    Effect.gen(function* () {
      const takesText = /^(url|username|password|clientName|keyPrefix)$/.test(name)
      for (const value of [takesText ? true : "false", ["false"]]) {
        expect(yield* refusal(undialled({ [name]: value }))).toMatch(new RegExp(name, "i"))
      }
    })
  )

  it.live("that is falsy is off, and 1 or a text that says yes is on", () =>
    Effect.gen(function* () {
      const { url } = yield* RedisServer.make()
      for (const name of "anyMode lazy metrics minimalHandshake username password clientName tls limits".split(" ")) {
        for (const value of ["", 0, false, null]) expect(yield* ask({ url, [name]: value }, "PING"), name).toBe("PONG")
      }
      expect(yield* ask({ url, policyUpdates: false }, "PING")).toBe("PONG")
      expect(yield* ask({ url, lazy: 1, metrics: "true", clientName: 5 }, "CLIENT", "GETNAME")).toBe("5")
    })
  )

  it.effect.each(["", 0, null])("tls: %j does not turn off the TLS of a URL", (tls) =>
    Effect.gen(function* () {
      const endpoint = yield* endpointOf({ address: { host: "db.invalid", port: 6379 }, tls: true }, { tls })
      expect(endpoint.tls).toEqual({})
    })
  )

  it.effect("that is a Config is sent to layerConfig", () =>
    Effect.gen(function* () {
      const url = Config.String("URL")
      expect(yield* refusal(undialled({ url }))).toContain("url is a Config: use layerConfig")
      expect(yield* refusal(undialled({ tls: { ca: url } }))).toContain("tls.ca is a Config")
      expect(yield* refusal(RedisClient.make(Config.all({ url })))).toContain("the argument is a Config")
    })
  )

  it.live("may be a URL object, and credentials may be a Config", () =>
    Effect.gen(function* () {
      const { address } = yield* RedisServer.make({ password: "p@ss" })
      const url = new URL(`redis://${address}/3`)
      const credentials = Config.succeed({ password: "p@ss" })
      expect(yield* ask({ url, credentials }, "CLIENT", "INFO")).toContain(" db=3 ")
      url.password = "p@ss"
      expect(yield* ask({ url }, "PING")).toBe("PONG")
    })
  )

  it.effect.each([
    [{ db: 2 }, 'use the option "database"'],
    [{ key_prefix: "a:" }, 'use the option "keyPrefix"'],
    [{ pasword: "pw" }, 'use the option "password"'],
    [{ ssl: true }, 'use the option "tls"'],
    [{ tsl: true }, 'use the option "tls"'],
    [{ lazyConnect: true }, 'use the option "lazy"'],
    [{ RESP: 3 }, 'use the option "protocol"'],
    [{ host: "a", port: 1 }, 'url: "redis://host:6379"'],
    [{ socket: { tls: true } }, "its TLS settings in tls"],
    [{ retry: { once: true } }, "goes inside the policy option"],
    [{ once: true }, "retry.once in the policy"],
    [{ maxRetriesPerRequest: null }, "retry.maxAttempts in the policy"],
    [{ timeout: { total: 5 } }, "timeout.total in the policy"],
    [{ sentinels: [] }, "Sentinel.layer"],
    [{ limits: 5 }, "limits must be an object"],
    [{ keepAliveInterval: 5 }, "from 1 second"],
    [{ keepAliveCount: 128 }, "from 1 to 127"],
    [{ keepAlive: false, keepAliveCount: 3 }, "turned off"],
    [{ url: "db.invalid?protocol=3", protocol: 2 }, "the protocol option disagree"],
    [{ url: "unix:///none.sock?ssl=true" }, "does not take TLS"]
  ])("is refused as %j, with what to write", ([options, advice]) =>
    Effect.map(refusal(undialled(options)), (message) => expect(message).toContain(advice))
  )

  it.effect("that means nothing to us is one warning, without its value", () => {
    const { warnings, logging } = captureWarnings()
    return Effect.gen(function* () {
      yield* undialled({ db: undefined, tls: { servername: "a", minVersion: "TLSv1.3" } })
      yield* undialled({ region: "west", team: "shop", tls: { serverName: "a" } })
      expect(warnings).toEqual([
        "Redis: unknown options are ignored: region, team, tls.serverName (write tls.servername)"
      ])
    }).pipe(logging)
  })

  it.live("misspelt by a credentials provider is one warning", () => {
    const { warnings, logging } = captureWarnings()
    return Effect.gen(function* () {
      const { url } = yield* RedisServer.make({ password: "pw" })
      const credentials = Effect.succeed({ password: "pw", expires_in: 900, scope: "all" })
      const client = yield* RedisClient.make({ url, credentials })
      yield* client.run(Redis.blpop("empty", 1))
      expect(warnings).toEqual([expect.stringMatching(/: credentials.expires_in \(write credentials.expiresIn\)$/)])
    }).pipe(logging)
  })
})

describe("layerConfig", () => {
  it.live("takes plain values beside Configs, at any depth", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ password: "pw" })
      const layer = RedisClient.layerConfig({
        url: Config.Redacted("URL"),
        password: Redacted.make("pw"),
        keyPrefix: "app:",
        policy: { timeout: { total: Config.Duration("TOTAL"), attempt: Duration.seconds(1) } }
      })
      const program = Effect.andThen(
        Redis.set("k", "v"),
        RedisClient.use((client) => client.policy)
      )
      const policy = yield* program.pipe(
        Effect.provide(layer),
        withEnvironment({ URL: server.url, TOTAL: "7 seconds" })
      )
      expect(policy.timeout).toMatchObject({ total: 7000, attempt: 1000 })
      expect(yield* server.call("EXISTS", "app:k")).toBe(1)
    })
  )

  it.effect("reads inside lists, and leaves every other kind of object as it is", () =>
    Effect.gen(function* () {
      const kept = [
        Buffer.from("ca"),
        Effect.map(Config.String("LATER"), String),
        Stream.empty,
        Schedule.forever,
        Layer.empty,
        null
      ]
      const { seeds, others } = yield* unwrapOptions({ seeds: ["a", Config.String("B")], others: kept })
      expect(seeds).toEqual(["a", "b"])
      kept.forEach((value, at) => expect(others[at]).toBe(value))
      yield* Layer.build(TestRedis.layerConfig({ password: Config.String("B"), keyPrefix: "app:" }))
      yield* Layer.build(TimingWheel.layerConfig({ tick: "5ms", size: Config.Int("SIZE") }))
    }).pipe(withEnvironment({ B: "b", SIZE: "16" }))
  )

  it.effect("fails with a typed error for a missing variable, a circle, or no object", () =>
    Effect.gen(function* () {
      const build = (options) => Layer.build(RedisClient.layerConfig(options))
      const circle = { url: "db.invalid", policy: {} }
      circle.policy.retry = circle
      expect((yield* Effect.flip(build({ url: Config.String("URL") })))._tag).toBe("ConfigError")
      expect(yield* refusal(build(circle))).toContain("policy.retry contains itself")
      expect(yield* refusal(build("redis://db.invalid"))).toContain("must be an object")
    }).pipe(withEnvironment({}))
  )
})

describe.concurrent("what people paste", () => {
  it.live("a query sets the protocol, the name and the address family", () => {
    const families: Array<unknown> = []
    const lookup = (_, { family }, done) => done(null, "127.0.0.1", families.push(family) && 4)
    return Effect.gen(function* () {
      const { port } = yield* RedisServer.make()
      const url = `redis://db.test:${port}?protocol=2&client_name=api&family=4`
      expect(yield* ask({ url }, "CLIENT", "INFO")).toMatch(/name=api .*resp=2/)
      expect(families).toEqual([4])
    }).pipe(Effect.provide(Transport.layer({ lookup })))
  })

  it.live("Azure's connection string connects, and an untrusted certificate gets the exact option", () => {
    const { warnings, logging } = captureWarnings()
    return Effect.gen(function* () {
      const tls = yield* (yield* makeCertificates).issue("127.0.0.1")
      const server = yield* RedisServer.make({ tls, password: "a+b/c=" })
      const url = `${server.address},password=a+b/c=,ssl=True,abortConnect=False`
      expect(yield* ask({ url, tls: { ca: tls.ca } }, "PING")).toBe("PONG")
      expect(warnings).toEqual([expect.stringContaining("lazy: true")])
      const problem = (options) => Effect.map(failure(ask({ url, tls: options }, "PING")), ({ message }) => message)
      expect(yield* problem(true)).toContain('tls: { ca: readFileSync("ca.pem") }')
      expect(yield* problem({ ca: tls.caFile })).toContain("tls.ca is not PEM")
      expect(yield* problem({ ca: tls.ca, cert: tls.certFile, key: tls.keyFile })).toContain("not a path")
    }).pipe(logging)
  })

  /** Answers NOAUTH to whatever comes before an AUTH, and passes on the rest. */
  const passwordProxy = Effect.fnUntraced(function* (target: RedisServer.Service) {
    const proxy = createServer((client) => {
      const upstream = connect(target.port, target.host)
      upstream.pipe(client).on("close", () => upstream.destroy())
      for (const socket of [client, upstream]) socket.on("error", () => {})
      let open = false
      client.on("data", (chunk) => {
        open ||= /^\*\d\r\n\$4\r\nAUTH\r\n/.test(String(chunk))
        if (open) upstream.write(chunk)
        else client.write("-NOAUTH Authentication required.\r\n")
      })
    })
    yield* Effect.addFinalizer(() => Effect.sync(() => proxy.close()))
    yield* Effect.promise(() => once(proxy.listen(0, "127.0.0.1"), "listening"))
    return `127.0.0.1:${proxy.address().port}`
  })

  it.live("a proxy that wants AUTH before HELLO gets it", () =>
    Effect.gen(function* () {
      const url = yield* passwordProxy(yield* RedisServer.make({ password: "pw" }))
      expect(yield* ask({ url, password: "pw", database: 2 }, "CLIENT", "INFO")).toMatch(/db=2 .*resp=2/)
      expect(yield* ask({ url, password: "pw", protocol: 3 }, "CLIENT", "INFO")).toContain("resp=3")
      for (const protocol of ["auto", 3]) {
        expect((yield* failure(ask({ url, password: "no", protocol }, "PING"))).message).toContain("WRONGPASS")
      }
      expect((yield* failure(ask({ url }, "PING"))).message).toContain("wants a password")
    })
  )
})
