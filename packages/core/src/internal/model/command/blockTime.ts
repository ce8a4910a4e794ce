import type { Arguments } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { numberAt, optionsOf, streamReadOptions, wordAt } from "./words.ts"

type BlockTime = (args: Arguments) => number

/** Where a command has its timeout, and in units of how many milliseconds. */
type Place = (args: Arguments) => readonly [index: number, unit: number] | undefined

const lastInSeconds: Place = (args) => [args.length - 1, 1000]
const firstInSeconds: Place = () => [1, 1000]
const lastInMillis: Place = (args) => [args.length - 1, 1]

const blockOption =
  (optionsIn: typeof streamReadOptions): Place =>
  (args) => {
    const block = optionsIn(args).get("BLOCK")
    return block === undefined ? undefined : [block + 1, 1]
  }

const places: Readonly<Record<string, Place>> = {
  BLMOVE: lastInSeconds,
  BLMPOP: firstInSeconds,
  BLPOP: lastInSeconds,
  BRPOP: lastInSeconds,
  BRPOPLPUSH: lastInSeconds,
  BZMPOP: firstInSeconds,
  BZPOPMAX: lastInSeconds,
  BZPOPMIN: lastInSeconds,
  "TS.READ": blockOption((args) => optionsOf(args, 3)),
  WAIT: lastInMillis,
  WAITAOF: lastInMillis,
  XREAD: blockOption(streamReadOptions),
  XREADGROUP: blockOption(streamReadOptions)
}

/** To the server 0 means for ever, and it refuses at once what is negative or not a number. */
const timeAt =
  (place: Place): BlockTime =>
  (args) => {
    const [index, unit] = place(args) ?? []
    const millis = index === undefined ? NaN : numberAt(args, index) * unit!
    return millis === 0 ? Infinity : millis > 0 ? Math.ceil(millis) : 0
  }

export const blockTimes: Readonly<Record<string, BlockTime | undefined>> = Object.fromEntries(
  Object.entries(places).map(([name, place]) => [name, timeAt(place)])
)

/** The arguments with another timeout, where sending them again and again waits for the same thing as sending them once. */
export const withBlockTime = (name: string, args: Arguments, millis: number): Arguments | undefined => {
  const [index, unit] = (Object.hasOwn(places, name) && places[name](args)) || []
  const fromNow = name === "TS.READ" || (name === "XREAD" && args.some((_, at) => wordAt(args, at) === "$"))
  // Servers round a fraction of a second down, and would take what is left of one millisecond for no limit.
  return index === undefined || fromNow ? undefined : args.with(index, Math.max(2, Math.ceil(millis)) / unit!)
}

/** The reply of a blocking command whose time ran out. */
export const isUnmet = (name: string, args: Arguments, reply: Reply): boolean => {
  if (!name.startsWith("WAIT")) return reply === null
  return [reply].flat().some((count, at) => Number(count) < numberAt(args, at + 1))
}
