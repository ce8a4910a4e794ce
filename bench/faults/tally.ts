/** A client's own keys in one slot: a string that it reads, and a list that it pushes to. */
export interface Keys {
  readonly text: string
  readonly list: string
}

/** One command, as its client saw it. */
export interface Entry {
  readonly key: string
  readonly write: boolean
  readonly token: string
  readonly startedAt: number
  state: "done" | "failed" | "hung" | "wrong"
  endedAt?: number
  error?: string
  /** What the error says became of the command. Only Redwheel's errors say. */
  outcome?: string | undefined
}

/** Times are in milliseconds. */
export interface Tally {
  readonly sent: number
  readonly failedReads: number
  readonly failedWrites: number
  /** The failed writes whose errors give an outcome. */
  readonly outcomes: Readonly<Record<string, number>>
  readonly duplicated: number
  readonly lost: number
  readonly hung: number
  readonly wrong: number
  /** Of the commands that succeeded. */
  readonly slowest: number
  /** From the fault. Null when the client did not recover. */
  readonly recovery: number | null
}

/** When every key had again served a command that started after the fault and after that key's last failure. */
const recoveredAt = (log: ReadonlyArray<Entry>, faultAt: number): number =>
  Math.max(
    ...[...new Set(log.map(({ key }) => key))].map((key) => {
      const entries = log.filter((entry) => entry.key === key && entry.startedAt >= faultAt)
      const sinceFailure = entries.slice(entries.findLastIndex(({ state }) => state !== "done") + 1)
      return sinceFailure.reduce((first, { endedAt }) => Math.min(first, endedAt!), Infinity)
    })
  )

/** Checks a client's log against the tokens that the server holds. */
export const tally = (log: ReadonlyArray<Entry>, stored: ReadonlyArray<string>, faultAt: number): Tally => {
  const present = new Set(stored)
  const count = (fits: (entry: Entry) => boolean | undefined) => log.filter(fits).length
  const failedWrites = log.filter(({ state, write }) => state === "failed" && write)
  const outcomes: Record<string, number> = {}
  for (const { outcome } of failedWrites) if (outcome !== undefined) outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
  const recovery = recoveredAt(log, faultAt) - faultAt
  return {
    sent: log.length,
    failedReads: count(({ state, write }) => state === "failed" && !write),
    failedWrites: failedWrites.length,
    outcomes,
    duplicated: stored.length - present.size,
    lost: count(({ state, write, token }) => state === "done" && write && !present.has(token)),
    hung: count(({ state }) => state === "hung"),
    wrong: count(({ state, outcome, token }) => state === "wrong" || (outcome === "NotExecuted" && present.has(token))),
    slowest: log.reduce((most, one) => (one.state === "done" ? Math.max(most, one.endedAt! - one.startedAt) : most), 0),
    recovery: recovery === Infinity ? null : recovery
  }
}
