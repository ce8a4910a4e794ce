import type * as Schema from "effect/Schema"
import type { Argument } from "../ground/protocol/argument.ts"
import type { Command } from "./client.ts"
import type { Exclusive } from "./commands/types.ts"

/** A Schema for each item, or one Schema of the whole list, such as `Schema.Array`, for a length that varies. */
export type ListSchema<Encoded> =
  | ReadonlyArray<Schema.ConstraintEncoder<Encoded>>
  | Schema.ConstraintEncoder<ReadonlyArray<Encoded>>

export type KeysSchema = ListSchema<string | Uint8Array>
export type ArgsSchema = ListSchema<Argument>

type TypeOf<S> = S extends { readonly Type: infer A } ? A : never
export type ListOf<S> = S extends ReadonlyArray<unknown> ? { readonly [Index in keyof S]: TypeOf<S[Index]> } : TypeOf<S>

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
