import { type Arguments, argumentText, asBuffer } from "../../ground/protocol/argument.ts"
import { type AnyCommand, CommandImpl } from "./command.ts"
import { specOf } from "./table.ts"

/** The EVAL behind an EVALSHA that knows its script. Batches send it, since a fallback would come out of order. */
export const withScriptBody = (command: AnyCommand): AnyCommand => {
  const { traits } = command
  if (traits?.withBody === undefined) return command
  const rest = { ...traits, withBody: undefined, alias: traits.alias ?? command.spec }
  return new CommandImpl(specOf(traits.withBody), traits.withBody, command.decode, command.binary, command.retry, rest)
}

/** An EVALSHA with the EVAL to fall back on. */
export const withSource = (command: AnyCommand, withBody: Arguments): AnyCommand => {
  const sourced = command.with({ traits: { withBody } })
  // If the script could answer NOSCRIPT itself, that answer would not tell whether it ran.
  return mentions(sourced, "NOSCRIPT") ? withScriptBody(sourced) : sourced
}

/** Is the text in the script's source or arguments, from where the script could have raised it? */
export const mentions = (command: AnyCommand, text: string): boolean =>
  (command.traits?.withBody ?? command.frame).some(
    (argument, index) =>
      index > 0 && (argument instanceof Uint8Array ? asBuffer(argument) : argumentText(argument)).includes(text)
  )
