import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Schema from "effect/Schema"
import { checked } from "./internal/model/command/checkedOptions.ts"
import { type Command, CommandImpl, implOf } from "./internal/model/command/command.ts"
import { untyped } from "./internal/model/command/decoders.ts"
import { guarded } from "./internal/model/command/raw.ts"
import { schemaDecoder } from "./internal/model/command/schema.ts"
import type { RetryClass } from "./internal/model/command/spec.ts"
import { specOf } from "./internal/model/command/table.ts"
import { type Argument, Unencodable } from "./internal/ground/protocol/argument.ts"
import type { ErrorReply, Reply } from "./internal/ground/protocol/reply.ts"

export type { Argument, Command, ErrorReply, Reply, RetryClass }

/** Whether a value is a `Command`. */
export const isCommand = (value: unknown): value is Command<unknown> => value instanceof CommandImpl

/**
 * Changes a command's result. Unlike `Effect.map` it gives a `Command`, which can still join a transaction or a
 * pipeline.
 *
 * @example
 * const name = Command.map(Redis.get("name"), Option.getOrElse(() => "nobody"))
 */
export const map: {
  <A, B>(f: (value: A) => B): (self: Command<A>) => Command<B>
  <A, B>(self: Command<A>, f: (value: A) => B): Command<B>
} = dual(2, <A, B>(self: Command<A>, f: (value: A) => B): Command<B> => {
  const command = implOf(self)
  const run = command.traits?.run
  const mapped = command.with({ decode: (reply) => f(command.decode(reply)) })
  if (run === undefined) return mapped
  return mapped.with({ traits: { run: (executor) => Effect.map(run(executor), (value) => f(value as A)) } })
})

/** Describes a command to `make`. */
export interface Definition<A> {
  /** With a space before a subcommand. */
  readonly name: string
  /** What follows the name. */
  readonly args?: ReadonlyArray<Argument> | undefined
  /** Which of `args` are keys, counting from 0. Without it, the server is asked when that matters. */
  readonly keys?: ReadonlyArray<number> | undefined
  /** What running it twice would do. Default: `unsafe`, for a command that this library does not know. */
  readonly retry?: RetryClass | undefined
  /** The strings in the reply arrive as `Uint8Array`s. */
  readonly bytes?: boolean | undefined
  /** Types the reply: a Schema, or a function that throws if the reply does not fit. Maps arrive as flat arrays. */
  readonly decode?: Schema.ConstraintDecoder<A> | ((reply: Reply) => A) | undefined
}

/**
 * Makes a typed command, such as one of a server module. It is routed, retried and batched like any other.
 *
 * @example
 * const bloomExists = (key: string, item: string) =>
 *   Command.make({ name: "BF.EXISTS", args: [key, item], keys: [0], retry: "read", decode: Boolean })
 */
export const make = <A = Reply>(definition: Definition<A>): Command<A> => checkedMake(definition)

const fromDefinition = <A>({ name = "", args = [], keys, retry, bytes, decode }: Definition<A>): Command<A> => {
  const words = name.split(" ")
  const given = [...words, ...args]
  const spec = specOf(given)
  const placed = keys?.every((index) => Number.isInteger(index) && index >= 0 && index < args.length) ?? true
  const frame = placed ? given : [...given, new Unencodable("`keys` must hold indexes into `args`")]
  const decoder = Schema.isSchema(decode)
    ? schemaDecoder(decode as Schema.ConstraintDecoder<A>, "the reply")
    : ((decode ?? untyped) as (reply: Reply) => A)
  const traits = placed && keys ? { keyIndexes: keys.map((index) => index + words.length) } : undefined
  return new CommandImpl(spec, guarded(spec, frame), decoder, bytes ?? false, retry, traits)
}

const checkedMake = checked("Command.make", fromDefinition, {
  at: 0,
  names: ["name", "args", "keys", "retry", "bytes", "decode"]
})
