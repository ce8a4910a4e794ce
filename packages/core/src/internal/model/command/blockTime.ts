import type { Arguments } from "../../ground/protocol/argument.ts"
import { numberAt, optionsOf, streamReadOptions } from "./words.ts"

type BlockTime = (args: Arguments) => number

/** To the server 0 means for ever, and it refuses at once what is negative or not a number. */
const limit = (millis: number): number => (millis === 0 ? Infinity : millis > 0 ? Math.ceil(millis) : 0)

const lastInSeconds: BlockTime = (args) => limit(numberAt(args, args.length - 1) * 1000)
const firstInSeconds: BlockTime = (args) => limit(numberAt(args, 1) * 1000)
const lastInMillis: BlockTime = (args) => limit(numberAt(args, args.length - 1))

const blockOption =
  (optionsIn: typeof streamReadOptions): BlockTime =>
  (args) => {
    const block = optionsIn(args).get("BLOCK")
    return block === undefined ? 0 : limit(numberAt(args, block + 1))
  }

export const blockTimes: Readonly<Record<string, BlockTime | undefined>> = {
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
