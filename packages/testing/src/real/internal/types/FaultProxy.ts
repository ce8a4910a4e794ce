/** The types that the namespace `FaultProxy` names. */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type { Match, Outage } from "../../../faults/Fault.ts"
import type { Faults } from "../../../faults/Faults.ts"
import type * as RedisServer from "./RedisServer.ts"

/** An address, or a whole `RedisServer`, which `Fault.restart` needs. */
export interface Target extends Partial<Pick<RedisServer.Service, "url" | "flavour" | "restart">> {
  readonly host: string
  readonly port: number
}

/** How to start a proxy. */
export interface Options {
  readonly target: Target
  /** The loopback address to listen on. Default: `127.0.0.1`. */
  readonly host?: string | undefined
  /** Answers `CLIENT MAINT_NOTIFICATIONS` for the server, so that `Faults.announce` can send notices. Default: false. */
  readonly maintenanceNotices?: boolean | undefined
  /** False keeps no record of requests, for long runs. `awaitRequest` then fails. Default: true. */
  readonly record?: boolean | undefined
}

/** Which connections a control applies to. Default: all. */
export type Sockets = Pick<Outage, "sockets">

/** A proxy and its controls. Each control holds until it is undone or until `heal`. Waits fail after 40 seconds. */
export interface Service {
  readonly host: string
  readonly port: number
  /** `host:port`. */
  readonly address: string
  /** `rediss://` if the target's URL is, otherwise `redis://`. */
  readonly url: string
  /** In a cluster or under Sentinel, all proxies share one. */
  readonly faults: Faults.Service

  /** Breaks every open connection. */
  readonly cut: Effect.Effect<void>
  /** Lets this many more bytes pass in that direction, then breaks the connection that carries the next. Acts once. */
  cutAt(direction: "requests" | "replies", bytes: number): Effect.Effect<void, RedisError>
  /** Lets the server run the next fitting request, and breaks in place of the reply: `Fault.dropReply` on this node. */
  cutAfter(match?: Match): Effect.Effect<void, RedisError>
  /** Keeps requests from the server. They still reach it on release, even if their client has hung up. */
  holdRequests(which?: Sockets): Effect.Effect<void>
  readonly releaseRequests: Effect.Effect<void>
  /** Keeps replies and pushes from the client. */
  holdReplies(which?: Sockets): Effect.Effect<void>
  /** Sends each connection's held replies in one chunk. */
  readonly releaseReplies: Effect.Effect<void>
  /** Makes everything in that direction arrive late. Zero ends it. Default: `replies`. */
  delay(duration: Duration.Input, direction?: "requests" | "replies"): Effect.Effect<void, RedisError>
  /** Sends replies in pieces of `size` bytes; or, once, ends a piece `at` this many bytes from now. */
  split(how: { readonly size: number } | { readonly at: number }): Effect.Effect<void, RedisError>
  /** Reads and discards. `existing` lets new connections work; `new` accepts them and never answers. */
  silence(which?: Sockets): Effect.Effect<void>
  /** Stops reading from clients, so that their writes back up and their hanging up goes unseen. */
  stopReading(which?: Sockets): Effect.Effect<void>
  /** Breaks open connections and stops listening. `reset` accepts and resets instead, which shows in `accepts`. */
  refuse(options?: Sockets & { readonly reset?: boolean | undefined }): Effect.Effect<void>
  /** Sends new connections elsewhere. The record keeps the node's first name, and `heal` does not undo this. */
  retarget(target: Target): Effect.Effect<void, RedisError>
  /** Sends every client these bytes, between two frames and behind any held replies. */
  injectReply(bytes: string | Uint8Array): Effect.Effect<void>
  /** Replaces each frame from the server with what `rewrite` gives; `""` drops it. A push has no `request`. */
  rewriteReplies(
    rewrite: (reply: Buffer, request: Faults.Request | undefined) => string | Uint8Array
  ): Effect.Effect<void>
  /** Undoes the controls and releases what is held. Connections that lost bytes break. Faults stay: see `faults.clear`. */
  readonly heal: Effect.Effect<void, RedisError>

  /** When each connection was accepted, by `performance.now()`. */
  readonly accepts: Effect.Effect<ReadonlyArray<number>>
  /** How many clients are connected. */
  readonly openSockets: Effect.Effect<number>
  /** The server name in each TLS hello; undefined for a hello without one. */
  readonly serverNames: Effect.Effect<ReadonlyArray<string | undefined>>
  /** The requests that reached this proxy's server. */
  readonly record: Effect.Effect<ReadonlyArray<Faults.Request>>
  /**
   * Waits until clients have sent `count` (default 1) fitting requests, and gives the last. Held and lost ones count,
   * and so do earlier ones, back to `faults.clearRecord`.
   */
  awaitRequest(match?: Match & { readonly count?: number | undefined }): Effect.Effect<Faults.Request, RedisError>
  /** Waits until at least `count` (default 1) replies or pushes are being held. */
  awaitHeldReplies(count?: number): Effect.Effect<void, RedisError>
  /** Waits until at least `count` connections have been accepted in all. */
  awaitAccepts(count: number): Effect.Effect<void, RedisError>
  /** Waits until exactly `count` clients are connected. */
  awaitOpenSockets(count: number): Effect.Effect<void, RedisError>
}
