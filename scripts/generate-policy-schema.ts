// Writes policy.schema.json: the shape from the policy's own fields, the descriptions from docs/policy.md.
// Run with `node scripts/generate-policy-schema.ts`.
import { readFileSync, writeFileSync } from "node:fs"
import * as Schema from "effect/Schema"
import { anyCase, Field, textForms } from "../packages/core/src/internal/model/policy/field.ts"
import {
  commandLayout,
  defaults,
  type Layout,
  policyLayout
} from "../packages/core/src/internal/model/policy/layout.ts"
import { PolicySchema } from "../packages/core/src/internal/model/policy/schema.ts"
import { categories, commandNamePattern } from "../packages/core/src/internal/model/policy/selector.ts"

export const schemaFile = new URL("../policy.schema.json", import.meta.url)

/** The rows of the manual's tables of settings, by path. */
export const documentedSettings = (): Map<string, { default: unknown; description: string }> => {
  const manual = readFileSync(new URL("../docs/policy.md", import.meta.url), "utf8")
  const rows = manual.slice(manual.indexOf("\n## Settings")).matchAll(/^\| `([\w.]+)` \| `(.+?)` \| (.+) \|\r?$/gm)
  return new Map(Array.from(rows, ([, path, json, description]) => [path, { default: JSON.parse(json), description }]))
}

export const policyJsonSchema = (): string => {
  const documented = documentedSettings()

  /** `values` are the defaults. An entry of `commands` has none: it inherits. */
  const describe = (layout: Layout, path: ReadonlyArray<string>, values: unknown) => {
    const properties: Record<string, unknown> = {}
    for (const [key, member] of Object.entries(layout)) {
      const value: unknown = values === undefined ? undefined : Reflect.get(values as object, key)
      if (!(member instanceof Field)) properties[key] = describe(member, [...path, key], value)
      else if (member.jsonSchema !== undefined) {
        const name = [...path, key].join(".")
        const description = documented.get(name)?.description
        if (description === undefined) throw new Error(`docs/policy.md has no row for ${name}`)
        properties[key] = { description, default: value, ...member.jsonSchema }
      }
    }
    return { type: "object", properties, additionalProperties: false }
  }

  const root = describe(policyLayout, [], Schema.encodeSync(PolicySchema)(defaults))
  const selector = `^(${anyCase(categories.join("|"))})$|${commandNamePattern}`
  const schema = {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    title: "Redwheel policy",
    ...root,
    properties: {
      $schema: { type: "string" },
      ...root.properties,
      commands: {
        description: 'Settings for some commands, by @category or by name, such as "@read", "KEYS" or "CLIENT LIST".',
        type: "object",
        patternProperties: { [selector]: { $ref: "#/$defs/command" } },
        additionalProperties: false
      }
    },
    $defs: { ...textForms, command: describe(commandLayout, [], undefined) }
  }
  return `${JSON.stringify(schema, undefined, 2)}\n`
}

if (import.meta.filename === process.argv[1]) writeFileSync(schemaFile, policyJsonSchema())
