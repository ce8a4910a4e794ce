import { parseArgs, type ParseArgsOptionsConfig } from "node:util"
import { restartFromSource, urlIn } from "./redwheel.ts"
import { messageOf } from "./worker.ts"

const common = {
  clients: { type: "string", short: "c" },
  against: { type: "string" },
  source: { type: "boolean" },
  save: { type: "boolean" },
  help: { type: "boolean", short: "h" }
} as const

const commonUsage = `      --against FOLDER run the build of Redwheel in that folder as one more client
      --source         run Redwheel from its source, not from dist
      --save           write bench/results/, and redraw the tables and charts in docs/`

const refuse = (message: string): never => {
  console.error(`${message} (see --help)`)
  process.exit(2)
}

const holdsBuild = (folder: string): boolean => {
  try {
    urlIn(folder, "redwheel")
    return true
  } catch {
    return false
  }
}

/** Reads a program's flags, and acts on `--help` and `--source`. */
export const start = <const Options extends ParseArgsOptionsConfig>(usage: string, options: Options) => {
  const parse = () => {
    try {
      return parseArgs({ options: { ...common, ...options } }).values
    } catch (error) {
      return refuse(messageOf(error))
    }
  }
  const flags = parse()
  const { help, source, save, clients, against } = flags as Partial<Record<keyof typeof common, unknown>>
  if (help) {
    console.log(`${usage}\n${commonUsage}`)
    process.exit(0)
  }
  if (save && clients !== undefined) refuse("--save needs every client in the same run, so leave out --clients")
  if (save && against !== undefined) refuse("--save keeps the figures of this build alone, so leave out --against")
  if (source) restartFromSource()
  if (typeof against === "string" && !holdsBuild(against)) refuse(`--against found no built Redwheel in "${against}"`)
  // Servers and workers are ended on "exit", which a signal would skip.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(1))
  return flags
}

/** The names in a comma-separated list, or all of them. A group stands for its members. */
export const choose = <Name extends string>(
  flag: string,
  list: string | undefined,
  names: ReadonlyArray<Name>,
  groups: Readonly<Record<string, ReadonlyArray<string>>> = {}
): ReadonlyArray<Name> => {
  if (list === undefined) return names
  const wanted = list.split(",").flatMap((name) => (Object.hasOwn(groups, name) ? groups[name] : name))
  const unknown = wanted.find((name) => !names.includes(name as Name))
  if (unknown !== undefined) refuse(`--${flag} has no "${unknown}"`)
  return names.filter((name) => wanted.includes(name))
}

export const positive = (flag: string, text: string): number =>
  Number(text) > 0 && Number(text) < Infinity ? Number(text) : refuse(`--${flag} takes a positive number`)
