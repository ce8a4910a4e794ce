import * as Effect from "effect/Effect"
import { insist } from "#core/model"
import type { RedisError } from "#core/RedisError"

export const isStock = (timings: string = "quick"): Effect.Effect<boolean, RedisError> =>
  Effect.as(
    insist(timings === "quick" || timings === "stock", 'timings must be "quick" or "stock"'),
    timings === "stock"
  )
