/**
 * A family of keys, with its pattern, its value's codec and its TTL declared once.
 *
 * @example
 * const Users = Keyspace.make("user:{id}", { params: { id: Schema.Int }, value: Codec.json(User), ttl: "1 hour" })
 * yield* Users.set({ id: 7 }, ada) // SET user:7 … PX 3600000
 */
import type * as Option from "effect/Option"
import type * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { Codec } from "./Codec.ts"
import { makeKeys } from "./internal/model/commands/keys.ts"
import { makeStrings, type SetOptions, setSignature } from "./internal/model/commands/strings.ts"
import { commandSignatures } from "./internal/model/commands/signatures.ts"
import type { ExpireOptions, Many, ReadExpiry, Scan, Ttl } from "./internal/model/commands/types.ts"
import {
  allChecked,
  checkDeclaration,
  type Signatures,
  taking,
  warning
} from "./internal/model/command/checkedOptions.ts"
import { codecsFor, withKeys } from "./internal/model/command/codecs.ts"
import type { Command } from "./internal/model/command/command.ts"
import { KeyPattern } from "./internal/model/command/keyPattern.ts"
import { millis, overloaded } from "./internal/model/command/parts.ts"
import { millisOrNaN } from "./internal/model/config/duration.ts"
import type { DurationInput } from "./internal/model/policy/model.ts"
import { invalidConfig, redisError } from "./internal/model/errors.ts"
import { Unencodable } from "./internal/ground/protocol/argument.ts"

/** The commands of a keyspace. Each is a `Command`, so it can join a pipeline or a transaction. */
export interface Keyspace<Params, Value> {
  /** The key, for `Redis.watch` and other commands. Throws `InvalidArgument` if a parameter does not fit. */
  key(params: Params): string
  /** The value. */
  get(params: Params): Command<Option.Option<Value>>
  /** Deletes the key, and gives the value it had. */
  getdel(params: Params): Command<Option.Option<Value>>
  /** Gives the value, and starts its TTL again unless the options say otherwise. */
  getex(params: Params, options?: ReadExpiry): Command<Option.Option<Value>>
  /** The value of each key, in order. */
  mget(...params: Many<Params>): Command<ReadonlyArray<Option.Option<Value>>>
  /** As `Redis.set`, with the keyspace's TTL unless the options give an expiry. `ttl: "Infinity"` gives none. */
  set(
    params: Params,
    value: Value,
    options?: SetOptions<Value> & { readonly get?: false | undefined }
  ): Command<boolean>
  set(params: Params, value: Value, options: SetOptions<Value> & { readonly get: true }): Command<Option.Option<Value>>
  /** Deletes keys, and gives how many existed. */
  del(...params: Many<Params>): Command<number>
  /** How many of the keys exist. */
  exists(...params: Many<Params>): Command<number>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"1 hour"`. */
  expire(params: Params, ttl: number, options?: ExpireOptions): Command<boolean>
  /** Sets the time to live, and says whether it did. */
  expire(params: Params, ttl: DurationInput, options?: ExpireOptions): Command<boolean>
  /** Removes the expiry, and says whether there was one. */
  persist(params: Params): Command<boolean>
  /** The time left, to the millisecond. */
  ttl(params: Params): Command<Ttl>
  /** The parameters of every key that fits the pattern, and `where` if it is given. It refuses other names there. */
  scan(options?: { readonly where?: Partial<Params> | undefined; readonly count?: number | undefined }): Scan<Params>
}

type Characters<Text> = Text extends `${infer First}${infer Rest}` ? First | Characters<Rest> : never
type Letter = Characters<"abcdefghijklmnopqrstuvwxyz">
type WordCharacter = Letter | Uppercase<Letter> | Characters<"0123456789_">
type Word<Text> = Text extends "" ? never : Characters<Text> extends WordCharacter ? Text : never

type Names<Pattern> = Pattern extends `${string}{${infer Rest}`
  ? (Rest extends `${infer Name}}${string}` ? Word<Name> : never) | Names<Rest>
  : never

/** A Schema for each parameter that is not a plain string. */
export type ParamSchemas<Pattern extends string> = {
  readonly [Name in Names<Pattern>]?: Schema.ConstraintCodec<unknown, string | number | bigint | boolean>
}

/** The parameters of a pattern. */
export type ParamsOf<Pattern extends string, Schemas = {}> = {
  readonly [Name in Names<Pattern>]: Schemas extends Readonly<Record<Name, { readonly Type: infer A }>> ? A : string
}

/** What the keys of a keyspace are made of, and what they hold. */
export interface Options<Schemas, Value> {
  readonly params?: Schemas | undefined
  /** Default: UTF-8 text. */
  readonly value?: Codec<Value> | undefined
  /** Default: no expiry. */
  readonly ttl?: DurationInput | undefined
}

type AnyExpiry = Partial<Record<"expiresAt" | "keepTtl" | "persist", unknown>> & { ttl?: DurationInput | undefined }

const signatures: Signatures = { ...commandSignatures, set: setSignature }

const finite = (ttl: DurationInput | undefined): DurationInput | undefined =>
  millisOrNaN(ttl) === Infinity ? undefined : ttl

/**
 * Declares a keyspace. `{name}` is a parameter, and every other brace is part of the key, so `cart:{{id}}` puts the id in
 * a hash tag. Separators and braces inside a parameter are percent-encoded, so two sets of parameters never share a key.
 *
 * Throws `InvalidConfig` for a bad TTL or a misspelt option, or for a pattern whose parameters could run together.
 */
export const make = <const Pattern extends string, Schemas extends ParamSchemas<Pattern> = {}, Value = string>(
  pattern: Pattern,
  options: Options<Schemas, Value> = {}
): Keyspace<ParamsOf<Pattern, Schemas>, Value> => {
  type Params = ParamsOf<Pattern, Schemas>
  checkDeclaration("Keyspace.make", options, ["params", "value", "ttl"])
  const keyPattern = new KeyPattern(pattern, options.params ?? {})
  const ttl = finite(options.ttl)
  const checked = ttl === undefined ? undefined : millis(ttl)
  if (checked instanceof Unencodable) throw invalidConfig(`the TTL of "${pattern}" is wrong: ${checked.message}`)

  const codecs = withKeys(codecsFor({ value: options.value }), keyPattern.write)
  const strings = makeStrings(codecs)
  const keys = makeKeys(codecs)
  const expiring = <Given extends AnyExpiry>(given: Given | undefined): Given => {
    const chosen = given?.expiresAt !== undefined || given?.keepTtl || given?.persist
    return { ...given, ttl: finite(given?.ttl ?? (chosen ? undefined : ttl)) } as Given
  }
  const refusal = ({ message }: Unencodable) => redisError({ _tag: "InvalidArgument", message })

  const keyspace: Keyspace<Params, Value> = {
    key: (params) => {
      const key = keyPattern.write(params)
      if (key instanceof Unencodable) throw refusal(key)
      return key
    },
    get: overloaded(strings.get),
    getdel: overloaded(strings.getdel),
    getex: overloaded((params: Params, given?: ReadExpiry) =>
      strings.getex(
        params,
        given?.ttl !== undefined && finite(given.ttl) === undefined ? { persist: true } : expiring(given)
      )
    ),
    mget: overloaded(strings.mget),
    set: overloaded((params: Params, value: string, given?: SetOptions<string>) =>
      strings.set(params, value, expiring(given))
    ),
    del: overloaded(keys.del),
    exists: overloaded(keys.exists),
    expire: keys.expire,
    persist: keys.persist,
    ttl: keys.pttl,
    scan: ({ where = {}, count } = {}) => {
      const match = keyPattern.glob(where)
      if (match instanceof Unencodable) return Stream.fail(refusal(match))
      const found = keys.scanStream({ match, count }).pipe(
        Stream.map((key) => keyPattern.read(key, where) as Params | undefined),
        Stream.filter((params) => params !== undefined)
      )
      // `Partial` allows it, so it may be meant.
      const unset = Object.entries(where).find(([, value]) => value === undefined)?.[0]
      if (unset === undefined) return found
      return warning(found, `Redis: scan of "${pattern}": where.${unset} is undefined, so any ${unset} matches`)
    }
  }
  return allChecked(keyspace, {
    ...signatures,
    ...taking("scan", 0, "where count", { elsewhere: [keyPattern.names, 'the option "where"'] })
  })
}
