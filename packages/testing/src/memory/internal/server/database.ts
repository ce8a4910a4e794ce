import { empty, type Entry, type EventClass, isDrained, type Type, type Types } from "./data.ts"
import { MultiMap } from "./multimap.ts"
import { wrongType } from "./refusals.ts"
import type { Bytes } from "./value.ts"

/** Who has to hear when a key changes. */
interface DatabaseHost {
  readonly now: number
  changes: number
  readonly expiry: { schedule(db: Database, key: Bytes, at: bigint | undefined): void }
  readonly tracking: { invalidate(key: Bytes): void }
  readonly pubsub: { notify(database: number, key: Bytes, eventClass: EventClass, event: string): void }
  readonly blocking: { signal(db: Database, key: Bytes): void }
}

/** One numbered keyspace. */
export class Database {
  readonly index: number
  readonly watchers: MultiMap<Bytes, { watchBroken: boolean }> = new MultiMap()
  /** The ids of the sessions that are blocked on each key. */
  readonly waiters: MultiMap<Bytes, number> = new MultiMap()
  entries: Map<Bytes, Entry> = new Map()
  private readonly server: DatabaseHost

  constructor(server: DatabaseHost, index: number) {
    this.server = server
    this.index = index
  }

  /** A replica hides an expired key, but keeps it until its primary says otherwise. */
  entry(key: Bytes): Entry | undefined {
    const entry = this.entries.get(key)
    return entry?.expiresAt !== undefined && entry.expiresAt <= this.server.now ? undefined : entry
  }

  has(key: Bytes): boolean {
    return this.entry(key) !== undefined
  }

  keys(): Array<Bytes> {
    return [...this.entries.keys()].filter((key) => this.has(key))
  }

  read<T extends Type>(key: Bytes, type: T): Types[T] | undefined {
    const entry = this.entry(key)
    if (entry !== undefined && entry.type !== type) throw wrongType
    return entry?.value as Types[T] | undefined
  }

  /** The value, or an empty one that is not stored. */
  view<T extends Type>(key: Bytes, type: T): Types[T] {
    return this.read(key, type) ?? empty[type]()
  }

  /** The value, or an empty one that is stored. `changed` must follow. */
  open<T extends Type>(key: Bytes, type: T): Types[T] {
    if (!this.has(key)) this.put(key, { type, value: empty[type]() } as Entry)
    return this.view(key, type)
  }

  put(key: Bytes, entry: Entry): void {
    const old = this.entries.get(key)
    if (old === undefined) this.notify(key, "n", "new")
    this.entries.set(key, entry)
    if (entry.expiresAt !== old?.expiresAt || entry.fieldExpiries !== old?.fieldExpiries) this.schedule(key, entry)
  }

  /** Replaces a string and keeps its expiry. */
  update(key: Bytes, value: Bytes, event: string): void {
    this.put(key, { type: "string", value, expiresAt: this.entry(key)?.expiresAt })
    this.changed(key, "$", event)
  }

  /** Stores the result of a command such as SUNIONSTORE, where an empty one deletes the key. */
  store(key: Bytes, entry: Entry, eventClass: EventClass, event: string): void {
    if (isDrained(entry)) return void this.delete(key)
    this.put(key, entry)
    this.changed(key, eventClass, event)
  }

  delete(key: Bytes, eventClass: EventClass = "g", event: string = "del"): boolean {
    if (!this.entries.delete(key)) return false
    this.changed(key, eventClass, event)
    return true
  }

  /** Sets when an existing key expires. A time that has passed deletes it. */
  expire(key: Bytes, expiresAt: bigint | undefined): void {
    if (expiresAt !== undefined && expiresAt <= this.server.now) return void this.delete(key)
    this.put(key, { ...this.entries.get(key)!, expiresAt })
    this.changed(key, "g", expiresAt === undefined ? "persist" : "expire")
  }

  /** Counts the fields that a hash had and now lacks. */
  deleteFields(key: Bytes, fields: ReadonlyArray<Bytes>, event: string = "hdel"): number {
    const hash = this.view(key, "hash")
    const removed = fields.filter((field) => hash.delete(field))
    for (const field of removed) this.entries.get(key)?.fieldExpiries?.delete(field)
    if (removed.length > 0) this.changed(key, "h", event)
    return removed.length
  }

  /** Sets when existing fields of a hash expire. A time that has passed deletes them. */
  expireFields(key: Bytes, fields: ReadonlyArray<Bytes>, at: bigint | undefined): void {
    if (fields.length === 0) return
    if (at !== undefined && at <= this.server.now) return void this.deleteFields(key, fields)
    const expiries = (this.entries.get(key)!.fieldExpiries ??= new Map())
    for (const field of fields) {
      if (at === undefined) expiries.delete(field)
      else expiries.set(field, at)
    }
    this.server.expiry.schedule(this, key, at)
    this.changed(key, "h", at === undefined ? "hpersist" : "hexpire")
  }

  /** Tells everyone who cares, and removes a collection that is now empty. */
  changed(key: Bytes, eventClass: EventClass, event: string): void {
    this.server.changes++
    this.touch(key)
    this.server.tracking.invalidate(key)
    this.notify(key, eventClass, event)
    const entry = this.entries.get(key)
    if (entry !== undefined && isDrained(entry)) this.delete(key)
  }

  notify(key: Bytes, eventClass: EventClass, event: string): void {
    this.server.pubsub.notify(this.index, key, eventClass, event)
  }

  /** Swaps in other contents, as FLUSHDB, SWAPDB and a full sync do. */
  replace(entries: Map<Bytes, Entry>): void {
    for (const key of [...this.watchers.keys(), ...this.waiters.keys()]) {
      if (this.entries.has(key) || entries.has(key)) this.touch(key)
    }
    this.server.changes++
    this.entries = entries
    for (const [key, entry] of entries) this.schedule(key, entry)
  }

  private schedule(key: Bytes, { expiresAt, fieldExpiries }: Entry): void {
    for (const at of new Set([expiresAt, ...(fieldExpiries?.values() ?? [])]))
      this.server.expiry.schedule(this, key, at)
  }

  private touch(key: Bytes): void {
    for (const session of this.watchers.get(key)) session.watchBroken = true
    this.server.blocking.signal(this, key)
  }
}
