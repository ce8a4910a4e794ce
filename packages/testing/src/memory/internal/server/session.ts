import type { Cancel } from "../world.ts"
import type { Database } from "./database.ts"
import type { Args } from "./parse.ts"
import type { Block, Request } from "./request.ts"
import { type Bytes, encode, type Protocol, type Value } from "./value.ts"

/** The server's end of a connection. */
export interface Socket {
  send(bytes: Bytes): void
  /** Closes after what was sent. */
  end(): void
}

export type ChannelKind = "channel" | "pattern" | "shard"

export interface TrackingMode {
  readonly keys: "all" | "optin" | "optout" | "bcast"
  readonly prefixes: ReadonlyArray<Bytes>
  readonly noLoop: boolean
  /** The id of the session that hears the invalidations, or 0 for this one. */
  readonly redirect: number
}

export interface Waiting {
  readonly request: Request
  readonly block: Block
  readonly db: Database
  readonly cancel: Cancel | undefined
  cancelReminder?: Cancel
}

export interface Transaction {
  readonly queued: Array<Request>
  /** A command was refused while queueing, so EXEC will abort. */
  spoiled: boolean
}

/** What the server knows of one client. One without a socket serves direct calls and replication. */
export class Session {
  readonly id: number
  readonly socket: Socket | undefined
  readonly createdAt: number
  /** Requests that have arrived but not run, because the session is blocked or the server frozen. */
  readonly inbox: Array<Args> = []
  readonly channels: Readonly<Record<ChannelKind, Set<Bytes>>> = {
    channel: new Set(),
    pattern: new Set(),
    shard: new Set()
  }
  readonly library: Record<"lib-name" | "lib-ver", Bytes> = { "lib-name": "", "lib-ver": "" }
  protocol: Protocol = 2
  database = 0
  name: Bytes = ""
  /** Undefined until the session has authenticated. */
  user: Bytes | undefined
  activeAt: number
  lastCommand = "NULL"
  transaction: Transaction | undefined
  watched: Array<readonly [Database, Bytes]> = []
  watchBroken = false
  waiting: Waiting | undefined
  tracking: TrackingMode | undefined
  /** CLIENT CACHING came just before. */
  caching = false
  asking = false
  readsFromReplica = false
  /** The replication offset after its last write. */
  writeOffset = 0
  /** Undefined on a server that does not count. */
  bytesRead: number | undefined
  /** It has sent `CLIENT CAPA redirect`. */
  followsRedirects = false
  /** Its next request waits for a pause to end. */
  paused = false
  /** The client has closed its end. */
  hungUp = false
  closeAfterReply = false

  constructor(id: number, socket: Socket | undefined, now: number) {
    this.id = id
    this.socket = socket
    this.createdAt = this.activeAt = now
  }

  get isSubscribed(): boolean {
    return this.channels.channel.size + this.channels.pattern.size + this.channels.shard.size > 0
  }

  send(value: Value): void {
    this.socket?.send(encode(value, this.protocol))
  }

  unwatch(): void {
    for (const [db, key] of this.watched) db.watchers.remove(key, this)
    this.watched = []
    this.watchBroken = false
  }

  endTransaction(): void {
    this.transaction = undefined
    this.unwatch()
  }
}
