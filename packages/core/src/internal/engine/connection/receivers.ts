import type { Reason } from "../../model/errors.ts"
import type { Reply } from "../../ground/protocol/reply.ts"

/** Whoever waits for the replies to something that was written. */
export interface Receiver {
  /** Replies still to come. The connection counts it down. */
  expected: number
  readonly binary: boolean
  /** It is a write that nothing can make good if its reply is lost. */
  readonly isUnsafe?: boolean
  /** A reply that is not the last, such as QUEUED. */
  onEarlyReply(reply: Reply): void
  onReply(reply: Reply): void
  onLost(reason: Reason): void
  /** For SUBSCRIBE and its kin, which are answered by a push: is this that push? */
  claims?(push: ReadonlyArray<Reply>): boolean
}

/** Keeps the place of a receiver that stopped waiting, so that later replies do not shift. */
class Placeholder implements Receiver {
  expected: number
  readonly binary = true

  constructor(expected: number) {
    this.expected = expected
  }

  onEarlyReply(): void {}
  onReply(): void {}
  onLost(): void {}
}

/** The receivers of one connection, in the order their replies will come. Positions wrap at 32 bits. */
export class Receivers {
  /** The position of the oldest receiver. */
  head = 0
  /** The position that the next receiver gets. */
  tail = 0
  private ring = new Array<Receiver | undefined>(16).fill(undefined)

  get count(): number {
    return (this.tail - this.head) | 0
  }

  get first(): Receiver | undefined {
    return this.ring[this.head & (this.ring.length - 1)]
  }

  get hasUnsafe(): boolean {
    return this.ring.some((receiver) => receiver?.isUnsafe)
  }

  push(receiver: Receiver): number {
    if (this.count === this.ring.length) this.grow()
    const position = this.tail
    this.ring[position & (this.ring.length - 1)] = receiver
    this.tail = (position + 1) | 0
    return position
  }

  shift(): Receiver | undefined {
    const index = this.head & (this.ring.length - 1)
    const receiver = this.ring[index]
    if (receiver === undefined) return undefined
    this.ring[index] = undefined
    this.head = (this.head + 1) | 0
    return receiver
  }

  /** The replies at this position will be read and dropped. */
  abandon(position: number): void {
    const index = position & (this.ring.length - 1)
    this.ring[index] = new Placeholder(this.ring[index]!.expected)
  }

  private grow(): void {
    const larger = new Array<Receiver | undefined>(this.ring.length * 2).fill(undefined)
    for (let position = this.head; position !== this.tail; position = (position + 1) | 0) {
      larger[position & (larger.length - 1)] = this.ring[position & (this.ring.length - 1)]
    }
    this.ring = larger
  }
}
