import type * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as D from "./decoders.ts"
import { keyword, type Part } from "./parts.ts"

// What the commands for operators share.

/** One connection, as the server sees it. */
export interface ClientInfo {
  readonly id: number
  /** The client's `host:port`. */
  readonly addr: string
  readonly name: Option.Option<string>
  readonly user: string
  readonly db: number
  readonly age: Duration.Duration
  readonly idle: Duration.Duration
  /** A letter for each flag, such as `b` for blocked. */
  readonly flags: string
  /** The last command, such as `client|list`. */
  readonly cmd: string
  /** Every field, under the server's name. */
  readonly fields: Readonly<Record<string, string>>
}

/** Whether memory is freed before the reply or in the background. The default is the server's. */
export interface FlushOptions {
  readonly mode?: "sync" | "async" | undefined
}

type Fields = Readonly<Record<string, string>>

export const flushMode = (options: FlushOptions = {}): Part => (options.mode === undefined ? [] : keyword(options.mode))

/** Rest arguments, or a single array. */
export const flattened = <A>(items: ReadonlyArray<A | ReadonlyArray<A>>): ReadonlyArray<A> =>
  items.flat() as ReadonlyArray<A>

export const texts: D.Decoder<ReadonlyArray<string>> = D.array(D.text)

export const secret: D.Decoder<Redacted.Redacted<string>> = (reply) => Redacted.make(D.text(reply))

/** Servers write an absent name as nil or as an empty string. */
export const optionalText: D.Decoder<Option.Option<string>> = (reply) =>
  Option.filter(D.option(D.text)(reply), (text) => text !== "")

export const lines: D.Decoder<ReadonlyArray<string>> = (reply) =>
  D.text(reply)
    .split(/\r?\n/)
    .filter((line) => line !== "")

/** Splits each entry at its first `separator`. The values of a repeated name become lines. */
const fieldsOf = (entries: ReadonlyArray<string>, separator: string): Fields => {
  const fields = new Map<string, string>()
  for (const entry of entries) {
    const at = entry.indexOf(separator)
    if (at <= 0 || entry.startsWith("#")) continue
    const [name, value] = [entry.slice(0, at), entry.slice(at + 1)]
    fields.set(name, fields.has(name) ? `${fields.get(name)}\n${value}` : value)
  }
  return Object.fromEntries(fields)
}

/** The `name:value` lines of INFO and CLUSTER INFO. */
export const report: D.Decoder<Fields> = (reply) => fieldsOf(lines(reply), ":")

/** Redis and Valkey each have their own words for the two roles. */
export const roleName: D.Decoder<"primary" | "replica"> = (reply) => {
  const name = D.text(reply)
  if (name === "master" || name === "primary") return "primary"
  return name === "slave" || name === "replica" ? "replica" : D.unexpected("a role", reply)
}

const clientFields = D.struct({
  id: D.integer,
  addr: D.text,
  name: optionalText,
  user: D.text,
  db: D.integer,
  age: D.duration(1000),
  idle: D.duration(1000),
  flags: D.text,
  cmd: D.text
})

/** One line of CLIENT LIST, which ACL LOG quotes too. */
export const clientInfo: D.Decoder<ClientInfo> = (reply) => {
  const fields = fieldsOf(D.text(reply).trim().split(" "), "=")
  return { ...clientFields(Object.entries(fields).flat()), fields }
}
