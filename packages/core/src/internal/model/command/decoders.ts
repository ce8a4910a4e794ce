import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { asBuffer } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { DecodeFailure } from "./command.ts"

// Each decoder takes the RESP2 and the RESP3 form of a reply, and bytes wherever it takes text.

/** Throws `DecodeFailure`. */
export type Decoder<A> = (reply: Reply) => A

type Decoded<Decoders> = { readonly [K in keyof Decoders]: Decoders[K] extends Decoder<infer A> ? A : never }

const kindOf = (reply: Reply): string => {
  if (reply === null) return "nil"
  if (reply instanceof ErrorReply) return `the error ${reply.code}`
  if (reply instanceof Uint8Array) return "a string"
  return Array.isArray(reply) ? `an array of ${reply.length}` : `a ${typeof reply}`
}

export const unexpected = (expected: string, reply: Reply): never => {
  throw new DecodeFailure(`expected ${expected}, but the server sent ${kindOf(reply)}`)
}

/** Decodes one part of a reply, and puts `step` in the path of its failure. */
export const at = <A>(step: PropertyKey, decode: Decoder<A>, reply: Reply): A => {
  try {
    return decode(reply)
  } catch (failure) {
    if (!(failure instanceof DecodeFailure)) throw failure
    throw new DecodeFailure(failure.message, [step, ...failure.path], failure.keyIndex)
  }
}

/** Decodes what came from the command's key number `keyIndex`, and names that key in its failure. */
const fromKey = <A>(keyIndex: number, decode: Decoder<A>, reply: Reply): A => {
  try {
    return decode(reply)
  } catch (failure) {
    if (!(failure instanceof DecodeFailure)) throw failure
    throw new DecodeFailure(failure.message, failure.path, keyIndex)
  }
}

export const untyped: Decoder<Reply> = (reply) => reply

export const text: Decoder<string> = (reply) => {
  if (typeof reply === "string") return reply
  if (!(reply instanceof Uint8Array)) return unexpected("a string", reply)
  try {
    return asBuffer(reply).toString()
  } catch {
    throw new DecodeFailure("the value is too long for a string: read it with Redis.bytes")
  }
}

export const bytes: Decoder<Uint8Array> = (reply) => (reply instanceof Uint8Array ? reply : Buffer.from(text(reply)))

/** A status such as OK, which says nothing beyond success. */
export const ok: Decoder<void> = (reply) => void text(reply)

export const bigint: Decoder<bigint> = (reply) => {
  if (typeof reply === "bigint") return reply
  const digits = typeof reply === "number" ? String(reply) : text(reply)
  return /^-?\d+$/.test(digits) ? BigInt(digits) : unexpected("an integer", reply)
}

export const integer: Decoder<number> = (reply) => {
  if (Number.isSafeInteger(reply)) return reply as number
  const number = Number(bigint(reply))
  if (Number.isSafeInteger(number)) return number
  throw new DecodeFailure("the integer is too large for a number: ask for a bigint, with { bigint: true } or Redis.raw")
}

/** For the commands that take `{ bigint: true }`. */
export const counter = (options: { readonly bigint?: boolean | undefined } | undefined): Decoder<number | bigint> =>
  options?.bigint ? bigint : integer

export const double: Decoder<number> = (reply) => {
  if (typeof reply === "number" || typeof reply === "bigint") return Number(reply)
  const written = text(reply)
  const number = Number(written.replace(/inf$/i, "Infinity") || NaN)
  return Number.isNaN(number) && !/^[+-]?nan/i.test(written) ? unexpected("a number", reply) : number
}

export const boolean: Decoder<boolean> = (reply) => (typeof reply === "boolean" ? reply : integer(reply) !== 0)

/** Nil is false, and anything else true. */
export const present: Decoder<boolean> = (reply) => reply !== null

export const map =
  <A, B>(decode: Decoder<A>, f: (value: A) => B): Decoder<B> =>
  (reply) =>
    f(decode(reply))

export const option =
  <A>(decode: Decoder<A>): Decoder<Option.Option<A>> =>
  (reply) =>
    reply === null ? Option.none() : Option.some(decode(reply))

/** As `option`, where a number such as -1 stands for none too. */
export const optionUnless = <A>(absent: number, decode: Decoder<A>): Decoder<Option.Option<A>> => {
  const orNil = option(decode)
  return (reply) => orNil(reply === absent ? null : reply)
}

/** Names the integer codes of a reply. */
export const code =
  <const A>(names: Readonly<Record<number, A>>): Decoder<A> =>
  (reply) =>
    names[integer(reply)] ?? unexpected("a known code", reply)

export const items: Decoder<ReadonlyArray<Reply>> = (reply) =>
  Array.isArray(reply) ? reply : unexpected("an array", reply)

/** Nil is empty, as when LPOP with a count finds no list. */
export const array =
  <A>(decode: Decoder<A>): Decoder<ReadonlyArray<A>> =>
  (reply) =>
    reply === null ? [] : items(reply).map((item, index) => at(index, decode, item))

/** One item for each of the command's keys. */
export const perKey =
  <A>(decode: Decoder<A>): Decoder<ReadonlyArray<A>> =>
  (reply) =>
    items(reply).map((item, index) => fromKey(index, decode, item))

/** An array read by position into an object, in the order of `decoders`. Items that a server lacks are nil. */
export const positional = <Decoders extends Readonly<Record<string, Decoder<unknown>>>>(
  decoders: Decoders
): Decoder<Decoded<Decoders>> => {
  const parts = Object.entries(decoders)
  return (reply) => {
    const all = items(reply)
    const entries = parts.map(([name, decode], index) => [name, at(name, decode, all[index] ?? null)])
    return Object.fromEntries(entries) as Decoded<Decoders>
  }
}

/** A map's names and values in turn, whether it is flat or, as RESP3 has it for some commands, an array of pairs. */
const flatPairs: Decoder<ReadonlyArray<Reply>> = (reply) => {
  const all = reply === null ? [] : items(reply)
  const flat = Array.isArray(all[0]) ? all.flatMap(items) : all
  return flat.length % 2 === 0 ? flat : unexpected("pairs", reply)
}

export const rawPairs: Decoder<ReadonlyArray<readonly [Reply, Reply]>> = (reply) => {
  const flat = flatPairs(reply)
  return Array.from({ length: flat.length / 2 }, (_, index) => [flat[2 * index], flat[2 * index + 1]])
}

export const pairs =
  <K, V>(key: Decoder<K>, value: Decoder<V>): Decoder<ReadonlyArray<readonly [K, V]>> =>
  (reply) =>
    rawPairs(reply).map((pair, index) => [at(index, key, pair[0]), at(index, value, pair[1])])

export const scored =
  <A>(member: Decoder<A>): Decoder<ReadonlyArray<{ readonly member: A; readonly score: number }>> =>
  (reply) =>
    rawPairs(reply).map((pair, index) => ({ member: at(index, member, pair[0]), score: at(index, double, pair[1]) }))

/** It is filled while it has no prototype, so a field named `__proto__` is a field like any other. */
export const record =
  <V>(value: Decoder<V>, key: Decoder<string> = text): Decoder<Readonly<Record<string, V>>> =>
  (reply) => {
    const flat = flatPairs(reply)
    const fields: Record<string, V> = Object.create(null)
    for (let index = 0; index < flat.length; index += 2) {
      const name = at(index / 2, key, flat[index])
      fields[name] = at(name, value, flat[index + 1])
    }
    return Object.setPrototypeOf(fields, Object.prototype)
  }

const squashed = (name: string): string => name.replace(/[^a-z\d]/gi, "").toLowerCase()

/**
 * A map read by name into an object. `lastGeneratedId` finds `last-generated-id` and `last_generated_id`. Entries that
 * a server lacks are nil, and those not asked for are dropped.
 */
export const struct = <Decoders extends Readonly<Record<string, Decoder<unknown>>>>(
  decoders: Decoders
): Decoder<Decoded<Decoders>> => {
  const inOrder = positional(decoders)
  return (reply) => {
    const found = new Map(rawPairs(reply).map(([name, value]) => [squashed(text(name)), value]))
    return inOrder(Object.keys(decoders).map((name) => found.get(squashed(name)) ?? null))
  }
}

/** A count of `unitMillis`. */
export const duration =
  (unitMillis: number): Decoder<Duration.Duration> =>
  (reply) =>
    Duration.millis(double(reply) * unitMillis)

/** A count of `unitMillis` since the epoch. */
export const instant =
  (unitMillis: number): Decoder<DateTime.Utc> =>
  (reply) =>
    Option.getOrElse(DateTime.make(double(reply) * unitMillis), () => unexpected("a time that a Date can hold", reply))

/** The server answers -2 for what does not exist, and -1 for what never expires. */
const expiry =
  <A, Never>(decode: Decoder<A>, never: Never): Decoder<Option.Option<A | Never>> =>
  (reply) =>
    reply === -2 ? Option.none() : Option.some(reply === -1 ? never : decode(reply))

export const ttl = (unitMillis: number): Decoder<Option.Option<Duration.Duration>> =>
  expiry(duration(unitMillis), Duration.infinity)

export const expiryTime = (unitMillis: number): Decoder<Option.Option<DateTime.Utc | "never">> =>
  expiry(instant(unitMillis), "never" as const)

/** `[key, …rest]`, where the key is one of the command's `keys`. A failure in `rest` names that key. */
export const keyed =
  <K, A>(keys: ReadonlyArray<unknown>, key: Decoder<K>, rest: Decoder<A>): Decoder<{ readonly key: K } & A> =>
  (reply) => {
    const [name, ...others] = items(reply)
    const wanted = text(name)
    const index = keys.findIndex((given) => (given instanceof Uint8Array ? text(given) : given) === wanted)
    return { key: at("key", key, name), ...fromKey(Math.max(index, 0), rest, others) }
  }

/** `keyed` or nil, from the commands that pop from the first of several keys. */
export const popped = <K, A>(
  keys: ReadonlyArray<unknown>,
  key: Decoder<K>,
  rest: Decoder<A>
): Decoder<Option.Option<{ readonly key: K } & A>> => option(keyed(keys, key, rest))
