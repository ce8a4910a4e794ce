import { error } from "../server/refusals.ts"
import type { Bytes } from "../server/value.ts"

type Operand = number | string | null | ReadonlyArray<Operand>
/** `undefined` where an attribute is missing, which fails the whole filter. */
type Expression = (attributes: Readonly<Record<string, unknown>>) => Operand | undefined
type Operator = readonly [precedence: number, apply: (a: Operand, b: Operand) => number | boolean]

const malformed = error("syntax error in FILTER expression")
const token = /"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\d[\d.eE]*|\.[\w-]+|[a-z]+|\*\*|&&|\|\||[<>=!]=|\S/gs

const numeric = (value: Operand): number => (typeof value === "object" ? 0 : Number(value) || 0)
const holds = (value: Operand): boolean => value !== 0 && value !== "" && value !== null
const equal = (a: Operand, b: Operand): boolean =>
  a === null || b === null || (typeof a === "string" && typeof b === "string") ? a === b : numeric(a) === numeric(b)
const within = (a: Operand, b: Operand): boolean =>
  typeof b === "string" ? typeof a === "string" && b.includes(a) : Array.isArray(b) && b.some((it) => equal(a, it))
const onNumbers = (precedence: number, apply: (a: number, b: number) => number | boolean): Operator => [
  precedence,
  (a, b) => apply(numeric(a), numeric(b))
]

const or: Operator = [0, (a, b) => holds(a) || holds(b)]
const and: Operator = [1, (a, b) => holds(a) && holds(b)]
const operators = new Map<string | undefined, Operator>([
  ["or", or],
  ["||", or],
  ["and", and],
  ["&&", and],
  ["==", [2, equal]],
  ["!=", [2, (a, b) => !equal(a, b)]],
  ["in", [2, within]],
  ["<", onNumbers(2, (a, b) => a < b)],
  ["<=", onNumbers(2, (a, b) => a <= b)],
  [">", onNumbers(2, (a, b) => a > b)],
  [">=", onNumbers(2, (a, b) => a >= b)],
  ["+", onNumbers(3, (a, b) => a + b)],
  ["-", onNumbers(3, (a, b) => a - b)],
  ["*", onNumbers(4, (a, b) => a * b)],
  ["/", onNumbers(4, (a, b) => a / b)],
  ["%", onNumbers(4, (a, b) => a % b)],
  ["**", onNumbers(5, (a, b) => a ** b)]
])

const operandOf = (json: unknown): Operand | undefined => {
  if (typeof json === "boolean") return Number(json)
  if (Array.isArray(json)) return json.map((item) => operandOf(item) ?? null)
  return json === null || typeof json === "number" || typeof json === "string" ? json : undefined
}

const parse = (tokens: Array<string>): Expression => {
  const accept = (word: string): boolean => tokens[0] === word && tokens.shift() !== undefined
  const literal = (): Operand => {
    const sign = accept("-") ? "-" : ""
    const word = sign + (tokens.shift() ?? "")
    if (/^-?\d/.test(word) && !Number.isNaN(Number(word))) return Number(word)
    if (/^["']./s.test(word)) return word.slice(1, -1).replace(/\\(.)/gs, "$1")
    if (word === "null") return null
    if (word === "true" || word === "false") return Number(word === "true")
    if (word !== "[") throw malformed
    const items: Array<Operand> = []
    while (!accept("]")) {
      if (items.length > 0 && !accept(",")) throw malformed
      items.push(literal())
    }
    return items
  }
  const unary = (): Expression => {
    if (accept("not") || accept("!")) {
      const inner = unary()
      return (attributes) => {
        const value = inner(attributes)
        return value === undefined ? undefined : Number(!holds(value))
      }
    }
    if (accept("(")) {
      const inner = binary(0)
      if (!accept(")")) throw malformed
      return inner
    }
    if (tokens[0]?.startsWith(".")) {
      const name = tokens.shift()!.slice(1)
      return (attributes) => operandOf(attributes[name])
    }
    const value = literal()
    return () => value
  }
  const binary = (least: number): Expression => {
    let expression = unary()
    for (let next = operators.get(tokens[0]); next && next[0] >= least; next = operators.get(tokens[0])) {
      const [precedence, apply] = next
      const [left, right] = [expression, binary(tokens.shift() === "**" ? precedence : precedence + 1)]
      expression = (attributes) => {
        const [a, b] = [left(attributes), right(attributes)]
        return a === undefined || b === undefined ? undefined : Number(apply(a, b))
      }
    }
    return expression
  }
  const whole = binary(0)
  if (tokens.length > 0) throw malformed
  return whole
}

const fieldsIn = (attributes: Bytes): Readonly<Record<string, unknown>> => {
  try {
    return Object(JSON.parse(attributes))
  } catch {
    return {}
  }
}

/** The FILTER of VSIM. A member without attributes never passes. */
export const filterOf = (source: Bytes): ((attributes: Bytes | undefined) => boolean) => {
  const expression = parse(source.match(token) ?? [])
  return (attributes) => attributes !== undefined && holds(expression(fieldsIn(attributes)) ?? 0)
}
