import { beforeAll, expect, it } from "vitest"
import { addCounts, prepare, report, simulate } from "./simulate.ts"

const seeds = (count: number) => Array.from({ length: count }, (_, index) => index + 1)

/** The least that the seeds must reach, so that a pass means something. Each is about a third of what they do. */
const floors = {
  cluster: 26,
  sentinel: 10,
  primaryReplica: 10,
  succeeded: 1960,
  Retried: 350,
  "allowed repeats": 7,
  "Unknown, and ran": 58,
  "Unknown, and did not run": 71,
  NotExecuted: 310,
  interrupted: 190,
  MOVED: 27,
  ASK: 18,
  TRYAGAIN: 5,
  READONLY: 150,
  NOSCRIPT: 36,
  "Recycled stuck": 15,
  "Recycled readonly": 14,
  "Recycled timeouts": 3,
  "Recycled failures": 1,
  "failed Timeout": 150,
  "failed QueueFull": 50,
  "failovers waited out": 13,
  "reads behind a pending write": 12,
  "vouched for, before a loss": 86,
  "locks held": 41,
  "cache hits": 76,
  messages: 92,
  gaps: 20,
  "closed mid-flight": 11,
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
