import type { Group } from "../group/group.ts"
import type { Server } from "../server/server.ts"
import type { Cancel } from "../world.ts"

export interface WatchOptions {
  readonly name: string
  readonly downAfter: number
  readonly failoverDelay: number
  /** How long a server may have the wrong role before it is told. */
  readonly correctionDelay: number
}

export const quorum = 2

const place = ({ options }: Server): string => `${options.host} ${options.port}`

/** What the Sentinels know and do. There is no gossip and no election: they share one view. */
export class Watch {
  readonly options: WatchOptions
  readonly group: Group
  readonly sentinels: ReadonlyArray<Server>
  readonly down: Set<Server> = new Set()
  primary: Server
  epoch = 0
  /** Ends the failover that is under way. */
  attempt: Cancel | undefined
  private readonly suspicions = new Map<Server, Cancel>()
  private readonly corrections = new Map<Server, Cancel>()

  constructor(group: Group, options: WatchOptions, makeSentinels: (watch: Watch) => ReadonlyArray<Server>) {
    this.group = group
    this.options = options
    this.primary = group.primary
    this.sentinels = makeSentinels(this)
    group.onChange = () => this.review()
  }

  get hasQuorum(): boolean {
    return this.sentinels.filter(({ state }) => state === "up").length >= quorum
  }

  get replicas(): Array<Server> {
    return this.group.servers.filter((server) => server !== this.primary)
  }

  /** Announces a failover, and promotes the best replica after the delay. */
  begin(delay: number = this.options.failoverDelay): void {
    this.attempt?.()
    this.attempt = delay === Infinity ? () => {} : this.primary.world.after(delay, () => this.complete())
    this.announce("+try-failover", this.primary)
  }

  /** Gives the new primary, if there is a replica to promote. The old one is not told yet. */
  complete(): Server | undefined {
    const { group, primary: old } = this
    const heir = group.successorOf(old)
    this.attempt?.()
    this.attempt = undefined
    if (heir === undefined) this.announce("-failover-abort-no-good-slave", old)
    if (heir === undefined) return undefined
    const [about, followers] = [
      this.describe(heir),
      this.replicas.filter(({ state, isReplica }) => state === "up" && isReplica)
    ]
    this.primary = heir
    this.epoch++
    this.publish("+selected-slave", about)
    for (const server of followers) this.reconfigure(server)
    this.publish("+promoted-slave", about)
    this.publish("+switch-master", `${this.options.name} ${place(old)} ${place(heir)}`)
    return heir
  }

  /** Gives a server its role, and cuts its clients so that they ask again. */
  reconfigure(server: Server): void {
    for (const session of server.sessions.values()) server.close(session)
    if (server === this.primary) this.group.promote(server)
    else this.group.follow(server, this.primary)
  }

  private review(): void {
    const { primary, down, options } = this
    for (const server of [...this.group.servers, ...this.sentinels]) {
      const isWell = server.state === "up" && !(server === primary && server.isReplica)
      if (isWell && down.delete(server)) this.announce("-sdown", server)
      this.countDown(this.suspicions, server, !isWell && !down.has(server), options.downAfter, () => {
        down.add(server)
        this.announce("+sdown", server)
      })
    }
    const canLead = primary.state === "up" && !primary.isReplica && this.sentinels.some(({ state }) => state === "up")
    for (const server of this.group.servers) {
      const strays = canLead && server !== primary && server.state === "up" && server.replication.primary !== primary
      this.countDown(this.corrections, server, strays, options.correctionDelay, () => {
        this.announce(server.isReplica ? "+fix-slave-config" : "+convert-to-slave", server)
        this.reconfigure(server)
      })
    }
    if (down.has(primary) && this.hasQuorum && this.attempt === undefined && this.group.successorOf(primary)) {
      this.announce("+odown", primary)
      this.begin()
    }
  }

  /** Acts once the condition has held for that long. */
  private countDown(
    timers: Map<Server, Cancel>,
    server: Server,
    holds: boolean,
    millis: number,
    act: () => void
  ): void {
    if (!holds) {
      timers.get(server)?.()
      timers.delete(server)
    } else if (!timers.has(server)) {
      const expire = (): void => {
        timers.delete(server)
        act()
        this.review()
      }
      timers.set(server, server.world.after(millis, expire))
    }
  }

  private describe(server: Server): string {
    const ours = `${this.options.name} ${place(this.primary)}`
    if (server === this.primary) return `master ${ours}`
    return `${server.options.isSentinel ? `sentinel ${server.runId}` : `slave ${server.address}`} ${place(server)} @ ${ours}`
  }

  private announce(channel: string, about: Server): void {
    this.publish(channel, this.describe(about))
  }

  private publish(channel: string, message: string): void {
    for (const sentinel of this.sentinels) sentinel.whenUp(() => sentinel.pubsub.publish("channel", channel, message))
  }
}
