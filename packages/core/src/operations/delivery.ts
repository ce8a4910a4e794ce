import { isCommand } from "../Command.ts"
import { type Command, implOf } from "../internal/model/command/command.ts"
import { discard } from "../internal/model/command/discard.ts"
import { notACommand } from "../internal/model/command/refused.ts"
import { onceObjection } from "../internal/engine/index.ts"
import { Unencodable } from "../internal/ground/protocol/argument.ts"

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

  discard,

  idempotent(command) {
    if (!isCommand(command)) return notACommand("idempotent")
    return command.retry === "read" ? command : implOf(command).with({ retry: "idempotent" })
  }
}
