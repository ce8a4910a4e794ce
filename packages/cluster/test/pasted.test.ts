import { describe, expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Effect, Layer, Redacted } from "effect"
import { Redis } from "redwheel"
import { Cluster, PrimaryReplica, Sentinel } from "redwheel/cluster"
import { RedisCluster, RedisSentinel, RedisServer } from "redwheel/testing"
import { failure, recordingTransport, scenario } from "./support.ts"

const withEnv = (layer, env) => Layer.provide(layer, ConfigProvider.layer(ConfigProvider.fromEnv({ env })))

describe.concurrent("what people paste into a Layer of several nodes", () => {
  it.live(
    "is read when it lists hosts, in an option or in the environment",
    scenario(function* () {
      const primary = yield* RedisServer.make({ password: "secret" })
      const replica = yield* RedisServer.make({
        password: "secret",
        config: [`replicaof ${primary.host} ${primary.port}`]
      })
      const [a, b] = [replica.address, primary.address]
      const ports = PrimaryReplica.use(({ view }) => Effect.map(view, (nodes) => nodes.map(({ port }) => port)))
      for (const list of [
        `redis://:secret@${a},${b}`,
        `redis://:secret@${a}/0, redis://:secret@${b}/0,`,
        `"redis://:secret@${a},${b}"`,
        `${a},${b},password=secret,ssl=False`
      ]) {
        for (const layer of [
          PrimaryReplica.layer({ seeds: [Redacted.make(list)] }),
          withEnv(PrimaryReplica.layerConfig(), { REDIS_SEEDS: list })
        ]) {
          expect(yield* Effect.provide(ports, layer)).toEqual([primary.port, replica.port])
        }
      }
      yield* primary.call("ACL", "SETUSER", "app", "on", ">a,b:1", "+@all")
      expect(yield* Effect.provide(ports, PrimaryReplica.layer({ seeds: [`redis://app:a,b:1@${b}`] }))).toEqual([
        primary.port
      ])
    })
  )

  it.live(
    "keeps the first host's TLS for the others, and the keepalive for Sentinels",
    scenario(function* () {
      const { dialled, provide } = recordingTransport()
      const options = { keepAlive: "5s", keepAliveCount: 4, policy: { reconnect: { initialAttempts: 1 } } }
      yield* Effect.flip(
        provide(Sentinel.make({ name: "main", sentinels: ["rediss://a.invalid,b.invalid:2"], ...options }))
      )
      const secure = { tls: {}, keepAlive: 5000, keepAliveProbes: { count: 4 } }
      expect(dialled.find(({ host }) => host === "a.invalid")).toMatchObject({ port: 26_379, ...secure })
      expect(dialled.find(({ host }) => host === "b.invalid")).toMatchObject({ port: 2, ...secure })
    })
  )

  it.live(
    "otherwise gets the form to write, without the password, before anything is dialled",
    scenario(function* () {
      const { dialled, provide } = recordingTransport()
      const url = "redis+sentinel://:marker@a:1,b:2/main/3"
      const call = 'Sentinel.layer({ name: "main", sentinels: ["redis://a:1", "redis://b:2"], password, database: 3 })'
      for (const [layer, advice] of [
        [Sentinel.layer({ name: "main", sentinels: [url] }), call],
        [withEnv(Sentinel.layerConfig(), { REDIS_SENTINELS: url, REDIS_SENTINEL_NAME: "main" }), call],
        [withEnv(Sentinel.layerConfig(), { REDIS_SENTINELS: url }), call],
        [Sentinel.layer({ sentinels: [url] }), call],
        [Cluster.layer({ seeds: [url] }), call],
        [Cluster.layer({ seeds: ["a:1,b:2,serviceName=main,password=marker"] }), 'Sentinel.layer({ name: "main"'],
        [Cluster.layer({ seeds: "a:1,b:2" }), 'seeds: ["redis://a:1", "redis://b:2"]'],
        [Cluster.layer({ seeds: "rediss://:marker@a:1" }), 'seeds: ["rediss://…@a:1"]'],
        [Cluster.layer({ seeds: [{ host: "a", port: 1 }] }), 'seeds: ["redis://host:port"]'],
        [Cluster.layer({ seeds: ["a:1", "b:2?protocol=3", "c:3?protocol=2"] }), "disagree on protocol"],
        [Cluster.layer({ seeds: ["a:1"], keepAlive: { idle: 5000 } }), "keepAlive must be a finite duration"],
        [PrimaryReplica.layer({ seeds: ["a:1"], keepAlive: {} }), "keepAlive must be a finite duration"],
        [Sentinel.layer({ name: "main", sentinels: ["a:1"], keepAlive: {} }), "keepAlive must be a finite duration"]
      ]) {
        const { tag, message } = yield* failure(provide(Layer.build(layer)))
        expect([tag, message]).toEqual(["InvalidConfig", expect.stringContaining(advice)])
        expect(message).not.toContain("marker")
      }
      expect(dialled).toEqual([])
    })
  )

  it.live(
    "may mix Config with plain options",
    scenario(function* () {
      const [cluster, group] = yield* Effect.all(
        [RedisCluster.make({ shards: 1, replicas: 0 }), RedisSentinel.make({ replicas: 0 })],
        { concurrency: 2 }
      )
      const plain = { keyPrefix: "app:", policy: { timeout: { total: "20 seconds" } } }
      const urls = [Config.Redacted("URL")]
      for (const [{ seeds, nodes }, layer] of [
        [cluster, Cluster.layerConfig({ seeds: urls, ...plain })],
        [group, Sentinel.layerConfig({ name: "main", sentinels: urls, ...plain })]
      ]) {
        yield* Effect.provide(Redis.set("k", "v"), withEnv(layer, { URL: seeds[0] }))
        expect(yield* nodes[0].call("GET", "app:k")).toBe("v")
      }
    })
  )
})
