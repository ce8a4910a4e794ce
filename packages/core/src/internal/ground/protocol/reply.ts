/** An error that the server sent, as a whole reply or inside one. */
export class ErrorReply {
  readonly _tag = "ErrorReply"
  /** The first word, such as `WRONGTYPE`. */
  readonly code: string
  /** The whole line, code included. */
  readonly message: string

  constructor(message: string) {
    const space = message.indexOf(" ")
    this.code = space === -1 ? message : message.slice(0, space)
    this.message = message
  }
}

/**
 * A reply before a command's decoder has typed it.
 *
 * Maps arrive as flat `[key, value, …]` arrays and sets as arrays, as they do in RESP2. An integer is a `number`, or a
 * `bigint` where a number would not be exact. Bulk strings are text, or bytes for a command that asked for bytes.
 */
export type Reply = null | string | Uint8Array | number | bigint | boolean | ErrorReply | ReadonlyArray<Reply>
