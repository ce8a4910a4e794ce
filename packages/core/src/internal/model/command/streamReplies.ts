import type * as S from "../commands/streamTypes.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import * as D from "./decoders.ts"

export const ids: D.Decoder<ReadonlyArray<string>> = D.array(D.text)

/** A failure's path starts with the entry's id, which says more than its place in the reply. */
export const entry =
  <Fields>(fields: D.Decoder<Fields>): D.Decoder<S.StreamEntry<Fields>> =>
  (reply) => {
    const [name, content] = D.items(reply)
    const id = D.text(name)
    return { id, fields: D.at(id, fields, content) }
  }

export const entries = <Fields>(fields: D.Decoder<Fields>): D.Decoder<ReadonlyArray<S.StreamEntry<Fields>>> => {
  const one = entry(fields)
  return (reply) => (reply === null ? [] : D.items(reply).map(one))
}

const isDeleted = (reply: Reply): boolean => D.items(reply)[1] === null

/** A consumer's history keeps the ids of entries that have left the stream. */
export const history =
  <A>(decode: D.Decoder<A>): D.Decoder<{ readonly entries: A; readonly deleted: ReadonlyArray<string> }> =>
  (reply) => {
    const all = D.items(reply)
    return {
      entries: decode(all.filter((item) => !isDeleted(item))),
      deleted: all.filter(isDeleted).map((item) => D.text(D.items(item)[0]))
    }
  }

const claim = D.positional({ id: D.text, fields: D.untyped, idle: D.duration(1), deliveries: D.integer })

/** With CLAIM each entry also says how often it was delivered before, which is never for a new one. */
export const withClaims =
  <A>(decode: D.Decoder<A>): D.Decoder<{ readonly entries: A; readonly claimed: ReadonlyArray<S.ClaimedEntry> }> =>
  (reply) => {
    const taken = D.items(reply).filter((item) => (D.items(item)[3] ?? 0) !== 0)
    const claimed = taken.map(claim).map(({ id, idle, deliveries }) => ({ id, idle, deliveries }))
    return { ...history(decode)(reply), claimed }
  }

/** What XREAD and XREADGROUP give for each stream that had something. */
export const perStream = <K, A>(
  keys: ReadonlyArray<unknown>,
  key: D.Decoder<K>,
  content: D.Decoder<A>
): D.Decoder<ReadonlyArray<{ readonly key: K } & A>> => {
  const one = D.keyed(keys, key, (rest) => content(D.items(rest)[0]))
  return (reply) => D.rawPairs(reply).map(one)
}

const elapsed = D.duration(1)
const time = D.instant(1)

export const pendingSummary: D.Decoder<S.PendingSummary> = D.positional({
  count: D.integer,
  firstId: D.option(D.text),
  lastId: D.option(D.text),
  consumers: D.array(D.positional({ name: D.text, count: D.integer }))
})

export const pendingEntries: D.Decoder<ReadonlyArray<S.PendingEntry>> = D.array(
  D.positional({ id: D.text, consumer: D.text, idle: elapsed, deliveries: D.integer })
)

export const consumers: D.Decoder<ReadonlyArray<S.ConsumerInfo>> = D.array(
  D.struct({ name: D.text, pending: D.integer, idle: elapsed, inactive: D.optionUnless(-1, elapsed) })
)

const progress = { name: D.text, lastDeliveredId: D.text, entriesRead: D.option(D.integer), lag: D.option(D.integer) }

export const groups: D.Decoder<ReadonlyArray<S.GroupInfo>> = D.array(
  D.struct({ ...progress, consumers: D.integer, pending: D.integer })
)

const counters = {
  length: D.integer,
  radixTreeKeys: D.integer,
  radixTreeNodes: D.integer,
  lastGeneratedId: D.text,
  maxDeletedEntryId: D.text,
  entriesAdded: D.integer,
  recordedFirstEntryId: D.text
}

export const streamInfo = <Fields>(fields: D.Decoder<Fields>): D.Decoder<S.StreamInfo<S.StreamEntry<Fields>>> => {
  const end = D.option(entry(fields))
  return D.struct({ ...counters, groups: D.integer, firstEntry: end, lastEntry: end })
}

const delivery = { deliveredAt: time, deliveries: D.integer }

const fullGroups = D.array(
  D.struct({
    ...progress,
    pelCount: D.integer,
    pending: D.array(D.positional({ id: D.text, consumer: D.text, ...delivery })),
    consumers: D.array(
      D.struct({
        name: D.text,
        seenTime: time,
        activeTime: D.optionUnless(-1, time),
        pelCount: D.integer,
        pending: D.array(D.positional({ id: D.text, ...delivery }))
      })
    )
  })
)

export const fullStreamInfo = <Fields>(fields: D.Decoder<Fields>): D.Decoder<S.FullStreamInfo<S.StreamEntry<Fields>>> =>
  D.struct({ ...counters, entries: entries(fields), groups: fullGroups })
