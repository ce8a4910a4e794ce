/** One seed: builds the servers and a client, lets the fibers and the faults loose, and checks what is left. */
import { Cause, Context, Effect, Exit, Fiber, Layer, Logger, Random, Scope, Stream, Supervisor } from "effect"
import { RedisClient, TimingWheel, Transport } from "redwheel"
import { TestRedis } from "redwheel/testing"
import { makeChaos } from "./chaos.ts"
import { deploy, type Deployment } from "./deployment.ts"
import { Dice } from "./dice.ts"
import { gather } from "./evidence.ts"
import { History } from "./history.ts"
import { checkInvariants } from "./invariants.ts"
import { makeLocks } from "./locks.ts"
import { makeMessaging } from "./messaging.ts"
import { makeNetwork } from "./network.ts"
import { makeScenario, randomPolicy } from "./scenario.ts"
import { outsider, registerOf } from "./steps.ts"
import { VirtualTime } from "./virtualTime.ts"
import { proveRecovery, type Stage, tick, work } from "./workload.ts"

/** Far beyond what the calls of one fiber may take together. */
const longestRun = 3_600_000

/** Loads the Lua VM, which is the one thing that cannot happen on virtual time. */
export const prepare = () => Effect.runPromise(Effect.scoped(Effect.asVoid(TestRedis.make())))

/** Keeps a list of the live fibers, and takes any defect, thrown or logged, for a violation. */
const makeWatchers = (history: History) => {
  const fibers = new Set<unknown>()
  const supervisor: Supervisor.Supervisor = {
    onStart: (fiber) => void fibers.add(fiber),
    onEnd(fiber, exit) {
      fibers.delete(fiber)
      if (Exit.isFailure(exit) && Cause.hasDies(exit.cause)) history.violate("defect", Cause.pretty(exit.cause))
    },
    onBlock() {},
    onUnblock() {}
  }
  const logger = Logger.make(({ message, cause, logLevel }) => {
    const text = String(message)
    history.note("log", () => text)
    const alarming = logLevel === "Error" ? !text.includes("gave up") : /threw|Keeping the current/.test(text)
    if (alarming || cause.reasons.length > 0) {
      history.violate("defect", `logged ${text} ${Cause.pretty(cause)}`)
    }
  })
  const context = Context.make(Supervisor.Supervisor, supervisor).pipe(
    Context.add(Logger.CurrentLoggers, new Set([logger]))
  )
  return { fibers, context }
}

/** Another client, which writes registers, queues jobs and publishes. */
const interfere = Effect.fnUntraced(function* (
  { scenario, history }: Stage,
  { servers }: Deployment,
  publish: (dice: Dice) => Effect.Effect<void>,
  dice: Dice
) {
  const rounds = 12
  for (let round = 0; round < rounds; round++) {
    if (round >= scenario.tags.length) yield* Effect.sleep(dice.between(0, (3 * scenario.length) / rounds))
    const [tag, { keyPrefix }] = [dice.pick(scenario.tags), scenario.client]
    const key = registerOf(outsider, tag)
    const [jobs, job] = [`${tag}:jobs`, dice.chance(0.3) ? `job${round}` : undefined]
    const args = job === undefined ? ["SET", keyPrefix + key, key + history.token()] : ["RPUSH", keyPrefix + jobs, job]
    history.note(outsider, () => args.join(" "))
    const done = yield* Effect.isSuccess(servers.call(...args))
    if (done && job !== undefined) history.jobs.set(jobs, [...(history.jobs.get(jobs) ?? []), job])
    yield* publish(dice)
  }
})

const connect = Effect.fnUntraced(function* (
  { scenario, history, policies }: Stage,
  deployment: Deployment,
  dice: Dice
) {
  let client: RedisClient.Service | undefined
  const updates = dice.several(1, 3, () => randomPolicy(dice))
  // The client has applied each update by the time that it asks for the next.
  const noteApplied = Effect.suspend(() => client?.policy ?? Effect.undefined).pipe(
    Effect.map((policy) => void (policy && policies.push(policy)))
  )
  const policyUpdates = Stream.flatMap(Stream.fromIterable(scenario.updatesPolicy ? updates : []), (update) =>
    Stream.fromEffect(Effect.as(Effect.sleep(dice.between(1, scenario.length)), update)).pipe(
      Stream.tap(() => Effect.sync(() => history.note("policy", () => JSON.stringify(update)))),
      Stream.concat(Stream.fromEffectDrain(noteApplied))
    )
  )
  client = yield* deployment.connect({ ...scenario.client, policyUpdates })
  policies.push(yield* client.policy)
  return client
})

/** The client's whole life. Whatever it starts is under the watchers. */
const useClient = Effect.fnUntraced(function* (
  stage: Stage,
  deployment: Deployment,
  messaging: ReturnType<typeof makeMessaging>,
  locks: ReturnType<typeof makeLocks>,
  troubles: { readonly start: Effect.Effect<void>; readonly end: Effect.Effect<void> },
  dice: Dice
) {
  const { scenario, history, policies } = stage
  const scope = yield* Scope.make()
  const client = yield* Scope.provide(connect(stage, deployment, dice.fork()), scope)
  const rivalScope = yield* Scope.make()
  // A client lines up its own waiters, so it takes two to contend on the server.
  const rival = Effect.provideService(
    deployment.connect(scenario.client),
    Transport.Transport,
    locks.rivalNetwork.transport
  )
  const lockers = scenario.focus === "lock" ? [client, yield* Scope.provide(rival, rivalScope)] : []
  const fork = (effect: Effect.Effect<unknown, never, RedisClient>) =>
    Effect.forkChild(Effect.provideService(effect, RedisClient, client))
  const events = yield* fork(
    Stream.runForEach(client.events, (event) =>
      Effect.sync(() => {
        history.count(event._tag === "Recycled" ? `Recycled ${event.reason}` : event._tag)
        history.note("event", () => JSON.stringify(event))
      })
    )
  )
  yield* troubles.start
  const workers = yield* Effect.forEach(stage.fibers, (name) => fork(work(stage, name, dice.fork())))
  const contenders = yield* Effect.forEach([...lockers, ...lockers], (locker, index) =>
    fork(Effect.provideService(locks.contend(`locker${index}`, locker !== client, dice.fork()), RedisClient, locker))
  )
  const subscribers = yield* Effect.all(
    dice.several(0, dice.between(0, 2), () => fork(messaging.subscriber(dice.fork(), scenario.length)))
  )

  if (scenario.closesEarly) yield* Effect.sleep(dice.between(0, scenario.length))
  else {
    yield* troubles.end
    yield* Fiber.joinAll([...workers, ...contenders])
    yield* Fiber.join(yield* fork(proveRecovery(stage, dice.fork())))
    yield* messaging.proveRecovery
  }
  const [since, firstPolicy, { pending }] = [history.time.now, policies.length - 1, yield* client.health]
  history.note("client", () => "closing")
  if (pending > 0) history.count("closed mid-flight")
  yield* Scope.close(scope, Exit.void)
  const { drainTimeout } = policies[firstPolicy].queue
  if (history.time.now - since > drainTimeout + tick) history.violate("deadline", "closing outlasted drainTimeout")
  yield* Scope.close(rivalScope, Exit.void)
  // Closing must end the subscriptions and the events by itself.
  yield* Fiber.joinAll([...workers, ...contenders, ...subscribers, events])
  if ((yield* client.health).pending !== 0) history.violate("leak", "the closed client has commands pending")
})

const scenarioOf = Effect.fnUntraced(function* (history: History, dice: Dice) {
  const scenario = makeScenario(dice.fork())
  history.note("scenario", () => JSON.stringify(scenario))
  history.count(`${scenario.topology}${scenario.stock ? ", stock" : ""}`)
  const fibers = Array.from({ length: scenario.fibers }, (_, index) => `fiber${index}`)
  const stage: Stage = { scenario, history, fibers, policies: [] }
  const deployment = yield* deploy(scenario)
  const { servers } = deployment
  const locks = makeLocks(stage, makeNetwork(servers.transport, scenario, dice.fork(), history, "r"), dice.fork())
  const network = makeNetwork(servers.transport, scenario, dice.fork(), history)
  const [chaos, messaging] = [makeChaos(stage, deployment, dice.fork()), makeMessaging(stage, servers)]
  const watchers = makeWatchers(history)
  const wheel = scenario.sharedWheel ? yield* Layer.build(TimingWheel.layer()) : Context.empty()

  const trouble = Effect.all([chaos.run, interfere(stage, deployment, messaging.publish, dice.fork())], {
    concurrency: 2
  })
  const outside = yield* Effect.context<never>()
  let troubles: Fiber.Fiber<void> | undefined
  const start = Effect.sync(() => void (troubles = Effect.runForkWith(outside)(Effect.andThen(trouble, chaos.heal))))
  const end = Effect.suspend(() => (troubles === undefined ? Effect.void : Fiber.join(troubles)))

  const inside = Context.mergeAll(outside, watchers.context, wheel).pipe(
    Context.add(Transport.Transport, network.transport),
    Context.add(Random.Random, dice.fork())
  )
  const life = Effect.runForkWith(inside)(useClient(stage, deployment, messaging, locks, { start, end }, dice.fork()))
  const lived = yield* Effect.timeoutOption(Fiber.join(life), longestRun)
  if (lived._tag === "None") return history.violate("deadline", "a call, a subscription or the closing never ended")

  yield* servers.settle
  const timers = scenario.sharedWheel ? yield* Context.getUnsafe(wheel, TimingWheel).size : 0
  const open = [...network.open, ...locks.rivalNetwork.open]
  if (watchers.fibers.size + timers + open.length > 0) {
    history.violate("leak", `${watchers.fibers.size} fibers, ${timers} timers and connections [${open}]`)
  }
  yield* end
  yield* chaos.aftermath
  if ((yield* servers.connections) > 0) history.violate("leak", "a server still has a connection")
  const lists = new Map<string, ReadonlyArray<string>>()
  for (const key of scenario.tags.flatMap((tag) => [`${tag}:list`, `${tag}:jobs`])) {
    lists.set(key, (yield* servers.call("LRANGE", scenario.client.keyPrefix + key, 0, -1)) as Array<string>)
  }
  const [executed, surviving] = [yield* servers.executedWrites, yield* servers.survivingWrites]
  checkInvariants(gather(scenario, history, { executed, surviving, lists }))
  locks.check()
}, Effect.scoped)

/** Runs one seed, after `prepare`. The same seed gives the same run, with or without a trace. */
export const simulate = (seed: number, { trace = false } = {}) => {
  const time = new VirtualTime()
  const history = new History(time, trace)
  try {
    const dice = new Dice(seed).fork()
    const exit = time.run(Effect.provideService(scenarioOf(history, dice), Random.Random, dice.fork()))
    if (Exit.isFailure(exit)) history.violate("defect", Cause.pretty(exit.cause))
    if (time.pendingAlarms > 0 && history.violations.length === 0) history.violate("leak", "a sleep outlived the run")
  } catch (thrown) {
    history.violate("defect", thrown instanceof Error ? String(thrown.stack) : String(thrown))
  }
  return history
}

export const report = (seed: number, { violations }: History) =>
  [
    `Seed ${seed} failed. Replay it with: npm run simulate -- --replay ${seed}`,
    ...violations.slice(0, 3).map(({ invariant, detail }) => `  ${invariant}: ${detail}`)
  ].join("\n")

export const addCounts = (totals: Record<string, number>, { counts }: History) => {
  for (const [what, count] of Object.entries(counts)) totals[what] = (totals[what] ?? 0) + count
}
