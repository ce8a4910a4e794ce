import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { escapeGlob } from "./glob.ts"
import { invalidConfig } from "../errors.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { isOptionsObject } from "./optionSpelling.ts"
import { schemaDecoder, schemaEncoder } from "./schema.ts"

type Params = Readonly<Record<string, unknown>>

interface Placeholder {
  readonly name: string
  /** The fixed text up to the next placeholder. */
  readonly after: string
  readonly write: (value: unknown) => string | Unencodable
  readonly read: (text: string) => unknown
  /** A regular expression for what `write` gives. */
  readonly shape: string
}

const hex = (character: string): string => character.charCodeAt(0).toString(16).toUpperCase()
const literally = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")

/** ASCII punctuation or a space, but neither the escape character nor anything that an escape is spelt with. */
const startsWithSeparator = /^[ -$&-/:-@[-`{-~]/

const placeholder = (name: string, after: string, given: Schema.Constraint = Schema.String): Placeholder => {
  const schema = Schema.toCodecStringTree(given) as unknown as Schema.Codec<unknown, unknown>
  const subject = `the parameter "${name}"`
  const encode = schemaEncoder(schema, subject)
  const decode = schemaDecoder(schema, subject)
  // Braces could move the hash tag, and a separator could reach another key of this pattern or of a longer one.
  const reserved = [...`%{}:${after.slice(0, 1)}`].map((character) => `\\x${hex(character)}`).join("")
  const escapable = new RegExp(`[${reserved}]`, "g")
  return {
    name,
    after,
    write: (value) => {
      const text = encode(value)
      if (text instanceof Unencodable) return text
      if (typeof text === "string" && text !== "") return text.replace(escapable, (character) => `%${hex(character)}`)
      return new Unencodable(`${subject} must be text or a number, and not empty`)
    },
    read: (text) => decode(decodeURIComponent(text)),
    shape: `((?:[^${reserved}]|%[0-7][0-9A-F])+)`
  }
}

/** Turns parameters into keys and back. Different parameters never give the same key. */
export class KeyPattern {
  readonly names: ReadonlyArray<string>
  private readonly head: string
  private readonly placeholders: ReadonlyArray<Placeholder>
  private readonly shape: RegExp

  /** Throws `InvalidConfig`. */
  constructor(pattern: string, schemas: Readonly<Record<string, Schema.Constraint | undefined>>) {
    const refuse = (problem: string): never => {
      throw invalidConfig(`the key pattern "${pattern}" ${problem}`)
    }
    const [head, ...pieces] = String(pattern).split(/\{(\w+)\}/)
    const names = pieces.filter((_, index) => index % 2 === 0)
    if (names.length === 0) refuse("needs a parameter, as in user:{id}")
    if (new Set(names).size < names.length) refuse("names a parameter twice")
    for (const name of Object.keys(schemas)) if (!names.includes(name)) refuse(`has no parameter "${name}"`)
    this.names = names
    this.head = head
    this.placeholders = names.map((name, index) => {
      const after = pieces[2 * index + 1]
      const endsKey = after === "" && index === names.length - 1
      if (!endsKey && !startsWithSeparator.test(after)) refuse(`needs a separator such as ":" after {${name}}`)
      return placeholder(name, after, Object.hasOwn(schemas, name) ? schemas[name] : undefined)
    })
    const rest = this.placeholders.map(({ shape, after }) => shape + literally(after))
    this.shape = new RegExp(`^${literally(head)}${rest.join("")}$`)
  }

  readonly write = (params: Params): string | Unencodable => this.fill(params, false)

  /** For SCAN. It also matches keys of other patterns, which `read` tells apart. */
  glob(known: Params): string | Unencodable {
    const { names } = this
    if (isOptionsObject(known) && Object.keys(known).every((key) => names.includes(key))) return this.fill(known, true)
    return new Unencodable(`"where" must be an object with no names but those of the parameters: ${names.join(", ")}`)
  }

  /** Nothing for a key that `write` could not have given for the `known` parameters. */
  read(key: string, known: Params): Params | undefined {
    const texts = this.shape.exec(key)
    if (texts === null) return undefined
    const params = Result.getOrUndefined(
      Result.try(() => Object.fromEntries(this.placeholders.map(({ name, read }, at) => [name, read(texts[at + 1])])))
    )
    if (params === undefined) return undefined
    const wanted = Object.fromEntries(this.placeholders.map(({ name }) => [name, known[name] ?? params[name]]))
    return this.write(wanted) === key ? params : undefined
  }

  private fill(params: Params, asGlob: boolean): string | Unencodable {
    if (typeof params !== "object" || params === null) return new Unencodable("the parameters must be an object")
    const fixed = asGlob ? escapeGlob : String
    let key = fixed(this.head)
    for (const { name, after, write } of this.placeholders) {
      const text = asGlob && params[name] === undefined ? undefined : write(params[name])
      if (text instanceof Unencodable) return text
      key += (text === undefined ? "*" : fixed(text)) + fixed(after)
    }
    return key
  }
}
