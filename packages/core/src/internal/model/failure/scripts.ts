import { argumentText } from "../../ground/protocol/argument.ts"
import type { ErrorReply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../command/command.ts"
import { mentions } from "../command/scriptBody.ts"
import type { Meaning } from "./table.ts"

const textOf = ({ traits, frame }: AnyCommand): string =>
  (traits?.withBody ?? frame).slice(1).map(argumentText).join(" ")

/** A function, or a script with a shebang, is refused before it starts. */
const startsUnchecked = (command: AnyCommand): boolean =>
  !command.spec.name.startsWith("FCALL") && !textOf(command).startsWith("#!")

/**
 * Does a refusal prove that a script did not run? It can raise any error after it has written, so only the server's
 * exact wording counts, and where even that could be the script's own, the server must be asked.
 */
export const judgeScript = (
  { code, message }: ErrorReply,
  meaning: Meaning,
  command: AnyCommand,
  sharded: boolean
): "refused" | "ran" | "doubtful" => {
  const { spec, traits } = command
  const words = meaning.wording?.exec(message)?.[0]
  if (words === undefined) return "ran"
  // It may have published before its first write stopped it.
  if (meaning.atFirstWrite && startsUnchecked(command) && /publish/i.test(textOf(command))) return "ran"
  if (spec.name.endsWith("_RO")) return "refused"
  if (meaning.probe !== undefined) {
    const sourceKnown = spec.name === "EVAL" || traits?.withBody !== undefined
    return sourceKnown && !mentions(command, code) ? "refused" : "doubtful"
  }
  const possible = meaning.clustered
    ? sharded && (code !== "TRYAGAIN" || command.keyIndexes.length > 1)
    : code !== "NOSCRIPT" || spec.name === "EVALSHA"
  return possible && !mentions(command, words) ? "refused" : "ran"
}
