import { argumentText } from "../../ground/protocol/argument.ts"
import type { AnyCommand } from "../command/command.ts"
import { slotOf } from "../command/slot.ts"
import type { Spec } from "../command/spec.ts"
import { numberAt } from "../command/words.ts"
import { isBlockingPop } from "./pops.ts"

/** Lua cannot pass more values to one call, and a batch's plan cannot count more. */
const maxArguments = 7900
const maxScriptArguments = 16_383
const maxScripts = 125

/** The server does not see the first line of a script that runs inside a batch, so it could not refuse another. */
const plainShebang = /^#!lua(?:[ \t]+flags=(?:(?:allow-(?:oom|stale|cross-slot-keys)|no-cluster),?)*)*[ \t]*\r?\n/i

/** In RESP3, Lua loses the order of a map and the nils that end an array, so these are read in RESP2 too. */
const keptInResp2 = /^(ZMSCORE|GEOPOS|GEOHASH|VINFO|XREAD|XREADGROUP)$/
const alikeInBoth = ["@string", "@list", "@set", "@hash", "@stream", "@bitmap", "@keyspace"]

interface Facts {
  /** Only the number of its arguments can stand in the way. */
  readonly simple: boolean
  readonly resp2: boolean
}

const known = new WeakMap<Spec, Facts>()

const factsOf = (spec: Spec): Facts => {
  let facts = known.get(spec)
  if (facts === undefined) {
    const { name, flags, categories } = spec
    const special = /^(BITFIELD|VSIM|VLINKS|MIGRATE|FLUSH|SWAPDB)/.test(name) || spec.blockTime !== undefined
    const alike = name !== "HRANDFIELD" && categories.some((category) => alikeInBoth.includes(category))
    facts = {
      simple: flags.has("write") && !special && !flags.has("noscript") && !flags.has("admin"),
      resp2: alike || keptInResp2.test(name)
    }
    known.set(spec, facts)
  }
  return facts
}

export const runsInResp2 = (spec: Spec): boolean => factsOf(spec).resp2

/** The source of a script, where the command has it. */
export const sourceOf = ({ spec, frame, traits }: AnyCommand): string | undefined => {
  const source = traits?.withBody?.[1] ?? (spec.name === "EVAL" || spec.name === "EVAL_RO" ? frame[1] : undefined)
  return source === undefined ? undefined : argumentText(source)
}

const scriptObjection = (command: AnyCommand): string | undefined => {
  const { spec, frame } = command
  const source = sourceOf(command)
  if (source === undefined) {
    return `${spec.name} does not carry its source; use Script, or make it safe to repeat and use Redis.idempotent`
  }
  if (/^#!.*\bno-writes\b/.test(source)) return "the script is declared not to write"
  if (source.startsWith("#!") && !plainShebang.test(source)) return "its first line names an unknown engine or flag"
  const keys = numberAt(frame, 2)
  if (!Number.isInteger(keys) || keys < 0 || keys > frame.length - 3) return "its number of keys is wrong"
  return frame.length > maxScriptArguments ? `it has more than ${maxScriptArguments} arguments` : undefined
}

const countObjection = ({ spec, frame }: AnyCommand): string | undefined => {
  if (frame.length > maxArguments) return `a script can pass at most ${maxArguments} arguments`
  const fits = !spec.known || (spec.arity < 0 ? frame.length >= -spec.arity : frame.length === spec.arity)
  return fits ? undefined : `${spec.name} has the wrong number of arguments`
}

const partObjection = (command: AnyCommand): string | undefined => {
  const { spec, frame } = command
  const has = (pattern: RegExp): boolean => frame.some((word, at) => at > 1 && pattern.test(argumentText(word)))
  if (spec.script) return scriptObjection(command)
  if ((spec.blockTime?.(frame) ?? 0) > 0) return `${spec.name} blocks, which a script cannot`
  if (spec.flags.has("noscript") || spec.flags.has("admin")) return `the server does not allow ${spec.name} in a script`
  if (/^(MIGRATE|FLUSH|SWAPDB)/.test(spec.name)) return `${spec.name} is not atomic with a record in this database`
  if (/^V(SIM|LINKS)$/.test(spec.name) && has(/^with(scores|attribs)$/i)) {
    return `a script loses the order of ${spec.name} WITHSCORES or WITHATTRIBS`
  }
  if (spec.name.startsWith("BITFIELD") && has(/^[iu](5[4-9]|6\d)$/i)) {
    return "a script cannot hold a bit field of more than 53 bits exactly"
  }
  return countObjection(command)
}

/** Why `once` cannot promise the plain command's result, if it cannot. */
export const onceObjection = (command: AnyCommand): string | undefined => {
  const members = command.traits?.members
  if (members === undefined) return isBlockingPop(command) ? undefined : partObjection(command)
  if (members.filter(({ spec }) => spec.script).length > maxScripts) return `it has more than ${maxScripts} scripts`
  return members.map(partObjection).find((objection) => objection !== undefined)
}

/** It may change what replicas hold. */
export const writesData = (command: AnyCommand): boolean => {
  const { spec, traits } = command
  if (spec.flags.has("write")) return true
  return (spec.script || !spec.known || traits?.members !== undefined) && command.retry !== "read"
}

/** A proxy sends each key of it to its own server, but a script to one server only. */
export const spansShards = (command: AnyCommand): boolean =>
  (command.traits?.members !== undefined || /^(MSET|DEL|UNLINK)$/.test(command.spec.name)) &&
  new Set(command.keys.map(slotOf)).size > 1

export const publishes = ({ spec }: AnyCommand): boolean => spec.name === "PUBLISH" || spec.name === "SPUBLISH"

/** Does `retry.once` apply to it? */
export const isCovered = (command: AnyCommand): boolean =>
  factsOf(command.spec).simple
    ? countObjection(command) === undefined
    : (writesData(command) || publishes(command)) && onceObjection(command) === undefined
