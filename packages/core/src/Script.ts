/** Lua scripts and functions with typed keys, arguments and result. Calling one gives a `Command`. */
import type * as Schema from "effect/Schema"
import { createHash } from "node:crypto"
import type { Exclusive } from "./internal/model/commands/types.ts"
import type { Command } from "./internal/model/command/command.ts"
import { scriptCaller } from "./internal/model/command/scriptCall.ts"
import type { Argument } from "./internal/ground/protocol/argument.ts"
import type { Reply } from "./internal/ground/protocol/reply.ts"

/** A Schema for each item, or one Schema of the whole list, such as `Schema.Array`, for a length that varies. */
export type ListSchema<Encoded> =
  | ReadonlyArray<Schema.ConstraintEncoder<Encoded>>
  | Schema.ConstraintEncoder<ReadonlyArray<Encoded>>

type KeysSchema = ListSchema<string | Uint8Array>
type ArgsSchema = ListSchema<Argument>

type TypeOf<S> = S extends { readonly Type: infer A } ? A : never
type ListOf<S> = S extends ReadonlyArray<unknown> ? { readonly [Index in keyof S]: TypeOf<S[Index]> } : TypeOf<S>

type Field<Name extends string, List> = readonly [] extends List
  ? { readonly [_ in Name]?: List | undefined }
  : { readonly [_ in Name]: List }

/** What a script or a function takes and gives, and whether it may be sent again. */
export type Signature<Keys, Args, A> = {
  /** `KEYS`. Declare every key that it touches: routing and the key prefix go by them. Default: none. */
  readonly keys?: Keys | undefined
  /** `ARGV`. Default: none. */
  readonly args?: Args | undefined
  /** Decodes the reply. Lua's `true` arrives as 1, its `false` and `nil` as null. Default: the reply as it came. */
  readonly result?: Schema.ConstraintDecoder<A> | undefined
  /** Every string in the reply reaches `result` as bytes. Default: only if `result` itself decodes bytes. */
  readonly bytes?: boolean | undefined
} & Exclusive<{
  /** The server stops it from writing, so it may be sent again and a replica may serve it. */
  readOnly: boolean
  /** Your word that a second run does no harm, so it may be sent again after an unknown outcome. */
  idempotent: boolean
}>

/** Gives the `Command` for one call. A list that may be empty may be left out. */
export interface Call<Keys, Args, A> {
  (
    ...input: {} extends Field<"keys", Keys> & Field<"args", Args>
      ? [input?: Field<"keys", Keys> & Field<"args", Args>]
      : [input: Field<"keys", Keys> & Field<"args", Args>]
  ): Command<A>
}

/** A typed Lua script. */
export interface Script<Keys, Args, A> extends Call<Keys, Args, A> {
  readonly source: string
  /** The SHA-1 of `source`, by which servers cache it. */
  readonly sha: string
}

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
  const { source } = definition
  const sha = createHash("sha1").update(source).digest("hex")
  return Object.assign(scriptCaller(definition, ["EVALSHA", sha], ["EVAL", source]), { source, sha })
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
): Call<ListOf<Keys>, ListOf<Args>, A> => scriptCaller(definition, ["FCALL", definition.name])
