import * as Schema from "effect/Schema"
import { sha1 } from "../../ground/builtins.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { ArgsSchema, Call, KeysSchema, ListOf, ListSchema, Script, Signature } from "../script.ts"
import { withSource } from "./scriptBody.ts"
import { type Arguments, Unencodable } from "../../ground/protocol/argument.ts"
import { type Command, CommandImpl } from "./command.ts"
import { type Decoder, untyped } from "./decoders.ts"
import { judgeOptions } from "./optionSpelling.ts"
import { encodesToBytes, schemaDecoder, schemaEncoder } from "./schema.ts"
import { specNamed } from "./table.ts"

/** A command's name, without `_RO`, and what it is to run. */
type Head = readonly [name: string, script: string]

const callInput = { names: ["keys", "args"], strict: true }

const listEncoder = (list: ListSchema<unknown> | undefined, subject: string): ((input: unknown) => Arguments) => {
  const schema = Schema.isSchema(list) ? list : Schema.Tuple((list ?? []) as ReadonlyArray<Schema.Constraint>)
  const encode = schemaEncoder(schema as Schema.ConstraintEncoder<Arguments>, subject)
  return (input = []) => {
    const encoded = encode(input)
    return encoded instanceof Unencodable ? [encoded] : encoded
  }
}

/** Makes the commands that call one script or function. `fallback` is for a node that answers NOSCRIPT. */
export const scriptCaller = <A>(
  { keys, args, result, bytes, readOnly, idempotent }: Signature<ListSchema<unknown>, ListSchema<unknown>, A>,
  head: Head,
  fallback?: Head
): ((input?: { readonly keys?: unknown; readonly args?: unknown }) => Command<A>) => {
  const encodeKeys = listEncoder(keys, "the list of keys")
  const encodeArgs = listEncoder(args, "the list of arguments")
  const decode = result === undefined ? (untyped as Decoder<A>) : schemaDecoder(result, "the result")
  const binary = bytes ?? (result !== undefined && encodesToBytes(result))
  const retry = idempotent && !readOnly ? "idempotent" : undefined
  const suffix = readOnly ? "_RO" : ""
  const spec = specNamed(head[0] + suffix)

  return (input = {}) => {
    const named = encodeKeys(input?.keys)
    const problem = judgeOptions(input, callInput)
    const tail = problem instanceof Unencodable ? [problem] : [named.length, ...named, ...encodeArgs(input.args)]
    const frame = ([name, script]: Head): Arguments => [name + suffix, script, ...tail]
    const command = new CommandImpl(spec, frame(head), decode, binary, retry)
    return fallback ? (withSource(command, frame(fallback)) as Command<A>) : command
  }
}

/** `Script.make`. */
export const makeScript = <const Keys extends KeysSchema = [], const Args extends ArgsSchema = [], A = Reply>(
  definition: { readonly source: string } & Signature<Keys, Args, A>
): Script<ListOf<Keys>, ListOf<Args>, A> => {
  const { source } = definition
  const sha = sha1(source)
  return Object.assign(scriptCaller(definition, ["EVALSHA", sha], ["EVAL", source]), { source, sha })
}

/** For the client's own scripts, which would otherwise be hashed and compiled at import. */
export const lazyScript = <const Keys extends KeysSchema = [], const Args extends ArgsSchema = [], A = Reply>(
  definition: { readonly source: string } & Signature<Keys, Args, A>
): Call<ListOf<Keys>, ListOf<Args>, A> => {
  let call: Call<ListOf<Keys>, ListOf<Args>, A> | undefined
  return (...input) => (call ??= makeScript(definition))(...input)
}
