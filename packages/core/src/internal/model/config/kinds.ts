import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import type { RedisClient } from "../client.ts"
import { isOptionsObject } from "../command/optionSpelling.ts"
import { invalidConfig, type RedisError } from "../errors.ts"
import { isContainer } from "./unwrap.ts"

type Kind = readonly [fits: (value: unknown) => boolean, description: string]

/** Also as a number or a text from the environment, where counting it as true does what it says. */
const saysYes = (value: unknown): boolean =>
  value === true || value === 1 || (typeof value === "string" && /^(true|yes|on|1)$/i.test(value))

const yesOrNo: Kind = [saysYes, "true or false"]
const text: Kind = [Predicate.isString, "a string"]

/** Each option that is left out here has its value checked where it is read. */
const kinds = {
  anyMode: yesOrNo,
  lazy: yesOrNo,
  metrics: yesOrNo,
  minimalHandshake: yesOrNo,
  username: text,
  clientName: [(value) => Predicate.isString(value) || Predicate.isNumber(value), "a string"],
  password: [(value) => Predicate.isString(value) || Redacted.isRedacted(value), "a string or Redacted"],
  tls: [(value) => saysYes(value) || isOptionsObject(value), "true, false or an object of TLS options"],
  limits: [isOptionsObject, "an object, as in { maxBulkLength }"],
  policyUpdates: [Stream.isStream, "a Stream"]
} satisfies Partial<Record<keyof RedisClient.Options, Kind>>

/** Refuses an option of another type, such as the text "false", which would count as true. */
export const refuseWrongKinds = (options: object): Effect.Effect<void, RedisError> => {
  for (const [name, [fits, description]] of Object.entries(kinds)) {
    const value: unknown = Reflect.get(options, name)
    // A falsy one is what `wanted && { … }` leaves.
    if (!value || fits(value)) continue
    return invalidConfig(`${name} must be ${description}; it is of type ${typeof value}`)
  }
  return Effect.void
}

const pathToConfig = (value: unknown, seen: Set<unknown>): ReadonlyArray<string> | undefined => {
  if (Config.isConfig(value)) return []
  if (!isContainer(value) || seen.has(value)) return undefined
  seen.add(value)
  for (const [key, member] of Object.entries(value)) {
    // It takes any Effect, and a Config is one.
    const rest = key === "credentials" ? undefined : pathToConfig(member, seen)
    if (rest !== undefined) return [key, ...rest]
  }
  return undefined
}

/** Only `layerConfig` reads a `Config`. */
export const refuseConfigs = (options: object, known: ReadonlyArray<string>): Effect.Effect<void, RedisError> => {
  const read = Object.fromEntries(Object.entries(options).filter(([key]) => known.includes(key)))
  const path = Config.isConfig(options) ? [] : pathToConfig(read, new Set())
  if (path === undefined) return Effect.void
  return invalidConfig(`${path.join(".") || "the argument"} is a Config: use layerConfig, which reads it`)
}
