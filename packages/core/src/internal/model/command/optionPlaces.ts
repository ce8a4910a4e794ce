import { Unencodable } from "../../ground/protocol/argument.ts"
import { CommandImpl } from "./command.ts"
import {
  type Accepted,
  graver,
  isKeyword,
  isOptionsObject,
  judgeOptions,
  meantBy,
  type Members,
  quoted,
  sameName,
  type Verdict
} from "./optionSpelling.ts"

// Options that were put somewhere other than the object of options: in an entry, in another option, or after it.

/** The members of an object that is not the options. */
export interface Shape extends Accepted {
  /** It may be a row of the caller's data, whose other members can have any name. */
  readonly isRow?: boolean | undefined
}

/** The objects that a function takes besides its options. */
export interface Nested {
  /** The members of an argument, or of each of its items, by the argument's index. */
  readonly entries?: ReadonlyArray<readonly [at: number, Shape]> | undefined
  /** The members of an option, by its name. */
  readonly inside?: ReadonlyArray<readonly [name: string, Shape]> | undefined
}

const noOptions: Accepted = { names: [] }

/** One of `names` that is `here`, has no meaning here, and is not also `there`, as it is when one object serves as both. */
const strayIn = (here: Members, own: Shape, names: ReadonlyArray<string>, there: unknown): string | undefined => {
  for (const key of Object.keys(here)) {
    // In a row, only a flag that is on can be told from data.
    if (own.isRow ? here[key] !== true : here[key] === undefined) continue
    if (own.names.includes(key) || sameName(key, own.names) !== undefined) continue
    const name = sameName(key, names)
    if (name !== undefined && (there as Members | undefined)?.[name] === undefined) return name
  }
  return undefined
}

const placeOf = ({ names }: Shape): string => `in { ${names.join(", ")} }`

/** Other members are refused only where they stand for one that is missing. */
const judgeMembers = (part: Members, shape: Shape): Verdict => {
  let ignored: string | undefined
  for (const key of Object.keys(part)) {
    if (part[key] === undefined) continue
    if (shape.names.includes(key)) {
      const rival = shape.excludes?.[key]?.find((other) => part[other] !== undefined)
      if (rival !== undefined) return new Unencodable(`${placeOf(shape)} give "${key}" or "${rival}", not both`)
      continue
    }
    const meant = shape.isRow ? sameName(key, shape.names) : meantBy(key, shape.names, part)
    if (meant !== undefined && part[meant] === undefined) {
      return new Unencodable(`${placeOf(shape)} there is no option ${quoted(key)}: write "${meant}"`)
    }
    ignored = ignored === undefined ? quoted(key) : `${ignored} or ${quoted(key)}`
  }
  return ignored && `${placeOf(shape)} there is no option ${ignored}, so it is ignored`
}

const judgePart = (part: unknown, shape: Shape, options: unknown, accepted: Accepted): Verdict => {
  if (!isOptionsObject(part)) return undefined
  const stray = strayIn(part, shape, accepted.names, options)
  if (stray === undefined) return judgeMembers(part, shape)
  return new Unencodable(`"${stray}" goes in the object of options, not ${placeOf(shape)}`)
}

export const judgeNested = (args: ReadonlyArray<unknown>, options: unknown, accepted: Accepted & Nested): Verdict => {
  const given = isOptionsObject(options) ? options : undefined
  let verdict: Verdict
  for (const [at, shape] of accepted.entries ?? []) {
    const argument = args[at]
    const stray = given && !shape.isRow && strayIn(given, accepted, shape.names, argument)
    if (stray) return new Unencodable(`"${stray}" goes in { ${shape.names.join(", ")} }, not in the object of options`)
    for (const entry of Array.isArray(argument) ? argument : [argument]) {
      verdict = graver(verdict, judgePart(entry, shape, given, accepted))
    }
  }
  for (const [name, shape] of accepted.inside ?? []) {
    const stray = given && strayIn(given, accepted, shape.names, given[name])
    if (stray) return new Unencodable(`"${stray}" goes inside the option "${name}"`)
    verdict = graver(verdict, judgePart(given?.[name], shape, given, accepted))
  }
  return verdict
}

/** Without its filter a scan gives every key, and that may feed a delete. */
const lostFilter = (surplus: unknown, options: unknown, names: ReadonlyArray<string>): Verdict => {
  const filter = names.find((name) => name === "match" || name === "where")
  if (filter === undefined || (isOptionsObject(options) && options[filter] !== undefined)) return undefined
  const isFilter = isOptionsObject(surplus)
    ? Object.keys(surplus).some((key) => surplus[key] !== undefined && meantBy(key, [filter], {}))
    : typeof surplus === "string" || surplus instanceof RegExp
  return isFilter ? new Unencodable(`what follows the options would be lost: write "${filter}" in them`) : undefined
}

/** Callers such as `Array.map` pass arguments of their own, so only what looks like an option counts. */
export const judgeSurplus = (args: ReadonlyArray<unknown>, from: number, { names }: Accepted): Verdict => {
  // `flatMap` and `then` pass whatever came before, which is data.
  if (from === 0 && args.length === 1 && typeof args[0] === "object") {
    return isOptionsObject(args[0]) ? "it takes no arguments, so the object is ignored" : undefined
  }
  // `Record.map` passes a key as the second argument.
  const isPastCallers = from > 1 || names.length > 0
  let verdict: Verdict
  for (let index = from; index < args.length; index++) {
    const surplus = args[index]
    const filter = lostFilter(surplus, args[from - 1], names)
    if (filter !== undefined) return filter
    if (isPastCallers && typeof surplus === "string" && surplus.length < 32 && isKeyword(surplus)) {
      return new Unencodable(`it takes no more than ${from} arguments, so ${surplus.toUpperCase()} would be lost`)
    }
    if (surplus instanceof CommandImpl) {
      return new Unencodable(`the ${surplus.name} that follows would not run: use Redis.transaction or Redis.pipeline`)
    }
    if (typeof surplus === "function") verdict ??= "it takes no callback, so the function is never called"
    if (isPastCallers && typeof surplus === "string") verdict ??= `it takes ${from} arguments, so the rest are ignored`
    if (!isOptionsObject(surplus)) continue
    const stray = strayIn(surplus, noOptions, names, undefined)
    if (stray !== undefined) return new Unencodable(`the options go in one object, so "${stray}" would be lost`)
    verdict = graver(verdict, judgeOptions(surplus, noOptions))
  }
  return verdict
}
