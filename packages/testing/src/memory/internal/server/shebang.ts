import { error } from "./refusals.ts"
import type { Bytes } from "./value.ts"

const knownFlags = new Set(["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"])

/** The flags in a script's `#!lua` line, if it has one. Throws a `Refusal` if the line is wrong. */
export const flagsOf = (body: Bytes): ReadonlySet<string> | undefined => {
  if (!body.startsWith("#!")) return undefined
  if (!body.includes("\n")) throw error("Invalid script shebang")
  const [engine, ...options] = body.slice(0, body.indexOf("\n")).trim().split(/\s+/)
  if (engine !== "#!lua") throw error(`Unexpected engine in script shebang: ${engine}`)
  const flags = options.flatMap((option) => {
    if (!option.startsWith("flags=")) throw error(`Unknown lua shebang option: ${option}`)
    return option === "flags=" ? [] : option.slice("flags=".length).split(",")
  })
  const odd = flags.find((flag) => !knownFlags.has(flag))
  if (odd !== undefined) throw error(`Unexpected flag in script shebang: ${odd}`)
  return new Set(flags)
}
