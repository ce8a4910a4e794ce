import type { Arguments } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { keyFinder } from "./keyIndexes.ts"
import type { Spec } from "./spec.ts"
import { specNamed, specOf } from "./table.ts"
import { wordAt } from "./words.ts"

/** What a server says of a command that the table lacks: its Spec, for some arguments. */
export type Description = (args: Arguments) => Spec

const texts = (list: Reply | undefined): Array<string> => (Array.isArray(list) ? list.map(String) : [])

const specFrom = (name: string, entry: ReadonlyArray<Reply>): Spec => {
  const [, , flagNames, first, last, step, categories] = entry
  const flags = new Set(texts(flagNames))
  return {
    // It stays unsafe: modules call some commands read-only that move a cursor or change a setting.
    ...specNamed(name),
    flags,
    categories: texts(categories),
    keyIndexes: keyFinder(name, Number(first) > 0 ? [`${first}:${last}:${Math.max(1, Number(step))}`] : []),
    // Which argument is its timeout cannot be known, so only the server ends the wait.
    blockTime: flags.has("blocking") ? () => Infinity : undefined
  }
}

/** Reads the reply to `COMMAND INFO name`. Gives nothing if the server lacks the command. */
export const descriptionFrom = (name: string, reply: Reply): Description | undefined => {
  const entry: Reply | undefined = Array.isArray(reply) ? reply[0] : undefined
  if (!Array.isArray(entry)) return undefined
  // A command that `rename-command` renamed is described under its real name.
  const realName = String(entry[0])
  if (specNamed(realName).known) return (args) => specOf([realName, ...args.slice(1, 2)])
  const whole = specFrom(name, entry)
  const subcommands = new Map<string, Spec>()
  for (const part of Array.isArray(entry[9]) ? entry[9] : []) {
    if (Array.isArray(part)) subcommands.set(String(part[0]).split("|").at(-1)!.toUpperCase(), specFrom(name, part))
  }
  return (args) => subcommands.get(wordAt(args, 1)) ?? whole
}
