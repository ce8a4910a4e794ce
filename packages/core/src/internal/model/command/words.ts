import { type Arguments, argumentText } from "../../ground/protocol/argument.ts"

/** Longer than any keyword, so a large value is never copied just to be compared. */
const maxWordLength = 64

/** The argument in upper case, or "" when it is absent or cannot be a keyword. */
export const wordAt = (args: Arguments, index: number): string => {
  const argument = args[index]
  const isText = typeof argument === "string" || argument instanceof Uint8Array
  return isText && argument.length <= maxWordLength ? argumentText(argument).toUpperCase() : ""
}

/** NaN when the argument is absent or not a number. */
export const numberAt = (args: Arguments, index: number): number => {
  const argument = args[index]
  return typeof argument === "number" ? argument : Number(argumentText(argument) || NaN)
}

/**
 * Walks the options from `start`, and gives where each last stands. `operands` says how many arguments an option takes,
 * so that an operand which spells a keyword is not taken for one. `Infinity` takes the rest.
 */
export const optionsOf = (
  args: Arguments,
  start: number,
  operands: Readonly<Record<string, number>> = {}
): ReadonlyMap<string, number> => {
  const found = new Map<string, number>()
  for (let index = start; index < args.length; index++) {
    const word = wordAt(args, index)
    found.set(word, index)
    index += operands[word] ?? 0
  }
  return found
}

export const sortOperands: Readonly<Record<string, number>> = { BY: 1, GET: 1, LIMIT: 2, STORE: 1 }

export const streamReadOptions = (args: Arguments): ReadonlyMap<string, number> =>
  optionsOf(args, 1, { GROUP: 2, COUNT: 1, BLOCK: 1, CLAIM: 1, STREAMS: Infinity })

export const sortOptions = (args: Arguments): ReadonlyMap<string, number> => optionsOf(args, 2, sortOperands)
