import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type { DurationInput } from "#core/model"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"

export interface Member<R = never> {
  /** Any client Layer. It is built for this member alone, and again after it has failed or given up. */
  readonly layer: Layer.Layer<RedisClient, unknown, R>
  /** The heaviest healthy member is chosen, and of equals the first. Default: 1. */
  readonly weight?: number | undefined
  /** For events and `switchTo`. Default: its index, as in `"0"`. */
  readonly name?: string | undefined
}

export interface HealthCheck {
  /** The pause between two checks of a member. Default: 1 second. */
  readonly interval?: DurationInput | undefined
  /** How long a check may take. Default: 1 second. */
  readonly timeout?: DurationInput | undefined
  /** So many failed checks in a row make a member down. Default: 3. */
  readonly failures?: number | undefined
}

export interface Options<R = never> {
  readonly members: ReadonlyArray<Member<R>>
  readonly healthCheck?: HealthCheck | undefined
  /** How long a member that was down must pass every check before it is preferred again. Default: 1 minute. */
  readonly gracePeriod?: DurationInput | undefined
  /** Return to a heavier member when its grace period is over. Default: false. */
  readonly failback?: boolean | undefined
}

export interface MemberStatus {
  readonly name: string
  readonly weight: number
  /** `starting` has had no verdict yet; `recovering` answers, and is in its grace period. */
  readonly state: "starting" | "up" | "recovering" | "down"
  readonly active: boolean
  /** Why its latest check failed, if it did. */
  readonly problem: RedisError.Reason | undefined
}

export interface Service extends RedisClient.Service {
  /** The name of the member that commands go to. */
  readonly active: Effect.Effect<string>
  /** The members as they are now, in the order given. It asks no server. */
  readonly members: Effect.Effect<ReadonlyArray<MemberStatus>>
  /**
   * Switches to a member, after its first check if it is still starting. There is no failback from it until
   * `resumeFailback`, or until it fails. Fails with `Routing` if it is down, `InvalidArgument` if no member has the name,
   * and `Closed` once the client is.
   */
  switchTo(name: string): Effect.Effect<void, RedisError>
  /** Lets failback undo a `switchTo`. */
  readonly resumeFailback: Effect.Effect<void>
}
