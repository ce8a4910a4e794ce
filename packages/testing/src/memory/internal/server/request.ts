import type { Spec } from "#core/model"
import type { Type } from "./data.ts"
import type { Args } from "./parse.ts"
import type { Value } from "./value.ts"

export interface Request {
  readonly spec: Spec
  /** With the command's name. */
  readonly argv: Args
}

/** How a command came to run. */
export type Via = "command" | "transaction" | "script"

export interface ExecutedWrite {
  /** Orders the writes of several servers. */
  readonly order: number
  readonly argv: Args
  readonly database: number
  readonly time: number
  readonly via: Via
}

interface BlockOptions {
  readonly keys: Args
  /** Tried again when one of the keys holds this type; or on any change, if left out. */
  readonly type?: Type | undefined
  /** Milliseconds, where 0 is no limit. */
  readonly timeout: number
  /** Also tried again after this many milliseconds. */
  readonly retryIn?: number | undefined
  /** The reply on timeout, and at once where blocking is not allowed. */
  readonly otherwise: () => Value
  /** The arguments to try again with, if not the same. */
  readonly args?: Args | undefined
}

/** What a blocking command gives when it has nothing to reply yet. */
export class Block {
  readonly options: BlockOptions

  constructor(options: BlockOptions) {
    this.options = options
  }
}
