// What those who issue or observe a request know of it.
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { Reason, RedisError } from "../../model/errors.ts"
import type { Node } from "../node/node.ts"

/** The fiber that issues a command, or a note of its state at the time. */
export type Caller = Pick<Fiber.Fiber<unknown, unknown>, "context" | "cache">

/** What the issuer of a request may do with it. */
export interface Ticket {
  /** For the sink's own use. */
  readonly waiter: unknown
  cancel(): void
}

export type Sink<T = Ticket> = (exit: Exit.Exit<unknown, RedisError>, request: T) => void

/** What the members of a pipeline share. */
export interface Batch {
  readonly startedAt: number
  /** It began while the client took commands, so a client that is closing still takes its later members. */
  readonly isInHand: boolean
  /** Some member writes, so the reads must not overtake it. */
  writes(): boolean
}

/** How far a request has come. */
export interface Progress {
  readonly node: Node | undefined
  readonly attempts: number
}

/** Telemetry's view of one request. */
export interface Observer {
  /** Another database's request stands for it from now on. */
  follow(heir: Progress): void
  onRetry(reason: Reason): void
  onRedirect(kind: string, to: string | undefined): void
  /** No exit means that the caller was interrupted. */
  onDone(exit: Exit.Exit<unknown, RedisError> | undefined, error: RedisError | undefined): void
}
