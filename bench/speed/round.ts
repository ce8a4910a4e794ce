import { cpuMicros, percentile } from "../harness/stats.ts"

/** What one round measured. Times are in microseconds. */
export interface Sample {
  readonly perSecond: number
  readonly p50?: number
  readonly p99?: number
  readonly cpu: number
}

interface Mark {
  readonly at: number
  readonly cpu: number
}

/** A ring: a very fast round keeps its last million latencies. */
const latencies = new Float32Array(2 ** 20)

/**
 * Counts from one completed call to a later one, while all callers are busy. The lead-in before that absorbs their
 * start, and whatever fell due while the process was suspended.
 */
export class Round {
  private readonly millis: number
  private readonly leadInEndsAt: number
  private start: Mark | undefined
  private end: Mark | undefined
  private calls = 0

  constructor(seconds: number) {
    this.millis = seconds * 1000
    this.leadInEndsAt = performance.now() + this.millis / 8
  }

  get isOver(): boolean {
    return this.end !== undefined
  }

  record(sentAt: number, now: number): void {
    if (this.start === undefined) {
      if (now >= this.leadInEndsAt) this.start = { at: now, cpu: cpuMicros() }
    } else if (this.end === undefined) {
      latencies[this.calls++ & (latencies.length - 1)] = now - sentAt
      if (now >= this.start.at + this.millis) this.end = { at: now, cpu: cpuMicros() }
    }
  }

  finish(commandsPerCall: number): Sample {
    const [start, end] = [this.start!, this.end!]
    const commands = this.calls * commandsPerCall
    const sorted = latencies.subarray(0, this.calls).sort()
    return {
      perSecond: (commands * 1000) / (end.at - start.at),
      p50: percentile(sorted, 0.5) * 1000,
      p99: percentile(sorted, 0.99) * 1000,
      cpu: (end.cpu - start.cpu) / commands
    }
  }
}

/** Runs a workload for this long. */
export type Load = (seconds: number) => Promise<Sample>
