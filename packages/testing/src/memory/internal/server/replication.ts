import { type Cancel, randomId, type World } from "../world.ts"
import type { Blocking } from "./blocking.ts"
import type { Session } from "./session.ts"
import { Refusal } from "./value.ts"

/** A server, as far as replication goes. */
interface Peer<Server extends Peer<Server>> {
  readonly world: World
  readonly state: string
  readonly address: string
  readonly lag: number
  readonly frozenAt: number
  readonly replication: Replication<Server>
  readonly blocking: Blocking
  now: number
  isReplica: boolean
  turn(work: () => void): void
  whenUp(work: () => void): void
  close(session: Session): void
  copyFrom(source: Server): void
}

/** A change that has the same effect on every server that holds the same data. */
type Change<Server> = (server: Server) => void

interface Feed<Server> {
  readonly queue: Array<{ readonly time: number; readonly change: Change<Server> }>
  timer: Cancel | undefined
}

const noHistory = { id: "0".repeat(40), offset: -1 }

const unblocked = new Refusal(
  "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"
)

/** A server's place in replication: whom it follows, and what it still owes those that follow it. */
export class Replication<Server extends Peer<Server>> {
  primary: Server | undefined
  /** How many changes the data has been through. */
  offset = 0
  /** Names the history that `offset` counts in. */
  id: string
  /** The history that this one branched from, and the first offset that the two do not share. */
  previous: { readonly id: string; readonly offset: number } = noHistory
  /** `min-replicas-to-write`, and `min-replicas-max-lag` in seconds. */
  readonly minimum: { replicas: number; maxLag: number } = { replicas: 0, maxLag: 10 }
  private readonly server: Server
  private readonly feeds = new Map<Server, Feed<Server>>()

  constructor(server: Server) {
    this.server = server
    this.id = randomId(server.world)
  }

  get hasReplicas(): boolean {
    return this.feeds.size > 0
  }

  get replicas(): Array<Server> {
    return [...this.feeds.keys()]
  }

  get isLinked(): boolean {
    return this.primary?.replication.feeds.has(this.server) === true
  }

  get goodReplicas(): number {
    return this.replicas.filter((replica) => this.silenceOf(replica) <= this.minimum.maxLag).length
  }

  get lacksReplicas(): boolean {
    const { replicas, maxLag } = this.minimum
    return !this.server.isReplica && replicas > 0 && maxLag > 0 && this.goodReplicas < replicas
  }

  /** Whole seconds since the replica last reported. One that lags still reports. */
  silenceOf(replica: Server): number {
    return replica.state === "frozen" ? Math.floor((this.server.now - replica.frozenAt) / 1000) : 0
  }

  /** Takes over the place in history of a server whose data it has copied, or starts from nothing. */
  adopt(source: Replication<Server> | undefined): void {
    this.offset = source?.offset ?? 0
    this.id = source?.id ?? randomId(this.server.world)
    this.previous = noHistory
  }

  forgetHistory(): void {
    this.id = randomId(this.server.world)
    this.previous = noHistory
  }

  /** Hands the replicas all that they are owed, as a planned failover waits for. */
  catchUp(): void {
    if (this.server.state === "up") this.server.turn(() => this.flush(true))
  }

  /** Makes a change here and passes it on. */
  change(change: Change<Server>): void {
    change(this.server)
    this.propagate(change)
  }

  /** Passes on a change that has been made here. */
  propagate(change: Change<Server>): void {
    this.offset++
    for (const feed of this.feeds.values()) feed.queue.push({ time: this.server.now, change })
  }

  /** Hands each replica what its lag has let through; or everything, as a planned failover waits for. */
  flush(everything: boolean = false): void {
    for (const [replica, feed] of this.feeds) {
      if (replica.state !== "up") continue
      const horizon = everything ? Infinity : this.server.now - replica.lag
      const later = feed.queue.findIndex(({ time }) => time > horizon)
      const due = feed.queue.splice(0, later === -1 ? feed.queue.length : later)
      if (due.length > 0) {
        replica.turn(() => {
          for (const { time, change } of due) {
            replica.now = time
            replica.replication.change(change)
          }
        })
      }
      if (feed.queue.length === 0 || feed.timer !== undefined || replica.lag === Infinity) continue
      feed.timer = this.server.world.after(feed.queue[0].time - horizon, () => this.wake())
    }
  }

  /** Looks at the queues afresh, as time has passed or a replica's lag or state has changed. */
  wake(): void {
    for (const feed of this.feeds.values()) {
      feed.timer?.()
      feed.timer = undefined
    }
    this.server.whenUp(() => {})
  }

  /** Becomes a replica whose link is not up yet. */
  aimAt(primary: Server): void {
    this.detach()
    this.dropReplicas()
    this.primary = primary
    this.demote()
  }

  /** Becomes a replica. Unless the data is known to be the same already, the primary's replaces it. */
  follow(primary: Server, inSync: boolean = false): void {
    this.aimAt(primary)
    if (this.server.state === "down" || primary.state === "down") return
    if (inSync) this.adopt(primary.replication)
    else this.server.copyFrom(primary)
    primary.replication.feeds.set(this.server, { queue: [], timer: undefined })
  }

  /** Valkey's way of sending a client of a replica to the primary, if the client has asked for it. */
  redirectFor(session: Session): Refusal | undefined {
    const { primary } = this
    return session.followsRedirects && primary !== undefined ? new Refusal(`REDIRECT ${primary.address}`) : undefined
  }

  demote(): void {
    const { server } = this
    server.isReplica = true
    for (const session of server.blocking.sessions) {
      const redirect = session.waiting?.block.options.keys.length === 0 ? undefined : this.redirectFor(session)
      server.blocking.release(session, redirect ?? unblocked)
      if (redirect === undefined) server.close(session)
    }
  }

  /** Becomes a primary. What had not arrived is lost. */
  promote(): void {
    this.detach()
    this.primary = undefined
    this.previous = { id: this.id, offset: this.offset + 1 }
    this.id = randomId(this.server.world)
    this.server.isReplica = false
    this.server.whenUp(() => {})
  }

  detach(): void {
    const feeds = this.primary?.replication.feeds
    feeds?.get(this.server)?.timer?.()
    feeds?.delete(this.server)
  }

  dropReplicas(): void {
    for (const replica of this.feeds.keys()) replica.replication.detach()
  }
}

/** The running server that has received the most. */
export const mostAdvanced = <Server extends Peer<Server>>(servers: ReadonlyArray<Server>): Server | undefined =>
  servers.filter(({ state }) => state === "up").sort((a, b) => b.replication.offset - a.replication.offset)[0]
