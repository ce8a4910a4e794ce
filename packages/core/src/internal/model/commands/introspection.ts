import type { Option } from "effect/Option"
import { texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { option } from "../command/parts.ts"
import type { Argument } from "../../ground/protocol/argument.ts"
import type { Exclusive, Many, Types } from "./types.ts"

/** How the server finds some of a command's keys. */
export interface KeySpec {
  readonly notes: Option<string>
  readonly flags: ReadonlyArray<string>
  /** `index` or `keyword`, with its parameters under the server's names. */
  readonly beginSearch: KeySpecStep
  /** `range` or `keynum`, with its parameters under the server's names. */
  readonly findKeys: KeySpecStep
}

/** One step of a `KeySpec`. Its type is `unknown` where only the command itself can tell. */
export interface KeySpecStep {
  readonly type: string
  readonly spec: Readonly<Record<string, string | number>>
}

/** What the server knows of a command. */
export interface CommandInfo {
  /** Lower case, with `|` before a subcommand. */
  readonly name: string
  /** Counts the name, and is negative for "at least". */
  readonly arity: number
  readonly flags: ReadonlyArray<string>
  readonly firstKey: number
  readonly lastKey: number
  readonly keyStep: number
  readonly categories: ReadonlyArray<string>
  readonly tips: ReadonlyArray<string>
  readonly keySpecs: ReadonlyArray<KeySpec>
  readonly subcommands: ReadonlyArray<CommandInfo>
}

/** The documentation of one argument, or of a group of them. */
export interface ArgumentDocs {
  readonly name: string
  /** Such as `key`, `integer`, `pure-token`, `oneof` or `block`. */
  readonly type: string
  readonly displayText: Option<string>
  readonly keySpecIndex: Option<number>
  readonly token: Option<string>
  readonly summary: Option<string>
  readonly since: Option<string>
  readonly deprecatedSince: Option<string>
  readonly flags: ReadonlyArray<string>
  readonly arguments: ReadonlyArray<ArgumentDocs>
}

/** The documentation of a command. */
export interface CommandDocs {
  readonly summary: Option<string>
  readonly since: Option<string>
  readonly group: string
  readonly complexity: Option<string>
  readonly module: Option<string>
  readonly docFlags: ReadonlyArray<string>
  readonly deprecatedSince: Option<string>
  readonly replacedBy: Option<string>
  readonly history: ReadonlyArray<{ readonly version: string; readonly change: string }>
  readonly arguments: ReadonlyArray<ArgumentDocs>
  readonly subcommands: Readonly<Record<string, CommandDocs>>
}

/** Commands that describe the server's commands. A subcommand is named as in `config|get`. */
export interface IntrospectionCommands {
  /** Describes every command. */
  command(): Command<ReadonlyArray<CommandInfo>>
  /** How many commands there are. */
  commandCount(): Command<number>
  /** The documentation of some commands, or of all, by name. Unknown names are left out. */
  commandDocs(...names: Many<string>): Command<Readonly<Record<string, CommandDocs>>>
  /** The keys in a whole command, such as `["MSET", "a", 1]`. Fails if it has none. */
  commandGetkeys(args: ReadonlyArray<Argument>): Command<ReadonlyArray<string>>
  /** As `commandGetkeys`, with how each key is used. */
  commandGetkeysandflags(
    args: ReadonlyArray<Argument>
  ): Command<ReadonlyArray<{ readonly key: string; readonly flags: ReadonlyArray<string> }>>
  /** Describes some commands, or all. An unknown one is `None`. */
  commandInfo(...names: Many<string>): Command<ReadonlyArray<Option<CommandInfo>>>
  /** The names of all commands, or of those of a module, in an ACL category, or that match a glob pattern. */
  commandList(filter?: Exclusive<{ module: string; category: string; match: string }>): Command<ReadonlyArray<string>>
}

const maybeText = D.option(D.text)

const step: D.Decoder<KeySpecStep> = D.struct({
  type: D.text,
  spec: D.record((reply) => (typeof reply === "number" ? reply : D.text(reply)))
})

const info: D.Decoder<CommandInfo> = D.positional({
  name: D.text,
  arity: D.integer,
  flags: texts,
  firstKey: D.integer,
  lastKey: D.integer,
  keyStep: D.integer,
  categories: texts,
  tips: texts,
  keySpecs: D.array(D.struct({ notes: maybeText, flags: texts, beginSearch: step, findKeys: step })),
  subcommands: D.array((reply) => info(reply))
})

const described = { summary: maybeText, since: maybeText, deprecatedSince: maybeText }

const argumentDocs: D.Decoder<ArgumentDocs> = D.struct({
  name: D.text,
  type: D.text,
  ...described,
  displayText: maybeText,
  keySpecIndex: D.option(D.integer),
  token: maybeText,
  flags: texts,
  arguments: D.array((reply) => argumentDocs(reply))
})

const docs: D.Decoder<CommandDocs> = D.struct({
  ...described,
  group: D.text,
  complexity: maybeText,
  module: maybeText,
  docFlags: texts,
  replacedBy: maybeText,
  history: D.array(D.positional({ version: D.text, change: D.text })),
  arguments: D.array(argumentDocs),
  subcommands: D.record((reply) => docs(reply))
})

export const makeIntrospection = <T extends Types>({ command }: Codecs<T>): IntrospectionCommands => ({
  command: () => command("COMMAND", [], D.array(info)),
  commandCount: () => command("COMMAND COUNT", [], D.integer),
  commandDocs: (...names) => command("COMMAND DOCS", names, D.record(docs)),
  commandGetkeys: (args) => command("COMMAND GETKEYS", [args], texts),
  commandGetkeysandflags: (args) =>
    command("COMMAND GETKEYSANDFLAGS", [args], D.array(D.positional({ key: D.text, flags: texts }))),
  commandInfo: (...names) => command("COMMAND INFO", names, D.array(D.option(info))),
  commandList: ({ module, category, match } = {}) => {
    const filter = [option("MODULE", module), option("ACLCAT", category), option("PATTERN", match)].flat()
    return command("COMMAND LIST", filter.length > 0 ? ["FILTERBY", filter] : [], texts)
  }
})
