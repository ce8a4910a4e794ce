import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { isSlip } from "../command/optionSpelling.ts"
import { isInfinite, time } from "./quantity.ts"

const units = ["weeks", "days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds"]

const isAmount = (value: unknown): value is number => typeof value === "number" && !Number.isNaN(value)

const unread = ["years", "months"]

/** Such as `second`, `Seconds`, `ms` or `months`. Any other member is the caller's own. */
const isLikeAUnit = (key: string): boolean => {
  const word = key.toLowerCase()
  if (/^[a-z]+$/.test(word) && time.read(`1${word}`) > 0) return true
  return [...units, ...unread].some((unit) => unit === word || isSlip(word, unit))
}

/** Effect reads any object as a duration, so that `{}` and `{ second: 2 }` would be zero. */
const isInUnits = (input: Readonly<Record<string, unknown>>): boolean => {
  // Read by name, since a `Temporal.Duration` has its units on its prototype.
  const amounts = units.map((unit) => input[unit]).filter((amount) => amount || typeof amount === "number")
  const isUnread = (key: string): boolean =>
    !units.includes(key) && isAmount(input[key]) && input[key] !== 0 && isLikeAUnit(key)
  return amounts.length > 0 && amounts.every(isAmount) && ![...unread, ...Object.keys(input)].some(isUnread)
}

const readByEffect = (input: unknown): number =>
  Option.match(Duration.fromInput(input as Duration.Input), { onNone: () => NaN, onSome: Duration.toMillis })

/**
 * The one reader of durations: milliseconds, a text such as `"60s"` or `"infinite"`, or any `Duration.Input`. It gives
 * NaN for anything else, so that one comparison refuses that and a value out of range.
 */
export const millisOrNaN = (input: unknown): number => {
  if (typeof input === "number") return input
  if (Duration.isDuration(input)) return Duration.toMillis(input)
  if (typeof input === "string") {
    const millis = time.read(input)
    if (!Number.isNaN(millis)) return millis
    return isInfinite(input) ? Infinity : readByEffect(input)
  }
  if (typeof input !== "object" || input === null) return readByEffect(input)
  const wellFormed = Array.isArray(input) ? input.every(isAmount) : isInUnits(input as Record<string, unknown>)
  return wellFormed ? readByEffect(input) : NaN
}

/** As `millisOrNaN`, but not for a text with no unit, which comes from the environment and most likely means seconds. */
export const millisWithUnit = (input: unknown): number =>
  typeof input === "string" && /^[\s\d.]+$/.test(input) ? NaN : millisOrNaN(input)
