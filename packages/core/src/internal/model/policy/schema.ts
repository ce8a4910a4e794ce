import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Record from "effect/Record"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaGetter from "effect/SchemaGetter"
import * as SchemaIssue from "effect/SchemaIssue"
import { invalidConfig, type RedisError } from "../errors.ts"
import { Field, flag, text } from "./field.ts"
import { commandLayout, defaults, type Layout, policyLayout } from "./layout.ts"
import { overlay } from "./merge.ts"
import type { Input, Override, Policy, RetryOptions } from "./model.ts"
import { categories, normalSelector } from "./selector.ts"
import { asWritten, noted } from "./spread.ts"

type Part = Schema.Codec<unknown, unknown>

const leaf = (field: Field): Part =>
  Schema.Unknown.pipe(
    Schema.decodeTo(Schema.Unknown, {
      decode: SchemaGetter.transformEffect((input: unknown) => {
        const value = field.read(input)
        return value === undefined
          ? Effect.fail(new SchemaIssue.InvalidValue({ message: `expected ${field.expected}` }))
          : Effect.succeed(value)
      }),
      encode: SchemaGetter.transform((value: unknown) => field.write(value as never))
    })
  )

/** A list, a Map or a Duration in a section's place would otherwise pass for an empty section. */
const isPlainObject = (input: unknown): input is Readonly<Record<string, unknown>> => {
  if (!Predicate.isObject(input)) return false
  const prototype: unknown = Object.getPrototypeOf(input)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** Checks the keys itself, so that a misspelt one is refused whatever options the caller decodes with. */
const objectWith = (
  expected: string,
  problem: (key: string, keys: ReadonlyArray<string>) => string | undefined
): Part =>
  Schema.Unknown.check(
    Schema.makeFilter((input) => {
      if (!isPlainObject(input)) return `expected ${expected}`
      const keys = Object.keys(input)
      return keys.flatMap((key) => {
        const issue = problem(key, keys)
        return issue === undefined ? [] : [{ path: [key], issue }]
      })
    })
  )

const section = (layout: Layout, more: Readonly<Record<string, Part>> = {}): Part => {
  const members = { ...Record.map(layout, (part) => (part instanceof Field ? leaf(part) : section(part))), ...more }
  const names = Object.keys(members).join(", ")
  return objectWith(`an object with any of ${names}`, (key) =>
    Object.hasOwn(members, key) ? undefined : `no such setting here; there are ${names}`
  ).pipe(
    Schema.decodeTo(Schema.Struct(Record.map(members, (member) => Schema.optional(member))), {
      decode: SchemaGetter.transform((input: unknown) => asWritten(input) as Record<string, unknown>),
      encode: SchemaGetter.transform((members) => members)
    })
  )
}

const commandKeys = objectWith("an object keyed by command name or @category", (key, keys) => {
  const selector = normalSelector(key)
  if (selector === undefined) {
    return key.startsWith("@")
      ? `no such category; there are ${categories.join(", ")}`
      : 'expected one command name, such as "GET" or "CLIENT LIST", or one @category'
  }
  const first = keys.find((other) => normalSelector(other) === selector)
  return first === key ? undefined : `the same as "${first}"; keep one`
})

const commands: Part = commandKeys.pipe(
  Schema.decodeTo(Schema.Record(Schema.String, section(commandLayout)), {
    decode: SchemaGetter.transform((input: unknown) =>
      Record.mapKeys(input as Record<string, unknown>, (key) => normalSelector(key) ?? key)
    ),
    encode: SchemaGetter.transform((entries) => entries)
  })
)

/** Checks a policy as it was written, and turns its times and sizes into numbers. It fills nothing in. */
const InputSchema = section(policyLayout, { commands, $schema: leaf(text) }) as Schema.Codec<Input, unknown>

const OverrideSchema = Schema.suspend(() => section(commandLayout, { commands })) as Schema.Codec<Override, unknown>

const { resend: _, ...blockRetry } = {
  ...commandLayout.retry,
  // It comes along in a spread of a policy's `retry`.
  once: new Field("no value: set retry.once in the policy or an override", undefined, (input) =>
    input === false ? input : undefined
  )
}
const RetryOptionsSchema = Schema.suspend(() =>
  section({ ...blockRetry, total: commandLayout.timeout.total, rerunAfterWrite: flag })
) as Schema.Codec<RetryOptions, unknown>

const withoutCode = (value: unknown): unknown =>
  isPlainObject(value)
    ? Record.map(
        Record.filter(value, (member, key) => key !== "schedule" && !Predicate.isFunction(member)),
        withoutCode
      )
    : value

const isPolicy = (input: unknown): input is Policy =>
  isPlainObject(input) && Object.keys(defaults).every((key) => key === "confirm" || isPlainObject(input[key]))

const layOver = (under: Policy, over: Input): Policy => {
  const policy = overlay(under, over)
  return { ...policy, timeout: noted(policy.timeout) }
}

export const PolicySchema: Schema.Codec<Policy, unknown> = InputSchema.pipe(
  Schema.decodeTo(Schema.declare(isPolicy, { expected: "a complete policy" }), {
    decode: SchemaGetter.transform((input: Input) => layOver(defaults, input)),
    encode: SchemaGetter.transform((policy: Policy) => withoutCode(policy) as Input)
  })
)

const listIssues = SchemaIssue.makeFormatterStandardSchemaV1()

/** Each problem with its path, as in `timeout.total: expected a duration…`. */
const describeIssue = (issue: SchemaIssue.Issue): string =>
  listIssues(issue)
    .issues.map(({ message, path = [] }) => (path.length === 0 ? message : `${path.join(".")}: ${message}`))
    .join(". ")

const decoder = <A>(schema: Schema.Codec<A, unknown>) => {
  const decode = Schema.decodeUnknownResult(schema, { errors: "all" })
  return (input: unknown, subject: string): Result.Result<A, RedisError> =>
    Result.mapError(decode(input), (error) => invalidConfig(`${subject} is invalid: ${describeIssue(error.issue)}`))
}

/** `subject` names the input in the error. */
type Decoder<A> = (input: unknown, subject: string) => Result.Result<A, RedisError>

export const decodeInput: Decoder<Input> = decoder(InputSchema)
export const decodeOverride: Decoder<Override> = decoder(OverrideSchema)
export const decodeRetryOptions: Decoder<RetryOptions> = decoder(RetryOptionsSchema)

/** Lays each input over the one before, starting from `base`. */
export const complete = (base: Policy, ...inputs: ReadonlyArray<unknown>): Result.Result<Policy, RedisError> =>
  Result.map(Result.all(inputs.map((input) => decodeInput(input, "the policy"))), (levels) =>
    levels.reduce(layOver, base)
  )
