import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaIssue from "effect/SchemaIssue"
import * as Str from "effect/String"
import type { Field } from "./field.ts"
import { parseJson } from "./json.ts"
import { dataFields, policyLayout } from "./layout.ts"
import { overlay } from "./merge.ts"
import type { Input } from "./model.ts"
import { decodeInput } from "./schema.ts"

/** Turns a variable's text into the part of a policy that it sets, or says what is wrong with it. */
type Reader = (text: string) => Result.Result<unknown, string>

const booleans = new Map([
  ...["true", "yes", "on", "1"].map((word) => [word, true] as const),
  ...["false", "no", "off", "0"].map((word) => [word, false] as const)
])

const valueOf = (field: Field, text: string): unknown => {
  const type = field.jsonSchema?.type
  if (type === "boolean") return booleans.get(text.toLowerCase()) ?? text
  if (type === "array") return text.split(/[\s,]+/).filter((item) => item !== "")
  return text
}

const nest = (path: ReadonlyArray<string>, value: unknown): unknown =>
  path.reduceRight((inner, key) => ({ [key]: inner }), value)

/** Weakest first. */
const variables = (prefix: string): Map<string, Reader> =>
  new Map<string, Reader>([
    [prefix, parseJson],
    [`${prefix}_COMMANDS`, (text) => Result.map(parseJson(text), (commands) => ({ commands }))],
    ...dataFields(policyLayout).map(([path, field]): [string, Reader] => [
      [prefix, ...path.map(Str.configCase)].join("_"),
      (text) => Result.succeed(nest(path, valueOf(field, text)))
    ])
  ])

type Tree = string | undefined | ReadonlyArray<Tree> | { readonly [key: string]: Tree }
const Branch = Schema.suspend((): Schema.Codec<Tree> => Tree)
const Tree: Schema.Codec<Tree> = Schema.Union([
  Schema.Record(Schema.String, Branch),
  Schema.Array(Branch),
  Schema.String,
  Schema.Undefined
])

const namesIn = (tree: Tree, name: string): Array<string> => {
  if (typeof tree !== "object") return tree === undefined ? [] : [name]
  return Object.entries(tree).flatMap(([key, branch]) => namesIn(branch, `${name}_${key}`))
}

const configError = (message: string): Config.ConfigError =>
  new Config.ConfigError(new Schema.SchemaError(new SchemaIssue.InvalidValue({ message })))

// `docker run --env-file` leaves the quotes of a .env file in the value.
const unquote = (text: string): string => text.trim().replace(/^(["'])(.*)\1$/s, "$2")

const readVariable = (name: string, read: Reader, text: string): Result.Result<Input, Config.ConfigError> =>
  read(unquote(text)).pipe(
    Result.mapError((problem) => `${name} ${problem}`),
    Result.flatMap((input) => Result.mapError(decodeInput(input, name), (error) => error.reason.message)),
    Result.mapError(configError)
  )

export const config = (prefix: string): Config.Config<Input> => {
  const known = variables(prefix)
  const levels = Array.from(known, ([name, read]) =>
    Config.mapEffect(
      Config.option(Config.String(name)),
      Option.match({
        onNone: () => Effect.succeed<Input>({}),
        onSome: (text) => Effect.fromResult(readVariable(name, read, text))
      })
    )
  )
  // The environment lists its names only one word at a time.
  const present = Config.schema(Tree, prefix.split("_")).pipe(Config.withDefault(undefined))
  return Config.flatMap(present, (tree) => {
    // The application may well keep the path of its policy file under this name.
    const unknown = namesIn(tree, prefix).filter((name) => !known.has(name) && name !== `${prefix}_FILE`)
    if (unknown.length > 0) {
      const message = `no such policy setting: ${unknown.join(", ")}; names look like ${prefix}_RETRY_MAX_ATTEMPTS`
      return Config.fail(configError(message).cause)
    }
    return Config.map(Config.all(levels), (inputs) => inputs.reduce<Input>(overlay, {}))
  })
}
