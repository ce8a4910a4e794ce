import type { Spec } from "../command/spec.ts"
import { specNamed } from "../command/table.ts"
import type { CommandInput } from "./model.ts"

/**
 * The ACL categories of Redis 8 and Valkey 8, weakest first. The rank is fixed, rather than the order of writing,
 * because tools that carry JSON sort its keys.
 */
export const categories: ReadonlyArray<string> = (
  "@read @write @fast @slow @keyspace @string @list @hash @set @sortedset @bitmap @hyperloglog @geo @stream " +
  "@pubsub @connection @transaction @scripting @dangerous @admin @blocking"
).split(" ")

export const commandNamePattern: string = "^[A-Za-z_][\\w.:-]*([ |][\\w.-]+)?$"
const commandName = new RegExp(commandNamePattern)

/** A key of `commands` as specs spell it, or `undefined` when it is neither a category nor a possible name. */
export const normalSelector = (key: string): string | undefined => {
  if (key.startsWith("@")) return categories.find((category) => category === key.toLowerCase())
  return commandName.test(key) ? key.toUpperCase().replace("|", " ") : undefined
}

/** The entries that apply to a command, weakest first: its categories, its container, its name. */
export const entriesFor = (
  commands: Readonly<Record<string, CommandInput>>,
  spec: Pick<Spec, "name" | "categories">
): Array<CommandInput> => {
  const keys = categories.filter((category) => spec.categories.includes(category))
  return [...keys, ...new Set([spec.name.split(" ")[0], spec.name])]
    .filter((key) => Object.hasOwn(commands, key))
    .map((key) => commands[key])
}

/** Probably a slip, though a newer server may know it. The commands of modules, such as JSON.GET, are not in the table. */
export const isUnknownName = (selector: string): boolean => !/^@|\./.test(selector) && !specNamed(selector).known
