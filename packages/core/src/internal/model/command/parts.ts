import * as DateTime from "effect/DateTime"
import { millisWithUnit } from "../config/duration.ts"
import { type Argument, frameOf, Unencodable } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { type Command, CommandImpl, type Traits } from "./command.ts"
import type { Decoder } from "./decoders.ts"
import { specNamed } from "./table.ts"
import type { DurationInput } from "../policy/model.ts"

/** Stands in for an empty list, with the reply that the command then has. */
class Local {
  readonly reply: Reply

  constructor(reply: Reply) {
    this.reply = reply
  }
}

/** What a command is written from. Arrays are flattened, so a list is never spread and an absent option is `[]`. */
export type Part = Argument | Unencodable | Local | ReadonlyArray<Part>

/** `name` is the table's: `GET`, `CLIENT LIST`. */
export type Build = <A>(name: string, parts: ReadonlyArray<Part>, decode: Decoder<A>) => Command<A>

export const builder =
  (binary: boolean): Build =>
  (name, parts, decode) => {
    const frame = name.includes(" ") ? name.split(" ") : frameOf(name)
    const local = flatten(parts, frame)
    const traits: Traits | undefined = local && { local }
    return new CommandImpl(specNamed(name), frame, decode, binary, undefined, traits)
  }

/** For a reply that is bytes whatever the codecs are, such as DUMP's. */
export const binaryCommand: Build = builder(true)

const flatten = (parts: ReadonlyArray<Part>, frame: Array<Argument | Unencodable>): Local | undefined => {
  let local: Local | undefined
  for (const part of parts) {
    if (Array.isArray(part)) local = flatten(part, frame) ?? local
    else if (part instanceof Local) local = part
    else frame.push((part as Argument | Unencodable | undefined) ?? new Unencodable("an argument is missing"))
  }
  return local
}

/** Lets one implementation stand for overloads whose result depends on their options. Annotate its parameters. */
export const overloaded = <Overloads>(implementation: (...args: never) => unknown): Overloads =>
  implementation as Overloads

/** The list. If it is empty, nothing is sent and the command decodes `reply`. */
export const orReply = (list: ReadonlyArray<Part>, reply: Reply): Part => (list.length > 0 ? list : new Local(reply))

/** The list, for a command that has no natural answer when it is empty. */
export const atLeastOne = (list: ReadonlyArray<Part>, what: string): Part =>
  list.length > 0 ? list : new Unencodable(`at least one ${what} is needed`)

/** The list after its length, as in `numkeys key…`, or nothing if it is empty. */
export const counted = (list: ReadonlyArray<Part>): ReadonlyArray<Part> => (list.length > 0 ? [list.length, list] : [])

/** Writes an object. Anything else is refused by its `shape`, since making a command must not throw. */
export const shaped = <A extends object>(input: unknown, shape: string, write: (input: A) => Part): Part =>
  typeof input === "object" && input !== null ? write(input as A) : new Unencodable(`expected ${shape}`)

/** `shaped`, for one object or an array of them. */
export const listOf = <A extends object>(
  input: unknown,
  shape: string,
  write: (item: A) => Part
): ReadonlyArray<Part> => Array.from(Array.isArray(input) ? input : [input], (item) => shaped(item, shape, write))

/** A choice such as `"left"`, as the server spells it. */
export const keyword = (choice: string): string => String(choice).toUpperCase()

/** Text, as from the environment, that means false and would count as true. */
export const saysNo = (value: unknown): boolean => typeof value === "string" && /^(false|no|off|0)$/i.test(value)

export const flag = (name: string, on: boolean | undefined): Part => {
  if (!on) return []
  return saysNo(on) ? new Unencodable(`the option for ${name} must be true or false, not text`) : name
}

/** `name value`, if there is a value. */
export function option(name: string, value: Part | undefined): Part
export function option<A>(name: string, value: A | undefined, encode: (value: A) => Part): Part
export function option(name: string, value: unknown, encode?: (value: unknown) => Part): Part {
  return value === undefined ? [] : [name, encode === undefined ? (value as Part) : encode(value)]
}

/** Refuses a number that has already lost digits. */
export const exact = (value: number | bigint): Part =>
  typeof value === "bigint" || Number.isSafeInteger(value)
    ? value
    : new Unencodable("the amount must be an integer, and a bigint from 2^53 on")

const toMillis = (input: DurationInput): number => Math.ceil(millisWithUnit(input))

/** Redis 8.6 answers SET twice when its digest is malformed, and every later reply would go to the wrong command. */
export const digest = (text: unknown): Part =>
  typeof text === "string" && /^[\da-f]{16}$/i.test(text) ? text : new Unencodable("a digest is 16 hexadecimal digits")

/** Whole milliseconds, rounded up so that a short duration never becomes 0. */
export const millis = (input: DurationInput): number | Unencodable => {
  const value = toMillis(input)
  return value > 0 && Number.isSafeInteger(value)
    ? value
    : new Unencodable('a duration must be positive and finite, such as "30 seconds"')
}

/** As `millis`, for a threshold such as an idle time, where zero has a meaning. */
export const millisOrZero = (input: DurationInput): number | Unencodable =>
  toMillis(input) === 0 && !Number.isNaN(input) ? 0 : millis(input)

/** As `millisOrZero`, rounded up to seconds. */
export const wholeSeconds = (input: DurationInput): number | Unencodable => {
  const value = millisOrZero(input)
  return typeof value === "number" ? Math.ceil(value / 1000) : value
}

/** How long to block, where the server takes 0 for no limit. */
export const blockMillis = (input: DurationInput): number | Unencodable => {
  const value = toMillis(input)
  if (value === Infinity) return 0
  return value > 0
    ? millis(input)
    : new Unencodable('a timeout must be a positive duration, or "Infinity" for no limit')
}

/** Some servers round 0.001 seconds down to 0, and so block for ever. */
export const blockSeconds = (input: DurationInput): number | Unencodable => {
  const value = blockMillis(input)
  return typeof value === "number" ? (value === 1 ? 2 : value) / 1000 : value
}

export const epochMillis = (time: DateTime.DateTime | Date): number | Unencodable => {
  const value = time instanceof Date ? time.getTime() : DateTime.isDateTime(time) ? DateTime.toEpochMillis(time) : NaN
  return value > 0 ? value : new Unencodable("a time must be a DateTime or a valid Date, after 1970")
}

/** The command that counts in seconds if that loses nothing, and otherwise its twin that counts in milliseconds. */
export const inSeconds = (
  value: number | Unencodable,
  name: string,
  millisName: string
): readonly [name: string, time: number | Unencodable] => {
  if (typeof value !== "number") return [name, value]
  return value % 1000 === 0 ? [name, value / 1000] : [millisName, value]
}
