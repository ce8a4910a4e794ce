import * as Effect from "effect/Effect"
import { type AnyCommand, decodeReason, type Reason, redisError } from "#core/model"
import type { Node, Placement, Request } from "#core/routing"
import type { Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"

type Pick = (request: Request) => Node | Reason | undefined

/** Routes a keyless command by a function. Unlike a fixed node, it is asked again when the topology changes. */
export class Aim implements Placement {
  readonly node = undefined
  /** The last choice, which is the node that answered. */
  picked: Node | undefined = undefined
  private readonly choose: Pick

  constructor(choose: Pick) {
    this.choose = choose
  }

  pick(request: Request): Node | Reason | undefined {
    const target = this.choose(request)
    this.picked = target === undefined || "_tag" in target ? undefined : target
    return target
  }
}

/** Types the reply that was merged from a command's parts. */
export const decodeMerged = (command: AnyCommand, reply: Reply): Effect.Effect<unknown, RedisError> =>
  Effect.try({
    try: () => command.decode(reply),
    catch: (thrown) =>
      redisError(decodeReason(command, thrown), { command: command.name, attempts: 1, outcome: "Executed" })
  })
