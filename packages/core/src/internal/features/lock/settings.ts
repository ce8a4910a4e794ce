import * as Effect from "effect/Effect"
import { millisWithUnit } from "../../model/config/duration.ts"
import type { RedisError } from "../../model/errors.ts"
import { override, type Wrapper } from "../../model/policy/override.ts"

const day = 24 * 60 * 60 * 1000

let resend: Wrapper | undefined

/** A second copy of a step of a lock or a cache changes nothing, so even `retry.resend: "none"` need not forbid it. */
export const resending: Wrapper = (steps) => (resend ??= override({ retry: { resend: "idempotent" } }))(steps)

/** The first of the checks that does not hold, as an error. */
export const firstProblem = (
  refuse: (message: string) => RedisError,
  checks: ReadonlyArray<readonly [holds: boolean, message: string]>
): Effect.Effect<void, RedisError> => {
  const failed = checks.find(([holds]) => !holds)
  return failed === undefined ? Effect.void : Effect.fail(refuse(failed[1]))
}

export const onlyOptions = (options: unknown, names: ReadonlyArray<string>): readonly [boolean, string] => {
  const isObject = typeof options === "object" && options !== null
  const unknown = isObject ? Object.keys(options).find((name) => !names.includes(name)) : undefined
  const problem = isObject ? `there is no option "${unknown}"` : "the options must be an object"
  return [isObject && unknown === undefined, `${problem}: the options are ${names.join(", ")}`]
}

export const wholeMillis = (duration: unknown): number => Math.ceil(millisWithUnit(duration))

export const soundLease = (lease: number): readonly [boolean, string] => [
  lease >= 100 && lease <= day,
  "lease must be a duration from 100 milliseconds to a day"
]
