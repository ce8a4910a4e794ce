import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type { Fault } from "./Fault.ts"

/**
 * Applies faults to the servers of a test Layer, and records what reached them. Times are on the `Clock` that the Layer
 * was built with. Requests inside TLS cannot be read, so they are neither recorded nor hit.
 *
 * @example
 * Effect.gen(function* () {
 *   const faults = yield* Faults
 *   yield* faults.inject(Fault.dropReply({ command: "INCR" }))
 *   yield* Effect.ignore(Redis.incr("visits"))
 *   const sent = (yield* faults.record).filter((request) => request.command === "INCR") // one
 * })
 */
export class Faults extends Context.Service<Faults, Faults.Service>()("redwheel/testing/Faults") {}

export declare namespace Faults {
  /** A request, as a server got it. */
  export interface Request {
    /** The server's `host:port`. */
    readonly node: string
    /** Numbers the connections, across all nodes. */
    readonly connection: number
    /** Upper case, with a space before a subcommand: `GET`, `CLIENT SETNAME`. */
    readonly command: string
    /** The whole request as text, name and any password included. */
    readonly args: ReadonlyArray<string>
    readonly keys: ReadonlyArray<string>
    /** The `Clock`'s time in milliseconds. */
    readonly at: number
  }

  /** One time that a fault struck. */
  export interface Strike {
    readonly fault: Fault
    readonly node: string
    readonly at: number
  }

  /** What a managed service tells its clients about its maintenance. `slots` reads like `"7,100-200"`. */
  export type Notice =
    | {
        /** The connections that are told break when the time is up. */
        readonly _tag: "Moving"
        readonly within: Duration.Input
        /** `host:port`. Without it, or if it asked for no address, a client is to dial the same name again. */
        readonly to?: string | undefined
      }
    | { readonly _tag: "Migrating" | "FailingOver"; readonly within: Duration.Input }
    | { readonly _tag: "Migrated" | "FailedOver" }
    | { readonly _tag: "SlotsMigrating"; readonly slots: string }
    | {
        readonly _tag: "SlotsMigrated"
        readonly moves: ReadonlyArray<{ readonly source: string; readonly target: string; readonly slots: string }>
      }

  /** The controls. */
  export interface Service {
    /**
     * Arms faults, and returns when those that strike at once have done so. A request is hit by the first delay and the
     * first other fault that fit it. A fault that cannot work here fails with `InvalidConfig`, and none is armed.
     */
    inject(...faults: ReadonlyArray<Fault>): Effect.Effect<void, RedisError>
    /**
     * Pushes a notice to the connections that asked for notices, on one node or on all, and counts them. It needs the
     * option `maintenanceNotices`. The maintenance itself is for the test to act out.
     */
    announce(notice: Notice, options?: { readonly node?: string | undefined }): Effect.Effect<number, RedisError>
    /** Disarms every fault and ends every outage. Waits for restarts and failovers under way, and fails if one failed. */
    readonly clear: Effect.Effect<void, RedisError>
    /** The requests that reached a server, in order. */
    readonly record: Effect.Effect<ReadonlyArray<Request>>
    /** The faults that struck, in order. */
    readonly strikes: Effect.Effect<ReadonlyArray<Strike>>
    /** Empties `record` and `strikes`. */
    readonly clearRecord: Effect.Effect<void>
  }
}
