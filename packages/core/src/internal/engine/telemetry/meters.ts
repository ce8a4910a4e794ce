import type * as Context from "effect/Context"
import * as Metric from "effect/Metric"
import * as Record from "effect/Record"
import type { RedisClient } from "../../model/client.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import type { Fleet, Node } from "../node/node.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import { endAttributes, errorType, startAttributes } from "./operation.ts"

const sampleInterval = 1000
/** `Redis.raw` takes any name, nodes come and go, and a series is kept for good. */
const maxLatencySeries = 2000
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
  /** By the node's address, and then by name and failure. */
  private readonly latencies = new Map<string, Map<string, Metric.Histogram<number>>>()
  private series = 0
  private readonly counts = new Map<string, Metric.Counter<number>>()
  private readonly levels = new Map<Gauge, { readonly gauge: Metric.Gauge<number>; value: number }>()
  private readonly sampler = new CallbackTimer(() => this.sample())

  constructor(runtime: Fleet) {
    this.runtime = runtime
    this.context = runtime.context
    runtime.listeners.add((event) => this.noteEvent(event))
    this.sample()
  }

  noteOperation(name: string, node: Node | undefined, millis: number, failure: Reason | undefined): void {
    this.latencyOf(name, node, failure).updateUnsafe(millis / 1000, this.context)
  }

  /** A command has failed for good. */
  noteError({ reason, outcome }: RedisError): void {
    this.count("errors", { reason: reason._tag, "error.type": errorType(reason), outcome })
    this.noteTimeout(reason)
  }

  count(name: keyof typeof counters, attributes: Record.ReadonlyRecord<string, string>): void {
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

  private latencyOf(name: string, node: Node | undefined, failure: Reason | undefined): Metric.Histogram<number> {
    const address = node?.address ?? ""
    const key = failure === undefined ? name : `${name}\n${errorType(failure)}`
    const known = this.latencies.get(address)?.get(key)
    if (known !== undefined) return known
    if (this.series >= maxLatencySeries && (key !== otherOperation || node !== undefined)) {
      return this.latencyOf(otherOperation, undefined, undefined)
    }
    const attributes = {
      ...startAttributes(name, this.runtime.profile.database),
      ...Record.map(endAttributes(node?.endpoint, failure), String),
      unit: "s"
    }
    const latency = Metric.histogram("db.client.operation.duration", {
      description: "Seconds from an operation's start to its end, retries included",
      attributes,
      boundaries: Metric.boundariesFromIterable(latencyBuckets)
    })
    this.series++
    this.latencies.set(address, (this.latencies.get(address) ?? new Map()).set(key, latency))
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
