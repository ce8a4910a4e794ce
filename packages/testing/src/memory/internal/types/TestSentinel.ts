/** The types that the namespace `TestSentinel` names. */
import type * as Duration from "effect/Duration"
import type * as Memory from "../../Memory.ts"

/** The shape of the deployment. `password` and `config` are for the servers alone. */
export interface Options extends Memory.GroupOptions, Memory.Timing {
  /** The name that the Sentinels know the primary by. Default: `main`. */
  readonly name?: string | undefined
  /**
   * How long a server may be stopped or frozen before the Sentinels call it down. Default: 1 second, with no
   * `failoverDelay`. With `stock` timings it is 30, and the delay is 1.
   */
  readonly downAfter?: Duration.Input | undefined
}

/** The deployment and its controls. `seeds` are the URLs of the Sentinels. */
export interface Service extends Memory.Group {
  readonly name: string
  /** Two of the three must run to replace a primary. */
  readonly sentinels: ReadonlyArray<Memory.Node>
}
