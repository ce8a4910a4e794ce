import { identity } from "effect/Function"
import { createHash, randomBytes } from "node:crypto"
import { type AnyCommand, CommandImpl, DecodeFailure } from "../../model/command/command.ts"
import { withScriptBody } from "../../model/command/scriptBody.ts"
import { slotOf, tagForSlot } from "../../model/command/slot.ts"
import { specNamed } from "../../model/command/table.ts"
import { type Argument, argumentText, type Unencodable } from "../../ground/protocol/argument.ts"
import { decodeAll } from "../../ground/protocol/decoder.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { onceScript } from "./onceScript.ts"

/** A record must outlive every retry, so a `once` has a deadline even where the policy sets none. */
export const maxOnceDeadline: number = 10 * 60 * 1000
/** How long a record outlives the deadline, for a request that the network held up. */
const recordMargin = 20_000
/** Lua cannot pass more values to one call. */
const maxArguments = 7900

/** Why `once` cannot promise the plain command's result, if it cannot. */
export const onceObjection = (command: AnyCommand): string | undefined => {
  const { spec, frame, traits } = command
  if (traits?.members !== undefined)
    return traits.members.map(onceObjection).find((objection) => objection !== undefined)
  if (spec.script)
    return `${spec.name} cannot run inside a script; make the script safe to repeat and use Redis.idempotent`
  if ((spec.blockTime?.(frame) ?? 0) > 0) return `${spec.name} blocks, which a script cannot`
  if (spec.flags.has("noscript") || spec.flags.has("admin")) return `the server does not allow ${spec.name} in a script`
  if (spec.name === "MIGRATE" || spec.name.startsWith("FLUSH") || spec.name === "SWAPDB") {
    return `${spec.name} is not atomic with a record in this database`
  }
  if (/^V(SIM|LINKS)$/.test(spec.name) && frame.some((word) => /^with(scores|attribs)$/i.test(argumentText(word)))) {
    return `a script loses the order of ${spec.name} WITHSCORES or WITHATTRIBS`
  }
  if (frame.length > maxArguments) return `a script can pass at most ${maxArguments} arguments`
  if (spec.known && (spec.arity < 0 ? frame.length < -spec.arity : frame.length !== spec.arity)) {
    return `${spec.name} has the wrong number of arguments`
  }
  if (
    spec.name.startsWith("BITFIELD") &&
    frame.some((word, at) => at > 1 && /^[iu](5[4-9]|6\d)$/i.test(argumentText(word)))
  ) {
    return "a script cannot hold a bit field of more than 53 bits exactly"
  }
  return undefined
}

const asDoubles = (reply: Reply): Reply => {
  if (Array.isArray(reply)) return reply.map(asDoubles)
  if (typeof reply !== "string" && !(reply instanceof Uint8Array)) return reply
  return Number(argumentText(reply).replace("inf", "Infinity"))
}
const asFlatMap = (reply: Reply): Reply => (Array.isArray(reply) ? reply.flat() : reply)

/** In RESP3, Lua loses the order of a map and the nils that end an array. These are read in RESP2 and converted. */
const fromResp2: ReadonlyMap<string, (reply: Reply) => Reply> = new Map([
  ["ZMSCORE", asDoubles],
  ["GEOPOS", asDoubles],
  ["GEOHASH", identity],
  ["VINFO", identity],
  ["XREAD", asFlatMap],
  ["XREADGROUP", asFlatMap]
])
const alikeInBoth = ["@string", "@list", "@set", "@hash", "@stream", "@bitmap", "@keyspace"]

const scriptProtocol = ({ spec }: AnyCommand, protocol: 2 | 3): 2 | 3 => {
  const alike = spec.name !== "HRANDFIELD" && spec.categories.some((category) => alikeInBoth.includes(category))
  return alike || fromResp2.has(spec.name) ? 2 : protocol
}

/** Wraps commands in the script that records their reply under a token, so that a retry gets the record. */
export class Once {
  /** Not from Effect's `Random`: two programs with one seed would take each other's records for their own. */
  private readonly client = randomBytes(12).toString("base64url")
  private readonly sha = createHash("sha1").update(onceScript).digest("hex")
  private runs = 0

  wrap(command: AnyCommand, deadline: number, protocol: 2 | 3, prefix: string, sendBody: boolean): AnyCommand {
    const members = command.traits?.members
    const parts = members ?? [command]
    const keys = command.keys
    const tail: Array<Argument | Unencodable> = [keys.length + 1, this.recordKey(keys[0], prefix), ...keys]
    tail.push(Math.ceil(deadline) + recordMargin)
    for (const part of parts) {
      tail.push(scriptProtocol(part, protocol), part.frame.length)
      for (const argument of part.frame) tail.push(argument)
    }
    const decode = (record: Reply): unknown => {
      if (!(record instanceof Uint8Array)) throw new DecodeFailure("the record of once is not a string")
      const replies = decodeAll(record, command.binary).map((reply, index) =>
        protocol === 3 ? (fromResp2.get(parts[index].spec.name)?.(reply) ?? reply) : reply
      )
      if (members !== undefined && replies.length === members.length) return command.decode(replies)
      if (replies[0] instanceof ErrorReply) throw replies[0]
      return command.decode(replies[0])
    }
    const wrapped = new CommandImpl(specNamed("EVALSHA"), ["EVALSHA", this.sha, ...tail], decode, true, "idempotent", {
      once: true,
      alias: command.traits?.alias ?? command.spec,
      withBody: ["EVAL", onceScript, ...tail],
      // The record comes last, so that errors name the command's own keys.
      keyIndexes: [...keys.map((_, index) => index + 4), 3]
    })
    return sendBody ? withScriptBody(wrapped) : wrapped
  }

  private recordKey(key: Argument | undefined, prefix: string): string {
    const token = `${this.client}:${(this.runs++).toString(36)}`
    const slot = slotOf(key ?? prefix + token)
    const name = `redwheel:once:{${tagForSlot(slot)}}:${token}`
    // A prefix with an unclosed brace would move the record to another slot.
    return slotOf(prefix + name) === slot ? prefix + name : name
  }
}
