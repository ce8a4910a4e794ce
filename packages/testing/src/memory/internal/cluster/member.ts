import { slotOf } from "#core/model"
import type { Database } from "../server/database.ts"
import type { Membership, Server } from "../server/server.ts"
import type { Session } from "../server/session.ts"
import type { Request } from "../server/request.ts"
import { type Bytes, Refusal, toBuffer } from "../server/value.ts"
import { type Cancel, randomId } from "../world.ts"

export const slotOfKey = (key: Bytes): number => slotOf(toBuffer(key))

export const keysInSlot = (db: Database, slot: number): Array<Bytes> =>
  db.keys().filter((key) => slotOfKey(key) === slot)

export const clusterDown: Refusal = new Refusal("CLUSTERDOWN The cluster is down")
const crossSlot = new Refusal("CROSSSLOT Keys in request don't hash to the same slot")
const tryAgain = new Refusal("TRYAGAIN Multiple keys request during rehashing of slot")

const isShardMessaging = ({ spec }: Request): boolean => /^S(PUBLISH|SUBSCRIBE|UNSUBSCRIBE)$/.test(spec.name)

export const keysOf = (request: Request): ReadonlyArray<Bytes> => {
  const { spec, argv } = request
  if (isShardMessaging(request) && spec.name !== "SPUBLISH") return argv.slice(1)
  return spec.keyIndexes(argv).map((index) => argv[index])
}

export type SlotRange = [start: number, end: number]

export class Shard {
  /** The primary comes first. */
  readonly members: Array<Member> = []
  epoch = 0

  get primary(): Member {
    return this.members[0]
  }

  get replicas(): Array<Member> {
    return this.members.slice(1)
  }
}

/** What a node knows of its cluster. */
interface ClusterView {
  readonly shards: ReadonlyArray<Shard>
  readonly members: ReadonlyArray<Member>
  readonly moves: ReadonlyMap<number, Shard>
  readonly epoch: number
  readonly isUp: boolean
  ownerOf(slot: number): Shard
  moved(slot: number): Refusal
  rangesOf(shard: Shard): ReadonlyArray<SlotRange>
}

/** A server as a node of a cluster. */
export class Member implements Membership {
  readonly id: string
  readonly server: Server
  readonly topology: ClusterView
  readonly shard: Shard
  /** It has been out of reach for the node timeout. */
  failed = false
  /** The delay of a failover has passed too. */
  replaceable = false
  /** Counts down the node timeout, and then that delay. */
  suspicion: Cancel | undefined

  constructor(server: Server, topology: ClusterView, shard: Shard) {
    this.id = randomId(server.world)
    this.server = server
    this.topology = topology
    this.shard = shard
    server.cluster = this
  }

  get isPrimary(): boolean {
    return this.shard.primary === this
  }

  audience(kind: "channel" | "shard"): Array<Server> {
    return (kind === "shard" ? this.shard.members : this.topology.members).map(({ server }) => server)
  }

  redirect(session: Session, requests: ReadonlyArray<Request>, writes: boolean): Refusal | undefined {
    const { topology, shard, isPrimary } = this
    const keys = requests.flatMap(keysOf)
    if (keys.length === 0) return undefined
    const slot = slotOfKey(keys[0])
    if (keys.some((key) => key !== keys[0] && slotOfKey(key) !== slot)) return crossSlot
    const messaging = requests.every(isShardMessaging)
    if (!topology.isUp && !messaging) return clusterDown

    const owner = topology.ownerOf(slot)
    const target = isPrimary ? topology.moves.get(slot) : undefined
    const missing =
      target === undefined || messaging ? [] : keys.filter((key) => !this.server.database(session.database).has(key))
    if (target !== undefined && owner === shard && missing.length > 0) {
      return missing.length < keys.length ? tryAgain : new Refusal(`ASK ${slot} ${target.primary.server.address}`)
    }
    if (target === shard && session.asking) return missing.length > 0 && new Set(keys).size > 1 ? tryAgain : undefined
    const replicaMay = (session.readsFromReplica || messaging) && !writes
    return owner === shard && (isPrimary || replicaMay) ? undefined : topology.moved(slot)
  }
}
