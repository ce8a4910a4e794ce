import { argumentText } from "../../ground/protocol/argument.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { mayReplay, type Shape, shapeOf } from "../../model/failure/replay.ts"
import type { Connection } from "../connection/connection.ts"
import type { Pending } from "./pending.ts"
import type { Request, Turn } from "./request.ts"

type Standing = "unsent" | "flying" | "ran"

/** The unsettled requests on one key, oldest first. */
class Line {
  first: Entry | undefined = undefined
  last: Entry | undefined = undefined
  /** The oldest that has yet to be sent, or sent again. */
  nextUp: Entry | undefined = undefined
  /** How many have been sent with no outcome yet, the newest of them, and the connection on which others may follow. */
  flying = 0
  newestFlying = 0
  connection: Connection | undefined = undefined
  /** That connection's count of refusals when the first of them was sent. */
  refusals = 0
  /** How many have run and wait for the replicas, and the newest of them. */
  confirming = 0
  newestConfirming = 0
  /** For each shape, the newest write that may have run. One that will not be sent again is `opaque`. */
  readonly landed = new Map<Shape, number>()
  /** The newest that may have run on a pooled connection. It has no place in the order, so it stops only a second run. */
  landedAside = 0

  noteLanded(shape: Shape, order: number): void {
    this.landed.set(shape, Math.max(order, this.landed.get(shape) ?? 0))
  }
}

interface Entry {
  readonly key: string
  readonly line: Line
  readonly turn: Place
  previous: Entry | undefined
  next: Entry | undefined
}

type Written = Pick<Request, "command" | "order" | "placement">

const keysOf = (command: AnyCommand): Set<string> => new Set(command.keys.map(argumentText))

/** Is the request with that order among so many entries of the line, from this one on? */
const reaches = (from: Entry, order: number, entries: number): boolean => {
  let entry: Entry | undefined = from
  for (let left = entries - 1; left > 0 && entry !== undefined; left--) entry = entry.next
  return entry === undefined || entry.turn.request.order >= order
}

/** One request's place in the line of each of its keys. */
class Place implements Turn {
  readonly request: Request
  readonly serial: number
  entries: Array<Entry> = []
  standing: Standing = "unsent"
  alone = false
  private readonly ledger: Ledger

  constructor(ledger: Ledger, request: Request, serial: number) {
    this.ledger = ledger
    this.request = request
    this.serial = serial
  }

  get waitsFor(): Request | undefined {
    return this.entries.map(({ line }) => line.nextUp?.turn.request).find((other) => other !== this.request)
  }

  get leaders(): ReadonlyArray<Request> {
    return this.entries.map(({ line }) => line.first!.turn.request).filter((other) => other !== this.request)
  }

  get cameEarly(): boolean {
    const { order, command } = this.request
    return (
      this.entries.some(({ line }) => (line.nextUp?.turn.request.order ?? order) < order) && command.retry === "read"
    )
  }

  admission(connection: Connection): "now" | "later" | "never" {
    const { order, command, batch } = this.request
    for (const entry of this.entries) {
      const { line } = entry
      const mayFollow = line.connection === connection && line.refusals === connection.refusals
      if (line.nextUp !== entry || (line.flying > 0 && (!mayFollow || line.newestFlying > order))) return "later"
    }
    // A lone read may as well have been issued later. In a pipeline it has a place among the writes.
    const reads = command.retry === "read"
    if (reads && batch?.writes() !== true) return "now"
    if (this.entries.length > 0 && this.ledger.wipedAt > order) return "never"
    for (const entry of this.entries) {
      const { line } = entry
      // Whether that one stands is not known yet: a failover may drop it.
      if (line.newestConfirming > order) return "later"
      if (line.landedAside > order && !reads && this.request.inDoubt) return "never"
      for (const [shape, later] of line.landed) {
        const isWithin = (commands: number): boolean => reaches(entry, later, commands)
        if (later > order && (reads || !mayReplay(shapeOf(command), shape, isWithin))) return "never"
      }
    }
    return "now"
  }

  moved(): void {
    const { phase, carrier, connection, history, command, order } = this.request
    const onWire = phase === "written" || phase === "listening"
    const flying = onWire || phase === "inquiring" || carrier !== undefined
    const before = this.standing
    const after = (this.standing = phase === "confirming" ? "ran" : flying ? "flying" : "unsent")
    const inDoubt = after === "unsent" && before !== "unsent" && history?.unknown === true && command.retry !== "read"
    for (const entry of this.entries) {
      const { line } = entry
      if (inDoubt) line.noteLanded(shapeOf(command), order)
      if (after === "flying") line.connection = onWire && !this.alone ? connection : undefined
      if (after !== before) this.shift(entry, before, after)
    }
  }

  leave(mayHaveRun: boolean): void {
    if (mayHaveRun && this.request.command.retry !== "read") this.ledger.noteWrite(this.request)
    this.leaveLines()
    this.ledger.forget(this)
  }

  leaveLines(): void {
    for (const entry of this.entries.splice(0)) {
      const { line, previous, next } = entry
      this.shift(entry, this.standing, "gone")
      if (previous === undefined) line.first = next
      else previous.next = next
      if (next === undefined) line.last = previous
      else next.previous = previous
      if (line.first === undefined) this.ledger.lines.delete(entry.key)
    }
  }

  private shift(entry: Entry, before: Standing, after: Standing | "gone"): void {
    const { line } = entry
    const { order } = this.request
    if (before === "flying" && --line.flying === 0) line.newestFlying = 0
    if (after === "flying") {
      if (line.flying++ === 0) line.refusals = this.request.connection?.refusals ?? 0
      line.newestFlying = Math.max(line.newestFlying, order)
    }
    if (before === "ran" && --line.confirming === 0) line.newestConfirming = 0
    if (after === "ran") {
      line.confirming++
      line.newestConfirming = Math.max(line.newestConfirming, order)
    }
    if (after === "unsent" && order < (line.nextUp?.turn.request.order ?? Infinity)) line.nextUp = entry
    while (line.nextUp !== undefined && (line.nextUp === entry ? after : line.nextUp.turn.standing) !== "unsent") {
      line.nextUp = line.nextUp.next
    }
    line.nextUp?.turn.request.stepBack()
  }
}

/**
 * Keeps the commands on each key in the order of issue. One connection does that by itself, so the ledger is kept only
 * from a disturbance until all that were pending at the time have settled.
 */
export class Ledger {
  readonly lines = new Map<string, Line>()
  /** The newest command that may have emptied the database. */
  wipedAt = 0
  /** How many must settle before the ledger is put away. */
  owed = 0
  private readonly pending: Pending
  private readonly places = new Set<Place>()
  private serial = 0
  private owedUpTo = 0
  /** Writes whose callers left while they were on the wire, behind others that are still pending. */
  private orphans: Array<Written> = []

  constructor(pending: Pending) {
    this.pending = pending
  }

  /** Something has happened by which a later command could pass an earlier one. */
  disturb(): void {
    if (this.owed === 0) {
      for (const request of this.pending.toArray()) this.enter(request)
      for (const orphan of this.orphans.splice(0)) this.noteWrite(orphan)
    }
    this.owed = this.places.size
    this.owedUpTo = this.serial
  }

  enter(request: Request): void {
    // It has a connection to itself, and may never settle.
    if (request.leases) return
    const place = new Place(this, request, ++this.serial)
    for (const key of request.placement === undefined && request.ordered ? keysOf(request.command) : []) {
      const line = this.lines.get(key) ?? new Line()
      const entry: Entry = { key, line, turn: place, previous: line.last, next: undefined }
      if (line.last === undefined) this.lines.set(key, line)
      else line.last.next = entry
      line.first ??= entry
      line.nextUp ??= entry
      line.last = entry
      place.entries.push(entry)
    }
    this.places.add(place)
    request.takeTurn(place)
  }

  /** For a write that settles with no outcome while no ledger is kept. */
  noteOrphan({ command, order, placement }: Written): void {
    const oldest = this.pending.oldestOrder
    if (this.orphans.length > this.pending.count)
      this.orphans = this.orphans.filter((one) => one.order > oldest).slice(-this.pending.count)
    if (order > oldest) this.orphans.push({ command, order, placement })
  }

  noteWrite({ command, order, placement }: Written): void {
    if (/^(FLUSH(ALL|DB)|SWAPDB)$/.test(command.spec.name)) this.wipedAt = Math.max(this.wipedAt, order)
    for (const key of keysOf(command)) {
      const line = this.lines.get(key)
      if (placement?.lease === undefined) line?.noteLanded("opaque", order)
      else if (line !== undefined) line.landedAside = Math.max(line.landedAside, order)
    }
  }

  forget(place: Place): void {
    this.places.delete(place)
    if (place.serial > this.owedUpTo || --this.owed > 0) return
    for (const { request } of this.places) request.takeTurn(undefined)
    this.places.clear()
    this.lines.clear()
  }
}
