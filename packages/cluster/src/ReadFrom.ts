/** Which nodes serve reads. The client's own setting is the policy's `topology.readFrom`. */
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type { ReadFrom as Named } from "#core/model"
import { CurrentReadFrom } from "./internal/routing/reads.ts"
import type { Chooser } from "./Nodes.ts"

/** A setting by name, or a function that picks the node. */
export type ReadFrom = Named | Chooser

/**
 * Sets where the reads of one Effect go. A replica may lag behind its primary. Writes, and the reads inside
 * `Redis.watch`, still go to the primary.
 *
 * @example
 * Redis.get("report").pipe(ReadFrom.override("replicaPreferred"))
 */
export const override: {
  (setting: ReadFrom): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, setting: ReadFrom): Effect.Effect<A, E, R>
} = dual(2, <A, E, R>(self: Effect.Effect<A, E, R>, setting: ReadFrom) =>
  Effect.provideService(self, CurrentReadFrom, setting)
)
