import { flattened, lines } from "../command/admin.ts"
import * as Replies from "../command/clusterReplies.ts"
import type { Codecs } from "../command/codecs.ts"
import { type Command, implOf } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { page, scanOptions } from "../command/options.ts"
import { blockMillis, flag, keyword, option, orReply } from "../command/parts.ts"
import type {
  ClusterInfo,
  ClusterLink,
  ClusterNode,
  ClusterShard,
  ClusterSlots,
  SlotRange,
  SlotState,
  SlotStats,
  SlotStatsQuery
} from "./clusterTypes.ts"
import type { KeyScanOptions } from "./keys.ts"
import type { ServerAddress } from "./server.ts"
import { makeSlotMigration, type SlotMigrationCommands } from "./slotMigration.ts"
import type { Exclusive, Many, Page, Types } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** Commands on one node of a cluster. To choose the node, connect to it with `RedisClient` and `anyMode`. */
export interface ClusterCommands<T extends Types> extends SlotMigrationCommands {
  /** Takes slots that nobody owns. */
  clusterAddslots(...slots: Many<number>): Command<void>
  /** As `clusterAddslots`, by ranges. */
  clusterAddslotsrange(...ranges: Many<SlotRange>): Command<void>
  /** Gives the node the highest epoch without a vote, unless it has that already. */
  clusterBumpepoch(): Command<{ readonly bumped: boolean; readonly epoch: number }>
  /** How many other primaries say that a node is down. */
  clusterCountFailureReports(nodeId: string): Command<number>
  /** How many keys of a slot this node has. */
  clusterCountkeysinslot(slot: number): Command<number>
  /** Forgets who owns the slots. */
  clusterDelslots(...slots: Many<number>): Command<void>
  /** As `clusterDelslots`, by ranges. */
  clusterDelslotsrange(...ranges: Many<SlotRange>): Command<void>
  /** Starts promoting this replica. `force` does not ask its primary, and `takeover` asks nobody. */
  clusterFailover(options?: Exclusive<{ force: boolean; takeover: boolean }>): Command<void>
  /** Gives up all slots. The node must hold no keys. */
  clusterFlushslots(): Command<void>
  /** Drops another node, and ignores gossip of it for a minute. */
  clusterForget(nodeId: string): Command<void>
  /** Up to `count` keys of a slot. They come as they are stored, key prefix and all. */
  clusterGetkeysinslot(slot: number, count: number): Command<ReadonlyArray<T["key"]>>
  /** The node's summary of the cluster. */
  clusterInfo(): Command<ClusterInfo>
  /** The slot of a key, after the key prefix. */
  clusterKeyslot(key: T["keyIn"]): Command<number>
  /** The node's connections to its peers. */
  clusterLinks(): Command<ReadonlyArray<ClusterLink>>
  /** Starts a handshake that joins another node to the cluster. Its host must be an IP address. */
  clusterMeet(node: ServerAddress & { readonly busPort?: number | undefined }): Command<void>
  /** The node's id. */
  clusterMyid(): Command<string>
  /** The id of the node's shard. */
  clusterMyshardid(): Command<string>
  /** Every node that this one knows. */
  clusterNodes(): Command<ReadonlyArray<ClusterNode>>
  /** The replicas of a primary. */
  clusterReplicas(nodeId: string): Command<ReadonlyArray<ClusterNode>>
  /** Makes this node a replica of a primary. `"no one"`, on Valkey 9.0, makes it an empty primary. */
  clusterReplicate(nodeId: string): Command<void>
  /** Forgets all nodes and slots, and with `hard` also the node's id and epochs. A replica drops its data. */
  clusterReset(options?: { readonly hard?: boolean | undefined }): Command<void>
  /** Writes the node's view of the cluster to disk. */
  clusterSaveconfig(): Command<void>
  /** Sets the epoch of a new node that has met no other. */
  clusterSetConfigEpoch(epoch: number): Command<void>
  /** One step in moving a slot. `timeout`, which is Valkey's, limits the wait for replicas. */
  clusterSetslot(
    slot: number,
    state: SlotState,
    options?: { readonly timeout?: DurationInput | undefined }
  ): Command<void>
  /** Every shard, with its slots and nodes. */
  clusterShards(): Command<ReadonlyArray<ClusterShard>>
  /** The older name of `clusterReplicas`. */
  clusterSlaves(nodeId: string): Command<ReadonlyArray<ClusterNode>>
  /** The use of this node's slots. Redis 8.2 or Valkey 8.0. */
  clusterSlotStats(query: SlotStatsQuery): Command<ReadonlyArray<SlotStats>>
  /** Every range of slots, with its nodes. */
  clusterSlots(): Command<ReadonlyArray<ClusterSlots>>
  /** One page of the cluster's keys, or of one slot's, by the server's own cursor. Start at `"0"`. Valkey 9.1. */
  clusterscan(
    cursor: string,
    options?: KeyScanOptions & { readonly slot?: number | undefined }
  ): Command<Page<T["key"]>>
}

const epochChange = D.map(D.text, (status) => {
  const [word, epoch = null] = status.split(" ")
  return { bumped: word === "BUMPED", epoch: D.integer(epoch) }
})

const nodeList = D.array(Replies.clusterNode)

export const makeCluster = <T extends Types>(codecs: Codecs<T>): ClusterCommands<T> => {
  const { command, key: K } = codecs
  const bySlots =
    (name: string) =>
    (...slots: Many<number>) =>
      command(name, [orReply(flattened(slots), "OK")], D.ok)
  const byRanges =
    (name: string) =>
    (...ranges: Many<SlotRange>) =>
      bySlots(name)(flattened<SlotRange>(ranges).flatMap(({ start, end }) => [start, end]))
  return {
    ...makeSlotMigration(codecs),
    clusterAddslots: bySlots("CLUSTER ADDSLOTS"),
    clusterAddslotsrange: byRanges("CLUSTER ADDSLOTSRANGE"),
    clusterBumpepoch: () => command("CLUSTER BUMPEPOCH", [], epochChange),
    clusterCountFailureReports: (nodeId) => command("CLUSTER COUNT-FAILURE-REPORTS", [nodeId], D.integer),
    clusterCountkeysinslot: (slot) => command("CLUSTER COUNTKEYSINSLOT", [slot], D.integer),
    clusterDelslots: bySlots("CLUSTER DELSLOTS"),
    clusterDelslotsrange: byRanges("CLUSTER DELSLOTSRANGE"),
    clusterFailover: ({ force, takeover } = {}) =>
      command("CLUSTER FAILOVER", [flag("FORCE", force), flag("TAKEOVER", takeover)], D.ok),
    clusterFlushslots: () => command("CLUSTER FLUSHSLOTS", [], D.ok),
    clusterForget: (nodeId) => command("CLUSTER FORGET", [nodeId], D.ok),
    clusterGetkeysinslot: (slot, count) => command("CLUSTER GETKEYSINSLOT", [slot, count], K.array),
    clusterInfo: () => command("CLUSTER INFO", [], Replies.clusterInfo),
    // The server does not count the argument as a key, but the key prefix must.
    clusterKeyslot: (key) =>
      implOf(command("CLUSTER KEYSLOT", [K.one(key)], D.integer)).with({ traits: { keyIndexes: [2] } }),
    clusterLinks: () => command("CLUSTER LINKS", [], D.array(Replies.clusterLink)),
    clusterMeet: ({ host, port, busPort }) => command("CLUSTER MEET", [host, port, busPort ?? []], D.ok),
    clusterMyid: () => command("CLUSTER MYID", [], D.text),
    clusterMyshardid: () => command("CLUSTER MYSHARDID", [], D.text),
    clusterNodes: () => command("CLUSTER NODES", [], D.map(lines, nodeList)),
    clusterReplicas: (nodeId) => command("CLUSTER REPLICAS", [nodeId], nodeList),
    clusterReplicate: (nodeId) => command("CLUSTER REPLICATE", nodeId === "no one" ? ["NO", "ONE"] : [nodeId], D.ok),
    clusterReset: (options) => command("CLUSTER RESET", [options?.hard ? "HARD" : "SOFT"], D.ok),
    clusterSaveconfig: () => command("CLUSTER SAVECONFIG", [], D.ok),
    clusterSetConfigEpoch: (epoch) => command("CLUSTER SET-CONFIG-EPOCH", [epoch], D.ok),
    clusterSetslot: (slot, state, options) => {
      const change =
        typeof state === "string"
          ? keyword(state)
          : [option("IMPORTING", state.importing), option("MIGRATING", state.migrating), option("NODE", state.node)]
      return command("CLUSTER SETSLOT", [slot, change, option("TIMEOUT", options?.timeout, blockMillis)], D.ok)
    },
    clusterShards: () => command("CLUSTER SHARDS", [], D.array(Replies.clusterShard)),
    clusterSlaves: (nodeId) => command("CLUSTER SLAVES", [nodeId], nodeList),
    clusterSlotStats: (query) => {
      const parts =
        query.orderBy === undefined
          ? ["SLOTSRANGE", query.start, query.end]
          : ["ORDERBY", query.orderBy, option("LIMIT", query.limit), keyword(query.order ?? "desc")]
      return command("CLUSTER SLOT-STATS", parts, D.array(Replies.slotStats))
    },
    clusterSlots: () => command("CLUSTER SLOTS", [], D.array(Replies.clusterSlots)),
    clusterscan: (cursor, options) =>
      command(
        "CLUSTERSCAN",
        [cursor, scanOptions(options), option("TYPE", options?.type), option("SLOT", options?.slot)],
        page(K.array)
      )
  }
}
