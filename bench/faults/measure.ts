import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { setTimeout as sleep } from "node:timers/promises"
import { tuning } from "../clients/client.ts"
import type { ClientName } from "../clients/index.ts"
import { type Choice, entrantsOf, workerOf } from "../harness/entrants.ts"
import { acquire } from "../harness/scope.ts"
import { sharedNow } from "../harness/stats.ts"
import { named } from "../harness/worker.ts"
import type { Scenario } from "./scenarios.ts"
import { type Tally, tally } from "./tally.ts"
import type { Api } from "./worker.ts"

export const faultClients: ReadonlyArray<ClientName> = [
  "redwheel",
  "redwheel-once",
  "redwheel-confirmed",
  "ioredis",
  "ioredis-tuned",
  "node-redis",
  "node-redis-tuned",
  "glide",
  "glide-tuned"
]

export interface FaultSettings extends Choice {
  /** How long the load goes on once the fault is over. */
  readonly seconds: number
  /** Print each client's errors. */
  readonly errors: boolean
}

export interface FaultFigures {
  /** How long the load went on after the strike. */
  readonly seconds: number
  /** Milliseconds from the fault until a primary took writes again. */
  readonly promotion?: number | undefined
  readonly clients: Readonly<Record<string, Tally>>
}

const calmMillis = 2000
const firstMomentsMillis = 1500
/** Longer than any client's deadline, so that a command that would time out is not counted as hung. */
const graceMillis = tuning.deadline + 2000

/** Starting processes takes every core, which must not happen in the first moments of a fault that runs beside. */
const quiet = Semaphore.makeUnsafe(1)

const printErrors = (name: string, messages: ReadonlyArray<string>): void => {
  const counts = new Map<string, number>()
  for (const message of messages) counts.set(message, (counts.get(message) ?? 0) + 1)
  for (const [message, count] of [...counts].slice(0, 5)) console.log(`${name}: ${count} × ${message}`)
}

export const measureFault = async (scenario: Scenario, settings: FaultSettings): Promise<FaultFigures> => {
  await using stack = new AsyncDisposableStack()
  const stage = stack.use(await acquire(scenario.stage)).value
  const tokensIn = (list: string) =>
    Effect.runPromise(Effect.flatMap(stage.primaryOf(list), (server) => server.call("LRANGE", list, 0, -1)))
  const timeOf = (event: Effect.Effect<unknown, unknown>) => Effect.runPromise(Effect.map(event, sharedNow))

  await using turn = new AsyncDisposableStack()
  turn.use(await acquire(Effect.acquireRelease(quiet.take(1), () => quiet.release(1))))
  // GLIDE has no client for Sentinel.
  const able = faultClients.filter((name) => stage.target.sentinel === undefined || !name.startsWith("glide"))
  const entrants = entrantsOf(able, settings).map((entrant) => ({
    ...entrant,
    keys: stage.tags.map((tag) => ({ text: `{${tag}}:${entrant.name}:text`, list: `{${tag}}:${entrant.name}:list` })),
    worker: stack.use(workerOf<Api>(entrant, new URL("./worker.ts", import.meta.url)))
  }))
  const each = <A>(act: (entrant: (typeof entrants)[number]) => Promise<A>) =>
    Promise.all(entrants.map((entrant) => named(entrant.name, act(entrant))))

  await each(({ client, worker }) => worker.call("load", client))
  // One at a time, since some give up on a connection that takes a moment.
  for (const { name, client, keys, worker } of entrants) {
    await named(name, worker.call("connect", client, stage.target, keys))
  }
  await each(({ worker }) => worker.call("start", scenario.writesPerSecond))
  await sleep(calmMillis)
  const faultAt = await timeOf(stage.strike)
  // A fault with no promotion to wait for is short and has the heavier load, so it keeps its turn to the end.
  const [promotedAt] =
    stage.promotion === undefined
      ? []
      : await Promise.all([timeOf(stage.promotion), sleep(firstMomentsMillis).then(() => turn.disposeAsync())])
  await sleep(Math.max(0, (promotedAt ?? faultAt) + settings.seconds * 1000 - sharedNow()))
  const seconds = (sharedNow() - faultAt) / 1000
  await turn.disposeAsync()

  const tallies = await each(async ({ name, keys, worker }) => {
    const { log, uncaught } = await worker.call("stop", graceMillis)
    // A client that lived on could still send a hung write while its lists are read.
    await worker[Symbol.asyncDispose]()
    const stored = (await Promise.all(keys.map(({ list }) => tokensIn(list)))) as Array<Array<string>>
    printErrors(`${scenario.title}, ${name}, uncaught`, uncaught)
    if (settings.errors)
      printErrors(
        `${scenario.title}, ${name}`,
        log.flatMap(({ error }) => error ?? [])
      )
    return [name, tally(log, stored.flat(), faultAt)] as const
  })
  return {
    seconds,
    promotion: promotedAt === undefined ? undefined : promotedAt - faultAt,
    clients: Object.fromEntries(tallies)
  }
}
