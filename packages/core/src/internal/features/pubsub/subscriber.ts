import type { Reason } from "../../model/errors.ts"
import type { Engine, Node } from "../../engine/index.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import { type Bounds, type Frame, Inbox } from "./inbox.ts"
import type { Topic } from "./topic.ts"

/** What a subscriber asks for. */
export interface Wish {
  readonly topics: ReadonlyArray<Topic>
  readonly bounds: Bounds
  /** Its payloads must stay bytes. */
  readonly binary: boolean
  /** The topics are local to each server, so they are wanted from every primary. */
  readonly everyPrimary?: boolean | undefined
  /** The topics, where their names depend on the database. */
  readonly topicsOn?: ((engine: Engine) => ReadonlyArray<Topic>) | undefined
  readonly accepts?: ((frame: Frame) => boolean) | undefined
}

/** Where interests are served. */
export interface Seat {
  /** The server, as the router knows it. */
  readonly server: Node
  /** The supervised connection to it. */
  readonly node: Node
  leave(interest: Interest): void
}

/** One subscriber's wish for one topic. It outlives connections and servers. */
export interface Interest {
  readonly subscriber: Subscriber
  readonly topic: Topic
  /** The one primary that it is about. */
  readonly pinned: Node | undefined
  seat: Seat | undefined
  /** The subscriber counts on it already, so each confirmation from now on ends a gap. */
  promised: boolean
}

/** Whoever keeps the subscribers. */
export interface Keeper {
  /** The subscriber has news for fibers. They are resumed once the state is consistent. */
  wakeLater(subscriber: Subscriber): void
  end(subscriber: Subscriber, reason: Reason | undefined): void
}

/** One call of `subscribe`: its interests and its buffer. */
export class Subscriber {
  readonly wish: Wish
  readonly inbox: Inbox
  readonly interests = new Set<Interest>()
  /** The primaries that it has interests for, with `everyPrimary`. */
  readonly covered = new Set<Node>()
  /** Every interest has been confirmed once. */
  live = false
  failure: Reason | undefined = undefined
  /** It is in the keeper's list of those to wake. */
  due = false
  ended = false
  keeper: Keeper
  private topics: ReadonlyArray<Topic>
  private unconfirmed = 0

  constructor(keeper: Keeper, wish: Wish) {
    this.keeper = keeper
    this.wish = wish
    this.topics = wish.topics
    this.inbox = new Inbox(wish.bounds)
  }

  /** Drops every interest, to be served by this keeper from now on. */
  startOver(keeper: Keeper, engine: Engine): void {
    this.leaveSeats()
    this.covered.clear()
    this.unconfirmed = 0
    this.keeper = keeper
    this.topics = this.wish.topicsOn?.(engine) ?? this.topics
  }

  leaveSeats(): void {
    for (const interest of this.interests) interest.seat?.leave(interest)
    this.interests.clear()
  }

  /** Adds an interest in each topic. */
  want(pinned: Node | undefined): void {
    if (pinned !== undefined) this.covered.add(pinned)
    if (!this.live) this.unconfirmed += this.topics.length
    for (const topic of this.topics) {
      this.interests.add({ subscriber: this, topic, pinned, seat: undefined, promised: this.live })
    }
  }

  forget(interest: Interest): void {
    this.interests.delete(interest)
    if (interest.pinned !== undefined) this.covered.delete(interest.pinned)
    interest.seat?.leave(interest)
    if (!interest.promised) this.countOff()
  }

  confirm(interest: Interest): void {
    if (!interest.promised) {
      interest.promised = true
      return this.countOff()
    }
    this.inbox.noteResubscribed(interest.pinned?.address ?? argumentText(interest.topic.name))
    this.keeper.wakeLater(this)
  }

  deliver(frame: Frame): void {
    if (this.wish.accepts?.(frame) === false) return
    if (this.inbox.offer(frame)) return this.keeper.wakeLater(this)
    const { maxMessages, maxBytes } = this.wish.bounds
    this.fail({
      _tag: "Overflow",
      message: `the subscriber fell more than ${maxMessages} messages or ${maxBytes} bytes behind`
    })
  }

  fail(reason: Reason): void {
    this.keeper.end(this, reason)
  }

  private countOff(): void {
    if (--this.unconfirmed > 0 || this.interests.size === 0) return
    this.live = true
    this.keeper.wakeLater(this)
  }
}
