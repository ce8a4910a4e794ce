import * as Effect from "effect/Effect"
import { insist } from "#core/model"
import type { RedisError } from "#core/RedisError"

export const sentinelName = (name: string = "main"): Effect.Effect<string, RedisError> =>
  Effect.as(insist(/^[\w.-]+$/.test(name), "name may hold only letters, digits and . - _"), name)
