import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Gap, OverflowPolicy } from "../../model/subscriptions.ts"
import type { RedisError } from "../../model/errors.ts"
import { Conditions } from "../../engine/index.ts"

/** A push as it was decoded. Its last two items are the channel and the payload. */
export type Frame = ReadonlyArray<string | Uint8Array>

export interface Bounds {
  readonly maxMessages: number
  readonly maxBytes: number
  readonly overflow: OverflowPolicy
}

/** What a consumer has taken is no longer bounded, so it takes only so much at once. */
export const maxChunk = 1024
/** A waiting consumer starts on this many messages, rather than wait for the rest of a long read to be decoded. */
const earlyWake = 256

const sizeOf = (frame: Frame): number => frame[frame.length - 1].length + frame[frame.length - 2].length

/** Losses with no message between them. */
class Loss {
  dropped = 0
  readonly resubscribed = new Set<string>()

  absorb(other: Loss): void {
    this.dropped += other.dropped
    for (const name of other.resubscribed) this.resubscribed.add(name)
  }

  toGap(): Gap {
    return { _tag: "Gap", dropped: this.dropped, resubscribed: [...this.resubscribed] }
  }
}

/** One subscriber's bounded buffer. Frames are decoded as they are taken, so what is dropped costs nothing. */
export class Inbox {
  /** Consumers that wait for something to take. */
  readonly waiters = new Conditions()
  private readonly bounds: Bounds
  private items: Array<Frame | Loss | undefined> = []
  private head = 0
  private messages = 0
  private bytes = 0
  private ending: Effect.Effect<never, RedisError | Cause.Done> | undefined = undefined

  constructor(bounds: Bounds) {
    this.bounds = bounds
  }

  /** False if the frame does not fit and the policy is to fail. */
  offer(frame: Frame): boolean {
    const size = sizeOf(frame)
    if (!this.fits(size)) {
      // A consumer that is waiting has not fallen behind.
      this.waiters.check()
      if (this.ending !== undefined) return true
      if (this.bounds.overflow === "dropOldest") while (!this.fits(size)) this.dropOldest()
      else if (!this.fits(size)) {
        if (this.bounds.overflow === "fail") return false
        this.lossAtTail().dropped++
        return true
      }
    }
    this.items.push(frame)
    this.messages++
    this.bytes += size
    if (this.messages === earlyWake) this.waiters.check()
    return true
  }

  noteResubscribed(name: string): void {
    this.lossAtTail().resubscribed.add(name)
  }

  /** Consumers get what is buffered and then the error. With no error, they end at once. */
  end(error: RedisError | undefined): void {
    this.ending ??= error === undefined ? Cause.done() : Effect.fail(error)
    if (error !== undefined) return
    this.items = []
    this.head = this.messages = this.bytes = 0
  }

  /** Waits for at least one event, and takes at most `limit`. */
  take<A>(limit: number, read: (frame: Frame) => A): Effect.Effect<Array<A | Gap>, RedisError | Cause.Done> {
    const attempt: Effect.Effect<Array<A | Gap>, RedisError | Cause.Done> = Effect.suspend(() =>
      this.head < this.items.length ? Effect.succeed(this.shift(limit, read)) : (this.ending ?? later)
    )
    const later = Effect.andThen(
      this.waiters.until(() => this.head < this.items.length || this.ending !== undefined),
      attempt
    )
    return attempt
  }

  private shift<A>(limit: number, read: (frame: Frame) => A): Array<A | Gap> {
    const { items } = this
    const events: Array<A | Gap> = []
    for (const end = Math.min(items.length, this.head + limit); this.head < end;) {
      const item = items[this.head]!
      items[this.head++] = undefined
      if (item instanceof Loss) events.push(item.toGap())
      else {
        this.release(item)
        events.push(read(item))
      }
    }
    this.compact()
    return events
  }

  /** One message larger than `maxBytes` still fits an empty buffer. */
  private fits(size: number): boolean {
    const { messages, bounds } = this
    return messages === 0 || (messages < bounds.maxMessages && this.bytes + size <= bounds.maxBytes)
  }

  private release(frame: Frame): void {
    this.messages--
    this.bytes -= sizeOf(frame)
  }

  /** Leaves one Loss at the head, in place of the oldest message and of the losses on either side of it. */
  private dropOldest(): void {
    const { items } = this
    const first = items[this.head]
    const loss = first instanceof Loss ? first : new Loss()
    if (first === loss) items[this.head++] = undefined
    this.release(items[this.head] as Frame)
    loss.dropped++
    const next = items[this.head + 1]
    if (next instanceof Loss) {
      loss.absorb(next)
      items[this.head++] = undefined
    }
    items[this.head] = loss
    this.compact()
  }

  private lossAtTail(): Loss {
    const last = this.items.at(-1)
    if (last instanceof Loss) return last
    const loss = new Loss()
    this.items.push(loss)
    return loss
  }

  private compact(): void {
    if (this.head * 2 < this.items.length) return
    this.items = this.items.slice(this.head)
    this.head = 0
  }
}
