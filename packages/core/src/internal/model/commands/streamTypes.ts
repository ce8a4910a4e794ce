import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type { Option } from "effect/Option"
import type { Exclusive, Hash, Instant, Types } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** An entry of a stream. Its id is `milliseconds-sequence`. */
export interface StreamEntry<Fields> {
  readonly id: string
  readonly fields: Fields
}

/** An entry whose fields are a record, or with `pairs` an array of `[field, value]`. */
export type EntryOf<T extends Types, Pairs extends boolean = false> = StreamEntry<
  Pairs extends true ? ReadonlyArray<readonly [T["field"], T["value"]]> : Hash<T["field"], T["value"]>
>

/** An end of a range of ids. A bare id is included, and `"-"` and `"+"` leave the end open. */
export type IdBound = string | { readonly exclusive: string }

/** The form of the entries in a reply. */
export interface EntryOptions<Pairs extends boolean> {
  /** Gives fields as `[field, value]` pairs, which keeps their order, repeated names and names that are not text. */
  readonly pairs?: Pairs | undefined
}

/** How many entries to give, and in what form. */
export interface XrangeOptions<Pairs extends boolean = false> extends EntryOptions<Pairs> {
  readonly count?: number | undefined
}

/** How many entries to give of each stream, and how long to wait for one. */
export interface XreadOptions<Pairs extends boolean = false> extends XrangeOptions<Pairs> {
  /** A positive duration, or `"Infinity"`. It waits on a connection of its own. Default: no waiting. */
  readonly block?: DurationInput | undefined
}

/**
 * What deleting an entry does about the groups that have it pending: nothing (`keepRef`, the default), they forget it
 * (`delRef`), or it stays until every group has acknowledged it (`acked`). Redis 8.2.
 */
export type StreamReferences = Exclusive<{ keepRef: boolean; delRef: boolean; acked: boolean }>

/** What became of an entry. With `acked`, one that some group has yet to acknowledge is `kept`. */
export type EntryDeletion = "deleted" | "kept" | "missing"

/**
 * Makes the server drop a repeat and give the first entry's id, so the command is sent again after a lost reply. It
 * tells a repeat by the producer's own id (`idmp`), or by its fields (`idmpAuto`, which names the producer). Redis 8.6.
 *
 * By default a stream remembers 100 ids of each producer, for 100 seconds. If a producer can have more than that many
 * entries in flight, raise the limit with `xcfgset`, or a resend can add them twice.
 */
export type Idempotency = Exclusive<{ idmp: { readonly producer: string; readonly id: string }; idmpAuto: string }>

/** How long, and how many for each producer, a stream remembers the ids of `Idempotency`. */
export interface XcfgsetOptions {
  readonly idmpDuration?: DurationInput | undefined
  readonly idmpMaxSize?: number | undefined
}

/** How a group reads. */
export interface XreadgroupOptions<Pairs extends boolean = false> extends XreadOptions<Pairs> {
  readonly noAck?: boolean | undefined
  /** First takes over the entries that have been pending this long. Redis 8.4. */
  readonly claim?: DurationInput | undefined
}

/** An entry that `claim` took over, as it was before. */
export interface ClaimedEntry {
  readonly id: string
  readonly idle: Duration.Duration
  readonly deliveries: number
}

/** Keeps the last `maxLen` entries, or those from `minId` on. `approximate` is cheaper, and may keep more. */
export type XtrimOptions = (
  | { readonly maxLen: number; readonly minId?: undefined }
  | { readonly minId: string; readonly maxLen?: undefined }
) &
  (
    | { readonly approximate?: boolean | undefined; readonly limit?: undefined }
    | { readonly approximate: true; readonly limit: number }
  ) &
  StreamReferences

/** The entry's id, by default the server's choice, and how to trim the stream. */
export type XaddOptions = { readonly id?: string | undefined } & Idempotency &
  (XtrimOptions | { readonly [Name in keyof XtrimOptions]?: undefined })

/** Which entries `xclaim` takes, and what it records of them. */
export type XclaimOptions = {
  /** Leaves entries that were delivered more recently than this. */
  readonly minIdle: DurationInput
  /** Sets the count of deliveries. */
  readonly retryCount?: number | undefined
  /** Also takes entries that are not pending. */
  readonly force?: boolean | undefined
  /** Moves the group's last delivered id forward to this. */
  readonly lastId?: string | undefined
} & Exclusive<{ idle: DurationInput; time: Instant }>

/** Which entries `xautoclaim` takes. */
export interface XautoclaimOptions {
  /** Leaves entries that were delivered more recently than this. */
  readonly minIdle: DurationInput
  /** The `cursor` of the last reply. Default: the beginning. */
  readonly start?: string | undefined
  /** Default: 100. */
  readonly count?: number | undefined
}

/** One page of `xautoclaim`. */
export interface Autoclaimed<Entry> {
  /** The next `start`, or `"0-0"` at the end. */
  readonly cursor: string
  readonly entries: ReadonlyArray<Entry>
  /** Ids that were pending but are gone from the stream. They are pending no longer. */
  readonly deleted: ReadonlyArray<string>
}

/** Which pending entries to list. */
export interface XpendingOptions {
  readonly count: number
  readonly start?: IdBound | undefined
  readonly end?: IdBound | undefined
  readonly minIdle?: DurationInput | undefined
  readonly consumer?: string | undefined
}

/** What a group has delivered and not had acknowledged. */
export interface PendingSummary {
  readonly count: number
  readonly firstId: Option<string>
  readonly lastId: Option<string>
  readonly consumers: ReadonlyArray<{ readonly name: string; readonly count: number }>
}

/** An entry that was delivered and not acknowledged. */
export interface PendingEntry {
  readonly id: string
  readonly consumer: string
  /** The time since its last delivery. */
  readonly idle: Duration.Duration
  readonly deliveries: number
}

/** A consumer of a group. */
export interface ConsumerInfo {
  readonly name: string
  readonly pending: number
  /** The time since it last tried to read or claim. Before Redis 7.2, since it last got something. */
  readonly idle: Duration.Duration
  /** The time since it last got something. `None` if it never did, and before Redis 7.2. */
  readonly inactive: Option<Duration.Duration>
}

/** How far a group has read. The counts are `None` when deletions or an arbitrary id have made them unknown. */
export interface GroupProgress {
  readonly name: string
  readonly lastDeliveredId: string
  readonly entriesRead: Option<number>
  /** How many entries are still to be delivered. */
  readonly lag: Option<number>
}

/** A consumer group. */
export interface GroupInfo extends GroupProgress {
  readonly consumers: number
  readonly pending: number
}

/** The size and the ids of a stream. */
export interface StreamCounters {
  readonly length: number
  readonly radixTreeKeys: number
  readonly radixTreeNodes: number
  readonly lastGeneratedId: string
  readonly maxDeletedEntryId: string
  readonly entriesAdded: number
  readonly recordedFirstEntryId: string
}

/** A stream in brief. */
export interface StreamInfo<Entry> extends StreamCounters {
  readonly groups: number
  readonly firstEntry: Option<Entry>
  readonly lastEntry: Option<Entry>
}

/** When a pending entry was last delivered, and how often in all. */
export interface DeliveryRecord {
  readonly id: string
  readonly deliveredAt: DateTime.Utc
  readonly deliveries: number
}

/** A stream with its entries, groups, consumers and pending entries. */
export interface FullStreamInfo<Entry> extends StreamCounters {
  readonly entries: ReadonlyArray<Entry>
  readonly groups: ReadonlyArray<
    GroupProgress & {
      readonly pelCount: number
      readonly pending: ReadonlyArray<DeliveryRecord & { readonly consumer: string }>
      readonly consumers: ReadonlyArray<{
        readonly name: string
        readonly seenTime: DateTime.Utc
        readonly activeTime: Option<DateTime.Utc>
        readonly pelCount: number
        readonly pending: ReadonlyArray<DeliveryRecord>
      }>
    }
  >
}
