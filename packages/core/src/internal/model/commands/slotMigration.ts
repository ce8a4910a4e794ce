import type * as DateTime from "effect/DateTime"
import type { Option } from "effect/Option"
import { flattened, type FlushOptions, flushMode, optionalText } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { atLeastOne, counted, listOf, orReply, type Part } from "../command/parts.ts"
import type { SlotRange } from "./clusterTypes.ts"
import type { Many, OneOrMany, Types } from "./types.ts"

/** An atomic move of slots between two nodes, which are named by their ids. */
export interface SlotMigration {
  readonly id: string
  /** In the server's words: what the node that answered does, such as `import`. */
  readonly operation: string
  readonly slots: ReadonlyArray<SlotRange>
  readonly source: Option<string>
  readonly target: Option<string>
  /** In the server's words. At the end Redis says `completed`, and Valkey `success`. */
  readonly state: string
  readonly error: Option<string>
  readonly createdAt: DateTime.Utc
}

/** Slots, and the id of the node that is to have them. */
export interface SlotTransfer {
  readonly slots: OneOrMany<SlotRange>
  readonly node: string
}

/** Commands that move whole slots at once. Redis 8.4 starts a move at its target, and Valkey 9.0 at its source. */
export interface SlotMigrationCommands {
  /** Cancels every move away from this node. Fails if there is none. Valkey 9.0. */
  clusterCancelslotmigrations(): Command<void>
  /** Deletes every key of a slot, with or without the key prefix. Valkey 9.0. */
  clusterFlushslot(slot: number, options?: FlushOptions): Command<void>
  /** The running and recent moves. Valkey 9.0. */
  clusterGetslotmigrations(): Command<ReadonlyArray<SlotMigration>>
  /** Starts moving slots from this node to others. Valkey 9.0. */
  clusterMigrateslots(...transfers: Many<SlotTransfer>): Command<void>
  /** Cancels the move with this id, or `"all"`, and gives how many. Redis 8.4. */
  clusterMigrationCancel(id: string): Command<number>
  /** Starts moving slots to this node, and gives the move's id. Redis 8.4. */
  clusterMigrationImport(...ranges: Many<SlotRange>): Command<string>
  /** The move with this id, or all running and recent ones. Redis 8.4. */
  clusterMigrationStatus(id?: string): Command<ReadonlyArray<SlotMigration>>
  /** Deletes the keys of slots that this node does not serve. Redis 8.4. */
  trimslots(...ranges: Many<SlotRange>): Command<void>
}

const rangeParts = (ranges: unknown): ReadonlyArray<Part> =>
  listOf(ranges, "{ start, end }", ({ start, end }: SlotRange) => [start, end])

const slotRanges: D.Decoder<ReadonlyArray<SlotRange>> = (reply) =>
  Array.from(D.text(reply).matchAll(/(\d+)-(\d+)/g), ([, start, end]) => ({ start: Number(start), end: Number(end) }))

const progress = { operation: D.text, state: D.text }

const onRedis: D.Decoder<SlotMigration> = D.map(
  D.struct({
    ...progress,
    id: D.text,
    slots: slotRanges,
    source: optionalText,
    dest: optionalText,
    lastError: optionalText,
    createTime: D.instant(1)
  }),
  ({ dest, lastError, createTime, ...rest }) => ({ ...rest, target: dest, error: lastError, createdAt: createTime })
)

const onValkey: D.Decoder<SlotMigration> = D.map(
  D.struct({
    ...progress,
    name: D.text,
    slotRanges,
    sourceNode: optionalText,
    targetNode: optionalText,
    message: optionalText,
    createTime: D.instant(1000)
  }),
  (found) => ({
    id: found.name,
    operation: found.operation,
    slots: found.slotRanges,
    source: found.sourceNode,
    target: found.targetNode,
    state: found.state,
    error: found.message,
    createdAt: found.createTime
  })
)

const which = (id: string): Part => (id === "all" ? "ALL" : ["ID", id])

export const makeSlotMigration = <T extends Types>({ command }: Codecs<T>): SlotMigrationCommands => ({
  clusterCancelslotmigrations: () => command("CLUSTER CANCELSLOTMIGRATIONS", [], D.ok),
  clusterFlushslot: (slot, options) => command("CLUSTER FLUSHSLOT", [slot, flushMode(options)], D.ok),
  clusterGetslotmigrations: () => command("CLUSTER GETSLOTMIGRATIONS", [], D.array(onValkey)),
  clusterMigrateslots: (...transfers) => {
    const parts = listOf(flattened(transfers), "{ slots, node }", ({ slots, node }: SlotTransfer) => [
      ["SLOTSRANGE", atLeastOne(rangeParts(slots), "range")],
      ["NODE", node]
    ])
    return command("CLUSTER MIGRATESLOTS", [orReply(parts, "OK")], D.ok)
  },
  clusterMigrationCancel: (id) => command("CLUSTER MIGRATION", ["CANCEL", which(id)], D.integer),
  clusterMigrationImport: (...ranges) =>
    command("CLUSTER MIGRATION", ["IMPORT", atLeastOne(rangeParts(flattened(ranges)), "range")], D.text),
  clusterMigrationStatus: (id) => command("CLUSTER MIGRATION", ["STATUS", which(id ?? "all")], D.array(onRedis)),
  trimslots: (...ranges) =>
    command("TRIMSLOTS", ["RANGES", orReply(counted(rangeParts(flattened(ranges))), "OK")], D.ok)
})
