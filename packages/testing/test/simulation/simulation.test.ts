import { beforeAll, expect, it } from "vitest"
import { addCounts, prepare, report, simulate } from "./simulate.ts"

const seeds = (count: number) => Array.from({ length: count }, (_, index) => index + 1)

/** The least that the seeds must reach, so that a pass means something. Each is about a third of what they do. */
const floors = {
  clusters: 40,
  succeeded: 3000,
  Retried: 500,
  "allowed repeats": 10,
  "Unknown, and ran": 80,
  "Unknown, and did not run": 100,
  NotExecuted: 700,
  interrupted: 300,
  MOVED: 30,
  ASK: 20,
  TRYAGAIN: 10,
  READONLY: 80,
  NOSCRIPT: 50,
  "Recycled stuck": 15,
  "Recycled readonly": 10,
  "Recycled timeouts": 3,
  "Recycled failures": 2,
  "failed Timeout": 200,
  "failed QueueFull": 100,
  "cache hits": 150,
  messages: 100,
  gaps: 30,
  "closed mid-flight": 9,
  recoveries: 80
}

beforeAll(prepare)

it("keeps the delivery contract through random commands, policies and faults", { timeout: 180_000 }, async () => {
  const totals: Record<string, number> = {}
  const failures: Array<string> = []
  for (const seed of seeds(300)) {
    const history = simulate(seed)
    addCounts(totals, history)
    if (history.violations.length > 0) failures.push(report(seed, history))
    // A run is synchronous, and Vitest's worker must get a turn.
    await new Promise(setImmediate)
  }
  expect(failures.join("\n")).toBe("")
  for (const [what, least] of Object.entries(floors)) expect.soft(totals[what] ?? 0, what).toBeGreaterThanOrEqual(least)
})

it("replays a seed exactly, whatever ran before it and whether or not it is traced", () => {
  const first = seeds(10).map((seed) => simulate(seed, { trace: true }))
  for (const seed of seeds(10).reverse()) {
    const { trace, counts, time } = first[seed - 1]
    expect(trace!.length).toBeGreaterThan(20)
    expect(simulate(seed, { trace: true }).trace).toEqual(trace)
    expect(simulate(seed)).toMatchObject({ counts, time: { now: time.now, turns: time.turns } })
  }
  expect(new Set(first.map(({ trace }) => trace!.join())).size).toBe(10)
})
