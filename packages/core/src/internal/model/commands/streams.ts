import type { Option } from "effect/Option"
import { type Codecs, encodeEntries, textCodecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { hashRecord } from "../command/hashRecord.ts"
import {
  atLeastOne,
  blockMillis,
  counted,
  epochMillis,
  flag,
  millisOrZero,
  option,
  orReply,
  overloaded,
  type Part,
  shaped,
  wholeSeconds
} from "../command/parts.ts"
import * as R from "../command/streamReplies.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import type {
  Autoclaimed,
  ClaimedEntry,
  ConsumerInfo,
  EntryDeletion,
  EntryOf,
  EntryOptions,
  FullStreamInfo,
  GroupInfo,
  IdBound,
  Idempotency,
  PendingEntry,
  PendingSummary,
  StreamInfo,
  StreamReferences,
  XaddOptions,
  XautoclaimOptions,
  XcfgsetOptions,
  XclaimOptions,
  XpendingOptions,
  XrangeOptions,
  XreadgroupOptions,
  XreadOptions,
  XtrimOptions
} from "./streamTypes.ts"
import type { Entries, Many, OneOrMany, Types } from "./types.ts"

/** Commands on streams and their consumer groups. `Redis.consume` reads a group as a Stream. */
export interface StreamCommands<T extends Types> {
  /** Acknowledges entries, and gives how many were pending. */
  xack(key: T["keyIn"], group: string, ...ids: Many<string>): Command<number>
  /** Acknowledges entries and deletes them. One that was not pending in the group is `missing`. Redis 8.2. */
  xackdel(
    key: T["keyIn"],
    group: string,
    ids: OneOrMany<string>,
    options?: StreamReferences
  ): Command<ReadonlyArray<EntryDeletion>>
  /**
   * Appends an entry, and gives its id. With `noMkStream` it gives `None` rather than create the stream.
   *
   * @example
   * Redis.xadd("events", { kind: "login", user: 7 }, { maxLen: 10_000, approximate: true })
   */
  xadd(
    key: T["keyIn"],
    fields: Entries<T["fieldIn"], T["valueIn"]>,
    options?: XaddOptions & { readonly noMkStream?: false | undefined }
  ): Command<string>
  xadd(
    key: T["keyIn"],
    fields: Entries<T["fieldIn"], T["valueIn"]>,
    options: XaddOptions & { readonly noMkStream: true }
  ): Command<Option<string>>
  /** Hands a page of idle pending entries to `consumer`. `justId` gives ids, and does not count as a delivery. */
  xautoclaim(
    key: T["keyIn"],
    group: string,
    consumer: string,
    options: XautoclaimOptions & { readonly justId: true }
  ): Command<Autoclaimed<string>>
  xautoclaim<Pairs extends boolean = false>(
    key: T["keyIn"],
    group: string,
    consumer: string,
    options: XautoclaimOptions & EntryOptions<Pairs>
  ): Command<Autoclaimed<EntryOf<T, Pairs>>>
  /** Sets the limits of `idmp`. A change makes the stream forget the ids that it has. Redis 8.6. */
  xcfgset(key: T["keyIn"], options: XcfgsetOptions): Command<void>
  /** Hands these pending entries to `consumer`, and gives those it got. `justId` is as in `xautoclaim`. */
  xclaim(
    key: T["keyIn"],
    group: string,
    consumer: string,
    ids: OneOrMany<string>,
    options: XclaimOptions & { readonly justId: true }
  ): Command<ReadonlyArray<string>>
  xclaim<Pairs extends boolean = false>(
    key: T["keyIn"],
    group: string,
    consumer: string,
    ids: OneOrMany<string>,
    options: XclaimOptions & EntryOptions<Pairs>
  ): Command<ReadonlyArray<EntryOf<T, Pairs>>>
  /** Deletes entries, and gives how many existed. */
  xdel(key: T["keyIn"], ...ids: Many<string>): Command<number>
  /** As `xdel`, with a say in what groups keep, and an answer for each entry. Redis 8.2. */
  xdelex(key: T["keyIn"], ids: OneOrMany<string>, options?: StreamReferences): Command<ReadonlyArray<EntryDeletion>>
  /** Creates a group that reads what follows `id`: `"0"` for everything, `"$"` for what is new. Fails if it exists. */
  xgroupCreate(
    key: T["keyIn"],
    group: string,
    id: string,
    options?: { readonly mkStream?: boolean | undefined; readonly entriesRead?: number | undefined }
  ): Command<void>
  /** Adds a consumer, and says whether it is new. */
  xgroupCreateconsumer(key: T["keyIn"], group: string, consumer: string): Command<boolean>
  /** Removes a consumer, and gives how many pending entries went with it. */
  xgroupDelconsumer(key: T["keyIn"], group: string, consumer: string): Command<number>
  /** Removes a group, and says whether it existed. */
  xgroupDestroy(key: T["keyIn"], group: string): Command<boolean>
  /** Makes the group go on from after `id`. */
  xgroupSetid(
    key: T["keyIn"],
    group: string,
    id: string,
    options?: { readonly entriesRead?: number | undefined }
  ): Command<void>
  /** The consumers of a group. */
  xinfoConsumers(key: T["keyIn"], group: string): Command<ReadonlyArray<ConsumerInfo>>
  /** The groups of a stream. */
  xinfoGroups(key: T["keyIn"]): Command<ReadonlyArray<GroupInfo>>
  /** Describes a stream. `full` lists up to `count` entries and pending entries: 10 by default, and all for 0. */
  xinfoStream<Pairs extends boolean = false>(
    key: T["keyIn"],
    options: XrangeOptions<Pairs> & { readonly full: true }
  ): Command<FullStreamInfo<EntryOf<T, Pairs>>>
  xinfoStream<Pairs extends boolean = false>(
    key: T["keyIn"],
    options?: EntryOptions<Pairs>
  ): Command<StreamInfo<EntryOf<T, Pairs>>>
  /** How many entries there are. */
  xlen(key: T["keyIn"]): Command<number>
  /** A summary of the group's pending entries, or with options the entries themselves. */
  xpending(key: T["keyIn"], group: string): Command<PendingSummary>
  xpending(key: T["keyIn"], group: string, options: XpendingOptions): Command<ReadonlyArray<PendingEntry>>
  /** The entries in a range of ids. `"-", "+"` is all of them. */
  xrange<Pairs extends boolean = false>(
    key: T["keyIn"],
    start: IdBound,
    end: IdBound,
    options?: XrangeOptions<Pairs>
  ): Command<ReadonlyArray<EntryOf<T, Pairs>>>
  /**
   * The entries after an id, for each stream that has any. `"$"` means the end as it is when the command starts, however
   * often it is sent. The next command would find a new end, so go on from the last id that you got.
   *
   * @example
   * Redis.xread({ events: lastId }, { count: 100, block: "5 seconds" })
   */
  xread<Pairs extends boolean = false>(
    streams: Entries<T["keyIn"], string>,
    options?: XreadOptions<Pairs>
  ): Command<ReadonlyArray<{ readonly key: T["key"]; readonly entries: ReadonlyArray<EntryOf<T, Pairs>> }>>
  /**
   * As `xread`, for a group. `">"` takes new entries, which stay pending until `xack` unless `noAck` is set. Any other id
   * gives the consumer's own pending entries after it, and in `deleted` those that are gone from the stream.
   */
  xreadgroup<Pairs extends boolean = false>(
    group: string,
    consumer: string,
    streams: Entries<T["keyIn"], string>,
    options?: XreadgroupOptions<Pairs>
  ): Command<
    ReadonlyArray<{
      readonly key: T["key"]
      readonly entries: ReadonlyArray<EntryOf<T, Pairs>>
      readonly deleted: ReadonlyArray<string>
      /** With `claim`, those of `entries` that were taken over. */
      readonly claimed?: ReadonlyArray<ClaimedEntry>
    }>
  >
  /** As `xrange`, newest first. */
  xrevrange<Pairs extends boolean = false>(
    key: T["keyIn"],
    end: IdBound,
    start: IdBound,
    options?: XrangeOptions<Pairs>
  ): Command<ReadonlyArray<EntryOf<T, Pairs>>>
  /** Sets the stream's last id and its counters. */
  xsetid(
    key: T["keyIn"],
    lastId: string,
    options?: { readonly entriesAdded?: number | undefined; readonly maxDeletedId?: string | undefined }
  ): Command<void>
  /** Removes the oldest entries, and gives how many. */
  xtrim(key: T["keyIn"], options: XtrimOptions): Command<number>
}

type Form = EntryOptions<boolean> & { readonly justId?: boolean }
type AnyXreadOptions = XreadgroupOptions<boolean>

const Id = textCodecs.value

/** The server would read a word such as `FORCE` or `MAXLEN` in an id's place as an option. */
const entryId = (id: unknown): Part =>
  typeof id === "string" && /^(\*|\d+(-(\d+|\*))?)$/.test(id)
    ? id
    : new Unencodable('an id must look like "1526919030474-0"')

const idBound = (bound: IdBound): Part => (typeof bound === "object" && bound !== null ? `(${bound.exclusive}` : bound)

const references = ({
  keepRef,
  delRef,
  acked
}: Partial<Record<keyof StreamReferences, boolean | undefined>> = {}): Part => [
  flag("KEEPREF", keepRef),
  flag("DELREF", delRef),
  flag("ACKED", acked)
]

const idempotency = ({ idmp, idmpAuto }: Idempotency): Part => [
  option("IDMP", idmp, (given) =>
    shaped(given, "{ producer, id }", ({ producer, id }: typeof given) => [producer, id])
  ),
  option("IDMPAUTO", idmpAuto)
]

const deletions = D.array(D.code({ [-1]: "missing", 1: "deleted", 2: "kept" }))

const deleting = (ids: OneOrMany<string>, options: StreamReferences | undefined): Part => [
  references(options),
  "IDS",
  orReply(counted(Id.many(ids).map(entryId)), [])
]

const trimming = ({ maxLen, minId, approximate, limit }: XaddOptions): ReadonlyArray<Part> => {
  if (maxLen === undefined && minId === undefined) return []
  const threshold = (value: Part): Part => [flag("~", approximate), value]
  return [option("MAXLEN", maxLen, threshold), option("MINID", minId, threshold), option("LIMIT", limit)]
}

export const makeStreams = <T extends Types>(codecs: Codecs<T>): StreamCommands<T> => {
  const { command, key: K, field: F, value: V } = codecs
  const record = hashRecord(codecs)
  const pairs = D.pairs(F.decode, V.decode)
  const fields = (form: Form): D.Decoder<unknown> => (form.pairs ? pairs : record)
  const entries = (form: Form): D.Decoder<ReadonlyArray<unknown>> => (form.justId ? R.ids : R.entries(fields(form)))

  const range =
    (name: string) =>
    (key: T["keyIn"], from: IdBound, to: IdBound, options: XrangeOptions<boolean> = {}) =>
      command(name, [K.one(key), idBound(from), idBound(to), option("COUNT", options.count)], entries(options))
  const read = (
    name: string,
    reader: Part,
    streams: Entries<T["keyIn"], string>,
    { count, block, claim, noAck }: AnyXreadOptions,
    content: D.Decoder<unknown>
  ) => {
    const positions = encodeEntries(streams, K, Id)
    const keys = positions.map(([key]) => key)
    const settings = [
      option("COUNT", count),
      option("BLOCK", block, blockMillis),
      option("CLAIM", claim, millisOrZero),
      flag("NOACK", noAck)
    ]
    const sources = block === undefined ? orReply(keys, null) : atLeastOne(keys, "stream")
    const parts = [reader, settings, "STREAMS", sources, positions.map(([, id]) => id)]
    return command(name, parts, R.perStream(keys, K.decode, content))
  }

  return {
    xack: (key, group, ...ids) => command("XACK", [K.one(key), group, orReply(Id.rest(ids), 0)], D.integer),
    xackdel: (key, group, ids, options) => command("XACKDEL", [K.one(key), group, deleting(ids, options)], deletions),
    xadd: overloaded(
      (
        key: T["keyIn"],
        given: Entries<T["fieldIn"], T["valueIn"]>,
        options: XaddOptions & { noMkStream?: boolean } = {}
      ) => {
        const { id = "*", noMkStream } = options
        const settings = [flag("NOMKSTREAM", noMkStream), references(options), idempotency(options), trimming(options)]
        const parts = [K.one(key), settings, entryId(id), atLeastOne(encodeEntries(given, F, V), "field")]
        return command<unknown>("XADD", parts, noMkStream ? D.option(D.text) : D.text)
      }
    ),
    xautoclaim: overloaded((key: T["keyIn"], group: string, consumer: string, options: XautoclaimOptions & Form) => {
      const { minIdle, start = "0-0", count, justId } = options
      const which = [millisOrZero(minIdle), start, option("COUNT", count), flag("JUSTID", justId)]
      const reply = D.positional({ cursor: D.text, entries: entries(options), deleted: R.ids })
      return command("XAUTOCLAIM", [K.one(key), group, consumer, which], reply)
    }),
    xcfgset: (key, { idmpDuration, idmpMaxSize }) => {
      const limits = [option("IDMP-DURATION", idmpDuration, wholeSeconds), option("IDMP-MAXSIZE", idmpMaxSize)]
      return command("XCFGSET", [K.one(key), atLeastOne(limits.flat(), "limit")], D.ok)
    },
    xclaim: overloaded(
      (key: T["keyIn"], group: string, consumer: string, ids: OneOrMany<string>, options: XclaimOptions & Form) => {
        const settings = [
          option("IDLE", options.idle, millisOrZero),
          option("TIME", options.time, epochMillis),
          option("RETRYCOUNT", options.retryCount),
          flag("FORCE", options.force),
          flag("JUSTID", options.justId),
          option("LASTID", options.lastId)
        ]
        const which = [millisOrZero(options.minIdle), orReply(Id.many(ids).map(entryId), [])]
        return command("XCLAIM", [K.one(key), group, consumer, which, settings], entries(options))
      }
    ),
    xdel: (key, ...ids) => command("XDEL", [K.one(key), orReply(Id.rest(ids), 0)], D.integer),
    xdelex: (key, ids, options) => command("XDELEX", [K.one(key), deleting(ids, options)], deletions),
    xgroupCreate: (key, group, id, { mkStream, entriesRead } = {}) => {
      const settings = [flag("MKSTREAM", mkStream), option("ENTRIESREAD", entriesRead)]
      return command("XGROUP CREATE", [K.one(key), group, id, settings], D.ok)
    },
    xgroupCreateconsumer: (key, group, consumer) =>
      command("XGROUP CREATECONSUMER", [K.one(key), group, consumer], D.boolean),
    xgroupDelconsumer: (key, group, consumer) =>
      command("XGROUP DELCONSUMER", [K.one(key), group, consumer], D.integer),
    xgroupDestroy: (key, group) => command("XGROUP DESTROY", [K.one(key), group], D.boolean),
    xgroupSetid: (key, group, id, { entriesRead } = {}) =>
      command("XGROUP SETID", [K.one(key), group, id, option("ENTRIESREAD", entriesRead)], D.ok),
    xinfoConsumers: (key, group) => command("XINFO CONSUMERS", [K.one(key), group], R.consumers),
    xinfoGroups: (key) => command("XINFO GROUPS", [K.one(key)], R.groups),
    xinfoStream: overloaded((key: T["keyIn"], options: XrangeOptions<boolean> & { full?: boolean } = {}) =>
      options.full
        ? command(
            "XINFO STREAM",
            [K.one(key), "FULL", option("COUNT", options.count)],
            R.fullStreamInfo(fields(options))
          )
        : command("XINFO STREAM", [K.one(key)], R.streamInfo(fields(options)))
    ),
    xlen: (key) => command("XLEN", [K.one(key)], D.integer),
    xpending: overloaded((key: T["keyIn"], group: string, options?: XpendingOptions) => {
      if (options === undefined) return command("XPENDING", [K.one(key), group], R.pendingSummary)
      const { minIdle, start = "-", end = "+", count, consumer } = options
      const which = [option("IDLE", minIdle, millisOrZero), idBound(start), idBound(end), count, consumer ?? []]
      return command("XPENDING", [K.one(key), group, which], R.pendingEntries)
    }),
    xrange: overloaded(range("XRANGE")),
    xread: overloaded((streams: Entries<T["keyIn"], string>, options: AnyXreadOptions = {}) => {
      const content = D.map(entries(options), (found) => ({ entries: found }))
      return read("XREAD", [], streams, options, content)
    }),
    xreadgroup: overloaded(
      (group: string, consumer: string, streams: Entries<T["keyIn"], string>, options: AnyXreadOptions = {}) =>
        read(
          "XREADGROUP",
          ["GROUP", group, consumer],
          streams,
          options,
          (options.claim === undefined ? R.history : R.withClaims)(entries(options))
        )
    ),
    xrevrange: overloaded(range("XREVRANGE")),
    xsetid: (key, lastId, { entriesAdded, maxDeletedId } = {}) => {
      const counters = [option("ENTRIESADDED", entriesAdded), option("MAXDELETEDID", maxDeletedId)]
      return command("XSETID", [K.one(key), lastId, counters], D.ok)
    },
    xtrim: (key, options) =>
      command(
        "XTRIM",
        [K.one(key), atLeastOne(trimming(options), "of `maxLen` and `minId`"), references(options)],
        D.integer
      )
  }
}
