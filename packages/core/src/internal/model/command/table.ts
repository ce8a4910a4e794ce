import type { Arguments } from "../../ground/protocol/argument.ts"
import { blockTimes } from "./blockTime.ts"
import { keyFinder } from "./keyIndexes.ts"
import { moduleRows } from "./modules.ts"
import { classifier } from "./retryClass.ts"
import type { Spec } from "./spec.ts"
import { rows } from "./table.generated.ts"
import { wordAt } from "./words.ts"

/** Names come from callers, so a loop over made-up ones must not grow the cache for ever. */
const maxUnknownSpecs = 1024

const known = new Map<string, Spec>()
const unknown = new Map<string, Spec>()
let modules: ReadonlyMap<string, string> | undefined
let containers: ReadonlySet<string> | undefined

const list = (text: string): Array<string> => (text === "" ? [] : text.split(" "))

const fromRow = (name: string, row: string | undefined): Spec => {
  const [arity, keys, flagNames, categories] = (row ?? "-1|||").split("|")
  const flags = new Set(list(flagNames))
  const keyIndexes = keyFinder(name, list(keys))
  return {
    name,
    known: row !== undefined,
    plain:
      row !== undefined &&
      !/^([HSZ]?SCAN|XREAD|RANDOMKEY|CLIENT SETNAME|EVALSHA(_RO)?|SCRIPT (LOAD|FLUSH))$/.test(name),
    arity: Number(arity),
    flags,
    categories: list(categories),
    script: /^(EVAL|EVALSHA|FCALL)(_RO)?$/.test(name),
    soleKey: /^\d+$/.test(keys) ? Number(keys) : 0,
    keyIndexes,
    retryClass: row === undefined ? () => "unsafe" : classifier(name, Number(arity), flags, keyIndexes),
    blockTime: blockTimes[name]
  }
}

const build = (name: string): Spec => {
  const spec = fromRow(name, rows[name] ?? (modules ??= new Map(moduleRows())).get(name))
  if (!spec.known && unknown.size >= maxUnknownSpecs) unknown.clear()
  const cache = spec.known ? known : unknown
  cache.set(name, spec)
  return spec
}

/** The Spec of `GET` or `CLIENT LIST`, in any letter case. A name that is not in the table is `unsafe` and keyless. */
export const specNamed = (name: string): Spec => {
  const exact = known.get(name)
  if (exact !== undefined) return exact
  const upper = name.toUpperCase()
  return known.get(upper) ?? unknown.get(upper) ?? build(upper)
}

/** Names reach errors and logs, so whatever does not look like one, such as a whole command line, is left out. */
const nameAt = (args: Arguments, index: number): string => {
  const word = wordAt(args, index)
  return /^[!-~]+$/.test(word) ? word : "?"
}

/** The Spec of the command, or subcommand, that the arguments start with. */
export const specOf = (args: Arguments): Spec => {
  containers ??= new Set(Object.keys(rows).flatMap((name) => name.split(" ").slice(0, -1)))
  const name = nameAt(args, 0)
  return specNamed(args.length > 1 && containers.has(name) ? `${name} ${nameAt(args, 1)}` : name)
}
