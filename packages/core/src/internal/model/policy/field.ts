import * as Predicate from "effect/Predicate"
import { millisOrNaN } from "../config/duration.ts"
import { anyCase, infinitePattern, isInfinite, size, time } from "../config/quantity.ts"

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

export { anyCase }

/** The `$defs` that the fields' JSON Schemas refer to. */
export const textForms: Readonly<Record<string, object>> = {
  duration: { type: "string", pattern: time.pattern, examples: ["250ms", "2s", "2 seconds"] },
  size: { type: "string", pattern: size.pattern, examples: ["64 MiB"] },
  infinite: { type: "string", pattern: infinitePattern, examples: ["infinite"] }
}

const aboveZero = { type: "string", pattern: "[1-9]" }

export const writeDuration: (millis: number) => string | number = time.write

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
      const millis = millisOrNaN(input)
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
