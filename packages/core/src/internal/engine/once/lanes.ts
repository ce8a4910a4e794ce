import type { Arguments } from "../../ground/protocol/argument.ts"
import { ErrorReply } from "../../ground/protocol/reply.ts"
import { type Position, positionIn } from "../../model/once/evidence.ts"
import { markOf, opener } from "../../model/once/programs.ts"
import type { Connection } from "../connection/connection.ts"

/** The most batches that one connection has in flight. */
const maxLanes = 256
/** A record outlives its writes' deadlines by this much, in case the servers' clocks differ. */
export const margin = 20_000
/** How long a lane can lie idle before another has to be opened. */
const idleAllowance = 60_000

/** One record on the server, which carries one batch at a time. */
export interface Lane {
  readonly key: string
  readonly generation: number
  /** Where the server's replication stream stood once the record was made. */
  readonly opened: { position?: Position | undefined }
  /** What the record is known to start with. */
  mark: string
  /** By our clock, the record lasts at least until then. */
  expiresAt: number
}

/** The lanes of one connection whose records share a slot. */
export class Lanes {
  /** The newest batch that has not been answered. The next one runs only if this one has. */
  latest: { readonly key: string; readonly mark: string } | undefined = undefined
  /** Rises when a batch is refused, which dooms all those chained to it. */
  chain = 0
  slot: number | undefined = undefined
  /** A batch has run on one of them, so the server has no objection to where they lie. */
  proven = false
  private free: Array<Lane> = []
  private count = 0
  private generation = 0
  private opening = false
  /** The longest that any write here has had to be inquired about. */
  private horizon = 0

  get lifetime(): number {
    return this.horizon + margin + idleAllowance
  }

  get needsMore(): boolean {
    return !this.opening && this.free.length === 0 && this.count < maxLanes
  }

  /** A lane whose record will still be there when a write with this much time left is out of it. */
  take(now: number, horizon: number): Lane | undefined {
    this.horizon = Math.max(this.horizon, Math.ceil(horizon))
    for (let lane; (lane = this.free.pop()) !== undefined; this.count--) {
      if (lane.expiresAt >= now + horizon + margin) return lane
    }
    return undefined
  }

  giveBack(lane: Lane, reusable: boolean): void {
    if (lane.generation !== this.generation) return
    if (reusable) this.free.push(lane)
    else this.count--
  }

  /** Their slot is moving. The records are left to expire. */
  abandon(lane?: Lane): void {
    if (lane !== undefined && lane.generation !== this.generation) return
    this.generation++
    this.free = []
    this.count = 0
    this.slot = undefined
  }

  /**
   * Doubles their number. A batch is sent only on a record that the server has acknowledged, so no late copy of this
   * request can bring back one that a late batch would run on.
   */
  open(
    connection: Connection,
    now: number,
    routingKeys: Arguments,
    name: () => string,
    onRefusal: (error: ErrorReply) => void
  ): void {
    const { generation, lifetime } = this
    const keys = Array.from({ length: Math.min(Math.max(1, this.count), maxLanes - this.count) }, name)
    const mark = markOf(0)
    const frame = ["EVAL", opener, routingKeys.length + keys.length, ...routingKeys, ...keys]
    const opened: Lane["opened"] = {}
    this.opening = true
    connection.send([...frame, lifetime, mark, routingKeys.length], (reply, lost) => {
      this.opening = false
      if (reply instanceof ErrorReply) return onRefusal(reply)
      if (lost !== undefined || generation !== this.generation) return
      for (const key of keys) this.free.push({ key, generation, opened, mark, expiresAt: now + lifetime })
      this.count += keys.length
    })
    if (connection.facts.runId === undefined) return
    connection.send(["INFO", "replication"], (info) => (opened.position = positionIn(info)))
  }
}
