import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Caller, type Front, frontOf } from "../../engine/index.ts"
import { ClientKey, type RedisClient } from "../../model/client.ts"

/** What it takes to give a command to the engine as a fiber in some context would, but with no fiber. */
export interface Direct {
  readonly client: RedisClient.Service
  /** A client that is a mock through and through has none. */
  readonly engine: Front | undefined
  readonly caller: Caller
}

const known = new WeakMap<Context.Context<unknown>, Direct>()

/** One fiber is run, to learn what Effect makes of the context. */
export const directIn = (context: Context.Context<unknown>): Direct | undefined => {
  if (!known.has(context)) {
    const client = Context.get(context, ClientKey)
    const describe = Effect.withFiber((fiber) => {
      known.set(context, { client, engine: frontOf(client), caller: { context: fiber.context, cache: fiber.cache } })
      return Effect.void
    })
    Effect.runForkWith(context)(describe)
  }
  return known.get(context)
}
