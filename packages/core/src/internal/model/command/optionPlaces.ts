import { Unencodable } from "../../ground/protocol/argument.ts"
import { CommandImpl } from "./command.ts"
import { type Accepted, isKeyword, isOptionsObject, judgeOptions, sameName, type Verdict } from "./optionSpelling.ts"

// Options that were put somewhere other than the object of options: in an entry, in another option, or after it.

type Members = Readonly<Record<string, unknown>>

/** The objects that a function takes besides its options. */
export interface Nested {
  /** The members of an argument, or of each of its items, by the argument's index. */
  readonly entries?: ReadonlyArray<readonly [at: number, Accepted]> | undefined
  /** The members of an option, by its name. */
  readonly inside?: ReadonlyArray<readonly [name: string, Accepted]> | undefined
}

const noOptions: Accepted = { names: [] }

/** A refusal outranks a warning. */
export const graver = (first: Verdict, second: Verdict): Verdict =>
  first instanceof Unencodable || !(second instanceof Unencodable) ? (first ?? second) : second

/** One of `names` that is `here`, has no meaning here, and is not also `there`, as it is when one object serves as both. */
const strayIn = (here: Members, own: Accepted, names: ReadonlyArray<string>, there: unknown): string | undefined => {
  for (const key of Object.keys(here)) {
    if (own.names.includes(key) || here[key] === undefined || sameName(key, own.names) !== undefined) continue
    const name = sameName(key, names)
    if (name !== undefined && (there as Members | undefined)?.[name] !== here[key]) return name
  }
  return undefined
}

const judgePart = (part: unknown, shape: Accepted, options: unknown, accepted: Accepted): Verdict => {
  if (!isOptionsObject(part)) return undefined
  const stray = strayIn(part, shape, accepted.names, options)
  const verdict = stray === undefined ? judgeOptions(part, shape) : undefined
  if (stray === undefined && verdict === undefined) return undefined
  const place = `in { ${shape.names.join(", ")} }`
  if (stray !== undefined) return new Unencodable(`"${stray}" goes in the object of options, not ${place}`)
  return verdict instanceof Unencodable ? new Unencodable(`${place} ${verdict.message}`) : `${place} ${verdict}`
}

export const judgeNested = (args: ReadonlyArray<unknown>, options: unknown, accepted: Accepted & Nested): Verdict => {
  const given = isOptionsObject(options) ? options : undefined
  let verdict: Verdict
  for (const [at, shape] of accepted.entries ?? []) {
    const argument = args[at]
    const stray = given && strayIn(given, accepted, shape.names, argument)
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

/** Callers such as `Array.map` pass arguments of their own, so only what looks like an option counts. */
export const judgeSurplus = (args: ReadonlyArray<unknown>, from: number, { names }: Accepted): Verdict => {
  let verdict: Verdict
  for (let index = from; index < args.length; index++) {
    const surplus = args[index]
    if (from > 1 && typeof surplus === "string" && surplus.length < 32 && isKeyword(surplus)) {
      return new Unencodable(`it takes no more than ${from} arguments, so ${surplus.toUpperCase()} would be lost`)
    }
    if (surplus instanceof CommandImpl) {
      return new Unencodable(`the ${surplus.name} that follows would not run: use Redis.transaction or Redis.pipeline`)
    }
    if (typeof surplus === "function") verdict ??= "it takes no callback, so the function is never called"
    if (from > 1 && typeof surplus === "string") verdict ??= `it takes ${from} arguments, so the rest are ignored`
    if (!isOptionsObject(surplus)) continue
    const stray = strayIn(surplus, noOptions, names, undefined)
    if (stray !== undefined) return new Unencodable(`the options go in one object, so "${stray}" would be lost`)
    verdict = graver(verdict, judgeOptions(surplus, noOptions))
  }
  return verdict
}
