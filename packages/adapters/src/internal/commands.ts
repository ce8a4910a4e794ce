/** Commands that take and give values as other clients do. */
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as Command from "#core/Command"
import { Redis } from "#core/Redis"
import * as Script from "#core/Script"

/** What a library may pass as an argument. */
export type Value = string | number | Uint8Array

/** The `Command` behind each method of `Methods`. */
export type CommandsFor<Methods> = {
  readonly [Name in keyof Methods]: Methods[Name] extends (...args: infer Args) => Promise<infer A>
    ? (...args: Args) => Command.Command<A>
    : never
}

export type AnyCommand = Command.Command<unknown>
type Builder = (...args: Array<unknown>) => AnyCommand

/** One method for each command of a table. The caller states their type, which cannot be followed through a loop. */
export const methodsOf = <Methods>(table: object, method: (build: Builder, name: string) => unknown): Methods =>
  Object.fromEntries(Object.entries(table).map(([name, build]) => [name, method(build, name)])) as Methods

/** Arrays are spread, and what is absent is an empty string. */
const wordsOf = (args: ReadonlyArray<unknown>): Array<string | Uint8Array> =>
  args.flat().map((arg) => (arg instanceof Uint8Array ? arg : String(arg ?? "")))

const plain = (reply: Command.Reply): unknown =>
  Array.isArray(reply) ? reply.map(plain) : typeof reply === "bigint" ? Number(reply) : reply

/** Any command, whose reply the caller knows to be an `A`. */
export const call = <A = unknown>(...args: ReadonlyArray<unknown>): Command.Command<A> =>
  Command.map(Redis.raw(wordsOf(args)), plain) as Command.Command<A>

/** A keyword with its operand, if there is one. */
export const option = (keyword: string, operand: Value | undefined): Array<Value> =>
  operand === undefined ? [] : [keyword, operand]

export const scanPage = (
  cursor: string | number,
  { MATCH, COUNT, TYPE }: ScanOptions = {}
): Command.Command<[cursor: string, keys: Array<string>]> =>
  call("SCAN", cursor, option("MATCH", MATCH), option("COUNT", COUNT), option("TYPE", TYPE))

/** Narrows a scan. */
export interface ScanOptions {
  readonly MATCH?: string | undefined
  readonly COUNT?: number | undefined
  readonly TYPE?: string | undefined
}

/** The keys of each page of a whole scan. */
export async function* scanPages(
  run: <A>(command: Command.Command<A>) => Promise<A>,
  options?: ScanOptions
): AsyncGenerator<Array<string>, void> {
  let cursor = "0"
  do {
    const page = await run(scanPage(cursor, options))
    cursor = page[0]
    yield page[1]
  } while (cursor !== "0")
}

/** A Lua script, as `defineCommand` takes it. */
export interface ScriptDefinition {
  readonly lua: string
  /** Without it, the first argument of each call is the number of keys. */
  readonly numberOfKeys?: number | undefined
  readonly readOnly?: boolean | undefined
}

/** Gives the command for one call, from its keys and arguments in one list. */
export type DefinedScript = (args: ReadonlyArray<unknown>) => AnyCommand

const Words = Schema.Array(Schema.Union([Schema.String, Schema.Uint8Array]))

export const defineScript = ({ lua, numberOfKeys, readOnly }: ScriptDefinition): DefinedScript => {
  const script = Script.make({ source: lua, keys: Words, args: Words, readOnly: readOnly === true })
  return (args) => {
    const words = wordsOf(args)
    const keyCount = numberOfKeys ?? Number(words.shift())
    return Command.map(script({ keys: words.slice(0, keyCount), args: words.slice(keyCount) }), plain)
  }
}

/** What became of one command of a batch. */
export type Outcome = [error: Error | null, reply: unknown]

/** MULTI and EXEC, with an `Outcome` for each command. */
export const transaction = (
  commands: ReadonlyArray<AnyCommand>,
  translate: (error: unknown) => Error
): Command.Command<Array<Outcome>> =>
  Command.map(Redis.transaction(commands, { mode: "result" }), (results) =>
    results.map((result) => (Result.isSuccess(result) ? [null, result.success] : [translate(result.failure), null]))
  )
