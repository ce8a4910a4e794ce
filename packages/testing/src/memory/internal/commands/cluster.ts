import { slotCount } from "#core/model"
import { keysInSlot, Member, slotOfKey } from "../cluster/member.ts"
import type { Handler, Handlers } from "../server/call.ts"
import type { Database } from "../server/database.ts"
import { type Args, integer } from "../server/parse.ts"
import { clusterDisabled, error } from "../server/refusals.ts"
import { type Bytes, record, type Value, verbatim } from "../server/value.ts"
import { fieldLines } from "./info.ts"
import { count } from "./shared.ts"

const clustered =
  (reply: (self: Member, args: Args, db: Database) => Value): Handler =>
  (args, { server, db }) =>
    server.cluster instanceof Member ? reply(server.cluster, args, db) : clusterDisabled

const shardEntry = ({ id, server, isPrimary, failed }: Member): Value =>
  record({
    id,
    port: server.options.port,
    ip: server.options.host,
    endpoint: server.options.host,
    role: isPrimary ? "master" : "replica",
    "replication-offset": server.replication.offset,
    health: failed ? "fail" : "online"
  })

const slotsEntry = ({ id, server }: Member): Value => [server.options.host, server.options.port, id, record({})]

const nodeLine = (member: Member, self: Member): Bytes => {
  const { id, server, shard, isPrimary, failed, topology } = member
  const flags = [...(member === self ? ["myself"] : []), isPrimary ? "master" : "slave", ...(failed ? ["fail"] : [])]
  const ranges = isPrimary ? topology.rangesOf(shard) : []
  const moves = [...(member === self && isPrimary ? topology.moves : [])].flatMap(([slot, target]) => {
    const source = topology.ownerOf(slot)
    if (source === shard) return [`[${slot}->-${target.primary.id}]`]
    return target === shard ? [`[${slot}-<-${source.primary.id}]`] : []
  })
  return `${[
    id,
    `${server.address}@${server.options.port + 10000}`,
    flags.join(","),
    isPrimary ? "-" : shard.primary.id,
    `0 0 ${shard.epoch}`,
    server.state === "down" ? "disconnected" : "connected",
    ...ranges.map(([start, end]) => (start === end ? start : `${start}-${end}`)),
    ...moves
  ].join(" ")}\n`
}

const summary = ({ topology, shard: own }: Member): Value => {
  const failing = topology.shards
    .flatMap((shard) => (shard.primary.failed ? topology.rangesOf(shard) : []))
    .reduce((sum, [start, end]) => sum + end - start + 1, 0)
  return verbatim(
    fieldLines({
      cluster_state: topology.isUp ? "ok" : "fail",
      cluster_slots_assigned: slotCount,
      cluster_slots_ok: slotCount - failing,
      cluster_slots_pfail: 0,
      cluster_slots_fail: failing,
      cluster_known_nodes: topology.members.length,
      cluster_size: count(topology.shards, (shard) => topology.rangesOf(shard).length > 0),
      cluster_current_epoch: topology.epoch,
      cluster_my_epoch: own.epoch
    })
  )
}

const isSlot = (slot: number): boolean => slot >= 0 && slot < slotCount

export const cluster: Handlers = {
  "CLUSTER MYID": clustered((self) => self.id),
  "CLUSTER KEYSLOT": clustered((_, [key]) => slotOfKey(key)),
  "CLUSTER INFO": clustered(summary),
  "CLUSTER NODES": clustered((self) => verbatim(self.topology.members.map((it) => nodeLine(it, self)).join(""))),
  "CLUSTER SHARDS": clustered(({ topology }) =>
    topology.shards.map((shard) =>
      record({ slots: topology.rangesOf(shard).flat(), nodes: [shard.primary, ...shard.replicas].map(shardEntry) })
    )
  ),
  "CLUSTER SLOTS": clustered(({ topology }) =>
    topology.shards
      .flatMap((shard) => topology.rangesOf(shard).map((range) => ({ shard, range })))
      .sort((a, b) => a.range[0] - b.range[0])
      .map(({ shard, range }) => [
        ...range,
        ...[shard.primary, ...shard.replicas.filter(({ failed }) => !failed)].map(slotsEntry)
      ])
  ),
  "CLUSTER COUNTKEYSINSLOT": clustered((_, [slot], db) =>
    isSlot(integer(slot)) ? keysInSlot(db, integer(slot)).length : error("Invalid slot")
  ),
  "CLUSTER GETKEYSINSLOT": clustered((_, args, db) => {
    const [slot, limit] = args.map((arg) => integer(arg))
    return isSlot(slot) && limit >= 0 ? keysInSlot(db, slot).slice(0, limit) : error("Invalid slot or number of keys")
  })
}
