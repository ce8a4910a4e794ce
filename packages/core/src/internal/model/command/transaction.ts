import * as Result from "effect/Result"
import { type AnyCommand, CommandImpl, DecodeFailure } from "./command.ts"
import { refused } from "./refused.ts"
import { withScriptBody } from "./scriptBody.ts"
import type { RetryClass } from "./spec.ts"
import { specNamed } from "./table.ts"
import { redisError } from "../errors.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { decodeReason, Rejection } from "./decodeReason.ts"

/**
 * Repeating several writes is not repeating each: one may feed another. Only plain overwrites commute with their own
 * repetition, and any read beside a write may answer differently the second time.
 */
const classOf = (members: ReadonlyArray<AnyCommand>): RetryClass => {
  const writes = members.filter((member) => member.retry !== "read")
  if (writes.length === 0) return "read"
  const overwrites = writes.every(
    ({ retry, spec }) => retry === "idempotent" && /^(P?SETEX|M?SET|HMSET)$/.test(spec.name)
  )
  if (writes.length > 1 && !overwrites) return "unsafe"
  return writes[0].retry === "idempotent" && writes.length < members.length ? "convergent" : writes[0].retry
}

const objection = (member: AnyCommand): string | undefined => {
  if (!(member instanceof CommandImpl)) return "a transaction takes commands, not other Effects"
  if (member.traits?.members !== undefined) return "a transaction cannot hold another"
  if (member.traits?.once) return "wrap the whole transaction in Redis.once, not one of its commands"
  if (member.traits?.confirm) return "wrap the whole transaction in Redis.confirmed, not one of its commands"
  return undefined
}

/** MULTI, the commands and EXEC as one command. With `each`, a command's failure is its own `Result`. */
export const makeTransaction = (given: ReadonlyArray<AnyCommand>, each: boolean): AnyCommand => {
  const traits = { alias: specNamed("MULTI"), keyIndexes: [] }
  if (!Array.isArray(given)) return refused("MULTI", "a transaction takes one array of commands")
  const problem = Array.from(given, objection).find((text) => text !== undefined)
  if (problem !== undefined) return refused("MULTI", problem)
  const commands: Array<AnyCommand> = [...given]
  const members = commands.filter((command) => command.traits?.local === undefined).map(withScriptBody)
  const binary = members.some((member) => member.binary)

  const decodeOne = (command: AnyCommand, reply: Reply, index: number): unknown => {
    try {
      if (reply instanceof ErrorReply) throw reply
      const value = command.decode(binary && !command.binary ? asText(reply) : reply)
      return each ? Result.succeed(value) : value
    } catch (thrown) {
      const reason = decodeReason(command, thrown)
      if (each) return Result.fail(redisError(reason, { command: command.name, attempts: 1, outcome: "Executed" }))
      const message = `${reason.message} (${command.name}, at index ${index}; the other commands ran)`
      throw new Rejection({ ...reason, message })
    }
  }
  const decode = (replies: Reply): unknown => {
    if (replies === null) throw new Rejection({ _tag: "Conflict", message: "a watched key changed" })
    if (!Array.isArray(replies) || replies.length !== members.length)
      throw new DecodeFailure("EXEC did not answer each command")
    let next = 0
    return commands.map((command, index) => {
      const local = command.traits?.local
      return decodeOne(command, local === undefined ? replies[next++] : local.reply, index)
    })
  }
  const local = members.length === 0 ? { reply: [] } : undefined
  return new CommandImpl(specNamed("EXEC"), ["EXEC"], decode, binary, classOf(members), { ...traits, members, local })
}

const asText = (reply: Reply): Reply => {
  if (reply instanceof Uint8Array) return argumentText(reply)
  return Array.isArray(reply) ? reply.map(asText) : reply
}
