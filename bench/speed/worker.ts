/** One client on one workload. */
import { Session } from "node:inspector/promises"
import type { Target } from "../clients/client.ts"
import { type ClientName, clients } from "../clients/index.ts"
import { serve } from "../harness/worker.ts"
import { callLoad } from "./calls.ts"
import { plainLoad } from "./plain.ts"
import { pubsubLoad } from "./pubsub.ts"
import type { Load } from "./round.ts"
import { isPlain, type Workload } from "./workloads.ts"

let load: Load

const api = {
  async connect(name: ClientName, workload: Workload, target: Target) {
    const { shape } = workload
    const client = await clients[name].connect({
      target,
      saturated: true,
      cache: shape === "cached",
      subscriber: shape === "pubsub"
    })
    if (isPlain(shape)) load = plainLoad(client, shape, workload)
    else load = shape === "pubsub" ? await pubsubLoad(client, target, workload) : callLoad(client, shape, workload)
  },

  round: (seconds: number) => load(seconds),

  async profile(seconds: number) {
    const session = new Session()
    session.connect()
    await session.post("Profiler.enable")
    await session.post("Profiler.setSamplingInterval", { interval: 250 })
    await session.post("Profiler.start")
    await load(seconds)
    return (await session.post("Profiler.stop")).profile
  }
}

export type Api = typeof api

serve(api)
