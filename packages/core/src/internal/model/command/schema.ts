import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import type * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { DecodeFailure } from "./command.ts"

const expecting = (expected: unknown): string => (typeof expected === "string" ? `: expected ${expected}` : "")

/** Where the first problem is, and what was expected there. A Schema's own messages are left out: they may quote values. */
const firstProblem = (issue: SchemaIssue.Issue, path: ReadonlyArray<PropertyKey>): DecodeFailure => {
  const problem = (detail: string): DecodeFailure => new DecodeFailure(`does not fit its Schema${detail}`, path)
  switch (issue._tag) {
    case "Pointer":
      return firstProblem(issue.issue, [...path, ...issue.path])
    case "Encoding":
      return firstProblem(issue.issue, path)
    case "Composite":
    case "AnyOf":
      return issue.issues.length > 0 ? firstProblem(issue.issues[0], path) : problem("")
    case "Filter":
      if (issue.issue._tag !== "InvalidValue") return firstProblem(issue.issue, path)
      return problem(expecting(issue.filter.annotations?.expected))
    case "InvalidType":
      return problem(expecting(issue.ast.annotations?.expected ?? issue.ast._tag.toLowerCase()))
    case "InvalidValue":
      return problem(expecting(issue.annotations?.expected))
    case "MissingKey":
      return problem(": a property is missing")
    default:
      return problem("")
  }
}

const attempt = <A>(
  parse: (input: unknown) => Result.Result<A, SchemaIssue.Issue>,
  input: unknown
): Result.Result<A, DecodeFailure> => {
  try {
    return Result.mapError(parse(input), (issue) => firstProblem(issue, []))
  } catch {
    return Result.fail(new DecodeFailure("has a Schema that threw or is asynchronous"))
  }
}

/** Throws `DecodeFailure`. `subject` is what messages call the input, such as "the value". */
export const schemaDecoder = <A>(schema: Schema.ConstraintDecoder<A>, subject: string): ((input: unknown) => A) => {
  const parse = SchemaParser.decodeUnknownResult(schema)
  return (input) =>
    Result.getOrThrowWith(
      attempt(parse, input),
      ({ message, path }) => new DecodeFailure(`${subject} ${message}`, path)
    )
}

export const schemaEncoder = <Encoded>(
  schema: Schema.ConstraintEncoder<Encoded>,
  subject: string
): ((input: unknown) => Encoded | Unencodable) => {
  const parse = SchemaParser.encodeUnknownResult(schema)
  return (input) =>
    Result.getOrElse(attempt(parse, input), ({ message, path }) => {
      const where = path.length === 0 ? "" : ` at ${path.map(String).join(".")}`
      return new Unencodable(`${subject}${where} ${message}`)
    })
}

/** Of the two encoded sides that are allowed, only `Uint8Array` is a declaration. */
const holdsBytes = (ast: SchemaAST.AST): boolean =>
  ast._tag === "Declaration" ||
  (ast._tag === "Suspend" && holdsBytes(ast.thunk())) ||
  (ast._tag === "Union" && ast.types.some(holdsBytes))

export const encodesToBytes = (schema: Schema.Constraint): boolean => holdsBytes(SchemaAST.toEncoded(schema.ast))
