import { argumentText } from "../../ground/protocol/argument.ts"
import type { AnyCommand } from "../command/command.ts"
import { wordAt } from "../command/words.ts"

// Two writes to one key may both have run before their replies were lost. Sending both again, in order, is right only
// where first, second, first, second leaves what first, second does.

/** What a write does, as far as that goes. Nothing may be replayed ahead of an `opaque` one. */
type Kind = "overwrite" | "expiry" | "script" | "opaque" | `one key: ${string}`

/** A write's kind, and its keys if it has several. */
export type Shape = Kind | `${Kind}\n${string}`

const kindOf = (command: AnyCommand): Kind => {
  const { spec, frame, traits } = command
  if (traits?.members !== undefined) {
    return traits.members.every((member) => kindOf(member) === "overwrite") ? "overwrite" : "opaque"
  }
  if (spec.script) return "script"
  if (/^(P?SETEX|MSET|DEL|UNLINK)$/.test(spec.name)) return "overwrite"
  const conditional = frame.some((_, at) => at > 2 && /^(NX|XX|GET|IF\w+)$/.test(wordAt(frame, at)))
  if (spec.name === "SET" && !conditional) return "overwrite"
  if (/^(P?EXPIRE(AT)?|PERSIST)$/.test(spec.name)) return "expiry"
  return spec.soleKey === 0 ? "opaque" : `one key: ${spec.name}`
}

export const shapeOf = (command: AnyCommand): Shape => {
  const kind = kindOf(command)
  const keys = [...new Set(command.keys.map(argumentText))]
  return kind === "opaque" || keys.length < 2 ? kind : `${kind}\n${JSON.stringify(keys.sort())}`
}

/** A stock server remembers so many of a producer's idempotency ids. */
const idsRemembered = 100

/** `isWithin` says whether the second comes fewer than so many commands after the first, on their key. */
export const mayReplay = (first: Shape, second: Shape, isWithin: (commands: number) => boolean): boolean =>
  // The second may never be sent again, and then the first must undo all of it or none.
  second.includes("\n")
    ? first === second
    : kindMayReplay(first.split("\n")[0], second) && (first !== "one key: XADD" || isWithin(idsRemembered))

const kindMayReplay = (first: string, second: string): boolean =>
  first !== "opaque" &&
  second !== "opaque" &&
  (first === second || first === "overwrite" || (first !== "script" && (second === "overwrite" || second === "expiry")))
