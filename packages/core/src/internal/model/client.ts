import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Stream from "effect/Stream"
import type { Argument } from "../ground/protocol/argument.ts"
import type { Limits as DecoderLimits } from "../ground/protocol/decoder.ts"
import type { Reply } from "../ground/protocol/reply.ts"
import type { RetryClass } from "./command/spec.ts"
import type { RedisError } from "./errors.ts"
import type { DurationInput, Input as PolicyInput, Policy } from "./policy/model.ts"
import type { TlsOptions } from "./transport.ts"

/**
 * A command as data, and also the Effect that runs it on the `RedisClient` in context. The same value goes into
 * `transaction`, `pipeline`, `once` and `cached`.
 */
export interface Command<out A> extends Effect.Effect<A, RedisError, RedisClient> {
  /** Upper case, with a space before a subcommand: `GET`, `CLIENT LIST`. */
  readonly name: string
  /** Everything that is sent, starting with the name. */
  readonly args: ReadonlyArray<Argument>
  readonly keys: ReadonlyArray<Argument>
  readonly retry: RetryClass
  /** Types a reply, and throws if it does not fit. */
  readonly decode: (reply: Reply) => A
}

/** What an Effect needs to run commands. */
export interface RedisClient extends Context.ServiceClass.Shape<"redwheel/RedisClient", RedisClient.Service> {}

/** The key of the service, for the layers below the module that gives it its constructors. */
export const ClientKey: Context.Service<RedisClient, RedisClient.Service> = Context.Service("redwheel/RedisClient")

export declare namespace RedisClient {
  /** A running client. */
  export interface Service {
    /** Runs a command on this client, whichever is in context. */
    run<A>(command: Command<A>): Effect.Effect<A, RedisError>
    /** What happens from the moment the Stream is run. It ends with the client; a slow reader loses the oldest. */
    readonly events: Stream.Stream<Event>
    /** A snapshot for readiness checks. It asks no server. */
    readonly health: Effect.Effect<Health>
    /** The policy in force. */
    readonly policy: Effect.Effect<Policy>
  }

  /** Options for one server. */
  export interface Options extends CommonOptions {
    /** `redis://`, `rediss://`, `valkey://`, `valkeys://`, `unix://`, `host:port`, or Azure's connection string. */
    readonly url: string | Redacted.Redacted<string>
    /** Accept a cluster node or a Sentinel, to administer that one server. Redirects are not followed. */
    readonly anyMode?: boolean | undefined
  }

  /** Options that every kind of client takes. */
  export interface CommonOptions {
    readonly username?: string | undefined
    /** Taken as it is, with no percent-decoding. */
    readonly password?: string | Redacted.Redacted<string> | undefined
    /** Asked on every dial, and again before `expiresIn` has passed. */
    readonly credentials?: Effect.Effect<Credentials, unknown> | undefined
    readonly database?: number | undefined
    /** Turns TLS on, as `rediss://` does. */
    readonly tls?: boolean | TlsOptions | undefined
    /** Quiet time before TCP keepalive probes start. Default: 15 seconds. */
    readonly keepAlive?: DurationInput | false | undefined
    /** Time between TCP keepalive probes. A runtime that cannot set it, such as Node 20 or 22, logs a warning. */
    readonly keepAliveInterval?: DurationInput | undefined
    /** Unanswered probes that end the connection. A runtime that cannot set it logs a warning. */
    readonly keepAliveCount?: number | undefined
    /** Default: `"auto"`, which is RESP3 where the server has it. */
    readonly protocol?: 2 | 3 | "auto" | undefined
    /** Send no HELLO, CLIENT or INFO, for proxies that refuse them. Implies RESP2, and no fencing. */
    readonly minimalHandshake?: boolean | undefined
    /** Ask a managed service to announce its maintenance. A word says which of its addresses to move to. Default: true. */
    readonly maintenanceNotices?:
      | boolean
      | "internal-ip"
      | "internal-fqdn"
      | "external-ip"
      | "external-fqdn"
      | "none"
      | undefined
    /** Shown in CLIENT LIST. */
    readonly clientName?: string | undefined
    /** Put before every key and key pattern, and taken off keys in replies. Channels are left alone. */
    readonly keyPrefix?: string | undefined
    /** Connect on the first command rather than when the Layer is built. */
    readonly lazy?: boolean | undefined
    /** What one reply may hold. */
    readonly limits?: Partial<Limits> | undefined
    /** Record `Metric`s. Default: false. */
    readonly metrics?: boolean | undefined
    readonly policy?: PolicyInput | undefined
    /** Each element is a policy that is laid over `policy`. An invalid one is logged, and the old one stays. */
    readonly policyUpdates?: Stream.Stream<unknown, unknown> | undefined
  }

  /** What one reply may hold. */
  export type Limits = DecoderLimits

  /** What a credentials provider gives. */
  export interface Credentials {
    readonly username?: string | undefined
    readonly password: string | Redacted.Redacted<string>
    /** How long the password stays valid from now. */
    readonly expiresIn?: Duration.Input | undefined
  }

  /** Why a live connection was replaced. */
  export type RecycleReason = "stuck" | "readonly" | "timeouts" | "failures" | "requested"

  /** Something that the client did or saw. */
  export type Event =
    | { readonly _tag: "Connected"; readonly node: string }
    | { readonly _tag: "Lost"; readonly node: string; readonly reason: RedisError.Reason }
    | { readonly _tag: "DialFailed"; readonly node: string; readonly reason: RedisError.Reason }
    | { readonly _tag: "Recycled"; readonly node: string; readonly reason: RecycleReason }
    | {
        readonly _tag: "Retried"
        readonly node: string
        readonly command: string
        /** Attempts made so far. */
        readonly attempts: number
        readonly reason: RedisError.Reason
      }
    | {
        /** Under `PrimaryReplica`, a server that calls itself a primary gets no writes. */
        readonly _tag: "Disputed"
        /** Where writes go. With none, they wait. */
        readonly primary: string | undefined
        readonly claimants: ReadonlyArray<string>
        readonly reason: RedisError.Reason
      }
    /** The server has announced that it is moving, that it will be slow, or that this is over. */
    | { readonly _tag: "Maintenance"; readonly node: string; readonly notice: "Moving" | "Slow" | "Over" }
    /** Under `Failover`, commands go to another member. */
    | {
        readonly _tag: "Switched"
        readonly from: string
        readonly to: string
        readonly cause: "failure" | "failback" | "manual"
      }
    | { readonly _tag: "MemberDown"; readonly member: string; readonly reason: RedisError.Reason }
    | { readonly _tag: "MemberUp"; readonly member: string }
    | { readonly _tag: "GaveUp"; readonly reason: RedisError.Reason }

  /** `idle` has not been needed yet; `silent` owes replies and says nothing; `refusing` answers LOADING or the like. */
  export type NodeState = "idle" | "connecting" | "ready" | "silent" | "refusing" | "down"

  /** The state of a client. */
  export interface Health {
    /** Nothing is known against any primary. */
    readonly ready: boolean
    /** Why the client takes no more commands. */
    readonly ended: RedisError.Reason | undefined
    /** Commands that have not settled. */
    readonly pending: number
    readonly nodes: ReadonlyArray<NodeHealth>
  }

  /** The state of one node. */
  export interface NodeHealth {
    readonly node: string
    readonly state: NodeState
    readonly problem: RedisError.Reason | undefined
    /** Commands that are not written yet. */
    readonly queued: number
    /** Commands that are written and not answered. */
    readonly inFlight: number
    /** A smoothed round trip, in milliseconds. */
    readonly latency: number | undefined
    readonly breakerOpen: boolean
    readonly pool: { readonly inUse: number; readonly idle: number }
  }
}
