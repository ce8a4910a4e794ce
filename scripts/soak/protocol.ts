/** What the director, which runs the cluster and its faults, and the measured client say to each other. */

/** Every key and sharded channel has one of these hash tags. Each shard starts with two. */
export const tags: ReadonlyArray<string> = ["b", "c", "a", "f", "g", "d"]

/** Milliseconds on a monotonic clock that both processes share. */
export const now = (): number => Number(process.hrtime.bigint()) / 1e6

export interface Setup {
  /** The URLs of the proxies. */
  readonly seeds: ReadonlyArray<string>
  /** The URLs of the servers themselves. */
  readonly directSeeds: ReadonlyArray<string>
  readonly proxyPorts: Readonly<Record<number, number>>
}

export type Violation =
  | "wrong reply"
  | "duplicate write"
  | "torn transaction"
  | "NotExecuted ran"
  | "lost write"
  | "needless failure"
  | "passed write"
  | "hang"
  | "duplicate message"
  | "loss without a gap"
  | "stale cached read"
  | "leak"
  | "incomplete run"

/** A fault that would explain a finding. The client is told of no fault, so the director looks it up. */
export interface Excuse {
  /**
   * - `promotion`: a replica took over from a primary that was killed or frozen.
   * - `bus`: a node crashed or changed its role, which can lose or hold up what is on the cluster bus.
   * - `move`: a subscription had reason to change nodes.
   * - `brokenConnection`: a reply could not come back.
   * - `longOutage`: the cluster did not serve for about as long as the command waited.
   */
  readonly by: "promotion" | "bus" | "move" | "brokenConnection" | "longOutage"
  /** The fault must have hit this tag's node. Default: any node. */
  readonly tag?: string | undefined
  readonly from: number
  readonly to: number
}

/** A violation, unless its excuse holds. */
export interface Finding {
  readonly violation: Violation
  readonly detail: string
  readonly excuse?: Excuse | undefined
}

export interface Sample {
  /** After a full collection, buffers included. */
  readonly heapBytes: number
  /** Sockets and timers. */
  readonly handles: number
  /** The longest that the event loop has been held up. */
  readonly stallMillis: number
  readonly stalestMillis: number
  readonly slowestMillis: number
  readonly counts: Readonly<Record<string, number>>
}

export type Report =
  | { readonly _tag: "Ready" }
  | { readonly _tag: "Finding"; readonly finding: Finding }
  | { readonly _tag: "Sample"; readonly sample: Sample }
