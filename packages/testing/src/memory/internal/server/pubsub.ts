import type { EventClass } from "./data.ts"
import { matches } from "./glob.ts"
import { MultiMap } from "./multimap.ts"
import type { ChannelKind, Session } from "./session.ts"
import { type Bytes, push, type Value } from "./value.ts"

const prefixes: Record<ChannelKind, string> = { channel: "", pattern: "p", shard: "s" }

const confirmation = (session: Session, kind: ChannelKind, verb: string, name: Bytes | null): Value => {
  const { channel, pattern, shard } = session.channels
  return push(prefixes[kind] + verb, name, kind === "shard" ? shard.size : channel.size + pattern.size)
}

/** One server's subscriptions. */
export class PubSub {
  readonly subscribers: Readonly<Record<ChannelKind, MultiMap<Bytes, Session>>> = {
    channel: new MultiMap(),
    pattern: new MultiMap(),
    shard: new MultiMap()
  }
  /** The letters of `notify-keyspace-events`, with `A` spelt out. */
  events = ""
  private readonly deliver: (session: Session, message: Value) => void

  constructor(deliver: (session: Session, message: Value) => void) {
    this.deliver = deliver
  }

  subscribe(session: Session, kind: ChannelKind, name: Bytes): Value {
    session.channels[kind].add(name)
    this.subscribers[kind].add(name, session)
    return confirmation(session, kind, "subscribe", name)
  }

  /** With no names, from everything of that kind. */
  unsubscribe(session: Session, kind: ChannelKind, names: ReadonlyArray<Bytes>): Array<Value> {
    const leaving = names.length > 0 ? names : [...session.channels[kind]]
    if (leaving.length === 0) return [confirmation(session, kind, "unsubscribe", null)]
    return leaving.map((name) => {
      session.channels[kind].delete(name)
      this.subscribers[kind].remove(name, session)
      return confirmation(session, kind, "unsubscribe", name)
    })
  }

  forget(session: Session): void {
    if (session.isSubscribed)
      for (const kind of ["channel", "pattern", "shard"] as const) this.unsubscribe(session, kind, [])
  }

  /** Unsubscribes everyone from a shard channel whose slot has gone, and tells them. */
  evict(name: Bytes): void {
    for (const session of this.subscribers.shard.take(name)) {
      this.deliver(session, this.unsubscribe(session, "shard", [name])[0])
    }
  }

  publish(kind: "channel" | "shard", name: Bytes, message: Bytes): number {
    let received = 0
    const send = (sessions: ReadonlySet<Session>, value: Value): void => {
      received += sessions.size
      for (const session of sessions) this.deliver(session, value)
    }
    send(this.subscribers[kind].get(name), push(`${prefixes[kind]}message`, name, message))
    for (const pattern of kind === "channel" ? this.subscribers.pattern.keys() : []) {
      if (matches(pattern, name)) send(this.subscribers.pattern.get(pattern), push("pmessage", pattern, name, message))
    }
    return received
  }

  notify(database: number, key: Bytes, eventClass: EventClass, event: string): void {
    if (!this.events.includes(eventClass)) return
    if (this.events.includes("K")) this.publish("channel", `__keyspace@${database}__:${key}`, event)
    if (this.events.includes("E")) this.publish("channel", `__keyevent@${database}__:${event}`, key)
  }
}
