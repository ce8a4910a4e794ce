import { beforeAll, expect, it } from "vitest"
import { addCounts, prepare, report, simulate } from "./simulate.ts"

const seeds = (count: number) => Array.from({ length: count }, (_, index) => index + 1)

/** The least that the seeds must reach, so that a pass means something. Each is about a third of what they do. */
const floors = {
  cluster: 8,
  sentinel: 4,
  primaryReplica: 4,
  succeeded: 800,
  Retried: 200,
  "allowed repeats": 2,
  "Unknown, and ran": 20,
  "Unknown, and did not run": 30,
  NotExecuted: 100,
  interrupted: 70,
  MOVED: 9,
  ASK: 3,
  TRYAGAIN: 2,
  READONLY: 20,
  NOSCRIPT: 10,
  "Recycled stuck": 4,
  "Recycled readonly": 6,
  "failed Timeout": 40,
  "failed QueueFull": 10,
  "failovers waited out": 2,
  "reads behind a pending write": 5,
  "vouched for, before a loss": 30,
  "locks held": 20,
  "cache hits": 50,
  messages: 30,
  gaps: 5,
  "closed mid-flight": 6,
  recoveries: 30
}

beforeAll(prepare)

it("keeps the delivery contract through random commands, policies and faults", { timeout: 180_000 }, async () => {
  const totals: Record<string, number> = {}
  const failures: Array<string> = []
  for (const seed of seeds(120)) {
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
