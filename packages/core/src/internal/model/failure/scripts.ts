import type { ErrorReply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../command/command.ts"
import { mentions } from "../command/scriptBody.ts"
import type { Meaning } from "./table.ts"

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
  // A replica lets a script publish, and stops it only at its first write.
  const started = code === "READONLY" && message.includes(" script: ")
  if (started && (mentions(command, "publish") || mentions(command, "PUBLISH"))) return "ran"
  // The script of `once` raises nothing after writing.
  if (traits?.once === true) return "refused"
  if (meaning.wording?.test(message) !== true) return "ran"
  if (spec.name.endsWith("_RO")) return "refused"
  if (meaning.stops !== undefined && !meaning.clustered) {
    const sourceKnown = spec.name === "EVAL" || traits?.withBody !== undefined
    return sourceKnown && !mentions(command, code) ? "refused" : "doubtful"
  }
  const possible = meaning.clustered
    ? sharded && (code !== "TRYAGAIN" || command.keyIndexes.length > 1)
    : code !== "NOSCRIPT" || spec.name === "EVALSHA"
  return possible && !mentions(command, message) ? "refused" : "ran"
}
