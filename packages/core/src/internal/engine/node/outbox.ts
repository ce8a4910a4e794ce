import type { Connection } from "../connection/connection.ts"
import type { Runtime } from "../runtime.ts"
import { type Parcel, ParcelList } from "./parcel.ts"

/** How many commands may be unanswered on a connection that has proved nothing yet. Each answer adds two. */
const firstWindow = 64
/** The same after a refusal, or after it has been overdue: it may be about to fail again. */
const cautiousWindow = 8
const openWindow = 2 ** 30
/** Below this, an early flush costs more in system calls than it gains. */
const minEarlyFlush = 16
const maxBatch = 512
const maxBatchBytes = 64 * 1024

/**
 * Commands that are not written yet, and the decision when to write them. They are encoded only as they go out, so one
 * that expires or is interrupted first is never sent.
 */
export class Outbox {
  readonly waiting = new ParcelList()
  private readonly runtime: Runtime
  private connection: Connection | undefined = undefined
  private window = firstWindow
  private scheduled = false
  private flushing = false
  /** It has written early in this turn. No reply can have been read since, so the connection is not overdue. */
  private inBurst = false
  /** The newest parcel that has been told of its wait. */
  private heldUpTo = 0

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  /** Writes to this connection from now on, or to none. */
  attach(connection: Connection | undefined): void {
    this.connection = connection
    this.noteHeldUp()
    this.schedule()
  }

  /** Starts slowly again, so that a node that has recovered is not swamped. */
  pace(): void {
    this.window = firstWindow
  }

  /** Slower still, so that few commands are refused or left in doubt if the trouble goes on. */
  distrust(): void {
    this.window = cautiousWindow
  }

  noteAnswer(): void {
    if (this.window < openWindow) this.window += 2
  }

  add(parcel: Parcel): void {
    const { waiting, connection } = this
    waiting.add(parcel)
    if (connection === undefined) return this.noteHeldUp()
    // Flushing once half the callers have queued lets the server work on them while we read for the other half.
    const half = waiting.count >= minEarlyFlush && waiting.count >= connection.receivers.count + connection.riders
    if (half || waiting.count >= maxBatch || waiting.bytes >= maxBatchBytes) this.flushEarly()
    else this.schedule()
  }

  private flushEarly(): void {
    this.schedule()
    const before = this.waiting.count
    this.flush()
    this.inBurst ||= this.scheduled && this.waiting.count < before
  }

  /** Flushes at the end of this turn of the event loop. */
  schedule(): void {
    // A read ends with a flush of its own.
    if (this.scheduled || this.waiting.count === 0 || this.connection?.reading !== false) return
    this.scheduled = true
    this.runtime.defer(this.flushScheduled)
  }

  /** Writes as much as the socket and the window take. No caller is resumed from here. */
  flush(window: number = this.window): void {
    if (this.waiting.count === 0 || this.flushing) return
    if (this.connection !== undefined) this.write(this.connection, window)
    if (this.waiting.count > 0) this.noteHeldUp()
  }

  private write(connection: Connection, window: number): void {
    const { waiting } = this
    if (!connection.writable || connection.receivers.count >= window) return
    const now = this.runtime.timers.wholeNow()
    if (connection.onTrial) return
    if (window !== Infinity && !this.inBurst && !connection.isTrusted(now)) {
      return connection.onTrial ? undefined : this.distrust()
    }
    this.flushing = true
    for (
      let parcel;
      (parcel = waiting.first) !== undefined && connection.writable && connection.receivers.count < window;
    ) {
      if (!parcel.writeTo(connection, now) || connection.onTrial) break
      if (connection.buffered >= maxBatchBytes) connection.flush()
    }
    this.flushing = false
    connection.flush()
  }

  private noteHeldUp(): void {
    const { last } = this.waiting
    if (last === undefined || last.order <= this.heldUpTo) return
    const now = this.runtime.timers.wholeNow()
    let parcel: Parcel | undefined = last
    while (parcel.previous !== undefined && parcel.previous.order > this.heldUpTo) parcel = parcel.previous
    for (; parcel !== undefined; parcel = parcel.next) parcel.startClock(now)
    this.heldUpTo = last.order
  }

  private readonly flushScheduled = (): void => {
    this.scheduled = false
    this.flush()
    this.inBurst = false
  }
}
