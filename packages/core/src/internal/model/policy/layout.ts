import * as Predicate from "effect/Predicate"
import * as Schedule from "effect/Schedule"
import { passingCodes } from "../failure/table.ts"
import { bytes, codeOnly, count, duration, errorCode, Field, flag, listOf, oneOf, orOff, ratio } from "./field.ts"
import type { CommandPolicy, Policy } from "./model.ts"
import type { Confirm } from "./settings.ts"
import { defaultTimeouts, noted } from "./spread.ts"

/** A tree of settings. */
export interface Layout {
  readonly [key: string]: Field | Layout
}

/** Holds a layout to its type: no member missing, none of the wrong kind. */
type LayoutOf<T> = {
  readonly [K in keyof T]-?: [NonNullable<T[K]>] extends [Confirm]
    ? LayoutOf<Confirm>
    : undefined extends T[K]
      ? Field<T[K]>
      : T[K] extends string | number | boolean | ReadonlyArray<string>
        ? Field<T[K]>
        : LayoutOf<T[K]>
}

const limit = duration({ infinite: true })
const wait = duration({ zero: true, infinite: true })
const pause = duration({ zero: true })
const period = duration({})
const capacity = count(1, { infinite: true })

const backoff = {
  kind: oneOf("immediate", "fixed", "exponential", "fullJitter", "equalJitter", "decorrelatedJitter"),
  base: pause,
  cap: wait
}

const schedule = codeOnly<never>("a Schedule", Schedule.isSchedule)
const callback = codeOnly<never>("a function", Predicate.isFunction)

const failures = {
  reasons: listOf(
    oneOf(
      "ConnectFailed",
      "ConnectionLost",
      "Timeout",
      "Protocol",
      "Auth",
      "Server",
      "Decode",
      "QueueFull",
      "PoolExhausted",
      "CircuitOpen",
      "Routing",
      "Conflict"
    )
  ),
  codes: listOf(errorCode)
}

/** The settings that can differ for each command. */
export const commandLayout: LayoutOf<CommandPolicy> = {
  timeout: { attempt: limit, total: limit, failover: orOff(wait, 0), listen: flag },
  retry: {
    maxAttempts: capacity,
    resend: oneOf("none", "reads", "idempotent", "convergent", "all"),
    once: flag,
    backoff,
    on: failures,
    alsoOn: failures,
    schedule,
    when: callback,
    onFailure: callback
  },
  hedge: { enabled: flag, delay: pause },
  confirm: { replicas: count(0), timeout: limit, fsync: flag }
}

/** Every setting but `commands`. */
export const policyLayout: LayoutOf<Omit<Policy, "commands">> = {
  ...commandLayout,
  timeout: { connect: limit, ...commandLayout.timeout },
  reconnect: { backoff, schedule, initialAttempts: capacity, giveUpAfter: limit, fence: flag },
  health: {
    silence: orOff(limit, Infinity),
    idlePing: orOff(limit, Infinity),
    maxTimeouts: orOff(capacity, Infinity),
    timeoutWindow: period,
    maxConsecutiveFailures: orOff(capacity, Infinity),
    quietPeriod: orOff(pause, 0)
  },
  queue: { maxCommands: capacity, maxBytes: bytes, drainTimeout: wait },
  budget: { ratio, minPerSecond: count(0, { infinite: true }), window: period },
  breaker: { enabled: flag, failures: count(1), cooldown: period },
  pool: {
    maxTotal: capacity,
    minIdle: count(0),
    maxIdle: count(0, { infinite: true }),
    maxWait: wait,
    idleTimeout: limit,
    evictionInterval: limit,
    testOnBorrow: flag,
    testOnReturn: flag,
    testWhileIdle: flag
  },
  topology: {
    discovery: flag,
    refreshInterval: limit,
    minRefreshGap: pause,
    ask: oneOf("seeds", "known"),
    sources: capacity,
    maxRedirects: count(0),
    readFrom: oneOf("primary", "primaryPreferred", "replica", "replicaPreferred", "any", "lowestLatency", "sameZone")
  },
  cache: { maxEntries: capacity, maxBytes: bytes, maxAge: limit }
}

/** The settings that are data, each with its path. */
export const dataFields = (layout: Layout): Array<readonly [path: ReadonlyArray<string>, field: Field]> =>
  Object.entries(layout).flatMap(([key, member]) => {
    if (member instanceof Field) return member.jsonSchema === undefined ? [] : [[[key], member] as const]
    return dataFields(member).map(([path, field]) => [[key, ...path], field] as const)
  })

const frozen = <T extends object>(value: T): T => {
  for (const member of Object.values(value)) if (typeof member === "object") frozen(member)
  return Object.freeze(value)
}

export const defaultConfirm: Confirm = { replicas: 0, timeout: 5000, fsync: false }

export const defaults: Policy = frozen<Policy>({
  timeout: noted(defaultTimeouts),
  retry: {
    maxAttempts: 5,
    resend: "idempotent",
    once: false,
    backoff: { kind: "decorrelatedJitter", base: 50, cap: 1000 },
    on: {
      reasons: ["ConnectionLost", "Timeout", "Protocol", "ConnectFailed"],
      codes: passingCodes
    },
    alsoOn: { reasons: [], codes: [] }
  },
  hedge: { enabled: false, delay: 50 },
  confirm: defaultConfirm,
  reconnect: {
    backoff: { kind: "equalJitter", base: 50, cap: 1000 },
    initialAttempts: 3,
    giveUpAfter: Infinity,
    fence: true
  },
  health: {
    silence: 1000,
    idlePing: 15_000,
    maxTimeouts: 20,
    timeoutWindow: 10_000,
    maxConsecutiveFailures: 10,
    quietPeriod: 5000
  },
  queue: { maxCommands: 150_000, maxBytes: 256 * 2 ** 20, drainTimeout: 5000 },
  budget: { ratio: 0.2, minPerSecond: 500, window: 10_000 },
  breaker: { enabled: false, failures: 5, cooldown: 5000 },
  pool: {
    maxTotal: 64,
    minIdle: 0,
    maxIdle: 8,
    maxWait: 5000,
    idleTimeout: 60_000,
    evictionInterval: 30_000,
    testOnBorrow: false,
    testOnReturn: false,
    testWhileIdle: true
  },
  topology: {
    discovery: true,
    refreshInterval: 30_000,
    minRefreshGap: 100,
    ask: "known",
    sources: 3,
    maxRedirects: 16,
    readFrom: "primary"
  },
  cache: { maxEntries: 10_000, maxBytes: 64 * 2 ** 20, maxAge: 300_000 },
  commands: {}
})
