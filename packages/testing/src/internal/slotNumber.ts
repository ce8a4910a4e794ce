import * as Effect from "effect/Effect"
import { insist, slotCount, slotOf } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type * as RedisCluster from "../real/internal/types/RedisCluster.ts"

export const slotNumber = (slot: RedisCluster.Slot): Effect.Effect<number, RedisError> => {
  const number = typeof slot === "number" ? slot : slotOf(slot)
  const isSlot = Number.isInteger(number) && number >= 0 && number < slotCount
  return Effect.as(insist(isSlot, `a slot is a whole number from 0 to ${slotCount - 1}`), number)
}
