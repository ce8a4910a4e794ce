import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Command } from "#core/Command"
import type { Configurable } from "#core/model"
import { Redis } from "#core/Redis"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { layerWithClient, makeSeededClient } from "./internal/client.ts"
import { ClusterRouter } from "./internal/cluster/router.ts"
import { seededOptionsFrom } from "./internal/options.ts"
import type * as Nodes from "./Nodes.ts"

const keysInBatch = 1000

/**
 * A client for Redis Cluster. Its Layers provide `RedisClient` for commands, and this service for the nodes.
 *
 * @example
 * Redis.get("greeting").pipe(Effect.provide(Cluster.layer({ seeds: ["redis://127.0.0.1:7000"] })))
 */
export class Cluster extends Context.Service<Cluster, Nodes.Service>()("redwheel/cluster/Cluster") {
  /** Learns the topology from the seeds. The result is also a `RedisClient.Service`. */
  static readonly make: (options: Cluster.Options) => Effect.Effect<Nodes.Service, RedisError, Scope.Scope> = (
    options
  ) => makeSeededClient(options, ClusterRouter)

  /** Provides a client for a cluster. It fails if no seed gives a topology, unless it is `lazy`. */
  static readonly layer = (options: Cluster.Options): Layer.Layer<RedisClient | Cluster, RedisError> =>
    layerWithClient(Cluster, Cluster.make(options))

  /** `layer` from `Config`. With no argument it reads the comma-separated `REDIS_SEEDS`, and `REDIS_POLICY_…`. */
  static readonly layerConfig = (
    options?: Configurable<Cluster.Options> | Config.Wrap<Cluster.Options>
  ): Layer.Layer<RedisClient | Cluster, RedisError | Config.ConfigError> =>
    layerWithClient(Cluster, Effect.flatMap(seededOptionsFrom(options), Cluster.make))

  /**
   * MGET for any number of keys: each key with its value, in order, fetched a thousand at a time. Pass another `mget`
   * for bytes or a Schema.
   *
   * @example
   * Cluster.mgetStream(keys, Redis.bytes.mget)
   */
  static mgetStream<Key extends string | Uint8Array, E = never, R = never>(
    keys: Iterable<Key> | Stream.Stream<Key, E, R>
  ): Stream.Stream<readonly [Key, Option.Option<string>], E | RedisError, R | RedisClient>
  static mgetStream<Key, Value, E = never, R = never>(
    keys: Iterable<Key> | Stream.Stream<Key, E, R>,
    mget: (keys: ReadonlyArray<NoInfer<Key>>) => Command<ReadonlyArray<Value>>
  ): Stream.Stream<readonly [Key, Value], E | RedisError, R | RedisClient>
  static mgetStream<E, R>(
    keys: Iterable<string> | Stream.Stream<string, E, R>,
    mget: (keys: ReadonlyArray<string>) => Command<ReadonlyArray<unknown>> = Redis.mget
  ): Stream.Stream<readonly [string, unknown], E | RedisError, R | RedisClient> {
    const source: Stream.Stream<string, E, R> = Predicate.isIterable(keys) ? Stream.fromIterable(keys) : keys
    return source.pipe(
      Stream.grouped(keysInBatch),
      Stream.mapEffect((batch) =>
        Effect.map(mget(batch), (values) => batch.map((key, at) => [key, values[at]] as const))
      ),
      Stream.flattenIterable
    )
  }
}

export declare namespace Cluster {
  /** Options for a cluster. */
  export interface Options extends Nodes.Options {
    /** The URLs of some of the nodes. Their credentials and TLS, which must agree, hold for every node. */
    readonly seeds: ReadonlyArray<string | Redacted.Redacted<string>>
  }
}
