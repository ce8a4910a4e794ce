/** The types that the namespace `RedisSentinel` names. */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type * as Deployment from "../../Deployment.ts"
import type * as RedisServer from "./RedisServer.ts"

/** How to start the deployment. `password` and `config` are for the servers alone. */
export interface Options extends Deployment.Options {
  /** The name that the Sentinels know the primary by. Default: `main`. */
  readonly name?: string | undefined
  /** How long a server may be silent before the Sentinels call it down. Default: 1 second, or 30 with `stock` timings. */
  readonly downAfter?: Duration.Input | undefined
  readonly sentinelPassword?: RedisServer.Options["password"]
  /** Lines of sentinel.conf. */
  readonly sentinelConfig?: Deployment.Options["config"]
  /** Other certificates for the Sentinels. It needs `tls`: a Sentinel uses TLS on all its links or on none. */
  readonly sentinelTls?: Deployment.Options["tls"]
}

/** The deployment and its controls. */
export interface Service extends Deployment.Service {
  readonly name: string
  /** The URLs of the Sentinels, or of their proxies. They hold no password. */
  readonly seeds: ReadonlyArray<string>
  /** The servers: the first primary, then its replicas. */
  readonly nodes: ReadonlyArray<Deployment.Node>
  readonly sentinels: ReadonlyArray<Deployment.Node>
  /** The primary, by the latest word of the running Sentinels. A dead one counts until it is replaced. */
  readonly primary: Effect.Effect<Deployment.Node, RedisError>
  /** The other servers, running or not. */
  readonly replicas: Effect.Effect<ReadonlyArray<Deployment.Node>, RedisError>
  /**
   * Forces a failover, and gives the new primary once the running Sentinels name it. Until `settled`, the old primary
   * may go on taking writes, which are lost.
   */
  readonly failover: Effect.Effect<Deployment.Node, RedisError>
}
