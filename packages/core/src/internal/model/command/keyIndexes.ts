import type { Arguments } from "../../ground/protocol/argument.ts"
import { numberAt, optionsOf, sortOptions, streamReadOptions } from "./words.ts"

type KeyFinder = (args: Arguments) => ReadonlyArray<number>

const none: ReadonlyArray<number> = []

/** From `first` to `last` inclusive, as far as the arguments go. */
const span = (args: Arguments, first: number, last: number, step = 1): ReadonlyArray<number> => {
  const indexes: Array<number> = []
  for (let index = first; index <= last && index < args.length; index += step) indexes.push(index)
  return indexes
}

/** The source key, and the one after the `STORE` at `store`. */
const withDestination = (args: Arguments, store: number): ReadonlyArray<number> =>
  store > 0 && store + 1 < args.length ? [1, store + 1] : span(args, 1, 1)

const geoRadius =
  (firstOption: number): KeyFinder =>
  (args) => {
    const options = optionsOf(args, firstOption, { STORE: 1, STOREDIST: 1 })
    return withDestination(args, Math.max(options.get("STORE") ?? 0, options.get("STOREDIST") ?? 0))
  }

const streamRead: KeyFinder = (args) => {
  const streams = streamReadOptions(args).get("STREAMS")
  return streams === undefined ? none : span(args, streams + 1, streams + (args.length - streams - 1) / 2)
}

/** The commands whose keys the server's table cannot place. */
const parsed: Readonly<Record<string, KeyFinder>> = {
  GEORADIUS: geoRadius(6),
  GEORADIUSBYMEMBER: geoRadius(5),
  MIGRATE: (args) => {
    const keys = optionsOf(args, 6, { AUTH: 1, AUTH2: 2, KEYS: Infinity }).get("KEYS")
    return keys === undefined ? span(args, 3, 3) : span(args, keys + 1, Infinity)
  },
  SORT: (args) => withDestination(args, sortOptions(args).get("STORE") ?? 0),
  SORT_RO: (args) => span(args, 1, 1),
  XREAD: streamRead,
  XREADGROUP: streamRead
}

const fromRule = (rule: string): KeyFinder => {
  if (rule.startsWith("#")) {
    const [countAt, step = 1] = rule.slice(1).split(":").map(Number)
    return (args) => span(args, countAt + 1, countAt + numberAt(args, countAt) * step, step)
  }
  const [first, last, step] = rule.split(":").map(Number)
  if (step !== undefined) return (args) => span(args, first, last < 0 ? args.length + last : last, step)
  const only = [first]
  return (args) => (first < args.length ? only : none)
}

/** Compiles a command's key rules, as the generated table spells them. */
export const keyFinder = (name: string, rules: ReadonlyArray<string>): KeyFinder => {
  if (rules.includes("?")) return parsed[name]
  if (rules.length === 0) return () => none
  const finders = rules.map(fromRule)
  return finders.length === 1 ? finders[0] : (args) => finders.flatMap((find) => find(args))
}
