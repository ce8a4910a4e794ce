/** What one timer and one waiting command cost. */
import { keysOf, medianOfEach } from "../harness/stats.ts"
import { callFresh, Worker } from "../harness/worker.ts"
import { bytes, millis } from "../report/table.ts"
import { type Cost, probe } from "./cost.ts"
import type * as Timers from "./probes/timers.ts"
import type * as Waiting from "./probes/waiting.ts"

const timerLabels: Record<keyof Timers.Api, string> = {
  wheel: "the wheel's `scheduleUnsafe` and cancel",
  setTimeout: "`setTimeout` and `clearTimeout`",
  bare: "an Effect that suspends once",
  wheelTimeout: "the same in `TimingWheel.timeout`",
  effectTimeout: "the same in `Effect.timeout`"
}

export const wheel: Cost<Record<string, number>> = {
  title: "Setting and cancelling a timeout",
  async measure(rounds) {
    await using worker = new Worker<Timers.Api>(probe("timers"))
    const run = (count: number) => medianOfEach(keysOf(timerLabels), count, (name) => worker.call(name))
    await run(1)
    return await run(rounds)
  },
  table: (figures) => ({
    head: ["with 1000 pending", "each"],
    rows: keysOf(timerLabels).map((name) => [timerLabels[name], millis(figures[name])])
  })
}

export const memory: Cost<Record<string, number>> = {
  title: "Memory for each waiting command",
  measure: () =>
    medianOfEach(["fiber", "queued", "inFlight"], 1, callFresh<Waiting.Api>(probe("waiting"), ["--expose-gc"])),
  table({ fiber, queued, inFlight }) {
    const row = (label: string, total: number) => [label, bytes(total), bytes(total - fiber)]
    return {
      head: ["waiting", "in all", "beyond the fiber"],
      rows: [["a fiber alone", bytes(fiber)], row("an unsent GET", queued), row("a GET in flight", inFlight)]
    }
  }
}
