import * as Effect from "effect/Effect"
import { ErrorReply } from "../../ground/protocol/reply.ts"
import { type Command, CommandImpl, implOf } from "./command.ts"
import { notACommand } from "./refused.ts"

/** `Redis.discard`. */
export const discard = (command: Command<unknown>): Command<void> => {
  if (!(command instanceof CommandImpl)) return notACommand("discard")
  const impl = implOf(command)
  const run = impl.traits?.run
  return impl.with({
    decode: (reply) => {
      // A transaction's errors are inside its reply.
      const failure = Array.isArray(reply) && impl.traits?.members && reply.find((item) => item instanceof ErrorReply)
      if (failure || (reply === null && impl.traits?.members)) impl.decode(reply)
    },
    ...(impl.retry === "convergent" && { retry: "idempotent" }),
    ...(run && { traits: { run: (executor) => Effect.asVoid(run(executor)) } })
  })
}
