import type * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"
import type {
  ClusterInfo,
  ClusterLink,
  ClusterNode,
  ClusterShard,
  ClusterSlots,
  SlotRange,
  SlotStats
} from "../commands/clusterTypes.ts"
import { optionalText, report, roleName } from "./admin.ts"
import * as D from "./decoders.ts"

const infoFields = D.struct({
  state: D.text,
  slotsAssigned: D.integer,
  slotsOk: D.integer,
  slotsPfail: D.integer,
  slotsFail: D.integer,
  knownNodes: D.integer,
  size: D.integer,
  currentEpoch: D.integer,
  myEpoch: D.integer
})

export const clusterInfo: D.Decoder<ClusterInfo> = (reply) => {
  const fields = report(reply)
  const shortened = Object.entries(fields).flatMap(([name, value]) => [name.replace(/^cluster_/, ""), value])
  return { ...infoFields(shortened), fields }
}

/** Zero stands for never. */
const timeIfAny: D.Decoder<Option.Option<DateTime.Utc>> = (reply) =>
  D.integer(reply) === 0 ? Option.none() : Option.some(D.instant(1)(reply))

const nodeColumns = D.positional({
  id: D.text,
  address: D.text,
  flags: D.map(D.text, (flags) => flags.split(",")),
  primaryId: D.map(
    D.text,
    Option.liftPredicate((id: string) => id !== "-")
  ),
  pingSent: timeIfAny,
  pongReceived: timeIfAny,
  configEpoch: D.integer,
  connected: D.map(D.text, (state) => state === "connected")
})

/** One line of CLUSTER NODES. */
export const clusterNode: D.Decoder<ClusterNode> = (reply) => {
  const words = D.text(reply).split(" ")
  const { address, ...node } = nodeColumns(words)
  // The host may be empty, or an IPv6 address without brackets.
  const [, host, port, busPort, hostname = null] =
    /^([^,]*):(\d+)@(\d+)(?:,([^,]*))?/.exec(address) ?? D.unexpected("a node's address", reply)
  const matches = (pattern: RegExp): Array<RegExpExecArray> =>
    words.slice(8).flatMap((word) => [pattern.exec(word)].filter((match) => match !== null))
  const moving = (pattern: RegExp): ClusterNode["migrating"] =>
    matches(pattern).map(([, slot, nodeId]) => ({ slot: Number(slot), nodeId }))
  return {
    ...node,
    host,
    port: Number(port),
    busPort: Number(busPort),
    hostname: optionalText(hostname),
    slots: matches(/^(\d+)(?:-(\d+))?$/).map(([, start, end = start]) => ({ start: Number(start), end: Number(end) })),
    migrating: moving(/^\[(\d+)->-(\w+)\]$/),
    importing: moving(/^\[(\d+)-<-(\w+)\]$/)
  }
}

/** A node that was told to announce a host name, and has none, says `?`. */
const endpoint = D.map(
  optionalText,
  Option.filter((host) => host !== "?")
)

const ranges: D.Decoder<ReadonlyArray<SlotRange>> = (reply) =>
  D.pairs(D.integer, D.integer)(reply).map(([start, end]) => ({ start, end }))

export const clusterShard: D.Decoder<ClusterShard> = D.struct({
  slots: ranges,
  nodes: D.array(
    D.struct({
      id: D.text,
      endpoint,
      ip: optionalText,
      hostname: optionalText,
      port: D.option(D.integer),
      tlsPort: D.option(D.integer),
      role: roleName,
      replicationOffset: D.integer,
      health: D.text
    })
  )
})

const slotOwner = D.positional({ endpoint, port: D.integer, id: D.text, metadata: D.record(D.text) })
const slotsHead = D.positional({ start: D.integer, end: D.integer, primary: slotOwner })

export const clusterSlots: D.Decoder<ClusterSlots> = (reply) => ({
  ...slotsHead(reply),
  replicas: D.at("replicas", D.array(slotOwner), D.items(reply).slice(3))
})

export const clusterLink: D.Decoder<ClusterLink> = D.struct({
  direction: D.text,
  node: D.text,
  createTime: D.instant(1),
  events: D.text,
  sendBufferAllocated: D.integer,
  sendBufferUsed: D.integer
})

const optionalCount = D.option(D.integer)

export const slotStats: D.Decoder<SlotStats> = D.map(
  D.positional({
    slot: D.integer,
    stats: D.struct({
      keyCount: D.integer,
      cpuUsec: optionalCount,
      networkBytesIn: optionalCount,
      networkBytesOut: optionalCount
    })
  }),
  ({ slot, stats }) => ({ slot, ...stats })
)
