import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import { type AnyCommand, DecodeFailure } from "./command.ts"
import type { Reason } from "../errors.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { serverReason } from "../serverError.ts"

/** Thrown by a decoder to fail its command for a reason of its own choice. */
export class Rejection {
  readonly reason: Reason

  constructor(reason: Reason) {
    this.reason = reason
  }
}

/** Why a command failed, from what its decoder threw. */
export const decodeReason = (command: AnyCommand, thrown: unknown): Reason => {
  if (thrown instanceof Rejection) return thrown.reason
  if (thrown instanceof ErrorReply) return serverReason(thrown, command.frame)
  // What a user's decoder throws may quote the value.
  const { message, path, keyIndex } =
    thrown instanceof DecodeFailure
      ? thrown
      : new DecodeFailure(`the decoder threw ${thrown instanceof Error ? thrown.name : typeof thrown}`)
  const named = command.keys[keyIndex]
  const key = named === undefined ? undefined : argumentText(named)
  const where =
    (key === undefined ? "" : ` for key "${key}"`) + (path.length > 0 ? ` at ${path.map(String).join(".")}` : "")
  return { _tag: "Decode", key, path, message: `the reply${where} does not decode: ${message}` }
}

/** An unconfirmed write has run, and its result may be the only copy of what it took. */
export const withResult = (
  reason: Reason,
  command: AnyCommand,
  held: { readonly reply: Reply } | undefined
): Reason => {
  if (reason._tag !== "Unconfirmed" || held === undefined) return reason
  const decoded = Result.try(() => command.decode(held.reply))
  return Result.isSuccess(decoded) ? { ...reason, result: Redacted.make(decoded.success) } : reason
}
