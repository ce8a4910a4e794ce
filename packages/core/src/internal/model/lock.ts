import * as Data from "effect/Data"
import type * as Effect from "effect/Effect"
import type { RedisError } from "./errors.ts"
import type { DurationInput } from "./policy/model.ts"

/** How to take a lock. */
export interface LockOptions {
  /**
   * How long the lock outlives a holder that has died. It renews itself, and survives seven tenths of this with no
   * answer, which includes the time to notice an outage and to reconnect. From 100 milliseconds to a day.
   * Default: 60 seconds.
   */
  readonly lease?: DurationInput | undefined
  /** How many may hold it at once. Where callers differ, nobody shares it with more than it allows itself. Default: 1. */
  readonly permits?: number | undefined
  /** How long to wait for it. `0` sends one request, which waits and fails as any command does. Default: no limit. */
  readonly timeout?: DurationInput | undefined
}

/** A lock in hand. */
export interface Held {
  /** Higher than that of every earlier holder. Send it with each write, to a store that refuses a lower one. */
  readonly token: number
  /** Fails when the lock is lost, and otherwise never ends. */
  readonly lost: Effect.Effect<never, LockLost>
}

/** The lock could not be had within `timeout`. */
export class LockTimeout extends Data.TaggedError("LockTimeout")<{ readonly lock: string }> {
  override get message(): string {
    return `the lock "${this.lock}" could not be had in time`
  }
}

/** The holder cannot be sure that it still has the lock. */
export class LockLost extends Data.TaggedError("LockLost")<{
  readonly lock: string
  /** `Unrenewed`: the lease is about to end. `Gone`: the server does not have it, so another may hold it already. */
  readonly reason: "Unrenewed" | "Gone"
}> {
  override get message(): string {
    const why = this.reason === "Gone" ? "the server does not have it" : "its lease could not be renewed in time"
    return `the lock "${this.lock}" is lost: ${why}`
  }
}

/** All that taking and holding a lock can fail with. */
export type LockError = LockTimeout | LockLost | RedisError

/** A lock in hand, for Promises. */
export interface PromisedHeld extends Pick<Held, "token"> {
  /** Aborts with `LockLost` when the lock is lost, and when the client closes. Pass it to the work that the lock guards. */
  readonly signal: AbortSignal
}

/** A lock that its holder must release, as `await using` does. */
export interface PromisedLock extends PromisedHeld, AsyncDisposable {
  /** Gives the lock up, and aborts `signal`. It never rejects. */
  release(): Promise<void>
}

/** `Lock`, for Promises. */
export interface PromisedLocks {
  /** As `Lock.acquire`: `await using lock = await redis.lock("job")`. */
  lock(name: string, options?: LockOptions): Promise<PromisedLock>
  /** As `Lock.withLock`. It always waits for `body`, and then rejects with `LockLost` if the lock was lost meanwhile. */
  withLock<A>(name: string, body: (held: PromisedHeld) => A | PromiseLike<A>, options?: LockOptions): Promise<A>
}
