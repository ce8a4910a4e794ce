/** The fibers that use the client. */
import { Cause, Effect, Exit, Fiber, Result } from "effect"
import { Policy, Redis, RedisClient, type RedisError } from "redwheel"
import type { Dice } from "./dice.ts"
import type { Call, History, Terms } from "./history.ts"
import { randomOverride, type Scenario, veryLate } from "./scenario.ts"
import { makeSteps, type Step, watchRetries } from "./steps.ts"

type Results = ReadonlyArray<Result.Result<unknown, RedisError>>

/** A timer rings at the next whole millisecond. */
export const tick = 1
const rerunAttempts = 3
/** How long after the last fault the client may take to serve again. */
const recoveryTime = 20_000
const resends: ReadonlyArray<Terms["resend"]> = ["none", "reads", "idempotent", "convergent", "all"]

export const termsOf = (policy: Policy.Policy, override: Policy.Override = {}): Terms => ({
  total: Number(override.timeout?.total ?? Math.max(policy.timeout.total, Number(policy.timeout.failover) || 0)),
  once: policy.retry.once,
  confirmed: policy.confirm.replicas > 0,
  maxAttempts: Number(override.retry?.maxAttempts ?? policy.retry.maxAttempts),
  resend: override.retry?.resend ?? policy.retry.resend
})

/** What begins in parts may meet several policies. */
const loosest = (all: ReadonlyArray<Terms>): Terms => ({
  total: Math.max(...all.map(({ total }) => total)),
  once: all.every(({ once }) => once),
  confirmed: all.every(({ confirmed }) => confirmed),
  maxAttempts: Math.max(...all.map(({ maxAttempts }) => maxAttempts)),
  resend: resends.findLast((resend) => all.some((terms) => terms.resend === resend))!
})

/** A watch starts no round after the total. A round waits for the pool and a dial, then sends three commands. */
const watchTime = (total: number, policies: ReadonlyArray<Policy.Policy>) => {
  const lease = Math.max(...policies.map(({ pool, timeout }) => pool.maxWait + 3 * timeout.connect))
  return (watchRetries + 1) * (lease + 4 * (total + tick))
}

const describe = (result: Call["result"]) =>
  result === "interrupted" ? result : Result.isSuccess(result) ? JSON.stringify(result.success) : result.failure.message

export interface Stage {
  readonly scenario: Scenario
  readonly history: History
  readonly fibers: ReadonlyArray<string>
  /** Every policy that has been in force, the current one last. */
  readonly policies: Array<Policy.Policy>
}

interface Manner {
  readonly override: Policy.Override | undefined
  /** Interrupts the call when it ends. */
  readonly patience?: Effect.Effect<void> | undefined
  readonly form?: Call["form"]
}

/** Runs steps as one call, records what became of each, and holds the call to its deadline. */
const perform = Effect.fnUntraced(function* (
  { scenario, history, policies }: Stage,
  fiber: string,
  steps: ReadonlyArray<Step>,
  { override, patience, form }: Manner
) {
  const [first] = steps
  const single = form === "rerun" ? Policy.retry(first.run, { maxAttempts: rerunAttempts }) : first.run
  const work: Effect.Effect<Results, never, RedisClient> =
    form === "pipeline"
      ? Redis.pipeline(steps.map(({ run }) => run as ReturnType<typeof Redis.raw>))
      : Effect.map(Effect.result(single), (result) => [result])
  const label = `${form ?? ""} ${steps.map((step) => step.label).join(" | ")}`.trim()
  history.note(fiber, () => `${label} ${JSON.stringify(override) ?? ""}`)

  const [start, startTurn, firstPolicy] = [history.moment(), history.time.turns, policies.length - 1]
  const popsSent = () => history.counts["blocking sent"] ?? 0
  const popsBefore = popsSent()
  const finish = (exit: Exit.Exit<Results>) => {
    const end = history.moment()
    const met = policies.slice(firstPolicy)
    const toEachShard = first.kind === "wait" && scenario.topology === "cluster"
    const inParts = form !== undefined || first.kind === "split" || first.kind === "watch" || toEachShard
    const terms = loosest((inParts ? met : [met[0]]).map((policy) => termsOf(policy, override)))
    // The block time is added, and the time that an attempt spent blocked does not count.
    const blocking = steps.reduce((sum, { blocksFor = 0 }) => sum + blocksFor, 0) * (1 + popsSent() - popsBefore)
    let allowed = terms.total + blocking + tick
    if (first.kind === "watch") allowed = watchTime(terms.total, met)
    // A rerun may start at any time within the total.
    if (form === "rerun") allowed += terms.total
    if (end.at - start.at > allowed) history.violate("deadline", `${label} took ${end.at - start.at} of ${allowed} ms`)
    if (first.kind === "cached" && Exit.isSuccess(exit) && Result.isSuccess(exit.value[0])) {
      history.count(history.time.turns === startTurn ? "cache hits" : "cache misses")
    }
    if (Exit.isFailure(exit) && !Cause.hasInterruptsOnly(exit.cause)) return
    steps.forEach((step, index) => {
      const result = Exit.isSuccess(exit) ? exit.value[index] : "interrupted"
      history.note(fiber, () => `${step.label} = ${describe(result)}`)
      const deferred =
        index >= Math.min(...met.map(({ queue }) => queue.maxCommands)) ||
        (index > 0 && steps.slice(0, index + 1).some(({ blocksFor }) => blocksFor !== undefined))
      history.calls.push({ fiber, step, form, start, place: index, deferred, end, terms, result })
    })
  }
  const governed = override === undefined ? work : Effect.orDie(Policy.override(work, override))
  const observed = Effect.onExit(governed, (exit) => Effect.sync(() => finish(exit)))
  if (patience === undefined) return yield* observed

  const running = yield* Effect.forkChild(observed, { startImmediately: true })
  yield* Effect.raceFirst(Fiber.await(running), patience)
  const interruptedAt = history.time.now
  yield* Fiber.interrupt(running)
  if (history.time.now > interruptedAt) history.violate("deadline", `${label} held up its interruption`)
  return []
})

export const work = Effect.fnUntraced(function* (stage: Stage, fiber: string, dice: Dice) {
  const { scenario } = stage
  const client = yield* RedisClient
  const { commands, watch } = makeSteps(stage, fiber, dice)
  const impatience = dice.pick([0, 0.1, 0.3])
  const watching = { mixed: 0.08, cache: 0, order: 0.2, once: 0, pool: 0.5, durable: 0.1, lock: 0 }[scenario.focus]
  const hurry = scenario.focus === "order" ? 0.9 : dice.pick([0, 0, 0.5])
  const unawaited: Array<Fiber.Fiber<unknown>> = []
  const calls = dice.between(3, 10) * (scenario.focus === "cache" ? 2 : 1)
  const command = () => dice.pick(commands)(dice.pick(scenario.tags))
  for (let call = 0, ended = false; call < calls && !ended; call++) {
    // With no pause, the next command is sent from inside the handler of the last reply.
    if (dice.chance(0.6 - hurry / 3)) yield* Effect.sleep(dice.between(0, Math.ceil((3 * scenario.length) / calls)))
    ended = (yield* client.health).ended !== undefined
    const turns = Effect.repeat(Effect.yieldNow, { times: dice.between(0, 5) })
    const manner = {
      override: !scenario.stock && dice.chance(0.2) ? randomOverride(dice) : undefined,
      patience: dice.chance(impatience) ? dice.pick([Effect.asVoid(turns), Effect.sleep(dice.millis(500))]) : undefined
    }
    let running: Effect.Effect<unknown, never, RedisClient>
    if (dice.chance(watching)) running = perform(stage, fiber, [watch(dice.pick(scenario.tags))], manner)
    else if (dice.chance(0.12))
      running = perform(stage, fiber, dice.several(2, 6, command), { ...manner, form: "pipeline" })
    else {
      const step = command()
      const rerun = !scenario.stock && dice.chance(0.05) && step.kind !== "split"
      running = perform(stage, fiber, [step], rerun ? { ...manner, form: "rerun" } : manner)
    }
    if (dice.chance(hurry)) unawaited.push(yield* Effect.forkChild(running, { startImmediately: true }))
    else yield* running
  }
  yield* Fiber.joinAll(unawaited)
})

/** Once the faults have ended, commands of any kind must succeed on every shard that was used. */
export const proveRecovery = Effect.fnUntraced(function* (stage: Stage, dice: Dice) {
  const { history } = stage
  const client = yield* RedisClient
  const { probes } = makeSteps(stage, "prober", dice)
  // With `silence` off, a connection on which a request is still held up is replaced only after many timeouts.
  const heldUp = stage.scenario.lateCopies && !Number.isFinite(stage.policies.at(-1)!.health.silence)
  const limit = history.time.now + recoveryTime + (heldUp ? veryLate : 0)
  const override = { timeout: { attempt: 2000, total: 5000 } }
  for (const tag of stage.scenario.tags) {
    const probe = dice.pick(probes)
    while (true) {
      const step = probe(tag)
      const [result] = yield* perform(stage, "prober", [step], { override })
      if (Result.isSuccess(result)) break
      const gaveUp = (yield* client.health).ended?._tag === "GaveUp"
      if (gaveUp && stage.scenario.client.policy.reconnect?.giveUpAfter === 500) return
      if (history.time.now > limit) return history.violate("recovery", `${step.label}: ${result.failure.message}`)
      yield* Effect.sleep(250)
    }
  }
  history.count("recoveries")
})
