import * as Effect from "effect/Effect"
import type * as Schedule from "effect/Schedule"
import type { RedisError } from "../errors.ts"
import type { Spec } from "../command/spec.ts"
import { scheduleOf } from "./backoff.ts"
import { defaultConfirm } from "./layout.ts"
import { overlay } from "./merge.ts"
import type { CommandPolicy, Failures, Override, Policy } from "./model.ts"
import { entriesFor } from "./selector.ts"
import type { Confirm, Resend, Rules, Settings } from "./settings.ts"

const includes = (failures: Failures, reason: RedisError.Reason): boolean =>
  failures.reasons.some((tag) => tag === reason._tag) ||
  (reason._tag === "Server" && failures.codes.includes(reason.code))

/** Rules that remember what they were made from, so that an override can be laid over them. */
export class CompiledRules implements Rules {
  readonly source: CommandPolicy
  readonly attemptTimeout: number
  readonly totalTimeout: number
  readonly failoverTimeout: number
  readonly listens: boolean
  readonly once: boolean
  readonly confirm: Confirm
  readonly maxAttempts: number
  readonly resend: Resend
  readonly hedgeDelay: number

  constructor(source: CommandPolicy) {
    this.source = source
    this.attemptTimeout = source.timeout.attempt
    this.totalTimeout = source.timeout.total
    this.failoverTimeout = Math.max(source.timeout.total, source.timeout.failover ?? 0)
    this.listens = source.timeout.listen === true
    this.once = source.retry.once === true
    this.confirm = source.confirm ?? defaultConfirm
    this.maxAttempts = source.retry.maxAttempts
    this.resend = source.retry.resend
    this.hedgeDelay = source.hedge.enabled ? source.hedge.delay : Infinity
  }

  // What only a failure needs is made when it is asked for.
  get schedule(): Schedule.Schedule<unknown, RedisError> {
    return scheduleOf(this.source.retry)
  }

  get isData(): boolean {
    return this.source.retry.when === undefined && this.source.retry.onFailure === undefined
  }

  get onFailure(): Rules["onFailure"] {
    const hook = this.source.retry.onFailure
    if (hook === undefined) return undefined
    return (error, count) =>
      Effect.suspend(() => {
        const result = hook(error, count)
        return Effect.isEffect(result) ? Effect.asVoid(result) : Effect.void
      })
  }

  retries(error: RedisError): boolean {
    const { on, alsoOn, when } = this.source.retry
    const listed = includes(on, error.reason) || includes(alsoOn, error.reason)
    return when === undefined ? listed : when(error, listed)
  }
}

/** Applies the entries of `commands` that match a command. */
export const forCommand = (
  under: CommandPolicy,
  commands: Override["commands"],
  spec: Pick<Spec, "name" | "categories">
): CommandPolicy => (commands === undefined ? under : entriesFor(commands, spec).reduce<CommandPolicy>(overlay, under))

export const settingsOf = (policy: Policy): Settings => {
  const { initialAttempts, giveUpAfter, fence } = policy.reconnect
  const { health, queue, budget, breaker, pool, topology, cache } = policy
  return {
    connectTimeout: policy.timeout.connect,
    reconnect: { schedule: scheduleOf(policy.reconnect), initialAttempts, giveUpAfter, fence },
    health,
    queue,
    budget,
    breaker,
    pool,
    topology,
    cache
  }
}
