import type * as Context from "effect/Context"
import * as Metric from "effect/Metric"
import type { RedisClient } from "../../model/client.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import type { Fleet, Node } from "../node/node.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import { errorType } from "./spans.ts"

const sampleInterval = 1000
/** `Redis.raw` takes any name, and a series is kept for good. */
const maxLatencySeries = 1000
const otherOperation = "_OTHER"
const latencyBuckets = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10]

const counters = {
  errors: "Commands that failed for good",
  retries: "Commands that were tried again",
  timeouts: "Dials, attempts and commands that timed out",
  reconnects: "Connections that were lost or replaced",
  "cache.reads": "Reads through the client-side cache",
  "topology.refreshes": "Topology refreshes"
} as const

const gauges = {
  "queue.depth": "Commands that are not written yet",
  "pool.in_use": "Pooled connections that are lent",
  "pool.idle": "Pooled connections that are idle"
} as const
type Gauge = keyof typeof gauges

/** One client's metrics. Clients that share a registry add up. */
export class Meters {
  private readonly runtime: Fleet
  private readonly context: Context.Context<never>
  private readonly latencies = new Map<string, Metric.Histogram<number>>()
  private readonly counts = new Map<string, Metric.Counter<number>>()
  private readonly levels = new Map<Gauge, { readonly gauge: Metric.Gauge<number>; value: number }>()
  private readonly sampler = new CallbackTimer(() => this.sample())

  constructor(runtime: Fleet) {
    this.runtime = runtime
    this.context = runtime.context
    runtime.listeners.add((event) => this.noteEvent(event))
    this.sample()
  }

  noteCommand(name: string, millis: number, error: RedisError | undefined): void {
    const type = error && errorType(error.reason)
    this.latencyOf(name, type).updateUnsafe(millis / 1000, this.context)
    if (error === undefined) return
    this.count("errors", { reason: error.reason._tag, "error.type": type!, outcome: error.outcome })
    this.noteTimeout(error.reason)
  }

  count(name: keyof typeof counters, attributes: Record<string, string>): void {
    const key = `${name} ${Object.values(attributes).join(" ")}`
    let counter = this.counts.get(key)
    if (counter === undefined) {
      counter = Metric.counter(`redwheel.${name}`, { description: counters[name], attributes, incremental: true })
      this.counts.set(key, counter)
    }
    counter.updateUnsafe(1, this.context)
  }

  /** Takes this client's share out of the gauges. */
  stop(): void {
    this.runtime.timers.cancel(this.sampler)
    for (const name of this.levels.keys()) this.level(name, 0)
  }

  private latencyOf(name: string, type: string | undefined): Metric.Histogram<number> {
    const key = type === undefined ? name : `${name}\n${type}`
    let latency = this.latencies.get(key)
    if (latency !== undefined) return latency
    if (this.latencies.size >= maxLatencySeries && key !== otherOperation)
      return this.latencyOf(otherOperation, undefined)
    latency = Metric.histogram("db.client.operation.duration", {
      description: "Seconds from a command's start to its end, retries included",
      attributes: {
        "db.system.name": "redis",
        "db.operation.name": name,
        ...(type && { "error.type": type }),
        unit: "s"
      },
      boundaries: Metric.boundariesFromIterable(latencyBuckets)
    })
    this.latencies.set(key, latency)
    return latency
  }

  private noteEvent(event: RedisClient.Event): void {
    if (event._tag === "DialFailed") this.noteTimeout(event.reason)
    if (event._tag === "Lost") this.count("reconnects", { cause: "lost" })
    if (event._tag === "Recycled") this.count("reconnects", { cause: event.reason })
    if (event._tag !== "Retried") return
    this.count("retries", { "error.type": errorType(event.reason) })
    this.noteTimeout(event.reason)
  }

  private noteTimeout(reason: Reason): void {
    if (reason._tag === "Timeout") this.count("timeouts", { phase: reason.phase })
  }

  /** Levels are sampled, which keeps them off the path of a command. */
  private sample(): void {
    const { nodes, timers } = this.runtime
    const total = (of: (node: Node) => number): number => [...nodes].reduce((sum, node) => sum + of(node), 0)
    this.level(
      "queue.depth",
      total((node) => node.queued)
    )
    this.level(
      "pool.in_use",
      total((node) => node.pool.inUse)
    )
    this.level(
      "pool.idle",
      total((node) => node.pool.idleCount)
    )
    timers.arm(this.sampler, timers.now() + sampleInterval)
  }

  private level(name: Gauge, value: number): void {
    const level = this.levels.get(name) ?? {
      gauge: Metric.gauge(`redwheel.${name}`, { description: gauges[name] }),
      value: 0
    }
    level.gauge.modifyUnsafe(value - level.value, this.context)
    level.value = value
    this.levels.set(name, level)
  }
}
