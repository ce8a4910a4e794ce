import type { Arguments } from "../../ground/protocol/argument.ts"
import type { AnyCommand } from "./command.ts"
import { wordAt } from "./words.ts"

/** A stream that XREAD is to read from its end: `$` for what comes after the last entry, and `+` for that too. */
export interface StreamEnd {
  readonly keyAt: number
  readonly idAt: number
}

const maxSequence = 2n ** 64n - 1n

/** The ends in a blocking XREAD. Each send would find them anew, and skip what came in between. */
export const streamEnds = ({ spec, frame }: AnyCommand): ReadonlyArray<StreamEnd> => {
  if (spec.name !== "XREAD" || !(spec.blockTime!(frame) > 0)) return []
  const keys = spec.keyIndexes(frame)
  const ends = keys.map((keyAt) => ({ keyAt, idAt: keyAt + keys.length }))
  return ends.filter(({ idAt }) => ["$", "+"].includes(wordAt(frame, idAt)))
}

/** The id that an end stands for, given the id of the stream's last entry if it has one. */
export const idAtEnd = (frame: Arguments, { idAt }: StreamEnd, lastId: string | undefined): string => {
  if (lastId === undefined) return "0-0"
  if (wordAt(frame, idAt) === "$") return lastId
  const [millis, sequence] = lastId.split("-").map(BigInt)
  return sequence > 0n ? `${millis}-${sequence - 1n}` : `${millis - 1n}-${maxSequence}`
}
