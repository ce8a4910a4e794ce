import { constVoid } from "effect/Function"

/**
 * A timer is its own list node, so arming one allocates nothing. Use `CallbackTimer`: with more classes than that and a
 * request, every list operation would leave V8's fast path.
 */
export interface Timer {
  previousTimer: Timer | undefined
  nextTimer: Timer | undefined
  dueTick: number
  /** `now` is the sweep's time: all I/O that arrived before it has been handled. */
  expire(now: number): void
}

export class CallbackTimer implements Timer {
  previousTimer: Timer | undefined = undefined
  nextTimer: Timer | undefined = undefined
  dueTick = 0
  declare readonly expire: (now: number) => void

  constructor(expire: (now: number) => void) {
    this.expire = expire
  }
}

/** The head of a circular list of timers. */
type Slot = Timer

const makeSlot = (): Slot => {
  const slot = new CallbackTimer(constVoid)
  return (slot.previousTimer = slot.nextTimer = slot)
}

const isEmpty = (slot: Slot | undefined): boolean => slot === undefined || slot.nextTimer === slot

/** Puts the run of timers from `first` to `last` at the end of the slot. */
const append = (slot: Slot, first: Timer, last: Timer): void => {
  const end = slot.previousTimer!
  first.previousTimer = end
  end.nextTimer = first
  last.nextTimer = slot
  slot.previousTimer = last
}

/**
 * A hierarchical timing wheel over whole ticks. A slot of level n spans `size ** n` ticks, so a timer is touched once
 * for each level that it descends, however long it is. It knows nothing of clocks.
 */
export class Wheel {
  count = 0
  private readonly size: number
  private readonly levels: Array<Array<Slot | undefined>> = []
  /** Timers whose slot has come up, to be expired or moved down a level. */
  private readonly ripe = makeSlot()
  private current = 0
  /** Timers come in runs with one due tick, whose slot stays the same until the wheel turns. */
  private lastDueTick = -1
  private lastSlot = this.ripe

  /** `size` is a power of two. */
  constructor(size: number) {
    this.size = size
  }

  add(timer: Timer, dueTick: number): void {
    timer.dueTick = dueTick
    this.count++
    if (dueTick !== this.lastDueTick) {
      this.lastSlot = this.slotFor(dueTick)
      this.lastDueTick = dueTick
    }
    append(this.lastSlot, timer, timer)
  }

  remove(timer: Timer): void {
    const next = timer.nextTimer
    if (next === undefined) return
    const previous = timer.previousTimer!
    previous.nextTimer = next
    next.previousTimer = previous
    timer.previousTimer = timer.nextTimer = undefined
    this.count--
  }

  /** The next tick at which a slot comes up, or `Infinity`. */
  nextTick(): number {
    if (!isEmpty(this.ripe)) return this.current
    let next = Infinity
    for (let level = 0, span = 1; level < this.levels.length; level++, span *= this.size) {
      const first = Math.floor(this.current / span)
      for (let turn = first; turn < first + this.size && turn * span < next; turn++) {
        if (!isEmpty(this.levels[level][turn & (this.size - 1)])) next = turn * span
      }
    }
    return next
  }

  /** Moves towards `tick` as far as no slot comes up, so that new timers start on the lowest level they can. */
  skipTo(tick: number): void {
    this.moveTo(this.count === 0 ? tick : Math.min(tick, this.nextTick()))
  }

  /** Handles at most `limit` timers that are due by `tick`. True when there may be more. */
  advance(tick: number, now: number, limit: number): boolean {
    for (let handled = 0; handled < limit; handled++) {
      if (isEmpty(this.ripe) && !this.ripen(tick)) return false
      const timer = this.ripe.nextTimer!
      this.remove(timer)
      if (timer.dueTick <= this.current) timer.expire(now)
      else this.add(timer, timer.dueTick)
    }
    return true
  }

  private slotFor(dueTick: number): Slot {
    let due = Math.max(dueTick, this.current)
    let current = this.current
    let level = 0
    for (; due - current >= this.size; level++) {
      due = Math.floor(due / this.size)
      current = Math.floor(current / this.size)
    }
    while (this.levels.length <= level) this.levels.push(new Array<Slot | undefined>(this.size).fill(undefined))
    return (this.levels[level][due & (this.size - 1)] ??= makeSlot())
  }

  private moveTo(tick: number): void {
    if (tick <= this.current) return
    this.current = tick
    this.lastDueTick = -1
  }

  private ripen(tick: number): boolean {
    const next = this.nextTick()
    this.moveTo(Math.min(next, tick))
    if (next > tick) return false
    // The highest level holds the oldest timers, and timers that are due together expire in the order they were added.
    for (let level = this.levels.length - 1; level >= 0; level--) {
      const slot = this.levels[level][Math.floor(this.current / this.size ** level) & (this.size - 1)]
      if (slot === undefined || isEmpty(slot)) continue
      append(this.ripe, slot.nextTimer!, slot.previousTimer!)
      slot.previousTimer = slot.nextTimer = slot
    }
    return true
  }
}
