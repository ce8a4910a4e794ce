import { Effect, type Layer, ManagedRuntime } from "effect"
import { type Command, Redis, type RedisClient } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { afterAll, describe, expect, it } from "vitest"
import { implOf, specOf } from "#core/model"
import { a, b, c, type Case, comparable, d, type Group, type Words } from "./case.ts"
import { groups } from "./cases/index.ts"
import { snapshot } from "./state.ts"

export interface ServerFacts {
  readonly flavour: "redis" | "valkey"
  readonly version: string
  /** Named as in `Command.name`. */
  readonly commands: ReadonlySet<string>
}

/** The server under test, as it describes itself. */
export const installedServer: ServerFacts = await Effect.gen(function* () {
  const { flavour, version, call } = yield* RedisServer.make()
  const names = (yield* call("COMMAND", "LIST")) as ReadonlyArray<string>
  return { flavour, version, commands: new Set(names.map((name) => name.toUpperCase().replace("|", " "))) }
}).pipe(Effect.scoped, Effect.runPromise)

export interface Target {
  readonly name: string
  readonly layer: Layer.Layer<RedisClient, unknown>
  /** Default: `installedServer`. */
  readonly server?: ServerFacts
  /** The commands and `needs` that this target lacks though its server has them. */
  readonly lacks?: ReadonlyArray<string> | ((need: string) => boolean)
  /** Runs a case's command some other way, such as under `Redis.once`. */
  readonly run?: (command: Command.Command<unknown>) => Effect.Effect<unknown, unknown, RedisClient>
}

const isAtLeast = (version: string, wanted: string | undefined) =>
  wanted !== undefined && version.localeCompare(wanted, "en", { numeric: true }) >= 0

export const send = (commands: ReadonlyArray<Words> = []) => Effect.forEach(commands, (words) => Redis.raw(words))

export const expectEqual = (actual: unknown, expected: unknown, message?: string) =>
  expect(comparable(actual), message).toStrictEqual(comparable(expected))

/** The server answers with an error when a command has no keys. */
export const keysOnServer = (args: Words) =>
  Redis.raw(["COMMAND", "GETKEYS", ...args], { bytes: true }).pipe(
    Effect.catchReason("RedisError", "Server", () => Effect.succeed([]))
  )

/** Empties the keys of the cases, and sets up what this one is given. */
export const arrange = ({ given = [] }: Case) => send([["DEL", a, b, c, d], ...given])

/** A test for each case, which is skipped by name if the target lacks something. `has` takes a command's name. */
export const forEachCase = (
  target: Omit<Target, "run">,
  chosen: Readonly<Record<string, Group>>,
  check: (example: Case, has: (name: string) => boolean) => Effect.Effect<void, unknown, RedisClient>
) => {
  const { server = installedServer, lacks = [] } = target
  const targetLacks = typeof lacks === "function" ? lacks : (need: string) => lacks.includes(need)
  const has = (name: string) => server.commands.has(name) && !targetLacks(name)

  const missingFor = ({ command, given = [], cleanUp = [], after, needs = [], since }: Case) => {
    const sent = [command.name, ...[...given, ...cleanUp].map((words) => specOf(words).name)]
    if (after !== undefined) sent.push(after[0].name)
    const missing = sent.find((name) => !has(name)) ?? needs.find(targetLacks)
    const isTooOld = since !== undefined && !isAtLeast(server.version, since[server.flavour])
    return missing ?? (isTooOld ? `${needs[0] ?? "such option"} in ${server.flavour} ${server.version}` : undefined)
  }

  describe(target.name, () => {
    const runtime = ManagedRuntime.make(target.layer)
    afterAll(() => runtime.dispose())

    for (const [group, { cases }] of Object.entries(chosen)) {
      for (const example of cases) {
        const title = `${group}: ${example.command.name} ${example.name}`
        const missing = missingFor(example)
        if (missing !== undefined) it.skip(`${title} (no ${missing})`, () => {})
        else
          it(title, () => runtime.runPromise(Effect.ensuring(check(example, has), Effect.orDie(send(example.cleanUp)))))
      }
    }
  })
}

/** Runs every case on the target, and checks its result, its keys and its retry class. */
export const commandSuite = (target: Target, chosen: Readonly<Record<string, Group>> = groups) => {
  const { run = (command) => command } = target
  const check = Effect.fnUntraced(function* (example: Case, has: (name: string) => boolean) {
    const { command, expected, retry, after, keys } = example
    expect(command.retry).toBe(retry)
    expect(implOf(command).traits?.warning).toBeUndefined()
    if (has("COMMAND GETKEYS")) {
      const ours = command.keys.map((key) => Buffer.from(key as string))
      expectEqual(ours, keys?.map((key) => Buffer.from(key)) ?? (yield* keysOnServer(command.args)), "its keys")
    }

    yield* arrange(example)
    const before = retry === "read" ? yield* snapshot(has) : undefined
    const first = yield* run(command)
    expectEqual(first, expected)
    if (after !== undefined) expectEqual(yield* after[0], after[1], `${after[0].name} afterwards`)
    if (retry === "unsafe") return

    const once = before ?? (yield* snapshot(has))
    const second = yield* run(command)
    expect(yield* snapshot(has), "the state after a second run").toStrictEqual(once)
    if (retry === "idempotent") expectEqual(second, first, "the second reply")
  })

  forEachCase(target, chosen, check)
}
