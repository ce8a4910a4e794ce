import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { AnyCommand, Reason } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Node, Request } from "#core/routing"
import { Aim } from "./aim.ts"
import { TopologyRouter } from "./router.ts"
import { scanAll } from "./scan.ts"

/** The longest that a new connection to the primary waits for a refresh to name it again. */
const maxConfirmation = 1000

/** Routes to one primary, which has every key, and to its replicas. */
export abstract class GroupRouter extends TopologyRouter {
  route(request: Request): Node | Reason | undefined {
    if (request.placement instanceof Aim) return request.placement.pick(request)
    return this.serve(this.roster.owners[0], request)
  }

  split(command: AnyCommand, context: Context.Context<never>): Effect.Effect<unknown, RedisError> | undefined {
    return command.spec.name === "SCAN" ? scanAll(this, command, context) : undefined
  }

  primaryFor(): Node | undefined {
    const primary = this.roster.owners[0]
    return primary === undefined ? void this.unserved() : this.nodeOf(primary)
  }

  /** Lets a handshake wait for a refresh, though not so long that the dial times out. */
  protected readonly askAgain: Effect.Effect<void> = Effect.suspend(() => {
    const { timers, policy } = this.runtime
    const patience = Math.min(maxConfirmation, policy.settings.connectTimeout / 2)
    return timers.timeout(Effect.ignore(this.refresher.now), patience, () => Effect.void)
  })
}
