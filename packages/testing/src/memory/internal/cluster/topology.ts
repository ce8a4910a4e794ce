import { slotCount } from "#core/model"
import { mostAdvanced } from "../server/replication.ts"
import type { Server } from "../server/server.ts"
import { type Bytes, Refusal } from "../server/value.ts"
import { clusterDown, keysInSlot, Member, Shard, slotOfKey, type SlotRange } from "./member.ts"

export interface TopologyOptions {
  readonly primaries: number
  readonly replicas: number
  readonly nodeTimeout: number
  readonly failoverDelay: number
  readonly requireFullCoverage: boolean
}

/** The cluster's one view of itself. There is no gossip: every node learns of a change at once. */
export class Topology {
  readonly shards: ReadonlyArray<Shard>
  /** In order of port: the first primaries, then their replicas. */
  readonly members: Array<Member> = []
  /** Slots on their way to another shard. */
  readonly moves: Map<number, Shard> = new Map()
  epoch = 0
  isUp = true
  private readonly options: TopologyOptions
  private readonly owners = new Uint16Array(slotCount)
  private ranges: Map<Shard, Array<SlotRange>> | undefined

  constructor(options: TopologyOptions, makeServer: (index: number) => Server) {
    const { primaries, replicas } = options
    this.options = options
    this.shards = Array.from({ length: primaries }, () => new Shard())
    for (let index = 0; index < primaries * (replicas + 1); index++) {
      const shard = this.shards[index % primaries]
      const member = new Member(makeServer(index), this, shard)
      this.members.push(member)
      if (shard.members.push(member) > 1) member.server.replication.follow(shard.primary.server, true)
    }
    this.shards.forEach((shard, index) => {
      shard.epoch = ++this.epoch
      this.owners.fill(
        index,
        Math.round((index * slotCount) / primaries),
        Math.round(((index + 1) * slotCount) / primaries)
      )
    })
  }

  ownerOf(slot: number): Shard {
    return this.shards[this.owners[slot]]
  }

  moved(slot: number): Refusal {
    return new Refusal(`MOVED ${slot} ${this.ownerOf(slot).primary.server.address}`)
  }

  rangesOf(shard: Shard): ReadonlyArray<SlotRange> {
    if (this.ranges === undefined) {
      const { owners } = this
      this.ranges = new Map(this.shards.map((each) => [each, []]))
      for (let start = 0, end = 0; end < slotCount; end++) {
        if (end + 1 < slotCount && owners[end + 1] === owners[start]) continue
        this.ranges.get(this.ownerOf(start))!.push([start, end])
        start = end + 1
      }
    }
    return this.ranges.get(shard)!
  }

  kill(member: Member): void {
    member.server.kill()
    this.suspect(member)
  }

  freeze(member: Member): void {
    member.server.freeze()
    this.suspect(member)
  }

  thaw(member: Member): void {
    member.server.thaw(() => this.rejoin(member))
  }

  restart(member: Member, keepData: boolean): void {
    member.server.restart(keepData)
    this.rejoin(member)
  }

  /** The live replica that has received the most. */
  successorIn(shard: Shard): Member | undefined {
    const best = mostAdvanced(shard.replicas.map(({ server }) => server))
    return shard.replicas.find(({ server }) => server === best)
  }

  /** Makes a replica the primary, after it has caught up with the old one or after that has crashed. */
  failOver(successor: Member, abrupt: boolean): void {
    const old = successor.shard.primary
    const { server } = old
    const crashes = abrupt && server.state !== "down"
    if (crashes) server.kill()
    else server.replication.catchUp()
    this.promote(successor)
    if (crashes) this.restart(old, false)
    this.review()
  }

  /** Sends these keys of a moving slot, or all of them, to its next owner. */
  moveKeys(slot: number, only?: ReadonlySet<Bytes>): void {
    const source = this.ownerOf(slot).primary.server
    const target = this.moves.get(slot)!.primary.server
    source.turn(() => {
      for (const [index, db] of source.databases) {
        for (const key of keysInSlot(db, slot)) {
          if (only?.has(key) === false) continue
          const entry = structuredClone(db.entry(key)!)
          const restore = (node: Server): void =>
            node.database(index).store(key, structuredClone(entry), "g", "restore")
          target.turn(() => target.replication.change(restore))
          source.replication.change((node) => node.database(index).delete(key))
        }
      }
    })
  }

  /** Moves what is left of the slot and gives it to its next owner. */
  finishMove(slot: number): void {
    const [source, target] = [this.ownerOf(slot), this.moves.get(slot)!]
    this.moveKeys(slot)
    this.moves.delete(slot)
    this.owners[slot] = this.shards.indexOf(target)
    this.ranges = undefined
    target.epoch = ++this.epoch
    const inSlot = (name: Bytes): boolean => slotOfKey(name) === slot
    for (const { server } of source.members) {
      server.whenUp(() => {
        for (const channel of server.pubsub.subscribers.shard.keys()) if (inSlot(channel)) server.pubsub.evict(channel)
        server.blocking.refuse(inSlot, this.moved(slot))
      })
    }
  }

  private suspect(member: Member): void {
    const { world } = member.server
    const { nodeTimeout, failoverDelay } = this.options
    const condemn = (): void => {
      member.replaceable = true
      this.review()
    }
    member.suspicion ??= world.after(nodeTimeout, () => {
      member.failed = true
      if (failoverDelay === 0) return condemn()
      member.suspicion = world.after(failoverDelay, condemn)
      this.review()
    })
  }

  private rejoin(member: Member): void {
    member.suspicion?.()
    member.suspicion = undefined
    member.failed = member.replaceable = false
    this.relink(member.shard)
    this.review()
  }

  private promote(successor: Member): void {
    const { shard } = successor
    shard.members.unshift(...shard.members.splice(shard.members.indexOf(successor), 1))
    shard.epoch = ++this.epoch
    successor.server.replication.promote()
    this.relink(shard)
  }

  /** Points every live replica at the primary. One that is frozen or down finds out when it is back. */
  private relink(shard: Shard): void {
    const primary = shard.primary.server
    for (const { server } of shard.replicas) {
      const { replication } = server
      if (server.state !== "up" || (replication.primary === primary && replication.isLinked)) continue
      server.turn(() => replication.follow(primary))
    }
  }

  /** Replaces failed primaries while most primaries are there to vote, and decides whether the cluster is up. */
  private review(): void {
    const serving = this.shards.filter((shard) => this.rangesOf(shard).length > 0)
    const failing = (): Array<Shard> => serving.filter(({ primary }) => primary.failed)
    const voters = serving.filter(({ primary }) => primary.server.state === "up")
    for (const shard of voters.length * 2 > serving.length ? failing() : []) {
      const successor = this.successorIn(shard)
      if (successor !== undefined && shard.primary.replaceable) this.promote(successor)
    }
    this.isUp = this.options.requireFullCoverage ? failing().length === 0 : failing().length * 2 < serving.length
    if (this.isUp) return
    for (const { server } of this.members) if (server.state === "up") server.blocking.refuse(() => true, clusterDown)
  }
}
