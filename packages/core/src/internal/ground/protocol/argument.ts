import type * as Redacted from "effect/Redacted"

/** What a command may carry. Strings go out as UTF-8, and infinities as `+inf` and `-inf`. */
export type Argument = string | Uint8Array | number | bigint | Redacted.Redacted<string>

/**
 * Stands in for an argument that could not be built, so that constructing a command never throws: running the command
 * fails with `InvalidArgument` and this message. The message must not hold the value.
 */
export class Unencodable {
  readonly message: string

  constructor(message: string) {
    this.message = message
  }
}

export type Arguments = ReadonlyArray<Argument | Unencodable>

/**
 * Use it in place of an array literal on the hot path. V8 watches each literal's site, and after one burst of commands
 * that outlive a young collection it allocates there in the old generation, which costs a fifth of the throughput.
 */
export const frameOf = (...args: Array<Argument | Unencodable>): Array<Argument | Unencodable> => args

/** An argument as text, for reading keywords and for naming keys. Secrets stay hidden. */
export const argumentText = (argument: Argument | Unencodable | undefined): string => {
  if (typeof argument === "string") return argument
  return argument instanceof Uint8Array ? asBuffer(argument).toString() : String(argument)
}

/** A view of the same bytes. */
export const asBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.isBuffer(bytes)
    ? bytes
    : bytes.length === 0
      ? Buffer.alloc(0)
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
