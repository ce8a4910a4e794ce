import * as Duration from "effect/Duration"
import * as Predicate from "effect/Predicate"
import { millisOrNaN } from "../config/duration.ts"

/** One setting: which values it takes, how it is written back, and how the JSON Schema describes it. */
export class Field<out A = unknown> {
  /** Completes "expected …". */
  readonly expected: string
  /** Absent for a member that only code can give. */
  readonly jsonSchema: Readonly<Record<string, unknown>> | undefined
  /** Gives `undefined` for a value that does not fit. */
  readonly read: (input: unknown) => A | undefined
  readonly write: (value: never) => unknown

  constructor(
    expected: string,
    jsonSchema: Field["jsonSchema"],
    read: (input: unknown) => A | undefined,
    write: (value: A) => unknown = (value) => value
  ) {
    this.expected = expected
    this.jsonSchema = jsonSchema
    this.read = read
    this.write = write
  }
}

type Units = ReadonlyArray<readonly [factor: number, names: string]>

// Largest first. The first name is the one that is written.
const timeUnits: Units = [
  [604_800_000, "weeks week"],
  [86_400_000, "days day d"],
  [3_600_000, "hours hour h"],
  [60_000, "minutes minute mins min m"],
  [1000, "seconds second secs sec s"],
  [1, "millis milli milliseconds millisecond ms"],
  [1e-3, "micros micro microseconds microsecond us"],
  [1e-6, "nanos nano nanoseconds nanosecond ns"]
]

const sizeUnits: Units = [
  [2 ** 30, "GiB"],
  [1e9, "GB"],
  [2 ** 20, "MiB"],
  [1e6, "MB"],
  [2 ** 10, "KiB"],
  [1e3, "kB"],
  [1, "B"]
]

/** JSON Schema patterns have no flag for letter case. */
export const anyCase = (pattern: string): string =>
  pattern.replace(/[a-z]/gi, (letter) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`)

const infinitePattern = `^\\s*${anyCase("infinit(e|y)")}\\s*$`
const infiniteText = new RegExp(infinitePattern)
const isInfinite = (input: unknown): boolean =>
  input === Infinity || (typeof input === "string" && infiniteText.test(input))

/** A number with a unit, such as `1.5s` or `256 MiB`. */
const quantity = (units: Units) => {
  const factors = new Map(
    units.flatMap(([factor, names]) => names.split(" ").map((name) => [name.toLowerCase(), factor]))
  )
  return {
    pattern: `^\\s*\\d+(\\.\\d+)?\\s*(${anyCase([...factors.keys()].join("|"))})?\\s*$`,
    read(text: string): number {
      const match = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.trim().toLowerCase())
      if (match === null) return NaN
      const factor = match[2] === "" ? 1 : (factors.get(match[2]) ?? NaN)
      const value = Number(match[1]) * factor
      // 1.1 * 1000 is not quite 1100.
      return Number.isInteger(value) ? value : Number(value.toPrecision(15))
    },
    write(value: number): string | number {
      if (value === Infinity) return "infinite"
      if (value === 0 || !Number.isSafeInteger(value)) return value
      const [factor, names] = units.find(([size]) => value % size === 0)!
      const [plural, singular = plural] = names.split(" ")
      return `${value / factor} ${value === factor ? singular : plural}`
    }
  }
}

const time = quantity(timeUnits)
const size = quantity(sizeUnits)

/** The `$defs` that the fields' JSON Schemas refer to. */
export const textForms: Readonly<Record<string, object>> = {
  duration: { type: "string", pattern: time.pattern, examples: ["250ms", "2s", "2 seconds"] },
  size: { type: "string", pattern: size.pattern, examples: ["64 MiB"] },
  infinite: { type: "string", pattern: infinitePattern, examples: ["infinite"] }
}

const aboveZero = { type: "string", pattern: "[1-9]" }

export const writeDuration: (millis: number) => string | number = time.write

const durationKeys = new Set([
  "weeks",
  "days",
  "hours",
  "minutes",
  "seconds",
  "milliseconds",
  "microseconds",
  "nanoseconds"
])

/** Effect reads any object as a duration, so that `{ second: 2 }` would be zero. */
const isDurationInput = (input: unknown): input is Duration.Input => {
  if (typeof input === "bigint" || Duration.isDuration(input)) return true
  if (Array.isArray(input)) return input.every((part) => typeof part === "number" && part >= 0)
  if (!Predicate.isObject(input)) return false
  const parts = Object.entries(input).filter(([, value]) => value !== undefined)
  return (
    parts.length > 0 && parts.every(([key, value]) => durationKeys.has(key) && typeof value === "number" && value >= 0)
  )
}

const millisOf = (input: unknown): number => {
  if (isInfinite(input)) return Infinity
  if (typeof input === "number") return input
  if (typeof input === "string") return time.read(input)
  return isDurationInput(input) ? millisOrNaN(input) : NaN
}

const orInfinite = (allowed: boolean, expected: string, forms: ReadonlyArray<object>) =>
  [
    allowed ? `${expected}, or "infinite"` : expected,
    { anyOf: allowed ? [...forms, { $ref: "#/$defs/infinite" }] : forms }
  ] as const

export const duration = (allows: { readonly zero?: boolean; readonly infinite?: boolean }): Field<number> => {
  const { zero = false, infinite = false } = allows
  return new Field(
    ...orInfinite(
      infinite,
      `a duration ${zero ? "of zero or more" : "above zero"}, such as 250, "250ms" or "2 seconds"`,
      [
        { type: "number", [zero ? "minimum" : "exclusiveMinimum"]: 0 },
        { $ref: "#/$defs/duration", ...(zero ? {} : aboveZero) }
      ]
    ),
    (input) => {
      const millis = millisOf(input)
      return (millis > 0 || (zero && millis === 0)) && (infinite || millis < Infinity) ? millis : undefined
    },
    time.write
  )
}

/** Templates and the environment give numbers as text. */
const numberOf = (input: unknown): number => {
  if (typeof input === "number") return input
  return typeof input === "string" && /^\d+(\.\d+)?$/.test(input) ? Number(input) : NaN
}

export const count = (minimum: number, allows: { readonly infinite?: boolean } = {}): Field<number> =>
  new Field(
    ...orInfinite(allows.infinite === true, `a whole number from ${minimum} up`, [{ type: "integer", minimum }]),
    (input) => {
      if (allows.infinite && isInfinite(input)) return Infinity
      const value = numberOf(input)
      return Number.isInteger(value) && value >= minimum ? value : undefined
    },
    (value) => (value === Infinity ? "infinite" : value)
  )

export const bytes: Field<number> = new Field(
  ...orInfinite(true, 'a size above zero, such as 65536 or "64 MiB"', [
    { type: "number", minimum: 1 },
    { $ref: "#/$defs/size", ...aboveZero }
  ]),
  (input) => {
    const value = isInfinite(input) ? Infinity : typeof input === "string" ? size.read(input) : input
    return typeof value === "number" && value >= 1 ? Math.floor(value) : undefined
  },
  size.write
)

export const ratio: Field<number> = new Field("a number from 0 up", { type: "number", minimum: 0 }, (input) => {
  const value = numberOf(input)
  return value >= 0 && value < Infinity ? value : undefined
})

export const flag: Field<boolean> = new Field("true or false", { type: "boolean" }, (input) =>
  typeof input === "boolean" ? input : undefined
)

export const text: Field<string> = new Field("a string", { type: "string" }, (input) =>
  typeof input === "string" ? input : undefined
)

export const oneOf = <const A extends string>(...choices: ReadonlyArray<A>): Field<A> =>
  new Field(`one of ${choices.map((choice) => `"${choice}"`).join(", ")}`, { enum: choices }, (input) =>
    choices.find((choice) => choice === input)
  )

export const errorCode: Field<string> = new Field(
  'the first word of a server error, such as "OOM"',
  { type: "string", pattern: "^[A-Za-z][\\w-]*$" },
  (input) => (typeof input === "string" && /^[a-z][\w-]*$/i.test(input) ? input.toUpperCase() : undefined)
)

export const listOf = <A>(item: Field<A>): Field<ReadonlyArray<A>> =>
  new Field(`a list in which each item is ${item.expected}`, { type: "array", items: item.jsonSchema }, (input) => {
    if (!Array.isArray(input)) return undefined
    const items = Array.from(input, item.read)
    return items.every(Predicate.isNotUndefined) ? items : undefined
  })

/** Also takes `"off"`, which stands for `value`. */
export const orOff = (field: Field<number>, value: number): Field<number> =>
  new Field(
    `${field.expected}, or "off"`,
    { anyOf: [field.jsonSchema, { const: "off" }] },
    (input) => (input === "off" ? value : field.read(input)),
    field.write as (value: number) => unknown
  )

export const codeOnly = <A>(what: string, is: (input: unknown) => boolean): Field<A> =>
  new Field(`${what}, which only code can give`, undefined, (input) => (is(input) ? (input as A) : undefined))
