import type { Reason } from "../../model/errors.ts"
import type { Subject } from "../../model/failure/table.ts"
import type { Connection } from "../connection/connection.ts"
import type { Settings } from "../../model/policy/settings.ts"

/** What a node carries: something that it can write, or hand back. */
export interface Parcel extends Subject {
  list: ParcelList | undefined
  previous: Parcel | undefined
  next: Parcel | undefined
  /** About how many bytes it takes on the wire. */
  readonly size: number
  /** Its place among all the client's commands. */
  readonly order: number
  /** A node has taken it before, so it counts against no queue again. */
  readonly accepted: boolean
  /** It needs a connection of its own. */
  readonly leases: boolean
  readonly blockTime: number
  /** Set while a reply is owed to it. */
  readonly connection: Connection | undefined
  /** It was not written in the turn in which it came, so its time must count. */
  startClock(now: number): void
  /** Leaves its list, or else gives false: then nothing more is written until the connection has news. */
  writeTo(connection: Connection, now: number): boolean
  /** It has its own connection, which it must give back. */
  onLeased(lease: OwnConnection): void
  /** Where it was waiting is gone, and it was never written there. */
  onUnsent(reason: Reason): void
}

export interface OwnConnection {
  submit(parcel: Parcel): void
  release(): void
}

/** Parcels that wait for something, oldest first. Each is its own list node and is in one list at most. */
export class ParcelList {
  first: Parcel | undefined = undefined
  last: Parcel | undefined = undefined
  count = 0
  bytes = 0
  /** Parcels come back in runs of rising order, so the next one usually belongs right behind the previous. */
  private lastReturned: Parcel | undefined = undefined
  private readonly onLeave: ((parcel: Parcel) => void) | undefined

  constructor(onLeave?: (parcel: Parcel) => void) {
    this.onLeave = onLeave
  }

  /** Keeps the list in the order in which the commands were issued, so that a retry does not fall behind. */
  add(parcel: Parcel): void {
    let before = this.last
    if (before !== undefined && before.order > parcel.order) {
      before = this.lastReturned !== undefined && this.lastReturned.order < parcel.order ? this.lastReturned : undefined
      for (let next = before ? before.next : this.first; next!.order < parcel.order; next = next!.next) before = next
      this.lastReturned = parcel
    }
    const after = before === undefined ? this.first : before.next
    parcel.list = this
    parcel.previous = before
    parcel.next = after
    if (before === undefined) this.first = parcel
    else before.next = parcel
    if (after === undefined) this.last = parcel
    else after.previous = parcel
    this.count++
    this.bytes += parcel.size
  }

  remove(parcel: Parcel): void {
    const { previous, next } = parcel
    if (previous === undefined) this.first = next
    else previous.next = next
    if (next === undefined) this.last = previous
    else next.previous = previous
    if (this.lastReturned === parcel) this.lastReturned = previous
    parcel.list = parcel.previous = parcel.next = undefined
    this.count--
    this.bytes -= parcel.size
    this.onLeave?.(parcel)
  }

  /** A copy to walk while the list changes. */
  toArray(): Array<Parcel> {
    const parcels: Array<Parcel> = []
    for (let parcel = this.first; parcel !== undefined; parcel = parcel.next) parcels.push(parcel)
    return parcels
  }

  moveTo(other: ParcelList, when: (parcel: Parcel) => boolean = () => true): void {
    for (const parcel of this.toArray()) {
      if (!when(parcel)) continue
      this.remove(parcel)
      other.add(parcel)
    }
  }
}

/** Why one more parcel does not fit. A lone command always does, however large. */
export const queueFull = (
  count: number,
  bytes: number,
  parcel: Parcel,
  limits: Settings["queue"]
): Reason | undefined => {
  if (count === 0 || (count < limits.maxCommands && bytes + parcel.size <= limits.maxBytes)) return undefined
  const limit =
    count < limits.maxCommands ? `queue.maxBytes (${limits.maxBytes})` : `queue.maxCommands (${limits.maxCommands})`
  return { _tag: "QueueFull", message: `the queue of unsent commands has reached ${limit}` }
}
