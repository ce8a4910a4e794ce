import * as Effect from "effect/Effect"
import type { Target } from "../clients/client.ts"
import { isRedwheel } from "../clients/index.ts"
import { type Choice, type Entrant, entrantsOf, workerOf } from "../harness/entrants.ts"
import { type Server, startCluster, startServer, targetOf } from "../harness/servers.ts"
import { median, medians, rotated } from "../harness/stats.ts"
import { named, type Worker } from "../harness/worker.ts"
import { ceilingName, hasCeiling, makeCeiling } from "./ceiling.ts"
import { keepProfile } from "./profile.ts"
import type { Sample } from "./round.ts"
import type { Api } from "./worker.ts"
import { batchSize, isPlain, seedOf, type Workload } from "./workloads.ts"

export interface Settings extends Choice {
  readonly rounds: number
  /** Each method has its own default. */
  readonly seconds: number | undefined
  readonly profile: boolean
}

export interface Row extends Sample {
  /** Throughput in each round. */
  readonly rounds: ReadonlyArray<number>
}

export interface SpeedFigures {
  readonly seconds: number
  readonly clients: Readonly<Record<string, Row>>
  /** Commands a second of `redis-benchmark`. */
  readonly ceiling?: number | undefined
}

export const methods = { plain: { seconds: 1.3, warmUps: 0 }, checked: { seconds: 0.3, warmUps: 2 } }

const deploy = async (workload: Workload, stack: AsyncDisposableStack): Promise<ReadonlyArray<Server>> => {
  // Replicas would only take processor time from the client.
  if (workload.cluster) return stack.use(await startCluster({ replicas: 0 })).value.nodes
  const server = stack.use(await startServer()).value
  const seed = seedOf(workload)
  if (seed !== undefined) await Effect.runPromise(server.call(...seed))
  return [server]
}

/** A cache that is not in effect gives right replies too, so only the server can tell. */
const fromCache = async (server: Server, seconds: number, round: () => Promise<Sample>): Promise<Sample> => {
  await Effect.runPromise(server.call("CONFIG", "RESETSTAT"))
  const sample = await round()
  const misses = Number(/keyspace_hits:(\d+)/.exec(String(await Effect.runPromise(server.call("INFO", "stats"))))![1])
  if (misses > batchSize * 2 + sample.perSecond * seconds * 0.1) throw new Error(`${misses} reads reached the server`)
  return sample
}

type Act = <A>(act: (worker: Worker<Api>) => Promise<A>) => Promise<A>

/** Gives the way to act on an entrant's connected worker: a new one each time, or one that is suspended in between. */
const enter = async (
  entrant: Entrant,
  workload: Workload,
  target: Target,
  stack: AsyncDisposableStack
): Promise<Act> => {
  const spawn = () => workerOf<Api>(entrant, new URL("./worker.ts", import.meta.url))
  const connect = (worker: Worker<Api>) => worker.call("connect", entrant.client, workload, target)
  if (isPlain(workload.shape)) {
    return async (act) => {
      await using worker = spawn()
      await connect(worker)
      return await act(worker)
    }
  }
  const worker = stack.use(spawn())
  await connect(worker)
  worker.suspend()
  return (act) => {
    worker.resume()
    return act(worker).finally(() => worker.suspend())
  }
}

export const measureSpeed = async (id: string, workload: Workload, settings: Settings): Promise<SpeedFigures> => {
  const method = isPlain(workload.shape) ? methods.plain : methods.checked
  const { rounds, seconds = method.seconds } = settings
  await using stack = new AsyncDisposableStack()
  const servers = await deploy(workload, stack)
  const target = targetOf(workload.cluster === true, ...servers)
  const entrants = await Promise.all(
    entrantsOf(workload.clients, settings).map(async (entrant) => ({
      name: entrant.name,
      act: await named(entrant.name, enter(entrant, workload, target, stack)),
      samples: new Array<Sample>()
    }))
  )

  const wantsCeiling = workload.ceiling && hasCeiling && settings.clients.includes(ceilingName)
  const ceiling = wantsCeiling ? makeCeiling(workload, target) : undefined
  const ceilings: Array<number> = []
  for (let round = 0; round < method.warmUps + rounds; round++) {
    for (const { name, act, samples } of rotated(entrants, round)) {
      const run = () => act((worker) => worker.call("round", seconds))
      const isCached = workload.shape === "cached" && round >= method.warmUps
      samples.push(await named(name, isCached ? fromCache(servers[0], seconds, run) : run()))
    }
    if (ceiling !== undefined) ceilings.push(await ceiling(seconds))
  }

  for (const { name, act } of entrants.filter((one) => settings.profile && isRedwheel(one.name))) {
    keepProfile(`${id}.${name}.cpuprofile`, await act((worker) => worker.call("profile", rounds * seconds)))
  }

  const rowOf = (samples: ReadonlyArray<Sample>): Row => ({
    ...medians(samples),
    rounds: samples.map(({ perSecond }) => perSecond)
  })
  return {
    seconds,
    clients: Object.fromEntries(entrants.map(({ name, samples }) => [name, rowOf(samples.slice(method.warmUps))])),
    ceiling: ceiling && median(ceilings.slice(method.warmUps))
  }
}
