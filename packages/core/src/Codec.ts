import * as Schema from "effect/Schema"

export type { Codec } from "./internal/model/codec.ts"

/** UTF-8 text. */
export const text: Schema.Codec<string> = Schema.String

/** Bytes, untouched. */
export const bytes: Schema.Codec<Uint8Array> = Schema.Uint8Array

/**
 * JSON text. Types that JSON lacks, such as dates, bigints and Options, take the Schema's JSON form.
 *
 * @example
 * const Users = Redis.with({ value: Codec.json(Schema.Struct({ name: Schema.String, born: Schema.Date })) })
 */
export const json = <A>(schema: Schema.ConstraintCodec<A, unknown>): Schema.Codec<A, string> =>
  Schema.fromJsonString(Schema.toCodecJson(schema))
