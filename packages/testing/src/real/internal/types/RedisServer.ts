/** The types that the namespace `RedisServer` names. */
import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type { Argument, Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"

/** How to start a server. */
export interface Options {
  /** Lines of redis.conf, such as `"maxclients 1"`. They win over the defaults; the port and logging are fixed. */
  readonly config?: ReadonlyArray<string> | undefined
  /** The password of the default user. */
  readonly password?: string | Redacted.Redacted<string> | undefined
  /** A loopback address: `127.0.0.x` or `::1`. Default: `127.0.0.1`. */
  readonly host?: string | undefined
  /** Makes `url` name the Unix socket. The TCP port stays open. */
  readonly unixSocket?: boolean | undefined
  /** Makes the port speak TLS only. */
  readonly tls?: Tls | undefined
  /** Keeps every acknowledged write across `kill` and `restart`, in an append-only file. Default: false. */
  readonly persistence?: boolean | undefined
  /** Default: `REDIS_SERVER`, else `redis-server` or `valkey-server` on the `PATH`. */
  readonly executable?: string | undefined
}

/** Paths of PEM files. */
export interface Tls {
  readonly certFile: string
  readonly keyFile: string
  readonly caFile: string
  /** Demands a client certificate signed by the CA. Default: false. */
  readonly clientAuth?: boolean | undefined
}

/** How to start a server again. */
export interface StartOptions {
  /** More lines of redis.conf. They also hold for later starts. */
  readonly config?: ReadonlyArray<string> | undefined
  /** False returns once the port is open, while the server may still answer `LOADING`. Default: true. */
  readonly awaitLoaded?: boolean | undefined
}

/** A server and its controls. A control that finds the server already in that state does nothing. */
export interface Service {
  readonly host: string
  readonly port: number
  /** `host:port`, as errors and faults name the node. */
  readonly address: string
  /** `redis://`, `rediss://` or `unix://`, without the password. */
  readonly url: string
  /** The Unix socket, which is always open. */
  readonly socketPath: string
  readonly flavour: "redis" | "valkey"
  /** Such as `7.0.15`. */
  readonly version: string
  /** Whether the process runs, is frozen or has ended. */
  readonly state: Effect.Effect<"running" | "frozen" | "stopped">
  /** Shuts down cleanly, and waits for the exit. */
  readonly stop: Effect.Effect<void>
  /** Ends the process as a crash would, and waits for the exit. */
  readonly kill: Effect.Effect<void>
  /** Suspends the process. Its sockets stay open and nothing is answered. */
  readonly freeze: Effect.Effect<void>
  /** Lets a frozen process go on. */
  readonly thaw: Effect.Effect<void>
  /** Starts a stopped server on the same port. */
  start(options?: StartOptions): Effect.Effect<void, RedisError>
  /** `kill`, then `start`. */
  restart(options?: StartOptions): Effect.Effect<void, RedisError>
  /**
   * Runs one command over a new RESP2 connection to the Unix socket, with the `password` option. Strings come back as
   * text. An error reply fails with a `Server` reason, and 30 seconds without a reply with `Timeout`.
   */
  call(...args: ReadonlyArray<Argument>): Effect.Effect<Reply, RedisError>
}
