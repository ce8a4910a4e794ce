import * as Redacted from "effect/Redacted"
import type { Node } from "../../engine/index.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Spec } from "../../model/command/spec.ts"
import type { LivePolicy } from "../../model/policy/settings.ts"
import { type Argument, Unencodable } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { identityOf } from "../pubsub/topic.ts"
import type { Flight } from "./flight.ts"
import { compacted, sizeOf } from "./replies.ts"

/** About what an entry and its place in the indexes take. */
const entryOverhead = 400

/** A string that two arguments share exactly when they are sent as the same bytes. */
export const argumentIdentity = (argument: Argument): string => {
  if (typeof argument === "string" || argument instanceof Uint8Array) return identityOf(argument)
  return identityOf(Redacted.isRedacted(argument) ? Redacted.value(argument) : String(argument))
}

/** Who will say when an entry changes. */
export interface Witness {
  /** The server, as the router knows it. */
  readonly server: Node
  /** The server does not track the connection that reads go through. */
  readonly refused: boolean
  /** Every invalidation from before this time has arrived. */
  readonly provenAt: number
  /** One more entry that is kept depends on it. */
  retain(): void
  release(): void
}

/** One read: in flight at first, and then kept. Whatever invalidates it removes it, in either state. */
export class Entry {
  /** What the server calls the keys. */
  readonly keys: ReadonlyArray<string>
  /** Set in a cluster. */
  readonly slot: number | undefined
  /** No later than when the server read the value. */
  readonly readAt: number
  readonly table: Map<string, Entry>
  readonly id: string
  flight: Flight | undefined = undefined
  tracker: Witness | undefined = undefined
  reply: Reply = null
  /** When the first of its keys expires. */
  expiresAt = Infinity
  /** Zero until it is kept. */
  size = 0
  newer: Entry | undefined = undefined
  older: Entry | undefined = undefined

  constructor(
    table: Map<string, Entry>,
    id: string,
    keys: ReadonlyArray<string>,
    slot: number | undefined,
    now: number
  ) {
    this.table = table
    this.id = id
    this.keys = keys
    this.slot = slot
    this.readAt = now
  }

  get isCurrent(): boolean {
    return this.table.get(this.id) === this
  }
}

/** GET and its like are found by their key alone, with no string built. */
const isSimple = ({ frame, binary, spec }: AnyCommand): boolean =>
  frame.length === 2 && typeof frame[1] === "string" && !binary && spec.known

const compoundId = ({ frame, binary }: AnyCommand): string => {
  let id = binary ? "b" : "t"
  for (const argument of frame) {
    // No entry has such an id, since the command is refused.
    if (argument instanceof Unencodable) return ""
    const identity = argumentIdentity(argument)
    id += `${identity.length}:${identity}`
  }
  return id
}

/** The entries, by command and by key. The least recently used go first when a bound is passed. */
export class Store {
  private readonly policy: LivePolicy
  private readonly simple = new Map<Spec, Map<string, Entry>>()
  private readonly compound = new Map<string, Entry>()
  private readonly byKey = new Map<string, Set<Entry>>()
  private newest: Entry | undefined = undefined
  private oldest: Entry | undefined = undefined
  private count = 0
  private bytes = 0

  constructor(policy: LivePolicy) {
    this.policy = policy
    policy.onChange(() => this.trim())
  }

  get isEmpty(): boolean {
    return this.byKey.size === 0
  }

  find(command: AnyCommand): Entry | undefined {
    return isSimple(command)
      ? this.simple.get(command.spec)?.get(command.frame[1] as string)
      : this.compound.get(compoundId(command))
  }

  /** Marks a read as in flight. The command must have no entry. */
  open(command: AnyCommand, keys: ReadonlyArray<string>, slot: number | undefined, now: number): Entry {
    let entry: Entry
    if (isSimple(command)) {
      const table = this.simple.get(command.spec) ?? new Map<string, Entry>()
      this.simple.set(command.spec, table)
      entry = new Entry(table, command.frame[1] as string, keys, slot, now)
    } else entry = new Entry(this.compound, compoundId(command), keys, slot, now)
    entry.table.set(entry.id, entry)
    for (const key of keys) this.byKey.set(key, (this.byKey.get(key) ?? new Set<Entry>()).add(entry))
    return entry
  }

  keep(entry: Entry, reply: Reply): void {
    const size = sizeOf(reply) + sizeOf(entry.keys) + entry.id.length + entryOverhead
    // One huge value must not empty the cache.
    if (size > this.policy.settings.cache.maxBytes) return this.remove(entry)
    entry.reply = compacted(reply)
    entry.size = size
    entry.tracker!.retain()
    this.count++
    this.bytes += size
    this.append(entry)
    this.trim()
  }

  touch(entry: Entry): void {
    if (entry === this.newest) return
    this.unlink(entry)
    this.append(entry)
  }

  remove(entry: Entry): void {
    if (!entry.isCurrent) return
    entry.table.delete(entry.id)
    for (const key of entry.keys) {
      const entries = this.byKey.get(key)!
      entries.delete(entry)
      if (entries.size === 0) this.byKey.delete(key)
    }
    if (entry.size === 0) return
    entry.tracker!.release()
    this.count--
    this.bytes -= entry.size
    this.unlink(entry)
  }

  /** Removes what depends on the key, or on any key, and fits the condition. */
  removeWhere(key: string | undefined, condition?: (entry: Entry) => boolean): void {
    for (const entries of key === undefined ? this.byKey.values() : [this.byKey.get(key) ?? []]) {
      for (const entry of entries) if (condition?.(entry) ?? true) this.remove(entry)
    }
  }

  isExpired(entry: Entry, now: number): boolean {
    return now >= entry.expiresAt || now - entry.readAt >= this.policy.settings.cache.maxAge
  }

  /** Lets a cache that nobody reads become empty. */
  sweep(now: number): void {
    while (this.oldest !== undefined && this.isExpired(this.oldest, now)) this.remove(this.oldest)
  }

  private trim(): void {
    const { maxEntries, maxBytes } = this.policy.settings.cache
    while (this.oldest !== undefined && (this.count > maxEntries || this.bytes > maxBytes)) this.remove(this.oldest)
  }

  private append(entry: Entry): void {
    entry.older = this.newest
    if (this.newest === undefined) this.oldest = entry
    else this.newest.newer = entry
    this.newest = entry
  }

  private unlink(entry: Entry): void {
    const { newer, older } = entry
    if (newer === undefined) this.newest = older
    else newer.older = older
    if (older === undefined) this.oldest = newer
    else older.newer = newer
    entry.newer = entry.older = undefined
  }
}
