import type { Arguments } from "../../ground/protocol/argument.ts"

/**
 * What running a command twice would do.
 *
 * - `read`: nothing.
 * - `idempotent`: leave the same state and give the same reply.
 * - `convergent`: leave the same state, though the reply may differ.
 * - `unsafe`: anything else.
 */
export type RetryClass = "read" | "idempotent" | "convergent" | "unsafe"

/** What is known of one command or subcommand. There is one object for each name, so it can key a cache. */
export interface Spec {
  /** Upper case, with a space before a subcommand: `GET`, `CLIENT LIST`. */
  readonly name: string
  /** False for a command that is not in our table: its flags and keys are learnt from the server. */
  readonly known: boolean
  /** It is known, and the client does no more for it than send it. */
  readonly plain: boolean
  /** As the server states it: counts the name, and is negative for "at least". */
  readonly arity: number
  /** The server's flags: `write`, `readonly`, `blocking`, `noscript`, `loading`, `stale`, `allow_busy`… */
  readonly flags: ReadonlySet<string>
  /** The server's ACL categories: `@read`, `@string`… */
  readonly categories: ReadonlyArray<string>
  /** Runs user code, which can raise any error after it has written: EVAL, EVALSHA, FCALL and their `_RO` forms. */
  readonly script: boolean
  /** Where the first key always is, for commands that have exactly one key; otherwise 0. */
  readonly soleKey: number
  /** The indexes in `args` of the keys, and of the channels of SPUBLISH. `args[0]` is the name. */
  keyIndexes(args: Arguments): ReadonlyArray<number>
  retryClass(args: Arguments): RetryClass
  /**
   * Set for commands that can block. Gives how long these arguments may block in milliseconds, `Infinity` for no
   * limit, or 0 when they do not block.
   */
  readonly blockTime: ((args: Arguments) => number) | undefined
}
