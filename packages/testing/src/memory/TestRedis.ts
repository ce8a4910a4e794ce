import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Configurable, unwrapOptions } from "#core/model"
import { Cluster } from "#cluster/Cluster"
import type * as Nodes from "#cluster/Nodes"
import { PrimaryReplica } from "#cluster/PrimaryReplica"
import { Sentinel } from "#cluster/Sentinel"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { clusterKeys, makeCluster } from "./internal/cluster/service.ts"
import { makePrimaryReplica, primaryReplicaKeys } from "./internal/group/primaryReplica.ts"
import { alsoAs, layerWithClient, layerWithTransport } from "./internal/layers.ts"
import { makeSentinel, sentinelKeys } from "./internal/sentinel/service.ts"
import { makeStandalone, standaloneKeys } from "./internal/standalone.ts"
import type * as Types from "./internal/types/TestRedis.ts"
import { TestCluster } from "./TestCluster.ts"
import { TestPrimaryReplica } from "./TestPrimaryReplica.ts"
import { TestSentinel } from "./TestSentinel.ts"

/**
 * A test double: the real client over an in-memory `Transport`, speaking RESP to an in-memory server. Time is Effect's
 * `Clock`, so `TestClock` expires keys, ends blocking commands and runs the client's timeouts. A command that the server
 * does not have fails with "not supported in memory".
 *
 * @example
 * Effect.gen(function* () {
 *   yield* Redis.set("session", "abc", { ttl: "1 minute" })
 *   yield* TestClock.adjust("1 minute")
 *   yield* Redis.get("session") // None
 * }).pipe(Effect.provide(TestRedis.layer()))
 */
export class TestRedis extends Context.Service<TestRedis, TestRedis.Service>()("redwheel/testing/TestRedis") {
  /** A server with no client yet. */
  static readonly make = (options: TestRedis.Options = {}): Effect.Effect<TestRedis.Service, RedisError, Scope.Scope> =>
    makeStandalone(options)

  /** A client on a server of its own, with the server's controls and `Faults`. */
  static readonly layer = (
    options: TestRedis.Options & RedisClient.CommonOptions = {}
  ): Layer.Layer<RedisClient | TestRedis | Faults, RedisError> =>
    layerWithClient(TestRedis, makeStandalone, standaloneKeys, options, (client) => Context.make(RedisClient, client))

  /** `layer`, with its options from `Config`. */
  static readonly layerConfig = (
    options:
      | Configurable<TestRedis.Options & RedisClient.CommonOptions>
      | Config.Wrap<TestRedis.Options & RedisClient.CommonOptions>
  ): Layer.Layer<RedisClient | TestRedis | Faults, RedisError | Config.ConfigError> =>
    Layer.unwrap(Effect.map(unwrapOptions<TestRedis.Options & RedisClient.CommonOptions>(options), TestRedis.layer))

  /** What `Cluster.layer` provides, on an in-memory cluster of its own, with the cluster's controls and `Faults`. */
  static readonly layerCluster = (
    options: TestCluster.Options & Nodes.Options = {}
  ): Layer.Layer<RedisClient | Cluster | TestCluster | Faults, RedisError> =>
    layerWithClient(TestCluster, makeCluster, clusterKeys, options, alsoAs(Cluster))

  /** What `Sentinel.layer` provides, under in-memory Sentinels of its own, with their controls and `Faults`. */
  static readonly layerSentinel = (
    options: TestSentinel.Options & Nodes.Options = {}
  ): Layer.Layer<RedisClient | Sentinel | TestSentinel | Faults, RedisError> =>
    layerWithClient(TestSentinel, makeSentinel, sentinelKeys, options, alsoAs(Sentinel))

  /** What `PrimaryReplica.layer` provides, on in-memory servers of its own, with their controls and `Faults`. */
  static readonly layerPrimaryReplica = (
    options: TestPrimaryReplica.Options & Nodes.Options = {}
  ): Layer.Layer<RedisClient | PrimaryReplica | TestPrimaryReplica | Faults, RedisError> =>
    layerWithClient(TestPrimaryReplica, makePrimaryReplica, primaryReplicaKeys, options, alsoAs(PrimaryReplica))

  /** A server as the `Transport`, so that every client Layer built on it with `TestRedis.url` shares that server. */
  static readonly layerTransport = (options?: TestRedis.Options): Layer.Layer<TestRedis | Faults, RedisError> =>
    layerWithTransport(TestRedis, TestRedis.make(options))

  /** Where the server is, on its own `Transport`. */
  static readonly url: string = "redis://memory.invalid:6379"
}

export declare namespace TestRedis {
  /** One address, with any replicas hidden behind it, as a managed service has them. */
  export type Options = Types.Options
  /** The server's controls. They follow the primary through a failover. */
  export type Service = Types.Service
}
