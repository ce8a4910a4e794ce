import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { RedisError } from "../errors.ts"
import type { Spec } from "../command/spec.ts"
import { defaults } from "./layout.ts"
import type { Input, Policy } from "./model.ts"
import { applyOverrides, CurrentOverrides } from "./override.ts"
import { CompiledRules, forCommand, settingsOf } from "./rules.ts"
import { complete } from "./schema.ts"
import { isUnknownName } from "./selector.ts"
import type { LivePolicy, Rules, Settings } from "./settings.ts"

class Live implements LivePolicy {
  current: Policy
  settings: Settings
  private compiled = new WeakMap<Spec, CompiledRules>()
  /** The latest context found to hold no override. Many fibers share one. */
  private plainContext: Context.Context<never> | undefined = undefined
  private readonly listeners: Array<() => void> = []

  constructor(policy: Policy) {
    this.current = policy
    this.settings = settingsOf(policy)
  }

  rules(spec: Spec, context: Context.Context<never>): Rules {
    const rules = this.compiled.get(spec) ?? this.compile(spec)
    if (context === this.plainContext) return rules
    const overrides = Context.getOrUndefined(context, CurrentOverrides)
    if (overrides !== undefined) return applyOverrides(overrides, this.current, rules, spec)
    this.plainContext = context
    return rules
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener)
  }

  replace(policy: Policy): void {
    this.current = policy
    this.settings = settingsOf(policy)
    this.compiled = new WeakMap()
    for (const listener of this.listeners) listener()
  }

  private compile(spec: Spec): CompiledRules {
    const { timeout, retry, hedge, confirm, commands } = this.current
    const rules = new CompiledRules(forCommand({ timeout, retry, hedge, ...(confirm && { confirm }) }, commands, spec))
    this.compiled.set(spec, rules)
    return rules
  }
}

export const logIgnored = (error: RedisError): Effect.Effect<void> =>
  Effect.logWarning(`Keeping the current Redis policy, because ${error.reason.message}`)

const logUnknownNames = (policy: Policy): Effect.Effect<void> => {
  const names = Object.keys(policy.commands).filter(isUnknownName)
  if (names.length === 0) return Effect.void
  return Effect.logWarning(`The Redis policy has entries for commands that are not known: ${names.join(", ")}`)
}

/** Each update is laid over the defaults and `policy`, never over the update before it. */
export const makeLivePolicy: (options: {
  readonly policy?: Input | undefined
  readonly policyUpdates?: Stream.Stream<unknown, unknown> | undefined
}) => Effect.Effect<LivePolicy & { readonly current: Policy }, RedisError, Scope.Scope> = Effect.fnUntraced(function* ({
  policy = {},
  policyUpdates
}) {
  const base = yield* Effect.fromResult(complete(defaults, policy))
  const live = new Live(base)
  yield* logUnknownNames(base)
  if (!policyUpdates) return live

  const apply = (update: unknown) =>
    Result.match(complete(base, update), {
      onFailure: logIgnored,
      onSuccess: (next) => {
        live.replace(next)
        return Effect.andThen(Effect.logDebug("Redis policy updated"), logUnknownNames(next))
      }
    })
  // Starting at once lets a value that is already there govern the first command.
  yield* Stream.runForEach(policyUpdates, apply).pipe(
    Effect.catchCause((cause) =>
      Cause.hasInterruptsOnly(cause)
        ? Effect.void
        : Effect.logWarning("Redis policy updates have failed; the last policy stays", cause)
    ),
    Effect.forkScoped({ startImmediately: true })
  )
  return live
})
