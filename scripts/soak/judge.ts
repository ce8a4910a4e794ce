/** Holds the client's findings against the faults that struck, and its samples against each other. */
import { breaksConnections, type Strike } from "./faults.ts"
import { type Excuse, type Finding, now, type Sample, type Violation } from "./protocol.ts"

/** Until then the checks' own books are still filling up. */
const warmUpMillis = 30_000
const maxHeapGrowth = 2 * 2 ** 20
/** Which nodes have pooled, tracked and subscribed connections changes with every failover. */
const maxHandleGrowth = 10
/** A shorter run has too few samples to find the floor, so it may grow twice as much. */
const steadyAfterMillis = 5 * 60_000
/** How long after a fault has ended the client may still run into it. */
const aftermathMillis = 250
/** A command fails rightly only if the cluster was back for less than this before its deadline. */
const recoveryMillis = 2000
const strikesKept = 100
const violationsShown = 10

/** A run in which one of these never happened has not checked it. */
const mustHappen = ["writes audited", "ok: blocking pop", "plain messages", "sharded messages", "cache hits"]

const excusedAs: Readonly<Record<Excuse["by"], string>> = {
  promotion: "acknowledged writes that asynchronous replication lost",
  bus: "plain messages that the cluster bus lost",
  move: "plain messages that came from both nodes of a subscription that had to move",
  brokenConnection: "unsafe commands that lost their reply, and failed as Unknown",
  longOutage: "commands whose deadline an outage outlasted"
}
/** The same faults explain these, which are not losses of their own. */
const countedApart: Partial<Record<Violation, string>> = {
  "passed write": "writes that failed rather than land behind a later one that lost its reply with them",
  "stale cached read": "cached reads that a lost write set back"
}

const explains = (strike: Strike, { by, from, tag, to }: Excuse): boolean => {
  if (strike.from > to || strike.to + aftermathMillis < from) return false
  const hit = (tags: ReadonlyArray<string>): boolean => (tag === undefined ? tags.length > 0 : tags.includes(tag))
  switch (by) {
    case "promotion":
      return hit(strike.promoted)
    case "bus":
      return strike.harm === "crash" || strike.harm === "handover"
    case "move":
      return strike.harm !== "none"
    case "brokenConnection":
      return tag === undefined ? breaksConnections(strike.harm) : hit(strike.broken)
    case "longOutage":
      return strike.from < from + recoveryMillis && strike.servedAt > to - recoveryMillis
  }
}

type Tally = Record<string, number>
type Level = Pick<Sample, "heapBytes" | "handles">

const add = (tally: Tally, name: string): number => (tally[name] = (tally[name] ?? 0) + 1)

const lowest = (level: Level | undefined, { handles, heapBytes }: Level): Level => ({
  heapBytes: Math.min(level?.heapBytes ?? Infinity, heapBytes),
  handles: Math.min(level?.handles ?? Infinity, handles)
})

export const mebibytes = (bytes: number): string => `${(bytes / 2 ** 20).toFixed(1)} MiB`

export class Judge {
  readonly faults: Tally = {}
  readonly violations: Tally = {}
  readonly excused: Tally = Object.fromEntries(Object.values(excusedAs).map((name) => [name, 0]))
  latest: Sample | undefined = undefined
  /** The lowest levels in the first and the last third after the warm-up. A backlog raises peaks; a leak, the floor. */
  early: Level | undefined = undefined
  late: Level | undefined = undefined
  startedAt: number = now()
  private readonly millis: number
  private strikes: ReadonlyArray<Strike> = []
  private open: Array<Finding> = []

  constructor(millis: number) {
    this.millis = millis
  }

  /** Minutes and seconds into the run. */
  clock(at: number = now()): string {
    const seconds = Math.max(0, at - this.startedAt) / 1000
    return `${Math.floor(seconds / 60)}:${(Math.floor((seconds % 60) * 10) / 10).toFixed(1).padStart(4, "0")}`
  }

  /** One that has an excuse waits until the fault under way has ended. */
  hear(finding: Finding): void {
    if (finding.excuse === undefined) this.convict(finding)
    else this.open.push(finding)
  }

  measure(sample: Sample): void {
    this.latest = sample
    const progress = (now() - this.startedAt - warmUpMillis) / Math.max(0, this.millis - warmUpMillis)
    if (progress >= 0 && progress < 1 / 3) this.early = lowest(this.early, sample)
    if (progress >= 2 / 3 && progress < 1) this.late = lowest(this.late, sample)
  }

  /** Call it only between faults. */
  review(struck: ReadonlyArray<Strike>): void {
    for (const { name } of struck) add(this.faults, name)
    this.strikes = [...this.strikes, ...struck].slice(-strikesKept)
    for (const finding of this.open.splice(0)) {
      const excuse = finding.excuse!
      const name = countedApart[finding.violation] ?? excusedAs[excuse.by]
      if (this.strikes.some((strike) => explains(strike, excuse))) add(this.excused, name)
      else this.convict(finding)
    }
  }

  close(): void {
    this.review([])
    const { early, late, latest } = this
    for (const name of mustHappen) {
      if (!latest?.counts[name]) this.convict({ violation: "incomplete run", detail: `nothing counted as "${name}"` })
    }
    if (early === undefined || late === undefined) return
    const [heap, handles] = [late.heapBytes - early.heapBytes, late.handles - early.handles]
    const slack = this.millis < steadyAfterMillis ? 2 : 1
    if (heap > maxHeapGrowth * slack) this.convict({ violation: "leak", detail: `the heap grew by ${mebibytes(heap)}` })
    if (handles > maxHandleGrowth * slack)
      this.convict({ violation: "leak", detail: `there are ${handles} more handles` })
  }

  private convict({ detail, excuse, violation }: Finding): void {
    if (add(this.violations, violation) > violationsShown) return
    const at = excuse?.from ?? now()
    const last = this.strikes.findLast(({ from }) => from <= (excuse?.to ?? at))
    const context = excuse && last ? `; ${last.name} from ${this.clock(last.from)} to ${this.clock(last.to)}` : ""
    console.log(`VIOLATION ${violation}: ${detail} (at ${this.clock(at)}${context})`)
  }
}
