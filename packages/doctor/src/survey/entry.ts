import type * as Effect from "effect/Effect"
import type { RedisClient } from "#core/RedisClient"
import type { Fields, Server } from "../deployment.ts"
import type { Announced } from "./visit.ts"

/** The node that the URL names, and the ways on from it. */
export interface Entry {
  readonly client: RedisClient.Service
  readonly info: Fields
  /** Stands for the host of a node that announces none. */
  readonly host: string
  readonly tls: boolean
  /** The entry node itself, by the URL's address. */
  self(role: Server["role"], down: boolean): Effect.Effect<Server>
  /** Another node, with the login for its role. */
  visit(node: Announced): Effect.Effect<Server>
}

/** A large cluster is asked so many nodes at a time. */
export const someAtOnce = { concurrency: 8 } as const
