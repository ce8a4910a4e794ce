import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { closestName, invalidConfig, millisWithUnit } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Member, Options } from "./types.ts"

export interface Candidate<R> extends Member<R> {
  readonly name: string
  readonly weight: number
}

/** Times are in milliseconds. */
export interface Settings {
  readonly interval: number
  readonly timeout: number
  readonly failures: number
  readonly gracePeriod: number
  readonly failback: boolean
}

type Checked<A> = Effect.Effect<A, RedisError>

const demand = (holds: boolean, message: string): Checked<void> => (holds ? Effect.void : invalidConfig(message))

const onlyKeys = (what: string, given: unknown, known: ReadonlyArray<string>): Checked<void> => {
  const keys = known.join(", ")
  if (typeof given !== "object" || given === null || Array.isArray(given) || Layer.isLayer(given)) {
    return invalidConfig(`${what} must be an object, with some of ${keys}`)
  }
  const [stranger] = Object.entries(given).find(([key, value]) => value !== undefined && !known.includes(key)) ?? []
  if (stranger === undefined) return Effect.void
  const meant = closestName(stranger, known)
  return invalidConfig(`there is no "${stranger}" in ${what}: ${meant ? `write "${meant}"` : `there are ${keys}`}`)
}

const isPositive = (amount: number): boolean => Number.isFinite(amount) && amount > 0

const candidateOf = <R>(member: Member<R>, index: number): Checked<Candidate<R>> =>
  Effect.gen(function* () {
    const what = `members[${index}]`
    yield* onlyKeys(what, member, ["layer", "weight", "name"])
    const { layer, weight = 1, name = String(index) } = member
    yield* demand(Layer.isLayer(layer), `${what}.layer must be a client Layer, such as RedisClient.layer({ url })`)
    yield* demand(Number.isFinite(weight) && weight >= 0, `${what}.weight must be a number, and not negative`)
    yield* demand(typeof name === "string" && name !== "", `${what}.name must be a string, and not empty`)
    return { layer, weight, name }
  })

export const readOptions = <R>(
  options: Options<R>
): Checked<{ readonly candidates: ReadonlyArray<Candidate<R>>; readonly settings: Settings }> =>
  Effect.gen(function* () {
    yield* onlyKeys("the options of Failover", options, ["members", "healthCheck", "gracePeriod", "failback"])
    const { members, healthCheck = {}, gracePeriod: grace = 60_000, failback = false } = options
    yield* demand(Array.isArray(members) && members.length > 0, "members must be a list of at least one { layer }")
    const candidates = yield* Effect.forEach(members, candidateOf)
    const twin = candidates.find(({ name }, index) => candidates.findIndex((other) => other.name === name) < index)
    yield* demand(twin === undefined, `two members have the name "${twin?.name}"`)

    yield* onlyKeys("healthCheck", healthCheck, ["interval", "timeout", "failures"])
    const { interval: pause = 1000, timeout: limit = 1000, failures = 3 } = healthCheck
    const [interval, timeout, gracePeriod] = [pause, limit, grace].map(millisWithUnit)
    yield* demand(isPositive(interval), "healthCheck.interval must be a positive, finite duration")
    yield* demand(isPositive(timeout), "healthCheck.timeout must be a positive, finite duration")
    yield* demand(Number.isSafeInteger(failures) && failures > 0, "healthCheck.failures must be a positive integer")
    yield* demand(gracePeriod >= 0, "gracePeriod must be a duration, and not negative")
    yield* demand(typeof failback === "boolean", "failback must be a boolean")
    return { candidates, settings: { interval, timeout, failures, gracePeriod, failback } }
  })
