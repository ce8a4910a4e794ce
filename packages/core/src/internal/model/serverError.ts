import * as Redacted from "effect/Redacted"
import { versionNeeded } from "./command/versions.ts"
import type { RedisError } from "./errors.ts"
import { type Arguments, argumentText } from "../ground/protocol/argument.ts"
import type { ErrorReply } from "../ground/protocol/reply.ts"

/** Servers cut an echoed argument short, at 128 characters. */
const echoLength = 128

/** The server's error as a reason, without the arguments that some errors echo, and with the version that it lacks. */
export const serverReason = (error: ErrorReply, args: Arguments): RedisError.Server => {
  let message = error.message.replace(/,? with args beginning with:.*$|(?<=longitude,latitude pair) .*$/s, "")
  if (/['"`]/.test(message)) {
    for (let index = 1; index < args.length; index++) {
      const argument = args[index]
      if (argument instanceof Uint8Array && argument.length > message.length) continue
      const value = Redacted.isRedacted(argument) ? Redacted.value(argument) : argumentText(argument)
      for (const echo of new Set([value, value.slice(0, echoLength)].map((text) => text.replace(/[\r\n]/g, " ")))) {
        if (echo === "" || !message.includes(echo)) continue
        for (const quote of "'\"`") message = message.replaceAll(quote + echo + quote, `${quote}…${quote}`)
      }
    }
  }
  const needed = versionNeeded(error.message, args)
  return { _tag: "Server", code: error.code, message: needed === undefined ? message : `${message} (${needed})` }
}
