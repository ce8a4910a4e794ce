import { describe, expect, it } from "@effect/vitest"
import { ConfigProvider, Duration, Effect, JsonSchema, Schedule, Schema, SchemaRepresentation } from "effect"
import { readFileSync } from "node:fs"
import { Policy } from "redwheel"
import { documentedSettings, policyJsonSchema, schemaFile } from "../../../../scripts/generate-policy-schema.ts"
import { rows } from "../../src/internal/model/command/table.generated.ts"
import { specNamed } from "../../src/internal/model/command/table.ts"
import { dataFields, policyLayout } from "../../src/internal/model/policy/layout.ts"
import { categories } from "../../src/internal/model/policy/selector.ts"
import { refusal } from "./support.ts"

const everySetting = JSON.parse(readFileSync(new URL("fixtures/policy-0.1.json", import.meta.url), "utf8"))
const toJson = Schema.encodeSync(Policy.schema)

/** Mistakes that JSON can hold, each with its path. */
const mistakes: Array<[unknown, string]> = [
  [{ timeuot: {} }, "timeuot"],
  [{ timeout: { totl: 5 } }, "timeout.totl"],
  [{ timeout: { total: -1 } }, "timeout.total"],
  [{ timeout: { total: "-2 seconds" } }, "timeout.total"],
  [{ timeout: { total: "2 secnds" } }, "timeout.total"],
  [{ timeout: { total: "1,5s" } }, "timeout.total"],
  [{ timeout: { total: "" } }, "timeout.total"],
  [{ timeout: { total: null } }, "timeout.total"],
  [{ timeout: { attempt: 0 } }, "timeout.attempt"],
  [{ timeout: { attempt: "0s" } }, "timeout.attempt"],
  [{ timeout: { attempt: { second: 2 } } }, "timeout.attempt"],
  [{ timeout: "2s" }, "timeout"],
  [{ retry: [] }, "retry"],
  [{ retry: { maxAttempts: 0 } }, "retry.maxAttempts"],
  [{ retry: { maxAttempts: 2.5 } }, "retry.maxAttempts"],
  [{ retry: { resend: "always" } }, "retry.resend"],
  [{ retry: { backoff: { base: "infinite" } } }, "retry.backoff.base"],
  [{ retry: { on: { reasons: ["Timeuot"] } } }, "retry.on.reasons"],
  [{ retry: { alsoOn: { codes: "OOM" } } }, "retry.alsoOn.codes"],
  [{ retry: { schedule: {} } }, "retry.schedule"],
  [{ retry: { when: "always" } }, "retry.when"],
  [{ queue: { maxBytes: "1 MiBs" } }, "queue.maxBytes"],
  [{ budget: { ratio: -0.1 } }, "budget.ratio"],
  [{ breaker: { enabled: "false" } }, "breaker.enabled"],
  [{ commands: { "@raed": {} } }, "commands.@raed"],
  [{ commands: { "GET,SET": {} } }, "commands.GET,SET"],
  [{ commands: { GET: { timeout: { connect: 5 } } } }, "commands.GET.timeout.connect"],
  [{ commands: { GET: { pool: {} } } }, "commands.GET.pool"]
]

describe("the policy's Schema", () => {
  it.each([
    [250, 250],
    ["250", 250],
    ["250ms", 250],
    ["2s", 2000],
    ["1.1s", 1100],
    ["2 seconds", 2000],
    [" 2 Seconds ", 2000],
    ["5m", 300_000],
    ["500 micros", 0.5],
    [Duration.seconds(3), 3000],
    [{ minutes: 1, seconds: 1 }, 61_000],
    [5_000_000n, 5],
    ["infinite", Infinity],
    ["Infinity", Infinity],
    [Infinity, Infinity],
    [Duration.infinity, Infinity]
  ])("reads the duration %s", (total, millis) => {
    expect(Object.fromEntries(Object.entries(Policy.makeUnsafe({ timeout: { total } }).timeout))).toEqual({
      connect: 5000,
      attempt: 2000,
      total: millis,
      failover: millis,
      listen: true
    })
  })

  it.each([
    ["the defaults, with total", {}, { total: 500 }, { failover: 500, listen: true }],
    ["the defaults, with attempt", {}, { attempt: 200 }, { failover: 60_000, listen: false }],
    ["the defaults, with connect", {}, { connect: 200 }, { failover: 60_000, listen: true }],
    ["the defaults, with both limits", {}, { total: 500, failover: "1 minute" }, { failover: 60_000 }],
    ["a preset, with total", Policy.presets.store, { total: 500 }, { failover: 500 }],
    ["a chosen failover, with total", { timeout: { failover: "2m" } }, { total: 500 }, { failover: 120_000 }]
  ])("takes a timeout beside a spread for a hard bound: %s", (_, base, changes, expected) => {
    const sources = [Policy.makeUnsafe(base), ...(Object.keys(base).length === 0 ? [Policy.defaults] : [])]
    for (const source of sources) {
      const spread = { ...source, timeout: { ...source.timeout, ...changes } }
      expect(Policy.makeUnsafe(spread).timeout).toMatchObject(expected)
    }
  })

  it.effect("lets Policy.retry take a spread of a policy's retry, but not once", () =>
    Effect.gen(function* () {
      const { resend: _, ...retry } = Policy.defaults.retry
      expect(yield* Policy.retry(Effect.succeed(1), retry)).toBe(1)
      expect(yield* refusal(Policy.retry(Effect.void, { ...retry, once: true }))).toContain("once: ")
    })
  )

  it.effect.each([
    ...mistakes,
    [{ timeout: { total: NaN } }, "timeout.total"],
    [{ timeout: { total: Duration.seconds(-1) } }, "timeout.total"],
    [{ timeout: Duration.seconds(1) }, "timeout"],
    [{ commands: new Map([["GET", {}]]) }, "commands"],
    [{ commands: { get: {}, GET: {} } }, "commands.GET"],
    [JSON.parse('{ "__proto__": {} }'), "__proto__"]
  ])("refuses %j with its path", ([input, path]) =>
    Effect.gen(function* () {
      expect(yield* refusal(Policy.make(input))).toContain(`invalid: ${path}: `)
    })
  )

  it("lists several mistakes at once", () => {
    expect(() => Policy.makeUnsafe({ timeout: { total: -1 }, retry: { maxAttempts: 0 } })).toThrow(
      /timeout\.total: .*retry\.maxAttempts: /
    )
  })

  it("refuses a misspelt key when it is part of an application's Schema", () => {
    const Settings = Schema.Struct({ redis: Policy.schema })
    expect(Schema.decodeUnknownSync(Settings)({ redis: {} }).redis).toEqual(Policy.defaults)
    expect(() => Schema.decodeUnknownSync(Settings)({ redis: { retry: { maxAtempts: 1 } } })).toThrow("maxAtempts")
  })

  it("reads an undefined member as an absent one", () => {
    expect(Policy.makeUnsafe({ timeout: { total: undefined }, retry: undefined })).toStrictEqual(Policy.defaults)
  })

  it.each([{}, everySetting, { timeout: { total: 0.25, attempt: 1e22 } }, ...Object.values(Policy.presets)])(
    "round-trips through JSON text, with no limit kept as no limit (%#)",
    (input) => {
      const policy = Policy.makeUnsafe(input)
      expect(Schema.decodeSync(Policy.schema)(JSON.parse(JSON.stringify(toJson(policy))))).toStrictEqual(policy)
      expect(Policy.makeUnsafe(policy)).toStrictEqual(policy)
    }
  )

  it("leaves code out of the JSON", () => {
    const retry = { schedule: Schedule.forever, when: () => true, onFailure: () => Effect.void }
    expect(toJson(Policy.makeUnsafe({ retry, commands: { GET: { retry } } }))).toStrictEqual(
      toJson(Policy.makeUnsafe({ commands: { GET: { retry: {} } } }))
    )
  })

  it("knows exactly the categories of the command table", () => {
    expect(new Set(categories)).toEqual(new Set(Object.keys(rows).flatMap((name) => specNamed(name).categories)))
  })
})

describe("the published JSON Schema", () => {
  const published = readFileSync(schemaFile, "utf8")
  const accepts = Schema.decodeUnknownOption(
    SchemaRepresentation.fromJsonSchemaDocument(JsonSchema.fromSchemaDraft2020_12(JSON.parse(published)), {
      patterns: "apply"
    }),
    { onExcessProperty: "error" }
  )

  it("is current (run scripts/generate-policy-schema.ts)", () => {
    expect(published).toBe(policyJsonSchema())
  })

  it("accepts what the client accepts, and refuses what it refuses", () => {
    expect([{}, everySetting, toJson(Policy.defaults)].filter((input) => accepts(input)._tag === "None")).toEqual([])
    expect(mistakes.filter(([input]) => accepts(input)._tag === "Some")).toEqual([])
  })

  it("has the manual state each setting with its real default", () => {
    const json = toJson(Policy.defaults)
    const actual = dataFields(policyLayout).map(([path]) => [path.join("."), path.reduce((at, key) => at[key], json)])
    const stated = Array.from(documentedSettings(), ([path, row]) => [path, row.default])
    expect(Object.fromEntries(stated)).toEqual(Object.fromEntries(actual))
  })
})

describe("Policy.config", () => {
  const read = (env: Record<string, string>, prefix?: string) =>
    Policy.config(prefix).parse(ConfigProvider.fromEnv({ env }))

  it.effect("sets nothing when the environment says nothing", () =>
    Effect.gen(function* () {
      expect(yield* read({ REDIS_URL: "x", REDIS_POLICY_FILE: "x", REDIS_POLICY_TIMEOUT_TOTAL: "" })).toEqual({})
    })
  )

  it.effect("lays single variables over the JSON ones", () =>
    Effect.gen(function* () {
      const input = yield* read({
        REDIS_POLICY: '{ "timeout": { "attempt": 100, "total": 200 } }',
        REDIS_POLICY_COMMANDS: '{ "keys": { "retry": { "maxAttempts": 1 } } }',
        REDIS_POLICY_TIMEOUT_TOTAL: '"2s"',
        REDIS_POLICY_RETRY_MAX_ATTEMPTS: " 3\r",
        REDIS_POLICY_RETRY_ALSO_ON_CODES: "OOM, NOREPLICAS",
        REDIS_POLICY_BREAKER_ENABLED: "TRUE",
        REDIS_POLICY_BUDGET_RATIO: "0.5",
        REDIS_POLICY_HEALTH_SILENCE: "off"
      })
      expect(input).toEqual({
        timeout: { attempt: 100, total: 2000 },
        commands: { KEYS: { retry: { maxAttempts: 1 } } },
        retry: { maxAttempts: 3, alsoOn: { codes: ["OOM", "NOREPLICAS"] } },
        breaker: { enabled: true },
        budget: { ratio: 0.5 },
        health: { silence: Infinity }
      })
    })
  )

  it.effect("reads another prefix, and a provider that is not the environment", () =>
    Effect.gen(function* () {
      const provider = ConfigProvider.fromUnknown({ CACHE_TIMEOUT_TOTAL: 5, REDIS_POLICY_TIMEOUT_TOTAL: 6 })
      expect(yield* Policy.config("CACHE").parse(provider)).toEqual({ timeout: { total: 5 } })
    })
  )

  it.effect.each([
    ["REDIS_POLICY_RETRY_MAXATTEMPTS", "3"],
    ["REDIS_POLICY_TIMEOUT", "3s"],
    ["REDIS_POLICY_RETRY_ON_CODES_0", "OOM"],
    ["REDIS_POLICY_TIMEOUT_TOTAL", "-1"],
    ["REDIS_POLICY_BREAKER_ENABLED", "maybe"],
    ["REDIS_POLICY", "{"]
  ])("refuses %j by name", ([name, value]) =>
    Effect.gen(function* () {
      expect((yield* Effect.flip(read({ [name]: value }))).message).toContain(name)
    })
  )
})
