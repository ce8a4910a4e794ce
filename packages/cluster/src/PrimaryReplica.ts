import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Configurable } from "#core/model"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { layerWithClient, makeSeededClient } from "./internal/client.ts"
import { seededOptionsFrom } from "./internal/options.ts"
import { ReplicationRouter } from "./internal/replication/router.ts"
import type * as Nodes from "./Nodes.ts"

/**
 * A client for a primary and its replicas with no Sentinel or Cluster, such as a managed service's primary and reader
 * endpoints. It asks each server for its role, and follows when the roles change; it promotes nobody. Its Layers provide
 * `RedisClient` for commands, and this service for the nodes.
 *
 * @example
 * Redis.get("greeting").pipe(Effect.provide(PrimaryReplica.layer({ seeds: ["redis://a:6379", "redis://b:6379"] })))
 */
export class PrimaryReplica extends Context.Service<PrimaryReplica, Nodes.Service>()(
  "redwheel/cluster/PrimaryReplica"
) {
  /** Asks the seeds for their roles. The result is also a `RedisClient.Service`. */
  static readonly make = (options: PrimaryReplica.Options): Effect.Effect<Nodes.Service, RedisError, Scope.Scope> =>
    makeSeededClient(options, ReplicationRouter)

  /** Provides a client that follows the primary. It fails unless it finds exactly one, or is `lazy`. */
  static readonly layer = (options: PrimaryReplica.Options): Layer.Layer<RedisClient | PrimaryReplica, RedisError> =>
    layerWithClient(PrimaryReplica, PrimaryReplica.make(options))

  /** `layer` from `Config`. With no argument it reads the comma-separated `REDIS_SEEDS`, and `REDIS_POLICY_…`. */
  static readonly layerConfig = (
    options?: Configurable<PrimaryReplica.Options> | Config.Wrap<PrimaryReplica.Options>
  ): Layer.Layer<RedisClient | PrimaryReplica, RedisError | Config.ConfigError> =>
    layerWithClient(PrimaryReplica, Effect.flatMap(seededOptionsFrom(options), PrimaryReplica.make))
}

export declare namespace PrimaryReplica {
  /** Options for a primary and its replicas. */
  export interface Options extends Nodes.Options {
    /**
     * The URL of each server or endpoint, in any order. Only these serve reads. Their credentials, TLS and database must
     * agree, and hold for all.
     */
    readonly seeds: ReadonlyArray<string | Redacted.Redacted<string>>
  }
}
