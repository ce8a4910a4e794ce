import { NodeHttpServer } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Metric, Schema, Tracer } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { PrometheusMetrics } from "effect/observability"
import { createServer } from "node:http"
import { Policy, Redis, RedisClient, RedisPromise, Script } from "redwheel"
import { Fault } from "redwheel/testing"
import { vi } from "vitest"
import { start, until, withRig } from "../support.ts"
import { exported } from "./otlp.ts"

const [unset, failed, clientKind] = [0, 2, 3]

describe.concurrent("spans", () => {
  it.live(
    "a command is a client span under its caller's",
    withRig({ database: 2 }, function* ({ proxy }) {
      const script = Script.make({ source: "return 1" })
      const { spans } = yield* exported(Effect.withSpan(Effect.all([Redis.get("k"), script()]), "request"))
      expect(spans.map(({ name }) => name)).toEqual(["GET", "EVALSHA", "request"])
      expect(spans[0]).toMatchObject({ kind: clientKind, status: { code: unset }, parentSpanId: spans[2].spanId })
      expect(spans[0].attributes).toEqual({
        "db.system.name": "redis",
        "db.namespace": "2",
        "db.operation.name": "GET",
        "server.address": proxy.host,
        "server.port": proxy.port
      })
      expect(spans[1].attributes["db.stored_procedure.name"]).toBe(script.sha)
    })
  )

  it.live(
    "retries are events of one span, and once and transactions keep their names",
    withRig({}, function* ({ proxy }) {
      yield* Redis.once(Redis.incr("warm"))
      yield* proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" }))
      const both = Redis.transaction([Redis.incr("a"), Redis.incr("b")])
      const mixed = Redis.transaction([Redis.incr("a"), Redis.get("b")])
      const { spans } = yield* exported(Effect.all([Redis.once(Redis.incr("n")), both, Redis.once(mixed)]))
      expect(spans.map(({ name, attributes }) => [name, attributes["db.operation.batch.size"]])).toEqual([
        ["INCR", undefined],
        ["MULTI INCR", 2],
        ["MULTI", 2]
      ])
      expect(spans[0].status.code).toBe(unset)
      expect(spans[0].events).toEqual([
        { name: "retry", "error.type": "ConnectionLost", "redwheel.attempt": 1, "redwheel.node": proxy.address }
      ])
    })
  )

  it.live(
    "a pipeline is one span, with a bounded number of events and its first failure",
    withRig({}, function* ({ proxy }) {
      yield* Redis.set("text", "v")
      yield* proxy.holdReplies({ sockets: "existing" })
      yield* start(Effect.andThen(proxy.awaitRequest({ command: "GET", count: 300 }), proxy.cut))
      const reads = Redis.pipeline(Array.from({ length: 300 }, () => Redis.get("text")))
      const { spans } = yield* exported(
        Effect.all([reads, Redis.pipeline([Redis.cached(Redis.get("text")), Redis.llen("text")])])
      )
      expect(spans.map(({ name }) => name)).toEqual(["PIPELINE GET", "PIPELINE"])
      expect(spans[0].attributes).toMatchObject({ "db.operation.batch.size": 300, "server.port": proxy.port })
      expect([spans[0].status.code, spans[0].events.length]).toEqual([unset, 128])
      expect(spans[1]).toMatchObject({ status: { code: failed }, attributes: { "error.type": "WRONGTYPE" } })
    })
  )

  it.live(
    "a failure has its type and outcome, and an interruption is not one",
    withRig({}, function* ({ proxy }) {
      yield* Redis.set("text", "v")
      yield* proxy.cutAfter({ command: "INCR" })
      const { spans } = yield* exported(
        Effect.gen(function* () {
          yield* Effect.all([Effect.flip(Redis.lpop("text")), Effect.flip(Redis.incr("n"))])
          yield* Fiber.interrupt(yield* start(Redis.raw("BLPOP", "q", 0)))
        })
      )
      expect(spans.map(({ status }) => status.code)).toEqual([failed, failed, unset])
      expect(spans.map(({ attributes }) => attributes)).toMatchObject([
        { "error.type": "WRONGTYPE", "db.response.status_code": "WRONGTYPE", "redwheel.outcome": "Executed" },
        { "error.type": "ConnectionLost", "redwheel.outcome": "Unknown" },
        { "effect.fiber.interrupted": true }
      ])
    })
  )

  it.live(
    "no key, value or password is exported",
    withRig({ password: "marker", server: { password: "marker" } }, function* ({ proxy }) {
      const echo = Script.make({ source: "return redis.error_reply(ARGV[1])", args: [Schema.String] })
      const commands = [
        Redis.set("marker", "marker"),
        Redis.once(Redis.append("marker", "marker")),
        Redis.with({ value: Schema.Literal("other") }).get("marker"),
        Redis.raw("NOSUCH", "marker"),
        Redis.raw("CLIENT", "marker"),
        echo({ args: ["marker is wrong"] })
      ]
      const all = [
        ...commands,
        ...commands.map((command) => Redis.pipeline([command])),
        Redis.transaction(commands.slice(2, 3))
      ]
      const metered = RedisClient.layer({ url: proxy.url, password: "marker", metrics: true })
      const { spans, points, raw } = yield* exported(Effect.provide(Effect.forEach(all, Effect.exit), metered))
      expect(spans.filter(({ name }) => name !== "COMMAND INFO")).toHaveLength(all.length)
      expect(spans.filter(({ status }) => status.code === failed)).toHaveLength(9)
      expect(points("redwheel.errors")).not.toEqual([])
      expect(raw.match(/.{0,80}marker/gi)).toBeNull()
    })
  )

  it.live(
    "Promises are traced by their Layer's tracer, and not under the span that made them",
    withRig({}, function* () {
      const { spans } = yield* exported(
        Effect.flatMap(Effect.withSpan(RedisPromise.make, "start"), (redis) => Effect.promise(() => redis.get("k")))
      )
      expect(spans.map(({ name, parentSpanId }) => [name, parentSpanId])).toEqual([
        ["start", undefined],
        ["GET", undefined]
      ])
    })
  )
})

it.live(
  "nothing is recorded without a tracer and without the option",
  withRig({}, function* ({ proxy }) {
    const work = Effect.all([Redis.get("k"), Redis.pipeline([Redis.get("k")])]).pipe(
      Effect.provide(RedisClient.layer({ url: proxy.url }))
    )
    const native = vi.spyOn(yield* Tracer.Tracer, "span")
    yield* Effect.ensuring(
      Effect.withSpan(work, "request").pipe(
        Effect.map(() => expect(native.mock.calls.map(([{ name }]) => name)).toEqual(["request"]))
      ),
      Effect.sync(() => native.mockRestore())
    )
    const { spans, metrics } = yield* exported(Effect.withTracerEnabled(work, false))
    expect([spans, metrics]).toEqual([[], []])
  })
)

describe.concurrent("metrics", () => {
  it.live(
    "reach an OTLP receiver",
    withRig({ lazy: true }, function* ({ proxy }) {
      const work = Effect.gen(function* () {
        yield* proxy.faults.inject(Fault.dropReply({ command: "STRLEN" }))
        yield* Effect.all([Redis.strlen("k"), Redis.once(Redis.incr("k")), Effect.flip(Redis.lpop("k"))])
        yield* Effect.all([Redis.cached(Redis.get("k")), Redis.cached(Redis.get("k"))])
        yield* proxy.holdReplies()
        const hasty = Policy.override({ timeout: { attempt: 20 }, retry: { maxAttempts: 1 } })
        yield* Effect.flip(hasty(Redis.decr("k")))
        yield* proxy.releaseReplies
      })
      const { metrics, points } = yield* exported(
        Effect.provide(work, RedisClient.layer({ url: proxy.url, metrics: true }))
      )
      const duration = "db.client.operation.duration"
      expect(metrics.find(({ name }) => name === duration).unit).toBe("s")
      expect(points(duration).map((point) => [point["db.operation.name"], point["error.type"], point.value])).toEqual([
        ["STRLEN", undefined, 1],
        ["INCR", undefined, 1],
        ["LPOP", "WRONGTYPE", 1],
        ["GET", undefined, 1],
        // The cache asks when the key expires.
        ["PTTL", undefined, 1],
        ["DECR", "Timeout", 1]
      ])
      expect(points("redwheel.errors")).toEqual([
        { reason: "Server", "error.type": "WRONGTYPE", outcome: "Executed", value: 1 },
        { reason: "Timeout", "error.type": "Timeout", outcome: "Unknown", value: 1 }
      ])
      expect(points("redwheel.retries")).toEqual([{ "error.type": "ConnectionLost", value: 1 }])
      expect(points("redwheel.timeouts")).toEqual([{ phase: "attempt", value: 1 }])
      expect(points("redwheel.reconnects")).toEqual([{ cause: "lost", value: 1 }])
      expect(points("redwheel.cache.reads")).toEqual([
        { result: "miss", value: 1 },
        { result: "hit", value: 1 }
      ])
    })
  )

  it.live(
    "a duration names its database, its server and the server's error, and a batch has one",
    withRig({ lazy: true }, function* ({ proxy }) {
      const work = Effect.all([
        Redis.pipeline([Redis.incr("n"), Redis.incr("n"), Redis.incr("n")]),
        Redis.pipeline([Redis.get("n"), Redis.lpop("n"), Redis.rpop("n")]),
        Redis.transaction([Redis.incr("n"), Redis.incr("n")]),
        Effect.flip(Redis.get(undefined))
      ])
      const metered = RedisClient.layer({ url: proxy.url, database: 2, metrics: true })
      const { points } = yield* exported(Effect.withTracerEnabled(Effect.provide(work, metered), false))
      const common = { "db.system.name": "redis", "db.namespace": "2", unit: "s", value: 1 }
      const sent = { ...common, "server.address": proxy.host, "server.port": String(proxy.port) }
      expect(points("db.client.operation.duration")).toEqual([
        { ...sent, "db.operation.name": "PIPELINE INCR" },
        { ...sent, "db.operation.name": "PIPELINE", "error.type": "WRONGTYPE", "db.response.status_code": "WRONGTYPE" },
        { ...sent, "db.operation.name": "MULTI INCR" },
        { ...common, "db.operation.name": "GET", "error.type": "InvalidArgument" }
      ])
      expect(points("redwheel.errors")).toMatchObject([{ "error.type": "WRONGTYPE", value: 2 }, { value: 1 }])
    })
  )

  it.live(
    "are scraped by Prometheus, where the levels of clients add up and leave with them",
    withRig({ lazy: true }, function* ({ proxy }) {
      const endpoint = HttpRouter.serve(PrometheusMetrics.layerHttp(), {
        disableLogger: true,
        disableListenLog: true
      }).pipe(Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })))
      yield* Effect.gen(function* () {
        const { port } = (yield* HttpServer.HttpServer).address
        const scrape = Effect.promise(async () =>
          (await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).split("\n")
        )
        const shows = (line: string) => until(Effect.map(scrape, (lines) => lines.includes(line)))
        yield* Effect.gen(function* () {
          const policy = { timeout: { total: "1 minute" }, queue: { drainTimeout: 1 } }
          const makeClient = RedisClient.make({ url: proxy.url, metrics: true, policy })
          const clients = [yield* makeClient, yield* makeClient]
          yield* clients[0].run(Redis.get("k"))
          expect(yield* scrape).toContain(
            `db_client_operation_duration_count{db_system_name="redis",db_namespace="0",db_operation_name="GET",server_address="${proxy.host}",server_port="${proxy.port}"} 1`
          )
          for (const client of clients) yield* start(client.run(Redis.raw("BLPOP", "q", 0)))
          yield* shows("redwheel_pool_in_use 2")
          yield* proxy.refuse()
          for (const client of clients) yield* start(client.run(Redis.get("k")))
          yield* shows("redwheel_queue_depth 2")
        }).pipe(Effect.scoped)
        expect(yield* scrape).toContain("redwheel_queue_depth 0")
      }).pipe(Effect.provide(endpoint), Effect.provideService(Metric.MetricRegistry, new Map()))
    })
  )

  it.live(
    "made-up command names cannot grow the registry without bound",
    withRig({ lazy: true }, function* ({ server }) {
      const commands = Array.from({ length: 2100 }, (_, index) => Redis.raw(`NOSUCH${index}`))
      const metered = RedisClient.layer({ url: server.url, metrics: true })
      const { points } = yield* exported(
        Effect.provide(Effect.forEach(commands, Effect.exit, { concurrency: 100 }), metered)
      )
      const series = points("db.client.operation.duration")
      expect(series).toHaveLength(2001)
      // One series is for asking the server about the names.
      expect(series.at(-1)).toMatchObject({ "db.operation.name": "_OTHER", value: 101 })
    })
  )
})
