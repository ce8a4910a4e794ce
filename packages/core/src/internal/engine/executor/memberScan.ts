import * as Effect from "effect/Effect"
import { argumentText } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { RedisError } from "../../model/errors.ts"
import type { Engine } from "../engine.ts"

/**
 * A page of SCAN under `Failover`. What has been scanned of one database says nothing of the next, which may not even
 * read the cursor. So a cursor is `member:cursor`, and one of another member starts the scan again.
 */
export const scanMember = (engine: Engine, command: AnyCommand): Effect.Effect<unknown, RedisError> => {
  const mark = `${engine.succession!.name}:`
  const given = argumentText(command.frame[1] ?? "")
  const end = given.lastIndexOf(":") + 1
  const cursor = end === 0 || given.slice(0, end) === mark ? given.slice(end) : "0"
  const marked = (reply: Reply): Reply => {
    if (!Array.isArray(reply) || !(typeof reply[0] === "string" || reply[0] instanceof Uint8Array)) return reply
    const next = argumentText(reply[0])
    if (next === "0") return reply
    return [typeof reply[0] === "string" ? mark + next : Buffer.from(mark + next), reply[1]]
  }
  const frame = end === 0 ? command.frame : command.frame.with(1, cursor)
  const page = command.with({ frame, decode: (reply) => command.decode(marked(reply)) })
  const sent = Effect.flatMap(engine.preparer.prepare(page), (prepared) => engine.send(prepared))
  return engine.unlessLeft(sent, () => scanMember(engine.serving, command))
}
