import type { AnyCommand } from "../../model/command/command.ts"
import { sortOptions } from "../../model/command/words.ts"

/** Reads whose reply can change while the key does not, so that the server would never say. */
const unsteady = /^(H?P?TTL|[HSVZ]RAND\w+|[HSZ]SCAN|TOUCH|XREAD|XPENDING|(OBJECT|MEMORY|XINFO) \w+)$/

/** Why the reply to a command cannot be kept. */
export const cacheObjection = (command: AnyCommand): string | undefined => {
  const { spec, traits, frame } = command
  if (traits?.members !== undefined) return "it is a transaction; cache its reads one by one"
  if (traits?.run !== undefined) return "it is more than one request"
  if (spec.script) return "the server cannot tell when a script's result changes"
  if (command.retry !== "read") return "it is not a read"
  if (command.keyIndexes.length === 0) return "it names no key, so the server would never say that its reply changed"
  if (spec.known && !spec.flags.has("readonly")) return "the server tracks only read-only commands"
  if (unsteady.test(spec.name)) return "its reply can change while its key does not"
  if (spec.name === "SORT_RO" && ["BY", "GET"].some((option) => sortOptions(frame).has(option))) {
    return "BY and GET read keys that the server does not track"
  }
  return undefined
}

/** Might the command have changed keys that it does not name? */
export const writesBlindly = ({ spec, keyIndexes }: AnyCommand): boolean =>
  keyIndexes.length === 0 && (spec.script || !spec.known || spec.flags.has("write"))
