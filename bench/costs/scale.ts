/** How Redwheel holds up under very large input. */
import { startServer } from "../harness/servers.ts"
import { interleave, keysOf, medianOfEach, medians } from "../harness/stats.ts"
import { callFresh, messageOf, Worker } from "../harness/worker.ts"
import { bytes, millis, rounded, whole } from "../report/table.ts"
import { type Cost, probe } from "./cost.ts"
import type * as Blocking from "./probes/blocking.ts"
import type * as Growth from "./probes/growth.ts"
import type * as Limits from "./probes/limits.ts"
import type * as Pieces from "./probes/pieces.ts"

const MiB = 2 ** 20

/** Each of these rounds starts a process for each row. */
const few = (rounds: number): number => Math.min(rounds, 3)

const growthOf = (from: number, to: number): string => `${rounded(Number((to / from).toFixed(1)))}×`

const jobs: Record<Growth.JobName, { readonly label: (size: number) => string; readonly large: number }> = {
  inFlight: { label: (size) => `${whole(size)} commands in flight`, large: 100_000 },
  value: { label: (size) => `SET and GET of ${bytes(size)}`, large: 256 * MiB },
  elements: { label: (size) => `a reply of ${whole(size)} elements`, large: 1_000_000 },
  subscriptions: { label: (size) => `${whole(size)} subscriptions`, large: 10_000 }
}

type Usage = Awaited<ReturnType<Growth.Api["measure"]>>

export const growth: Cost<Record<string, { readonly usual: Usage; readonly large: Usage }>> = {
  title: "Ten times the size",
  async measure(rounds) {
    await using server = await startServer()
    const call = callFresh<Growth.Api>(probe("growth"), ["--expose-gc"])
    const pairs = await interleave(keysOf(jobs), few(rounds), async (name) => {
      const usual = Math.round(jobs[name].large / 10)
      const at = (size: number) => call("measure", name, size, usual, server.value.url)
      return [await at(usual), await at(jobs[name].large)]
    })
    return Object.fromEntries(
      pairs.map(([name, samples]) => [
        name,
        { usual: medians(samples.map(([usual]) => usual)), large: medians(samples.map(([, large]) => large)) }
      ])
    )
  },
  table: (figures) => ({
    head: ["job", "time", "at a tenth", "growth", "peak memory", "at a tenth", "growth"],
    rows: keysOf(jobs).map((name) => {
      const { usual, large } = figures[name]
      return [
        jobs[name].label(jobs[name].large),
        millis(large.millis),
        millis(usual.millis),
        growthOf(usual.millis, large.millis),
        bytes(large.bytes),
        bytes(usual.bytes),
        growthOf(usual.bytes, large.bytes)
      ]
    })
  })
}

const replySizes = ["4", "8", "16"]

export const pieces: Cost<Record<keyof Pieces.Api, Record<string, number>>> = {
  title: "A reply in pieces of 16 KiB",
  async measure(rounds) {
    await using worker = new Worker<Pieces.Api>(probe("pieces"), ["--expose-gc"])
    const run = async (kind: keyof Pieces.Api) => {
      await worker.call(kind, 16 * MiB)
      return medianOfEach(replySizes, rounds, (size) => worker.call(kind, Number(size) * MiB))
    }
    return { value: await run("value"), array: await run("array") }
  },
  table: (figures) => ({
    head: ["reply", ...replySizes.map((size) => `${size} MiB`), "4 to 8", "8 to 16"],
    rows: Object.entries(figures).map(([kind, time]) => [
      `one ${kind}`,
      ...replySizes.map((size) => millis(time[size])),
      growthOf(time[4], time[8]),
      growthOf(time[8], time[16])
    ])
  })
}

const blockLabels: Record<keyof Blocking.Api, string> = {
  firstTopology: "a client starts on 1000 nodes",
  swappedTopology: "a new topology of 1000 nodes is swapped in",
  commandTimeouts: "100,000 commands time out",
  effectTimeouts: "100,000 `TimingWheel.timeout`s expire"
}

export const blocking: Cost<Record<string, number>> = {
  title: "The longest block of the event loop",
  measure: (rounds) => medianOfEach(keysOf(blockLabels), few(rounds), callFresh<Blocking.Api>(probe("blocking"))),
  table: (figures) => ({
    head: ["while", "longest block"],
    rows: keysOf(blockLabels).map((name) => [blockLabels[name], millis(figures[name])])
  })
}

const refusals: Record<keyof Limits.Api, readonly [input: string, reason: string]> = {
  bulk: ["a string of over 512 MiB", "Protocol"],
  elements: ["an array of over 2^24 elements", "Protocol"],
  streamed: ["a streamed array without end", "Protocol"],
  depth: ["nesting without end", "Protocol"],
  line: ["a line without end", "Protocol"],
  queuedCommands: ["over 150,000 unsent commands", "QueueFull"],
  queuedBytes: ["over 256 MiB of unsent commands", "QueueFull"],
  subscriber: ["over 100,000 unread messages", "Overflow"]
}

export const limits: Cost<Record<string, { readonly outcome: string; readonly millis?: number }>> = {
  title: "Input past each limit, with a heap of 256 MiB",
  async measure() {
    const call = callFresh<Limits.Api>(probe("limits"), ["--max-old-space-size=256"])
    // Running out of memory is a result, too.
    const results = await interleave(keysOf(refusals), 1, (name) =>
      call(name).catch((error) => ({ outcome: messageOf(error) }))
    )
    return Object.fromEntries(results.map(([name, [result]]) => [name, result]))
  },
  table: (figures) => ({
    head: ["input", "outcome", "after", "expected"],
    rows: keysOf(refusals).map((name) => {
      const [[input, reason], { outcome, millis: time }] = [refusals[name], figures[name]]
      return [input, outcome, time === undefined ? "" : millis(time), reason]
    })
  })
}
