import { Unencodable } from "../../ground/protocol/argument.ts"
import { CommandImpl } from "./command.ts"
import { specNamed } from "./table.ts"

/** A command that fails with `InvalidArgument`, for callers whom the types did not stop. */
export const refused = (name: string, message: string): CommandImpl<never> =>
  new CommandImpl(specNamed(name), [name, new Unencodable(message)], () => undefined as never, false, "unsafe")

export const notACommand = (name: string): CommandImpl<never> =>
  refused(name.toUpperCase(), `Redis.${name} takes a command, not another Effect`)
