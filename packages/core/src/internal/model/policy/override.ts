import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type { RedisError } from "../errors.ts"
import type { Spec } from "../command/spec.ts"
import { overlay } from "./merge.ts"
import type { CommandInput, Override, Policy } from "./model.ts"
import { CompiledRules, forCommand } from "./rules.ts"
import { decodeOverride } from "./schema.ts"

/** One checked override, with the rules it has produced so far. */
class Level {
  readonly settings: CommandInput
  private readonly commands: Override["commands"]
  // The rules below stand for one client's policy, one command and one chain of outer overrides.
  private readonly results = new WeakMap<CompiledRules, CompiledRules>()

  constructor({ commands, ...settings }: Override) {
    this.settings = settings
    this.commands = commands
  }

  over(below: CompiledRules, spec: Spec): CompiledRules {
    let rules = this.results.get(below)
    if (rules === undefined) {
      rules = new CompiledRules(forCommand(overlay(below.source, this.settings), this.commands, spec))
      this.results.set(below, rules)
    }
    return rules
  }
}

/** A `Policy.retry` around a fiber. */
export interface Block {
  /** The policy of the client that the block's last command ran on. */
  policy: Policy
  /** A fiber that outlives the block gets its own retries back. */
  open: boolean
}

/** The overrides around a fiber, innermost first. */
export interface Overrides {
  readonly level: Level | undefined
  readonly outer: Overrides | undefined
  readonly block: Block | undefined
}

export const CurrentOverrides: Context.Reference<Overrides | undefined> = Context.Reference<Overrides | undefined>(
  "redwheel/Policy/CurrentOverrides",
  { defaultValue: () => undefined }
)

const singleAttempt = new Level({ retry: { maxAttempts: 1 } })

const applyLevels = (overrides: Overrides | undefined, base: CompiledRules, spec: Spec): CompiledRules => {
  if (overrides === undefined) return base
  const below = applyLevels(overrides.outer, base, spec)
  return overrides.level === undefined ? below : overrides.level.over(below, spec)
}

export const applyOverrides = (
  overrides: Overrides,
  policy: Policy,
  base: CompiledRules,
  spec: Spec
): CompiledRules => {
  const rules = applyLevels(overrides, base, spec)
  if (overrides.block === undefined || !overrides.block.open) return rules
  overrides.block.policy = policy
  return singleAttempt.over(rules, spec)
}

/** What the overrides say of every command, outermost first. */
export const generalSettings = (overrides: Overrides | undefined): Array<CommandInput> =>
  overrides === undefined ? [] : [...generalSettings(overrides.outer), overrides.level?.settings ?? {}]

export type Wrapper = <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E | RedisError, R>

const wrapper = (input: unknown): Wrapper => {
  const decoded = decodeOverride(input, "the policy override")
  if (Result.isFailure(decoded)) return () => Effect.fail(decoded.failure)
  const level = new Level(decoded.success)
  return (self) => Effect.updateService(self, CurrentOverrides, (outer) => ({ level, outer, block: outer?.block }))
}

// Written out, because `dual` would check the override again for each Effect that one wrapper is applied to.
export function override(input: Override): Wrapper
export function override<A, E, R>(self: Effect.Effect<A, E, R>, input: Override): Effect.Effect<A, E | RedisError, R>
export function override(first: unknown, second?: Override): unknown {
  return Effect.isEffect(first) ? wrapper(second)(first) : wrapper(first)
}
