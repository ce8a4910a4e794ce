import type * as Option from "effect/Option"
import type { Codec } from "../codec.ts"
import type {
  BytesTypes,
  CodecOptions,
  Entries,
  Many,
  OneOrMany,
  TextTypes,
  Types,
  TypesFor
} from "../commands/types.ts"
import { type Argument, Unencodable } from "../../ground/protocol/argument.ts"
import * as D from "./decoders.ts"
import { type Build, builder } from "./parts.ts"
import { encodesToBytes, schemaDecoder, schemaEncoder } from "./schema.ts"

type Encoded = Argument | Unencodable

/** Writes and reads one of keys, fields and values. Writing never throws. */
export interface Coder<In, Out> {
  /** Whether it needs replies as bytes. */
  readonly binary: boolean
  readonly one: (input: In) => Encoded
  /** One item or an array. */
  readonly many: (input: OneOrMany<In>) => ReadonlyArray<Encoded>
  /** Rest arguments, or a single array. */
  readonly rest: (input: Many<In>) => ReadonlyArray<Encoded>
  readonly decode: D.Decoder<Out>
  readonly option: D.Decoder<Option.Option<Out>>
  readonly array: D.Decoder<ReadonlyArray<Out>>
}

/** What each group of commands is made from. */
export interface Codecs<T extends Types> {
  readonly key: Coder<T["keyIn"], T["key"]>
  readonly field: Coder<T["fieldIn"], T["field"]>
  readonly value: Coder<T["valueIn"], T["value"]>
  /** Whether any of the three needs replies as bytes. */
  readonly binary: boolean
  readonly command: Build
}

const coder = <Out>(one: (input: unknown) => Encoded, decode: D.Decoder<Out>, binary: boolean): Coder<unknown, Out> => {
  // `Array.from` visits the holes of a sparse array, which `map` would skip.
  const many = (input: unknown): ReadonlyArray<Encoded> =>
    Array.isArray(input) ? Array.from(input, one) : [one(input)]
  const rest = (input: ReadonlyArray<unknown>): ReadonlyArray<Encoded> => many(input.length === 1 ? input[0] : input)
  return { binary, one, many, rest, decode, option: D.option(decode), array: D.array(decode) }
}

const plain = (subject: string): ((input: unknown) => Encoded) => {
  // No numbers as keys: `Effect.forEach(keys, Redis.del)` passes an index too, which must not name a key.
  const takesNumbers = subject !== "the key"
  const allowed = takesNumbers ? "a string, bytes or a finite number" : "a string or bytes"
  return (input) => {
    if (typeof input === "string" || input instanceof Uint8Array) return input
    if (takesNumbers && (Number.isFinite(input) || typeof input === "bigint")) return input as number | bigint
    return new Unencodable(`${subject} must be ${allowed}; for other types see Redis.with`)
  }
}

const coderFor = (subject: string, schema: Codec<unknown> | undefined, bytes: boolean): Coder<unknown, unknown> => {
  const check = plain(subject)
  if (schema === undefined) return coder<unknown>(check, bytes ? D.bytes : D.text, bytes)
  const binary = encodesToBytes(schema)
  const encode = schemaEncoder(schema, subject)
  const one = (input: unknown): Encoded => {
    const encoded = encode(input)
    return encoded instanceof Unencodable ? encoded : check(encoded)
  }
  return coder(one, D.map<unknown, unknown>(binary ? D.bytes : D.text, schemaDecoder(schema, subject)), binary)
}

const make = <T extends Types>(options: CodecOptions, bytes: boolean): Codecs<T> => {
  const key = coderFor("the key", options.key, bytes)
  const field = coderFor("the field", options.field, bytes)
  const value = coderFor("the value", options.value, bytes)
  const binary = key.binary || field.binary || value.binary
  return { key, field, value, binary, command: builder(binary) } as Codecs<T>
}

export const textCodecs: Codecs<TextTypes> = make({}, false)
export const bytesCodecs: Codecs<BytesTypes> = make({}, true)

/** What is not given stays UTF-8 text. */
export const codecsFor = <Options extends CodecOptions>(options: Options): Codecs<TypesFor<Options>> =>
  make(options, false)

/** The same codecs, with keys that are written by a function and read as text. */
export const withKeys = <T extends Types, Key>(
  codecs: Codecs<T>,
  write: (key: Key) => Encoded
): Codecs<Omit<T, "keyIn" | "key"> & { readonly keyIn: Key; readonly key: string }> =>
  ({ ...codecs, key: coder(write as (input: unknown) => Encoded, D.text, false) }) as never

/** A `[name, value]` for each entry of a record, a Map or any other iterable of pairs. */
export const encodeEntries = <K, V>(
  entries: Entries<K, V>,
  name: Coder<K, unknown>,
  value: Coder<V, unknown>
): ReadonlyArray<ReadonlyArray<Encoded>> => {
  const malformed = [new Unencodable("expected a record or an iterable of [name, value] pairs")]
  if (typeof entries !== "object" || entries === null) return [malformed]
  const pairs = (Symbol.iterator in entries ? entries : Object.entries(entries)) as Iterable<readonly [K, V]>
  return Array.from(pairs, (pair) =>
    Array.isArray(pair) && pair.length === 2 ? [name.one(pair[0]), value.one(pair[1])] : malformed
  )
}
