/** Lua scripts and functions with typed keys, arguments and result. Calling one gives a `Command`. */
import type { Reply } from "./internal/ground/protocol/reply.ts"
import { checkDeclaration } from "./internal/model/command/checkedOptions.ts"
import { makeScript, scriptCaller } from "./internal/model/command/scriptCall.ts"
import type { ArgsSchema, Call, KeysSchema, ListOf, Script, Signature } from "./internal/model/script.ts"

export type { Call, ListSchema, Script, Signature } from "./internal/model/script.ts"

const signatureNames = ["keys", "args", "result", "bytes", "readOnly", "idempotent"]

/**
 * Types a Lua script. It is sent by its SHA-1, and with its source to a node that lacks it and inside batches, so it
 * needs no loading.
 *
 * @example
 * const take = Script.make({
 *   source: "return redis.call('DECRBY', KEYS[1], ARGV[1])",
 *   keys: [Schema.String],
 *   args: [Schema.Int],
 *   result: Schema.Int
 * })
 * const left = yield* take({ keys: ["stock"], args: [2] })
 */
export const make = <const Keys extends KeysSchema = [], const Args extends ArgsSchema = [], A = Reply>(
  definition: { readonly source: string } & Signature<Keys, Args, A>
): Script<ListOf<Keys>, ListOf<Args>, A> => {
  checkDeclaration("Script.make", definition, ["source", ...signatureNames])
  return makeScript(definition)
}

/**
 * Types a function of a library that `Redis.functionLoad` has loaded. `readOnly` needs its `no-writes` flag.
 *
 * @example
 * const balance = Script.makeFunction({ name: "balance", keys: [Schema.String], result: Schema.Int, readOnly: true })
 * const amount = yield* balance({ keys: ["account:1"] })
 */
export const makeFunction = <const Keys extends KeysSchema = [], const Args extends ArgsSchema = [], A = Reply>(
  definition: { readonly name: string } & Signature<Keys, Args, A>
): Call<ListOf<Keys>, ListOf<Args>, A> => {
  checkDeclaration("Script.makeFunction", definition, ["name", ...signatureNames])
  return scriptCaller(definition, ["FCALL", definition.name])
}
