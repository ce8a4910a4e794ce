import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { invalidConfig, redisError } from "../errors.ts"
import { CommandImpl } from "./command.ts"
import { judgeNested, judgeSurplus, type Nested } from "./optionPlaces.ts"
import { type Accepted, graver, judgeOptions, type Verdict } from "./optionSpelling.ts"
import { refused } from "./refused.ts"

/** Where a function takes its options, and which. */
export interface Signature extends Accepted, Nested {
  /** Their index among the arguments. Without one it takes none, and no more arguments than it declares. */
  readonly at?: number | ((args: ReadonlyArray<unknown>) => number) | undefined
  readonly required?: boolean | undefined
  /** Other clients take a number in their place, and leaving them out asks for something else: `lpop(key, 0)`. */
  readonly changesForm?: boolean | undefined
  /** Its types let `Effect.forEach` and `Array.map` pass an index in their place. */
  readonly takesIndex?: boolean | undefined
  /** What to write for a number there that is no index. */
  readonly forNumber?: string | undefined
}

export type Signatures = Readonly<Record<string, Signature | undefined>>

/** Gives a Command, another Effect or a Stream. */
type Operation = (...args: Array<unknown>) => unknown

const maxWarnings = 1000
const warned = new Set<string>()

/** Logs each warning once in the life of the process. */
export const warnOnce = (warning: string): Effect.Effect<void> =>
  Effect.suspend(() => {
    if (warned.has(warning) || warned.size >= maxWarnings) return Effect.void
    warned.add(warning)
    return Effect.logWarning(warning)
  })

const refusing = (like: unknown, { message }: Unencodable): unknown => {
  if (like instanceof CommandImpl) return refused(like.name, message)
  const error = redisError({ _tag: "InvalidArgument", message })
  return Effect.isEffect(like) ? Effect.fail(error) : Stream.fail(error)
}

/** The same Command, Effect or Stream, which first logs the text if it has not been logged. */
export const warning = <A>(result: A, text: string): A => (warned.has(text) ? result : (withWarning(result, text) as A))

const withWarning = (result: unknown, text: string): unknown => {
  if (result instanceof CommandImpl) return result.with({ traits: { warning: text } })
  return Effect.isEffect(result)
    ? Effect.andThen(warnOnce(text), result)
    : Stream.unwrap(Effect.as(warnOnce(text), result as Stream.Stream<unknown>))
}

/**
 * Tells the index that `Effect.forEach` passes in place of the options from a number of the caller's own. Each run of
 * indexes counts up from 0, so a number is an index only if some run has got that far.
 */
const indexTracker = (): ((given: number) => boolean) => {
  let runsAt: Map<number, number> | undefined
  return (given) => {
    runsAt ??= new Map()
    const runs = runsAt.get(given) ?? 0
    if (runs === 0 && given !== 0) return false
    if (runs > 1) runsAt.set(given, runs - 1)
    else runsAt.delete(given)
    runsAt.set(given + 1, (runsAt.get(given + 1) ?? 0) + 1)
    return true
  }
}

/** The same function, except that no option is dropped in silence. */
export const checked = <F>(name: string, unchecked: F, signature: Signature): F => {
  const operation = unchecked as Operation
  const { at, required, takesIndex, forNumber, entries, inside } = signature
  const isIndex = indexTracker()
  const isLenient = !(required || signature.strict || signature.changesForm)
  /** An index, or what `wanted && { … }` leaves. */
  const meansNone = (options: unknown): boolean =>
    typeof options === "number" && at === 1 ? isIndex(options) : !options && options !== undefined
  const judge = (options: unknown): Verdict => {
    if (takesIndex && typeof options === "number") {
      return forNumber && `a number in place of the options is ignored; ${forNumber}`
    }
    return options === undefined && !required ? undefined : judgeOptions(options, signature)
  }
  const examine = (args: Array<unknown>): unknown => {
    const index = typeof at === "function" ? at(args) : at
    if (index !== undefined && isLenient && meansNone(args[index])) args[index] = undefined
    const options = index === undefined ? undefined : args[index]
    const nested = (entries ?? inside) && judgeNested(args, options, signature)
    const surplus = judgeSurplus(args, Math.max(operation.length, (index ?? -1) + 1), signature)
    const verdict = graver(graver(nested, judge(options)), surplus)
    if (verdict === undefined) return operation(...args)
    if (typeof verdict === "string") return warning(operation(...args), `Redis: ${name}: ${verdict}`)
    // What it gives without options shows which kind of value is to fail, and under what name.
    const harmless = Object.assign([...args], index === undefined ? {} : { [index]: {} })
    return refusing(operation(...harmless), verdict)
  }
  const plainLength = required || entries || typeof at === "function" ? -1 : (at ?? operation.length)
  return ((...args: Array<unknown>) => (args.length <= plainLength ? operation(...args) : examine(args))) as F
}

/** Puts `checked` around each function that has a signature. */
export const allChecked = <Operations extends object>(operations: Operations, signatures: Signatures): Operations => {
  const all = { ...operations } as Record<string, unknown>
  for (const name of Object.keys(all)) {
    const signature = signatures[name]
    if (signature !== undefined) all[name] = checked(name, all[name], signature)
  }
  return all as Operations
}

/** For a declaration, which is made once and never run: it throws `InvalidConfig`, or warns at once. */
export const checkDeclaration = (name: string, options: unknown, names: ReadonlyArray<string>): void => {
  const verdict = judgeOptions(options, { names })
  if (verdict instanceof Unencodable) throw invalidConfig(`${name}: ${verdict.message}`)
  if (verdict !== undefined) Effect.runFork(warnOnce(`Redis: ${name}: ${verdict}`))
}

/** The same signature for each of some functions. Both lists have spaces between their names. */
export const taking = (
  functions: string,
  at: Signature["at"],
  options: string,
  more?: Omit<Signature, "at" | "names">
): Signatures => {
  const signature: Signature = { at, names: options === "" ? [] : options.split(/\s+/), ...more }
  return Object.fromEntries(functions.split(/\s+/).map((name) => [name, signature]))
}
