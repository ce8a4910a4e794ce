/** Every client, in each mode that is measured. A worker loads only its own library. */
import type { Client, Setup } from "./client.ts"

const entry = <Mode>(
  label: string,
  library: () => Promise<{ connect(setup: Setup, mode?: Mode): Promise<Client> }>,
  mode?: NoInfer<Mode>
) => ({ label, library, connect: async (setup: Setup) => (await library()).connect(setup, mode) })

const redwheel = () => import("./redwheel.ts")
const ioredis = () => import("./ioredis.ts")
const nodeRedis = () => import("./nodeRedis.ts")
const glide = () => import("./glide.ts")

export const clients = {
  redwheel: entry("Redwheel", redwheel),
  "redwheel-promise": entry("Redwheel, Promises", () => import("./redwheelPromise.ts")),
  "redwheel-once": entry("Redwheel, once", redwheel, { once: true }),
  "redwheel-confirmed": entry("Redwheel, once and confirm", redwheel, { once: true, confirm: { replicas: 1 } }),
  "redwheel-traced": entry("Redwheel, tracer", redwheel, { traced: true }),
  "redwheel-metrics": entry("Redwheel, metrics", redwheel, { metrics: true }),
  ioredis: entry("ioredis", ioredis),
  "ioredis-auto": entry("ioredis, auto-pipelining", ioredis, { autoPipelining: true }),
  "ioredis-tuned": entry("ioredis, tuned", ioredis, { tuned: true }),
  "node-redis": entry("node-redis", nodeRedis),
  "node-redis-untimed": entry("node-redis, no timeout", nodeRedis, { untimed: true }),
  "node-redis-tuned": entry("node-redis, tuned", nodeRedis, { tuned: true }),
  glide: entry("GLIDE", glide),
  "glide-tuned": entry("GLIDE, tuned", glide, { tuned: true }),
  "effect-node-redis": entry("Effect's NodeRedis", () => import("./effectNodeRedis.ts"))
}

export type ClientName = keyof typeof clients

/** The name that another build of Redwheel has in a run's figures. */
export const otherBuild = "redwheel-other"

export const labelOf = (name: string): string =>
  name === otherBuild ? "Redwheel, other build" : clients[name as ClientName].label

export const isRedwheel = (name: string): boolean => name.startsWith("redwheel")
