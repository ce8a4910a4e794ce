import * as Effect from "effect/Effect"
import { isCommand } from "../Command.ts"
import { type Command, implOf } from "../internal/model/command/command.ts"
import { notACommand } from "../internal/model/command/refused.ts"
import { onceObjection } from "../internal/engine/index.ts"
import { Unencodable } from "../internal/ground/protocol/argument.ts"
import { ErrorReply } from "../internal/ground/protocol/reply.ts"

/** Ways to say when a command may be sent again. */
export interface Delivery {
  /**
   * Makes a write, or a transaction, safe to retry. The server records the reply atomically with the write, and a retry
   * gets that record. Scripts and blocking commands are refused with `InvalidArgument`; a read is left as it is.
   *
   * @example
   * const visits = yield* Redis.once(Redis.incr("visits"))
   */
  once<A>(command: Command<A>): Command<A>

  /**
   * Drops the reply. A convergent command such as DEL or SADD, whose second reply could differ, can then be sent again
   * after an unknown outcome. Errors still fail.
   */
  discard(command: Command<unknown>): Command<void>

  /** Your word that running the command twice does no harm, as for a script that you wrote to that end. */
  idempotent<A>(command: Command<A>): Command<A>
}

export const delivery: Delivery = {
  once(command) {
    if (!isCommand(command)) return notACommand("once")
    const impl = implOf(command)
    if (impl.retry === "read" || impl.traits?.once || impl.traits?.local) return command
    const objection = onceObjection(impl)
    if (objection === undefined) return impl.with({ retry: "idempotent", traits: { once: true, run: undefined } })
    const frame = [...impl.frame, new Unencodable(`Redis.once refuses it: ${objection}`)]
    return impl.with({ frame, traits: { run: undefined, withBody: undefined } })
  },

  discard(command) {
    if (!isCommand(command)) return notACommand("discard")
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
  },

  idempotent(command) {
    if (!isCommand(command)) return notACommand("idempotent")
    return command.retry === "read" ? command : implOf(command).with({ retry: "idempotent" })
  }
}
