/** The types of the commands' options and replies. They are named one by one, since `*` would export factories too. */
import type * as Duration from "effect/Duration"
import type { WriteExpiry as WriteExpiryInput, ReadExpiry as ReadExpiryInput } from "./internal/model/commands/types.ts"
import type { SetOptions as SetOptionsInput } from "./internal/model/commands/strings.ts"
import type { HsetexOptions as HsetexOptionsInput } from "./internal/model/commands/hashes.ts"
import type {
  MigrateOptions as MigrateOptionsInput,
  RestoreOptions as RestoreOptionsInput
} from "./internal/model/commands/keys.ts"
import type { ClientFilter as ClientFilterInput } from "./internal/model/commands/client.ts"
import type { FailoverOptions as FailoverOptionsInput } from "./internal/model/commands/server.ts"
import type {
  XautoclaimOptions as XautoclaimOptionsInput,
  XclaimOptions as XclaimOptionsInput,
  XpendingOptions as XpendingOptionsInput,
  XreadOptions as XreadOptionsInput,
  XreadgroupOptions as XreadgroupOptionsInput
} from "./internal/model/commands/streamTypes.ts"
import type { ConsumeOptions as ConsumeOptionsInput } from "./internal/model/consumer.ts"

export type { Commands } from "./internal/model/commands/index.ts"
export type { Batches, Results, Values, Watch, WatchOptions } from "./operations/batches.ts"
export type { Caching } from "./operations/caching.ts"
export type {
  Consumed,
  ConsumeOptions as ConsumeOptionsInput,
  Consumer,
  UndecodableEntry
} from "./internal/model/consumer.ts"
export type { Connections } from "./operations/connections.ts"
export type { Delivery } from "./operations/delivery.ts"
export type {
  Gap,
  KeyEvent,
  KeyspaceEventsOptions,
  Message,
  MonitoredCommand,
  OverflowPolicy,
  SubscribeOptions,
  Subscribing,
  Subscription,
  Subscriptions,
  Undecodable
} from "./internal/model/subscriptions.ts"
export type { AclCommands, AclLogEntry, AclPermissions, AclRule, AclUser } from "./internal/model/commands/acl.ts"
export type { Bit, Bitfield, BitfieldOperation, BitmapCommands, BitRange } from "./internal/model/commands/bitmaps.ts"
export type {
  ClientCommands,
  ClientFilter as ClientFilterInput,
  ClientTraits,
  TrackingInfo
} from "./internal/model/commands/client.ts"
export type { ClientInfo, FlushOptions } from "./internal/model/command/admin.ts"
export type { ClusterCommands } from "./internal/model/commands/cluster.ts"
export type {
  ClusterInfo,
  ClusterLink,
  ClusterNode,
  ClusterShard,
  ClusterSlots,
  SlotOwner,
  SlotRange,
  SlotState,
  SlotStats,
  SlotStatsQuery
} from "./internal/model/commands/clusterTypes.ts"
export type {
  Coordinates,
  GeoArea,
  GeoCenter,
  GeoCircle,
  GeoCommands,
  GeoLimit,
  GeoMatches,
  GeoRadius,
  GeoSearch,
  GeoSearchOptions,
  GeoStoreOptions,
  GeoUnit
} from "./internal/model/commands/geo.ts"
export type {
  FieldExpiry,
  HashCommands,
  HsetexOptions as HsetexOptionsInput
} from "./internal/model/commands/hashes.ts"
export type { HotkeysCommands, HotkeysOptions, HotkeysReport } from "./internal/model/commands/hotKeys.ts"
export type { HyperLogLogCommands } from "./internal/model/commands/hyperLogLog.ts"
export type {
  CopyOptions,
  KeyCommands,
  KeyScanOptions,
  KeyType,
  MigrateOptions as MigrateOptionsInput,
  RestoreOptions as RestoreOptionsInput,
  SortOptions
} from "./internal/model/commands/keys.ts"
export type { ListCommands, ListEnd, ListMove, LmpopOptions, LposOptions } from "./internal/model/commands/lists.ts"
export type { PubSubCommands } from "./internal/model/commands/pubsub.ts"
export type {
  FunctionLibrary,
  FunctionStats,
  ScriptingCommands,
  ScriptInput
} from "./internal/model/commands/scripting.ts"
export type {
  ConfigChanges,
  ConfigValues,
  FailoverOptions as FailoverOptionsInput,
  Role,
  ServerAddress,
  ServerCommands,
  ServerModule,
  ShutdownOptions
} from "./internal/model/commands/server.ts"
export type {
  CommandLog,
  DiagnosticCommands,
  LargeCommand,
  LatencyEvent,
  LatencyHistogram,
  LatencySample,
  LoggedCommand,
  SlowCommand
} from "./internal/model/commands/diagnostics.ts"
export type {
  ArgumentDocs,
  CommandDocs,
  CommandInfo,
  IntrospectionCommands,
  KeySpec,
  KeySpecStep
} from "./internal/model/commands/introspection.ts"
export type { SlotMigration, SlotMigrationCommands, SlotTransfer } from "./internal/model/commands/slotMigration.ts"
export type { SetCommands } from "./internal/model/commands/sets.ts"
export type {
  LexBound,
  RangeLimit,
  ScoreBound,
  SortedSetRangeCommands,
  ZrangeOptions
} from "./internal/model/commands/sortedSetRanges.ts"
export type {
  SortedSetCommands,
  ZaddCondition,
  ZaddIncrOptions,
  ZaddOptions,
  ZcombineOptions,
  ZmpopOptions
} from "./internal/model/commands/sortedSets.ts"
export type { StreamCommands } from "./internal/model/commands/streams.ts"
export type {
  Autoclaimed,
  ClaimedEntry,
  ConsumerInfo,
  DeliveryRecord,
  EntryDeletion,
  EntryOf,
  EntryOptions,
  FullStreamInfo,
  GroupInfo,
  GroupProgress,
  IdBound,
  Idempotency,
  PendingEntry,
  PendingSummary,
  StreamCounters,
  StreamEntry,
  StreamInfo,
  StreamReferences,
  XaddOptions,
  XautoclaimOptions as XautoclaimOptionsInput,
  XcfgsetOptions,
  XclaimOptions as XclaimOptionsInput,
  XpendingOptions as XpendingOptionsInput,
  XrangeOptions,
  XreadgroupOptions as XreadgroupOptionsInput,
  XreadOptions as XreadOptionsInput,
  XtrimOptions
} from "./internal/model/commands/streamTypes.ts"
export type {
  LcsMatches,
  MsetexOptions,
  SetOptions as SetOptionsInput,
  StringCommands,
  ValueCondition
} from "./internal/model/commands/strings.ts"
export type {
  BytesTypes,
  CodecOptions,
  Entries,
  Exclusive,
  ExpireOptions,
  ExpiryTime,
  Hash,
  Instant,
  Many,
  OneOrMany,
  Page,
  ReadExpiry as ReadExpiryInput,
  Scan,
  ScanOptions,
  Scored,
  TextTypes,
  Ttl,
  Types,
  TypesFor,
  WriteExpiry as WriteExpiryInput
} from "./internal/model/commands/types.ts"
export type {
  RawVector,
  VaddOptions,
  Vector,
  VectorSetCommands,
  VectorSetInfo,
  VsimOptions,
  VsimQuery
} from "./internal/model/commands/vectorSets.ts"

type DurationName =
  | "block"
  | "claim"
  | "idle"
  | "idleTime"
  | "minIdle"
  | "olderThan"
  | "reclaimAfter"
  | "timeout"
  | "ttl"

/**
 * Programs hand the durations in these options on to Effect, which cannot read "60s". So the plain names leave such
 * texts out, and the commands take the names that end in `Input`.
 */
type Narrow<Options> = {
  [Name in keyof Options]: Name extends DurationName
    ? Extract<Options[Name], Duration.Input | undefined>
    : Options[Name]
}

/** The expiry of what is written. With none of these, it never expires. */
export type WriteExpiry = Narrow<WriteExpiryInput>
/** A new expiry for what is read. With none of these, it stays as it is. */
export type ReadExpiry = Narrow<ReadExpiryInput>
/** An expiry for `set`, and a condition: the key is absent (`nx`), is present (`xx`), or meets a `ValueCondition`. */
export type SetOptions<Value> = Narrow<SetOptionsInput<Value>>
/** An expiry for `hsetex`, and a condition on the fields. */
export type HsetexOptions = Narrow<HsetexOptionsInput>
/** Where `migrate` sends keys, and how. */
export type MigrateOptions = Narrow<MigrateOptionsInput>
/** What `restore` gives the key besides its value. */
export type RestoreOptions = Narrow<RestoreOptionsInput>
/** Which connections to pick. */
export type ClientFilter = Narrow<ClientFilterInput>
/** How `failover` hands over to a replica. */
export type FailoverOptions = Narrow<FailoverOptionsInput>
/** Which entries `xautoclaim` takes. */
export type XautoclaimOptions = Narrow<XautoclaimOptionsInput>
/** Which entries `xclaim` takes, and what it records of them. */
export type XclaimOptions = Narrow<XclaimOptionsInput>
/** Which pending entries to list. */
export type XpendingOptions = Narrow<XpendingOptionsInput>
/** How many entries to give of each stream, and how long to wait for one. */
export type XreadOptions<Pairs extends boolean = false> = Narrow<XreadOptionsInput<Pairs>>
/** How a group reads. */
export type XreadgroupOptions<Pairs extends boolean = false> = Narrow<XreadgroupOptionsInput<Pairs>>
/** Who reads a consumer group, and how. */
export type ConsumeOptions<E = never, R = never> = Narrow<ConsumeOptionsInput<E, R>>
