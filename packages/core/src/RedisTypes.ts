/** The types of the commands' options and replies. They are named one by one, since `*` would export factories too. */
export type { Commands } from "./internal/model/commands/index.ts"
export type { Batches, Results, Values, Watch, WatchOptions } from "./operations/batches.ts"
export type { Caching } from "./operations/caching.ts"
export type { Consumed, ConsumeOptions, Consumer, UndecodableEntry } from "./internal/model/consumer.ts"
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
export type { ClientCommands, ClientFilter, ClientTraits, TrackingInfo } from "./internal/model/commands/client.ts"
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
export type { FieldExpiry, HashCommands, HsetexOptions } from "./internal/model/commands/hashes.ts"
export type { HotkeysCommands, HotkeysOptions, HotkeysReport } from "./internal/model/commands/hotKeys.ts"
export type { HyperLogLogCommands } from "./internal/model/commands/hyperLogLog.ts"
export type {
  CopyOptions,
  KeyCommands,
  KeyScanOptions,
  KeyType,
  MigrateOptions,
  RestoreOptions,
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
  FailoverOptions,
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
  XautoclaimOptions,
  XcfgsetOptions,
  XclaimOptions,
  XpendingOptions,
  XrangeOptions,
  XreadgroupOptions,
  XreadOptions,
  XtrimOptions
} from "./internal/model/commands/streamTypes.ts"
export type {
  LcsMatches,
  MsetexOptions,
  SetOptions,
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
  ReadExpiry,
  Scan,
  ScanOptions,
  Scored,
  TextTypes,
  Ttl,
  Types,
  TypesFor,
  WriteExpiry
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
