/** The commands of the workload. Each says what the contract lets it do, without asking the client. */
import { Effect, Option, Schedule, Schema } from "effect"
import { type Command, Redis, type RedisClient, type RedisError, Script } from "redwheel"
import type { Dice } from "./dice.ts"
import type { Scenario } from "./scenario.ts"
import type { Stage } from "./workload.ts"

export interface Write {
  readonly token: string
  readonly key: string
}

export interface Step<Run = Effect.Effect<unknown, RedisError, RedisClient>> {
  readonly label: string
  readonly run: Run
  readonly safety: "read" | "idempotent" | "convergent" | "unsafe" | "once"
  readonly writes: ReadonlyArray<Write>
  /** Could this be its own reply? */
  fits(reply: any): boolean
  /** The registers that it gets, in the order of its reply. */
  readonly reads?: ReadonlyArray<string>
  /** The keys that its members read, if it is a transaction. */
  readonly touches?: ReadonlyArray<string>
  readonly blocksFor?: number
  /** The list that it takes a job from. */
  readonly pops?: string
  readonly confirmed?: boolean
  /** It is meant to end in an error. */
  readonly fails?: boolean
  readonly kind?: "cached" | "transaction" | "split" | "watch" | "pop" | "wait"
}

export type CommandStep = Step<Command.Command<unknown>>

/** Only the fiber that a register is named for writes it. */
export const registerOf = (owner: string, tag: string) => `${tag}:${owner}`
export const outsider = "outsider"
export const watchRetries = 2

const pushSource = "redis.call('RPUSH', KEYS[1], ARGV[1]) return ARGV[1]"
const pushScript = Script.make({ source: pushSource, keys: [Schema.String], args: [Schema.String] })
const setScript = Script.make({
  source: "redis.call('SET', KEYS[1], ARGV[1]) return ARGV[1]",
  keys: [Schema.String],
  args: [Schema.String]
})
const forgeSource = "redis.call('RPUSH', KEYS[1], ARGV[1]) return redis.error_reply(ARGV[2])"
const forgeries = [
  "TRYAGAIN Multiple keys request during rehashing of slot",
  "MOVED 1 memory.invalid:7000",
  "LOADING or so the script says",
  "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
]

const holds = (key: string) => (reply: Option.Option<string>) =>
  Option.isNone(reply) || reply.value.startsWith(`${key}#`)
const eachFits = (checks: ReadonlyArray<Step["fits"]>) => (reply: unknown) =>
  Array.isArray(reply) && reply.length === checks.length && checks.every((fits, index) => fits(reply[index]))
const labelOf = (steps: ReadonlyArray<Step>) => steps.map(({ label }) => label).join("; ")

/** The rule of docs/delivery.md: it only reads, only overwrites, or holds one write. */
const safetyOf = (members: ReadonlyArray<Step>): Step["safety"] => {
  const writers = members.filter(({ safety }) => safety !== "read")
  const overwrites = writers.every(({ safety }) => safety === "idempotent")
  if (writers.length === 0) return "read"
  if (overwrites) return writers.length < members.length ? "convergent" : "idempotent"
  return writers.length === 1 ? writers[0].safety : "unsafe"
}

export const makeSteps = ({ scenario, fibers, history }: Stage, fiber: string, dice: Dice) => {
  const { focus, tags, servers } = scenario
  const anyRegister = (tag: string) =>
    registerOf(dice.pick([fiber, focus === "order" ? fiber : outsider, outsider, fibers[0]]), tag)
  const overwrite = (tag: string) => ({ token: history.token(), key: registerOf(fiber, tag) })
  /** Makes steps that write a token to a key: the fiber's register, or one that all fibers share. */
  const writer =
    (
      name: string,
      target: string,
      safety: Step["safety"],
      make: (key: string, token: string) => Pick<CommandStep, "run" | "fits" | "fails">
    ) =>
    (tag: string): CommandStep => {
      const token = history.token()
      const write = { token, key: `${tag}:${target === "own" ? `own${token}` : target}` }
      return { label: `${name} ${write.key} ${write.token}`, safety, writes: [write], ...make(write.key, write.token) }
    }

  const get = (tag: string): CommandStep => {
    const key = anyRegister(tag)
    return { label: `GET ${key}`, run: Redis.get(key), safety: "read", writes: [], reads: [key], fits: holds(key) }
  }
  const mget = (): CommandStep => {
    const reads = dice.several(2, 4, () => anyRegister(dice.pick(tags)))
    const fits = eachFits(reads.map(holds))
    return { label: `MGET ${reads}`, run: Redis.mget(reads), safety: "read", writes: [], reads, fits, kind: "split" }
  }
  const echo = (): CommandStep => {
    const text = `echo ${dice.nextIntUnsafe()}`
    return { label: text, run: Redis.raw("ECHO", text), safety: "read", writes: [], fits: (reply) => reply === text }
  }
  const set = writer("SET", fiber, "idempotent", (key, token) => ({
    run: Redis.set(key, key + token),
    fits: (reply) => reply === true
  }))
  const swap = writer("SET-GET", fiber, "convergent", (key, token) => ({
    run: Redis.raw("SET", key, key + token, "GET"),
    fits: (reply) => holds(key)(Option.fromNullOr(reply))
  }))
  const add = writer("SADD", "members", "convergent", (key, token) => ({
    run: Redis.sadd(key, token),
    fits: (reply) => reply === 0 || reply === 1
  }))
  const discarded = writer("discard-SADD", "members", "idempotent", (key, token) => ({
    run: Redis.discard(Redis.sadd(key, token)),
    fits: (reply) => reply === undefined
  }))
  const push = writer("RPUSH", "list", "unsafe", (key, token) => ({
    run: dice.chance(0.5) ? Redis.rpush(key, token) : Redis.raw("rpush", key, token),
    fits: (reply) => reply >= 1 && reply < 1000
  }))
  const increment = writer("INCRBY", "own", "unsafe", (key) => {
    const amount = dice.between(1000, 1_000_000)
    return { run: Redis.incrby(key, amount), fits: (reply) => reply > 0 && reply % amount === 0 }
  })
  const script = writer("EVAL", "list", "unsafe", (key, token) => {
    const input = { keys: [key], args: [token] } as const
    return {
      run: dice.chance(0.5) ? pushScript(input) : Redis.eval(pushSource, input),
      fits: (reply) => reply === token
    }
  })
  const forgery = writer("forged-refusal", "list", "unsafe", (key, token) => ({
    run: Redis.eval(forgeSource, { keys: [key], args: [token, dice.pick(forgeries)] }),
    fits: () => false,
    fails: true
  }))
  const scriptedSet = writer("EVAL-SET", fiber, "unsafe", (key, token) => ({
    run: setScript({ keys: [key], args: [key + token] }),
    fits: (reply) => reply === key + token
  }))
  const fill = writer("SET", "scratch", "idempotent", (key, token) => ({
    run: Redis.set(key, token),
    fits: (reply) => reply === true
  }))
  const clear = writer("DEL", "scratch", "convergent", (key, token) => ({
    run: Redis.del([key, key + token]),
    fits: (reply) => reply === 0 || reply === 1
  }))
  const mset = (): CommandStep => {
    const writes = dice.some(tags, 0.6).map(overwrite)
    const run = Redis.raw("MSET", ...writes.flatMap(({ key, token }) => [key, key + token]))
    const label = `MSET ${writes.map(({ key, token }) => key + token)}`
    return { label, run, safety: "idempotent", writes, fits: (reply) => reply === "OK", kind: "split" }
  }
  const del = (): CommandStep => {
    const writes = dice.some(tags, 0.6).map((tag) => {
      const token = history.token()
      return { token, key: `${tag}:absent${token}` }
    })
    const keys = writes.map(({ key }) => key)
    return {
      label: `DEL ${keys}`,
      run: Redis.del(keys),
      safety: "convergent",
      writes,
      fits: (n) => n === 0,
      kind: "split"
    }
  }
  const transaction = (tag: string, kinds = [get, set, set, add, push, increment, script]): CommandStep => {
    const members = dice.several(1, 3, () => dice.pick(kinds)(tag))
    return {
      label: `MULTI ${labelOf(members)}`,
      run: Redis.transaction(members.map(({ run }) => run)),
      safety: safetyOf(members),
      writes: members.flatMap(({ writes }) => writes),
      fits: eachFits(members.map(({ fits }) => fits)),
      touches: members.flatMap(({ reads = [] }) => reads),
      kind: "transaction"
    }
  }
  const underOnce = (step: CommandStep): CommandStep =>
    step.safety === "read" ? step : { ...step, label: `once ${step.label}`, run: Redis.once(step.run), safety: "once" }
  const once = (tag: string): CommandStep =>
    underOnce(
      dice.chance(0.3)
        ? transaction(tag, [get, set, push, script])
        : dice.pick([push, push, increment, swap, script, scriptedSet])(tag)
    )
  const confirmed = (tag: string): CommandStep => {
    const step = dice.pick([set, push, script, once, transaction])(tag)
    if (step.safety === "read" || servers.replicas === 0) return step
    const run = Redis.confirmed(step.run, { replicas: servers.replicas })
    return { ...step, label: `confirmed ${step.label}`, run, confirmed: true }
  }
  const wait = (): CommandStep => {
    const blocksFor = dice.pick([10, 1000])
    const run = Redis.raw("WAIT", servers.replicas, blocksFor)
    return {
      label: `WAIT ${blocksFor}`,
      run,
      safety: "read",
      writes: [],
      fits: Number.isInteger,
      blocksFor,
      kind: "wait"
    }
  }
  const cached = (tag: string): CommandStep => {
    const step = dice.chance(0.2) ? mget() : get(tag)
    return { ...step, label: `cached ${step.label}`, run: Redis.cached(step.run), kind: "cached" }
  }
  const pop = (tag: string): CommandStep => {
    const [key, blocksFor] = [`${tag}:jobs`, dice.pick([20, 300, 1500])]
    // A second key carries the token, but then a migrating slot answers TRYAGAIN where it would answer ASK.
    const writes = dice.several(0, 1, () => ({ token: history.token(), key }))
    const keys = [key, ...writes.map(({ token }) => `${tag}:absent${token}`)]
    return {
      label: `BLPOP ${keys} ${blocksFor}`,
      run: Redis.blpop(keys, blocksFor),
      safety: "unsafe",
      writes,
      fits: (reply) => Option.isNone(reply) || (reply.value as { key: string }).key === key,
      blocksFor,
      pops: key,
      kind: "pop"
    }
  }
  /** Adds one to a shared counter, by check and set. */
  const watch = (tag: string): Step => {
    const [key, token, others] = [
      `${tag}:counter`,
      history.token(),
      dice.several(0, 1, () => dice.pick([push, set])(tag))
    ]
    const body = Effect.map(Redis.get(key), (value) => [
      Redis.set(key, `${Number.parseInt(Option.getOrElse(value, () => "0")) + 1}${token}`),
      ...others.map(({ run }) => run)
    ])
    return {
      label: `WATCH ${key} ${token}; ${labelOf(others)}`,
      run: Redis.watch(key, body, { schedule: Schedule.recurs(watchRetries) }),
      safety: "unsafe",
      writes: [{ token, key }, ...others.flatMap(({ writes }) => writes)],
      fits: eachFits([(reply) => reply === true, ...others.map(({ fits }) => fits)]),
      kind: "watch"
    }
  }

  const reads = [get, mget, echo, cached]
  const writes = [
    set,
    set,
    set,
    swap,
    add,
    discarded,
    push,
    increment,
    script,
    forgery,
    mset,
    del,
    once,
    once,
    scriptedSet,
    fill,
    clear,
    confirmed
  ]
  const mixes: Record<Scenario["focus"], ReadonlyArray<(tag: string) => CommandStep>> = {
    mixed: dice.some([...reads, ...writes, transaction, pop, wait], dice.pick([0.2, 0.6])),
    cache: [cached, cached, cached, cached, set],
    order: dice.some([set, set, swap, mset, get, get, transaction, once, scriptedSet, push, script, fill, clear], 0.5),
    once: [once, once, push, script],
    durable: [set, push, confirmed, confirmed, wait],
    lock: [get],
    pool: [pop, set]
  }
  return { commands: mixes[focus], watch, probes: [set, set, get, push, once, cached, transaction, pop, watch] }
}
