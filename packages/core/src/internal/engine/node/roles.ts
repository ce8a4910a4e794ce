import type { Connection } from "../connection/connection.ts"
import { isReplicated } from "../connection/handshake.ts"

/** While a client publishes, the longest that it goes on with what it last heard. */
const publishGap = 250
/** How long a new primary is expected to get a replica again, whether or not it has one yet. */
const rejoinTime = 10 * 60 * 1000

export interface Asked {
  readonly options: { readonly findsReplicas?: boolean | undefined }
  readonly connection: Connection | undefined
  readonly silent: boolean
  replicated: boolean
  noteDemoted(): void
}

/** Asks a server for its place in replication, which reads, subscriptions and PUBLISH get no error about. */
export class Roles {
  /** When another server last took over from one that had a replica. */
  succeededAt = -Infinity
  private readonly node: Asked
  private askedAt = -Infinity

  constructor(node: Asked) {
    this.node = node
  }

  /** A replica takes a PUBLISH, and keeps it from every other server's subscribers. */
  onPublish(now: number): void {
    if (now - this.askedAt < publishGap) return
    this.askedAt = now
    this.ask(now)
  }

  noteReplicas(hasAny: boolean, now: number): void {
    this.node.replicated = hasAny || now - this.succeededAt < rejoinTime
  }

  ask(now: number): void {
    const { node } = this
    const { connection, options } = node
    if (connection?.facts.runId === undefined || node.silent) return
    // Where there is no topology, a client may have been pointed at a replica on purpose.
    const expectsPrimary = !options.findsReplicas || connection.facts.role === "master"
    connection.send(["INFO", "replication"], (info) => {
      if (typeof info !== "string") return
      if (options.findsReplicas) this.noteReplicas(isReplicated(info), now)
      if (expectsPrimary && /^role:slave/m.test(info)) node.noteDemoted()
    })
  }
}
