import type { Call, Handlers } from "../server/call.ts"
import type { Group, Stream } from "../server/data.ts"
import { integer } from "../server/parse.ts"
import { error, noSuchKey } from "../server/refusals.ts"
import { type Bytes, record, type Value } from "../server/value.ts"
import { byKey, namedGroup, pendingOf } from "./streamGroups.ts"
import { idempotenceInfo } from "./streamIdempotence.ts"
import { countUpTo, entryReply, firstId, formatId, trustedCount } from "./streamIds.ts"

const existing = ({ db }: Call, key: Bytes): Stream => {
  const stream = db.read(key, "stream")
  if (stream === undefined) throw noSuchKey
  return stream
}

const lagOf = (stream: Stream, group: Group): number | null => {
  const { entries, entriesAdded, maxDeletedId } = stream
  if (entries.length === 0 || (group.lastId < firstId(stream) && maxDeletedId < firstId(stream))) return entries.length
  const read = trustedCount(stream, group) ?? countUpTo(stream, group.lastId)
  return read === undefined ? null : entriesAdded - read
}

const progress = (stream: Stream, group: Group): Record<string, Value> => ({
  "last-delivered-id": formatId(group.lastId),
  "entries-read": group.entriesRead ?? null,
  lag: lagOf(stream, group)
})

const overview = (stream: Stream, now: number): Record<string, Value> => {
  const blocks = new Set(stream.entries.map(({ block }) => block)).size
  return {
    length: stream.entries.length,
    "radix-tree-keys": blocks,
    // There is no tree: this is the least that one with so many keys could have.
    "radix-tree-nodes": blocks + 1,
    "last-generated-id": formatId(stream.lastId),
    "max-deleted-entry-id": formatId(stream.maxDeletedId),
    "entries-added": stream.entriesAdded,
    "recorded-first-entry-id": formatId(firstId(stream)),
    ...idempotenceInfo(stream, now)
  }
}

const groupInFull = (stream: Stream, name: Bytes, group: Group, limit: number): Value =>
  record({
    name,
    ...progress(stream, group),
    "pel-count": group.pending.size,
    pending: pendingOf(group)
      .slice(0, limit)
      .map(([id, { consumer, time, count }]) => [formatId(id), consumer, time, count]),
    consumers: byKey(group.consumers).map(([consumer, { seenAt, activeAt }]) => {
      const pending = pendingOf(group, consumer)
      return record({
        name: consumer,
        "seen-time": seenAt,
        "active-time": activeAt ?? -1,
        "pel-count": pending.length,
        pending: pending.slice(0, limit).map(([id, { time, count }]) => [formatId(id), time, count])
      })
    })
  })

export const streamInfo: Handlers = {
  "XINFO STREAM": ([key, ...rest], call) => {
    const stream = existing(call, key)
    const { entries, groups } = stream
    if (rest.length === 0) {
      const [first, last] = [entries.at(0), entries.at(-1)].map((entry) => (entry ? entryReply(entry) : null))
      return record({
        ...overview(stream, call.server.now),
        groups: groups.size,
        "first-entry": first,
        "last-entry": last
      })
    }
    const words = rest.map((word) => word.toUpperCase())
    if (words[0] !== "FULL" || (rest.length !== 1 && (rest.length !== 3 || words[1] !== "COUNT"))) {
      throw error("unknown subcommand or wrong number of arguments for 'STREAM'. Try XINFO HELP.")
    }
    const given = integer(rest[2] ?? "10")
    const limit = given < 0 ? 10 : given || Infinity
    return record({
      ...overview(stream, call.server.now),
      entries: entries.slice(0, limit).map(entryReply),
      groups: byKey(groups).map(([name, group]) => groupInFull(stream, name, group, limit))
    })
  },
  "XINFO GROUPS": ([key], call) => {
    const stream = existing(call, key)
    return byKey(stream.groups).map(([name, group]) =>
      record({ name, consumers: group.consumers.size, pending: group.pending.size, ...progress(stream, group) })
    )
  },
  "XINFO CONSUMERS": ([key, groupName], call) => {
    const group = namedGroup(existing(call, key), key, groupName)
    const { now } = call.server
    return byKey(group.consumers).map(([name, { seenAt, activeAt }]) =>
      record({
        name,
        pending: pendingOf(group, name).length,
        idle: now - seenAt,
        inactive: activeAt === undefined ? -1 : now - activeAt
      })
    )
  }
}
