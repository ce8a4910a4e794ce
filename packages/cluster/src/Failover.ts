import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Configurable, unwrapOptions } from "#core/model"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { layerWithClient } from "./internal/client.ts"
import { makeFailover } from "./internal/failover/client.ts"
import type * as Types from "./internal/failover/types.ts"

/**
 * One client over independent databases, such as one in each region. It uses the heaviest that is healthy, and switches
 * when that fails. It copies no data. Its Layers provide `RedisClient` for commands, and this service for the members.
 *
 * @example
 * Failover.layer({ members: [{ layer: east, weight: 2 }, { layer: west, weight: 1 }] })
 */
export class Failover extends Context.Service<Failover, Failover.Service>()("redwheel/cluster/Failover") {
  /** Builds the members and starts to check them. The result is also a `RedisClient.Service`. */
  static readonly make = <R = never>(
    options: Failover.Options<R>
  ): Effect.Effect<Failover.Service, RedisError, R | Scope.Scope> => makeFailover(options)

  /** Provides a client that follows the member in use. It fails if a setting is wrong, or no member can be built. */
  static readonly layer = <R = never>(
    options: Failover.Options<R>
  ): Layer.Layer<RedisClient | Failover, RedisError, R> => layerWithClient(Failover, Failover.make(options))

  /** `layer`, where any setting at any depth may be a `Config`. */
  static readonly layerConfig = <R = never>(
    options: Configurable<Failover.Options<R>>
  ): Layer.Layer<RedisClient | Failover, RedisError | Config.ConfigError, R> =>
    layerWithClient(Failover, Effect.flatMap(unwrapOptions<Failover.Options<R>>(options), Failover.make))
}

export declare namespace Failover {
  /** The members, and when to switch between them. */
  export type Options<R = never> = Types.Options<R>
  /** One database. */
  export type Member<R = never> = Types.Member<R>
  /** How the members are checked. */
  export type HealthCheck = Types.HealthCheck
  /** What is known of a member. */
  export type MemberStatus = Types.MemberStatus
  /** A running client, with its members. */
  export type Service = Types.Service
}
