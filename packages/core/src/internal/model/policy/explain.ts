import { specNamed } from "../command/table.ts"
import { writeDuration } from "./field.ts"
import type { Backoff, CommandPolicy, Policy } from "./model.ts"
import { forCommand } from "./rules.ts"
import { isUnknownName } from "./selector.ts"
import { retriesTimeouts, type Timeline, timelineOf } from "./timeline.ts"

/** What `Policy.explain` finds. Times are milliseconds; any figure may be `Infinity`. */
export interface Explanation extends Timeline {
  /** Settings that defeat each other, anywhere in the policy. */
  readonly warnings: ReadonlyArray<{ readonly path: string; readonly message: string }>
  /** All of this in words, for a log or a terminal. */
  readonly text: string
}

type Warning = Explanation["warnings"][number]
type Check = readonly [applies: boolean, path: string, message: string]

const warningsOf = (checks: ReadonlyArray<Check>): Array<Warning> =>
  checks.filter(([applies]) => applies).map(([, path, message]) => ({ path, message }))

const baseAboveCap = (section: { readonly backoff: Backoff; readonly schedule?: unknown }, path: string): Check => {
  const { kind, base, cap } = section.backoff
  const applies = section.schedule === undefined && base > cap && kind !== "fixed" && kind !== "immediate"
  return [applies, `${path}.backoff.base`, "is above the cap, so the delays never grow"]
}

const neverPauses = (section: { readonly backoff: Backoff; readonly schedule?: unknown }): boolean => {
  const { kind, base, cap } = section.backoff
  return section.schedule === undefined && (kind === "immediate" || base === 0 || (cap === 0 && kind !== "fixed"))
}

const commandWarnings = (command: CommandPolicy, policy: Policy): Array<Warning> => {
  const { timeout, retry, hedge } = command
  const retries = retry.maxAttempts > 1
  const listed = [retry.on, retry.alsoOn].some(({ reasons, codes }) => reasons.length + codes.length > 0)
  const resendsWrites = retries && retry.resend !== "none" && retry.resend !== "reads"
  const { attempts } = timelineOf(command)
  return warningsOf([
    [
      retriesTimeouts(command) && timeout.attempt < Infinity && timeout.attempt >= timeout.total,
      "timeout.attempt",
      "is not below timeout.total, so an attempt that times out is never retried"
    ],
    [
      timeout.total === Infinity && policy.reconnect.giveUpAfter === Infinity,
      "timeout.total",
      "is infinite, as is reconnect.giveUpAfter, so a command waits for ever for a server that is gone"
    ],
    [
      timeout.failover !== undefined && timeout.failover > 0 && timeout.failover < timeout.total,
      "timeout.failover",
      "is below timeout.total, which it can only extend"
    ],
    [
      attempts < retry.maxAttempts && retry.maxAttempts < Infinity,
      "retry.maxAttempts",
      `cannot be reached: the backoff leaves room for ${attempts} within timeout.total`
    ],
    [
      retry.maxAttempts === Infinity && neverPauses(retry),
      "retry.backoff",
      "never pauses while retry.maxAttempts is infinite, so a failing command spins until its deadline"
    ],
    baseAboveCap(retry, "retry"),
    [
      !retries && (retry.resend === "convergent" || retry.resend === "all"),
      "retry.resend",
      "has no effect while retry.maxAttempts is 1"
    ],
    [retries && !listed && retry.when === undefined, "retry.on", "lists nothing, so retry.maxAttempts has no effect"],
    [
      retries && policy.budget.ratio === 0 && policy.budget.minPerSecond === 0,
      "budget",
      "is zero, so no retry is ever sent"
    ],
    [
      resendsWrites && !policy.reconnect.fence,
      "reconnect.fence",
      "is off while writes are resent, so a held-up write can land after a later one"
    ],
    [
      hedge.enabled && hedge.delay >= Math.min(timeout.attempt, timeout.total),
      "hedge.delay",
      "is not below the timeouts, so no read is ever hedged"
    ],
    [
      hedge.enabled && policy.topology.readFrom === "primary",
      "hedge.enabled",
      'has no second node to ask while topology.readFrom is "primary"'
    ]
  ])
}

const clientWarnings = ({ timeout, reconnect, pool, topology }: Policy): Array<Warning> =>
  warningsOf([
    baseAboveCap(reconnect, "reconnect"),
    [neverPauses(reconnect), "reconnect.backoff", "never pauses, so a server that is down is dialled in a tight loop"],
    [
      reconnect.giveUpAfter < timeout.total && timeout.total < Infinity,
      "reconnect.giveUpAfter",
      "is below timeout.total, so the client ends for good in an outage that its commands would outlast"
    ],
    [
      pool.minIdle > Math.min(pool.maxIdle, pool.maxTotal),
      "pool.minIdle",
      "is above pool.maxIdle or pool.maxTotal, so it cannot be kept"
    ],
    [
      pool.evictionInterval === Infinity && (pool.testWhileIdle || pool.idleTimeout < Infinity),
      "pool.evictionInterval",
      "is infinite, so pool.idleTimeout and pool.testWhileIdle never apply"
    ],
    [
      topology.minRefreshGap > topology.refreshInterval,
      "topology.minRefreshGap",
      "is above topology.refreshInterval, so refreshes come later than asked"
    ]
  ])

const entryWarnings = (policy: Policy, selector: string, general: ReadonlyArray<Warning>): Array<Warning> => {
  const spec = selector.startsWith("@") ? { name: "", categories: [selector] } : specNamed(selector)
  const path = `commands.${selector}`
  const own = commandWarnings(forCommand(policy, policy.commands, spec), policy)
    .filter((warning) => !general.some((other) => other.path === warning.path && other.message === warning.message))
    .map((warning) => ({ path: `${path}.${warning.path}`, message: warning.message }))
  const unknown = isUnknownName(selector)
  return [...warningsOf([[unknown, path, "names no command of Redis or Valkey that this client knows"]]), ...own]
}

const warningsFor = (policy: Policy): Array<Warning> => {
  const general = commandWarnings(policy, policy)
  const entries = Object.keys(policy.commands).flatMap((selector) => entryWarnings(policy, selector, general))
  return [...general, ...clientWarnings(policy), ...entries]
}

const time = (millis: number): string => {
  const written = writeDuration(millis)
  return typeof written === "number" ? `${written} millis` : written
}

const describe = (timeline: Timeline, warnings: ReadonlyArray<Warning>): string => {
  const shown = timeline.delays
    .slice(0, 8)
    .map(({ min, max }) => (min === max ? time(min) : `${time(min)} to ${time(max)}`))
  const more = timeline.delays.length > shown.length ? ", and so on" : ""
  return [
    `Attempts: up to ${timeline.attempts}; ${timeline.attemptsWhenSilent} or more if each times out`,
    `Delays: ${shown.length === 0 ? "none" : shown.join(", ")}${more}`,
    `Worst case: ${time(timeline.worstCase)}; ${time(timeline.worstCaseWhenSilent)} if connected but unanswered`,
    timeline.worstCaseInFailover > timeline.worstCase
      ? `In a failover: ${time(timeline.worstCaseInFailover)}, by timeout.failover`
      : `In a failover: ${time(timeline.worstCase)}, by timeout.total; set timeout.failover to wait longer`,
    ...warnings.map(({ path, message }) => `Warning: ${path} ${message}`)
  ].join("\n")
}

export const explainPolicy = (policy: Policy, command: string | undefined): Explanation => {
  const timeline = timelineOf(command === undefined ? policy : forCommand(policy, policy.commands, specNamed(command)))
  const warnings = warningsFor(policy)
  return { ...timeline, warnings, text: describe(timeline, warnings) }
}
