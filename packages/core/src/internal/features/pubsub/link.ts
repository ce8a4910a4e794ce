import * as Effect from "effect/Effect"
import { type Connection, connectionLost, type Engine, isPassing, type Node } from "../../engine/index.ts"
import type { Reason } from "../../model/errors.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { serverReason } from "../../model/serverError.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import { isHopeless } from "../outage.ts"
import type { Frame } from "./inbox.ts"
import type { Interest, Seat } from "./subscriber.ts"
import { identityOf, type Kind, type Topic, verbs } from "./topic.ts"

const firstPause = 10
const maxPause = 1000

/** In RESP2 a subscriber's every array is a push, but for the answer to PING. */
export const isResp2Push = (frame: Reply): boolean => Array.isArray(frame) && wordOf(frame[0]) !== "pong"

/** A line of MONITOR starts with its time. */
const isMonitorLine = (frame: Reply): boolean => typeof frame === "string" && /^\d/.test(frame)

export const wordOf = (item: Reply): string => (typeof item === "string" ? item : argumentText(item as Uint8Array))

/** A decoded string is well formed already. */
const identityIn = (item: Reply): string => (typeof item === "string" ? item : identityOf(item as Uint8Array))

/** One subscription on the server, and everyone who shares it. */
interface Entry {
  readonly topic: Topic
  readonly interests: Set<Interest>
  state: "wanted" | "asked" | "confirmed"
}

export interface LinkListener {
  /** A read has been handled. */
  onRead(): void
  /** What is here may belong elsewhere now. */
  onDoubt(): void
}

/** The subscriptions wanted from one server, and the connection that is kept in step with them. */
export class Link implements Seat {
  readonly server: Node
  readonly node: Node
  private readonly executor: Engine
  private readonly listener: LinkListener
  private readonly monitors: boolean
  private readonly entries: Readonly<Record<Kind, Map<string, Entry>>> = {
    channel: new Map(),
    pattern: new Map(),
    shard: new Map(),
    monitor: new Map()
  }
  private readonly retry = new CallbackTimer(() => this.askForAll())
  private size = 0
  private pause = firstPause
  /** Text is cheaper, and does until a subscriber or a name needs bytes. */
  private binary = false
  private flushQueued = false
  /** In a cluster, the server may have become a replica that the router does not know of yet. */
  private mayBeDemoted = false

  constructor(executor: Engine, server: Node, monitors: boolean, listener: LinkListener) {
    this.executor = executor
    this.server = server
    this.monitors = monitors
    this.listener = listener
    const node = server.sibling(monitors ? "monitor" : "subscriptions", { onConnection: (made) => this.adopt(made) })
    this.node = node
    server.start()
    node.start()
    const over = node.until(() => node.isClosed || isHopeless(node.failure, executor))
    executor.runtime.fork(Effect.map(over, () => listener.onDoubt()))
  }

  get isEmpty(): boolean {
    return this.size === 0
  }

  join(interest: Interest): void {
    const { topic, subscriber } = interest
    const { connection } = this.node
    if (this.isEmpty && !connection?.receivers.count) this.binary = false
    this.binary ||= subscriber.wish.binary || typeof topic.name !== "string"
    if (connection !== undefined) connection.binaryPushes = this.binary

    let entry = this.entries[topic.kind].get(topic.identity)
    if (entry === undefined) {
      entry = { topic, interests: new Set(), state: "wanted" }
      this.entries[topic.kind].set(topic.identity, entry)
      this.size++
      this.ask(entry)
    }
    interest.seat = this
    entry.interests.add(interest)
    if (entry.state === "confirmed") subscriber.confirm(interest)
  }

  leave(interest: Interest): void {
    const { topic } = interest
    const entry = this.entries[topic.kind].get(topic.identity)!
    interest.seat = undefined
    entry.interests.delete(interest)
    if (entry.interests.size > 0) return
    this.entries[topic.kind].delete(topic.identity)
    this.size--
    // A monitor slows its server, and only hanging up ends it on every version.
    if (topic.kind === "monitor") return this.close()
    if (entry.state === "wanted") return
    this.send(verbs[topic.kind].replace("sub", "unsub"), topic, (reply, connection) => {
      // After MOVED the server has dropped it by itself. After another error, only a new connection is sure to lack it.
      if (reply instanceof ErrorReply && reply.code !== "MOVED") {
        connection.destroy(connectionLost(`the server refused to unsubscribe (${reply.code})`))
      }
    })
  }

  failAll(reason: Reason): void {
    for (const entry of this.allEntries()) for (const { subscriber } of entry.interests) subscriber.fail(reason)
  }

  close(): void {
    this.executor.timers.cancel(this.retry)
    this.node.close(connectionLost("the connection was not needed"))
  }

  private allEntries(): Array<Entry> {
    return Object.values(this.entries).flatMap((entries) => [...entries.values()])
  }

  private adopt(connection: Connection): void {
    const { onActivity } = connection
    connection.binaryPushes = this.binary
    this.mayBeDemoted = connection.facts.role === "replica"
    if (this.monitors) {
      connection.isPush = isMonitorLine
      connection.onPush = (line) => this.deliver(this.entries.monitor.get(""), [this.server.address, line as string])
    } else {
      if (connection.facts.protocol === 2) connection.isPush = isResp2Push
      connection.onPush = (push) => this.onPush(push as Frame, connection)
    }
    connection.onActivity = () => {
      onActivity?.()
      this.listener.onRead()
    }
    connection.onDeath(() => {
      for (const entry of this.allEntries()) entry.state = "wanted"
      this.listener.onDoubt()
    })
    this.askForAll()
  }

  private onPush(push: Frame, connection: Connection): void {
    const { entries } = this
    switch (wordOf(push[0])) {
      case "message":
        return this.deliver(entries.channel.get(identityIn(push[1])), push)
      case "pmessage":
        return this.deliver(entries.pattern.get(identityIn(push[1])), push)
      case "smessage":
        return this.deliver(entries.shard.get(identityIn(push[1])), push)
      case "sunsubscribe": {
        // Nobody asked, so the slot has left, or the server is no longer its primary.
        const entry = entries.shard.get(identityIn(push[1]))
        if (entry?.state !== "confirmed") return
        entry.state = "wanted"
        this.mayBeDemoted = true
        return this.ask(entry)
      }
      case "subscribe":
      case "psubscribe":
      case "ssubscribe":
        // Our SUNSUBSCRIBE crossed the server's own, and the error that answered it was taken for a later reply.
        return connection.destroy(connectionLost("the server's acknowledgements fell out of step"))
    }
  }

  private deliver(entry: Entry | undefined, frame: Frame): void {
    if (entry?.state !== "confirmed") return
    const isText = typeof frame[frame.length - 1] === "string"
    for (const { subscriber } of entry.interests) {
      // A frame that was read as text began to arrive before anyone who needs bytes had subscribed.
      if (!isText || !subscriber.wish.binary) subscriber.deliver(frame)
    }
  }

  private askForAll(): void {
    for (const entry of this.allEntries()) if (entry.state === "wanted") this.ask(entry)
  }

  private ask(entry: Entry): void {
    if (this.mayBeDemoted && entry.topic.kind === "shard" && this.executor.router.sharded) this.locate(entry)
    else this.subscribe(entry)
  }

  /**
   * A replica takes SSUBSCRIBE, but gets messages only over the cluster bus, which can lose or repeat them unseen. It
   * does answer a key of that name with MOVED.
   */
  private locate(entry: Entry): void {
    const { connection } = this.server
    if (connection === undefined) return this.retryLater()
    connection.send(["EXISTS", entry.topic.name], (reply, lost) => {
      if (entry.state !== "wanted" || entry.interests.size === 0 || this.node.isClosed) return
      if (lost !== undefined) return this.retryLater()
      if (reply instanceof ErrorReply && reply.code === "MOVED") return this.onRefusal(entry, reply)
      // A user who may not read the key has to rely on a refresh.
      if (reply instanceof ErrorReply) this.executor.router.onTrouble?.(this.server, "refusing")
      else this.mayBeDemoted = false
      this.subscribe(entry)
    })
  }

  /** One topic at a time, so that each has one answer and a refusal hits no other. */
  private subscribe(entry: Entry): void {
    if (this.node.connection === undefined) return
    entry.state = "asked"
    this.send(verbs[entry.topic.kind], entry.topic, (reply) => {
      if (reply instanceof ErrorReply) return this.onRefusal(entry, reply)
      entry.state = "confirmed"
      this.pause = firstPause
      for (const interest of entry.interests) interest.subscriber.confirm(interest)
    })
  }

  private onRefusal(entry: Entry, error: ErrorReply): void {
    const { router } = this.executor
    const moved = error.code === "MOVED"
    const reason = serverReason(error, [])
    entry.state = "wanted"
    if (!isPassing(reason) || (moved && router.redirect === undefined)) {
      for (const { subscriber } of entry.interests) subscriber.fail(reason)
      return
    }
    if (moved) router.redirect?.(error, this.server)
    this.listener.onDoubt()
    this.retryLater()
  }

  private retryLater(): void {
    const { runtime, timers } = this.executor
    if (this.retry.nextTimer !== undefined) return
    timers.arm(this.retry, timers.now() + runtime.jitter(this.pause))
    this.pause = Math.min(maxPause, this.pause * 2)
  }

  /** Everything sent in one turn goes out in one write. */
  private send(verb: string, topic: Topic, done: (reply: Reply, connection: Connection) => void): void {
    const { connection } = this.node
    if (connection === undefined) return
    const claims = (push: ReadonlyArray<Reply>): boolean =>
      wordOf(push[0]) === verb && identityIn(push[1]) === topic.identity
    const onReply = (reply: Reply): void => done(reply, connection)
    connection.expect(
      { expected: 1, binary: false, claims, onReply, onEarlyReply() {}, onLost() {} },
      this.executor.timers.now()
    )
    connection.encode(this.monitors ? ["MONITOR"] : [verb.toUpperCase(), topic.name])
    if (this.flushQueued) return
    this.flushQueued = true
    this.executor.runtime.defer(() => {
      this.flushQueued = false
      this.node.connection?.flush()
    })
  }
}
