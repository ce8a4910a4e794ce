import type { ClientName } from "../clients/index.ts"

/** In these, every reply is checked and timed, in a process that has warmed up. */
export type CheckedShape = "getSet" | "pipeline" | "lrange" | "hgetall" | "pubsub" | "cached" | "incr"

/** In these, calls are only counted, and each round has a new process. */
export type PlainShape = "loop" | "requests"

export const isPlain = (shape: Workload["shape"]): shape is PlainShape => shape === "loop" || shape === "requests"

export interface Workload {
  readonly title: string
  readonly shape: CheckedShape | PlainShape
  readonly callers: number
  /** Bytes in each value. */
  readonly size: number
  readonly cluster?: boolean
  /** The first is the one that is set against the best peer. */
  readonly clients: ReadonlyArray<ClientName>
  /** Whether `redis-benchmark` can send the same commands. */
  readonly ceiling?: boolean
}

/** Commands in a pipeline, and elements in a list or hash. */
export const batchSize = 1000

const everyone: ReadonlyArray<ClientName> = [
  "redwheel",
  "ioredis",
  "ioredis-auto",
  "node-redis",
  "node-redis-untimed",
  "glide",
  "effect-node-redis"
]
const without = (...names: ReadonlyArray<ClientName>) => everyone.filter((name) => !names.includes(name))

/** The others are several times slower on small commands, as the checked workloads show, and a new process is dear. */
const fastest: ReadonlyArray<ClientName> = ["node-redis", "node-redis-untimed"]

const plain = { shape: "loop", size: 100, clients: ["redwheel", "ioredis-auto", ...fastest] } as const
const promises = { ...plain, clients: ["redwheel-promise", ...fastest] } as const
const once = { shape: "incr", size: 0, clients: ["redwheel-once", "redwheel", "ioredis-auto", ...fastest] } as const

export const headline: Readonly<Record<string, Workload>> = {
  "plain-1": { ...plain, title: "Plain loop, 1 caller", callers: 1, clients: ["redwheel", "ioredis", ...fastest] },
  "plain-64": { ...plain, title: "Plain loop, 64 callers", callers: 64 },
  "plain-1000": { ...plain, title: "Plain loop, 1000 callers", callers: 1000 },
  "plain-cluster": { ...plain, title: "Plain loop, cluster, 256 callers", callers: 256, cluster: true },
  "promise-64": { ...promises, title: "Promise API, 64 callers", callers: 64 },
  "promise-1000": { ...promises, title: "Promise API, 1000 callers", callers: 1000 },
  requests: { ...plain, title: "A fiber for each request", shape: "requests", callers: 64 },
  once: { ...once, title: "INCR under once, 64 callers", callers: 64 },
  "once-cluster": { ...once, title: "INCR under once, cluster, 256 callers", callers: 256, cluster: true }
}

const small = { shape: "getSet", size: 64, clients: everyone, ceiling: true } as const

export const workloads: Readonly<Record<string, Workload>> = {
  ...headline,
  "small-1": { ...small, title: "Checked loop, 1 caller", callers: 1 },
  "small-64": { ...small, title: "Checked loop, 64 callers", callers: 64 },
  "small-1000": { ...small, title: "Checked loop, 1000 callers", callers: 1000 },
  cluster: {
    ...small,
    title: "Checked loop, cluster, 256 callers",
    callers: 256,
    cluster: true,
    clients: without("effect-node-redis"),
    ceiling: false
  },
  pipeline: { ...small, title: "Pipelines of 1000", shape: "pipeline", callers: 1, clients: without("ioredis-auto") },
  "value-64k": { ...small, title: "Values of 64 KiB", callers: 16, size: 64 * 1024, ceiling: false },
  "value-1m": { ...small, title: "Values of 1 MiB", callers: 4, size: 1024 * 1024, ceiling: false },
  lrange: { ...small, title: "LRANGE of 1000", shape: "lrange", callers: 8 },
  hgetall: { ...small, title: "HGETALL of 1000", shape: "hgetall", callers: 8 },
  pubsub: {
    ...small,
    title: "Pub/sub delivery",
    shape: "pubsub",
    callers: 4,
    clients: without("ioredis-auto", "node-redis-untimed"),
    ceiling: false
  },
  cached: {
    ...small,
    title: "Cached reads",
    shape: "cached",
    callers: 64,
    clients: without("ioredis", "ioredis-auto"),
    ceiling: false
  },
  telemetry: {
    title: "GET and SET with telemetry",
    shape: "getSet",
    callers: 64,
    size: 64,
    clients: ["redwheel", "redwheel-traced", "redwheel-metrics"]
  }
}

/** A value that tells which key it belongs to. It is one flat string, as if it had come from a socket or a file. */
export const valueOf = (index: number, size: number): string => Buffer.alloc(size, `${index}:`).toString("latin1")

export const entriesOf = (count: number, size: number): Array<[key: string, value: string]> =>
  Array.from({ length: count }, (_, index) => [`item:${index}`, valueOf(index, size)])

/** The command that stores what a workload reads, if it does not write that itself. */
export const seedOf = ({ shape, size }: Workload): ReadonlyArray<string> | undefined => {
  const entries = () => entriesOf(batchSize, size)
  if (shape === "lrange") return ["RPUSH", "list", ...entries().map(([, value]) => value)]
  if (shape === "hgetall") return ["HSET", "hash", ...entries().flat()]
  return shape === "cached" ? ["MSET", ...entries().flat()] : undefined
}
