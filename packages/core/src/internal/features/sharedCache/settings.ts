import * as Effect from "effect/Effect"
import { invalidConfig, type RedisError } from "../../model/errors.ts"
import type { CacheOptions } from "../../model/sharedCache.ts"
import { firstProblem, onlyOptions, soundLease, wholeMillis } from "../lock/settings.ts"

/** A cache's options, checked, with times in milliseconds. */
export interface Settings {
  readonly staleWhileRevalidate: number
  readonly jitter: number
  readonly local: boolean
  readonly lookupTimeout: number
  readonly redisTimeout: number
  readonly lease: number
}

export const settingsOf = <Params, Value, E, R>(
  options: CacheOptions<Params, Value, E, R>
): Effect.Effect<Settings, RedisError> => {
  const settings: Settings = {
    staleWhileRevalidate: wholeMillis(options?.staleWhileRevalidate ?? 0),
    jitter: options?.jitter ?? 0.1,
    local: options?.local ?? false,
    lookupTimeout: wholeMillis(options?.lookupTimeout ?? 30_000),
    redisTimeout: wholeMillis(options?.redisTimeout ?? 500),
    lease: wholeMillis(options?.lease ?? 5000)
  }
  const { staleWhileRevalidate: stale, jitter } = settings
  const checked = firstProblem(invalidConfig, [
    onlyOptions(options, ["keyspace", "lookup", ...Object.keys(settings)]),
    [typeof options?.keyspace?.key === "function", "keyspace must come from Keyspace.make"],
    [typeof options?.lookup === "function", "lookup must be a function"],
    [Number.isSafeInteger(stale) && stale >= 0, "staleWhileRevalidate must be a finite duration"],
    [typeof jitter === "number" && jitter >= 0 && jitter < 1, "jitter must be a number from 0 to below 1"],
    [typeof settings.local === "boolean", "local must be true or false"],
    [settings.lookupTimeout > 0, "lookupTimeout must be a positive duration"],
    [settings.redisTimeout > 0, "redisTimeout must be a positive duration"],
    soundLease(settings.lease)
  ])
  return Effect.as(checked, settings)
}
