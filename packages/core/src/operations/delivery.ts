import * as Result from "effect/Result"
import { isCommand } from "../Command.ts"
import { type Command, implOf } from "../internal/model/command/command.ts"
import { discard } from "../internal/model/command/discard.ts"
import { notACommand } from "../internal/model/command/refused.ts"
import { onceObjection } from "../internal/model/once/coverage.ts"
import type { ConfirmInput } from "../internal/model/policy/model.ts"
import { decodeOverride } from "../internal/model/policy/schema.ts"
import type { Confirm } from "../internal/model/policy/settings.ts"
import { Unencodable } from "../internal/ground/protocol/argument.ts"

/** Ways to say when a command may be sent again. */
export interface Delivery {
  /**
   * Makes a write, a script or a transaction safe to retry. The server records the reply atomically with the write, and
   * after a lost reply the client reads that record. What it cannot record is refused with `InvalidArgument`; a read is
   * left as it is.
   *
   * @example
   * const visits = yield* Redis.once(Redis.incr("visits"))
   */
  once<A>(command: Command<A>): Command<A>

  /**
   * Lets a write succeed only when replicas have it. Otherwise it fails with `Unconfirmed`, though it ran. What is left
   * out comes from the policy's `confirm`, and `replicas` is 1 unless `fsync` is given. A read is left as it is.
   *
   * @example
   * yield* Redis.confirmed(Redis.once(Redis.incr("orders")), { replicas: 1 })
   */
  confirmed<A>(command: Command<A>, options?: ConfirmInput): Command<A>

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

  confirmed(command, options = {}) {
    if (!isCommand(command)) return notACommand("confirmed")
    const impl = implOf(command)
    const decoded = decodeOverride({ confirm: options }, "an option of Redis.confirmed")
    if (Result.isFailure(decoded)) {
      const frame = [...impl.frame, new Unencodable(decoded.failure.reason.message)]
      return impl.with({ frame, traits: { run: undefined, withBody: undefined } })
    }
    const given = Object.entries(decoded.success.confirm ?? {}).filter(([, value]) => value !== undefined)
    const confirm: Partial<Confirm> = { ...(!options.fsync && { replicas: 1 }), ...Object.fromEntries(given) }
    return impl.retry === "read" ? command : impl.with({ traits: { confirm } })
  },

  discard,

  idempotent(command) {
    if (!isCommand(command)) return notACommand("idempotent")
    return command.retry === "read" ? command : implOf(command).with({ retry: "idempotent" })
  }
}
