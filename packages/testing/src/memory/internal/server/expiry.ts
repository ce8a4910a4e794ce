import type { Cancel, World } from "../world.ts"
import type { Database } from "./database.ts"
import { partitionPoint } from "./sorted.ts"
import type { Bytes } from "./value.ts"

interface Due {
  readonly at: bigint
  readonly db: Database
  readonly key: Bytes
}

interface ExpiryHost {
  readonly world: World
  readonly now: number
  readonly state: string
  readonly mayDiscard: boolean
  /** Whether anyone would notice the moment at which a key expires. */
  readonly isObserved: boolean
  turn(work: () => void): void
  discard(db: Database, key: Bytes, cause: "expired"): void
  discardFields(db: Database, key: Bytes, fields: ReadonlyArray<Bytes>): void
}

/** Deletes keys and the fields of hashes when their time comes: before each command, and on a timer while someone could be told. */
export class Expiry {
  private readonly server: ExpiryHost
  /** Earliest first. An item whose key has since got another time is skipped. */
  private readonly queue: Array<Due> = []
  private timer: { readonly at: bigint; readonly cancel: Cancel } | undefined

  constructor(server: ExpiryHost) {
    this.server = server
  }

  schedule(db: Database, key: Bytes, at: bigint | undefined): void {
    if (at === undefined) return
    const index = partitionPoint(this.queue, (due) => due.at <= at)
    this.queue.splice(index, 0, { at, db, key })
  }

  sweep(): void {
    const { server, queue } = this
    if (!server.mayDiscard) return
    const passed = partitionPoint(queue, (due) => due.at <= server.now)
    for (const { at, db, key } of queue.splice(0, passed)) {
      const { expiresAt, fieldExpiries = [] } = db.entries.get(key) ?? {}
      const fields = [...fieldExpiries].flatMap(([field, due]) => (due === at ? [field] : []))
      if (expiresAt === at) server.discard(db, key, "expired")
      else if (fields.length > 0) server.discardFields(db, key, fields)
    }
  }

  arm(): void {
    const { server } = this
    const wanted = server.state === "up" && server.mayDiscard && server.isObserved
    const at = wanted ? this.queue.at(0)?.at : undefined
    if (at === this.timer?.at) return
    this.timer?.cancel()
    this.timer = undefined
    if (at === undefined) return
    const cancel = server.world.after(Number(at) - server.now, () => {
      this.timer = undefined
      server.turn(() => {})
    })
    this.timer = { at, cancel }
  }
}
