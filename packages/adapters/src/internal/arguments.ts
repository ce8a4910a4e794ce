/** What an adapter cannot pass on as it was meant, it refuses by name. */
import { invalid } from "./errors.ts"

/** Throws unless `argument` is fit. `subject` names it, and never quotes it. */
export type Check = (subject: string, argument: unknown) => void

export const refuse = (subject: string, problem: string): never => {
  throw invalid("InvalidArgument", `${subject} ${problem}`)
}

export const word: Check = (subject, argument) => {
  if (["string", "number", "bigint"].includes(typeof argument) || argument instanceof Uint8Array) return
  refuse(subject, `must be a string, a number or bytes, and is ${argument === null ? "null" : typeof argument}`)
}

export const words: Check = (subject, argument) => [argument].flat().forEach((each) => word(subject, each))

export const optional =
  (check: Check): Check =>
  (subject, argument) =>
    argument === undefined ? undefined : check(subject, argument)

/** Leaves the judgement to the server, or to the reader of a flag. */
export const anything: Check = () => {}

export const options = (known: Readonly<Record<string, Check>>): Check =>
  optional((subject, argument) => {
    if (typeof argument !== "object" || argument === null) return refuse(subject, "must be an object of options")
    for (const [name, value] of Object.entries(argument)) {
      if (value === undefined) continue
      if (!Object.hasOwn(known, name)) refuse(subject, `has the option "${name}", which is not supported`)
      known[name](`"${name}" in ${subject}`, value)
    }
  })

export const checkArguments = (method: string, checks: ReadonlyArray<Check>, args: ReadonlyArray<unknown>): void => {
  checks.forEach((check, at) => check(`argument ${at + 1} of ${method}`, args[at]))
  const extra = args.findIndex((argument, at) => at >= checks.length && argument !== undefined)
  if (extra !== -1) refuse(`argument ${extra + 1} of ${method}`, "is not supported")
}
