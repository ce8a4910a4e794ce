/**
 * `redwheel/types/core`: the names by which the compiler writes an inferred type into a user's declarations. It finds no
 * type inside `export * as`, or behind a value of the same name. Published declarations hold these names, so none may
 * change. `npm run api` says which are missing.
 */
export type * from "./RedisTypes.ts"
export type { Definition as CommandDefinition } from "./Command.ts"
export type { Argument } from "./internal/ground/protocol/argument.ts"
export type { Limits } from "./internal/ground/protocol/decoder.ts"
export type { ErrorReply, Reply } from "./internal/ground/protocol/reply.ts"
export type { Command, RedisClient } from "./internal/model/client.ts"
export type { Codec } from "./internal/model/codec.ts"
export type { Raw as RawCommand } from "./internal/model/command/raw.ts"
export type { RetryClass } from "./internal/model/command/spec.ts"
export type { Comparisons } from "./internal/model/commands/strings.ts"
export type { Configurable } from "./internal/model/config/unwrap.ts"
export type {
  Held as LockHeld,
  LockError,
  LockLost,
  LockOptions,
  LockTimeout,
  PromisedHeld,
  PromisedLock
} from "./internal/model/lock.ts"
export type { Explanation as PolicyExplanation } from "./internal/model/policy/explain.ts"
export type {
  Backoff as PolicyBackoff,
  BackoffKind as PolicyBackoffKind,
  CodeSchedule as PolicyCodeSchedule,
  CommandInput as PolicyCommandInput,
  CommandPolicy,
  ConfirmInput as PolicyConfirmInput,
  DurationInput,
  Failures as PolicyFailures,
  Infinite as PolicyInfinite,
  Input as PolicyInput,
  Override as PolicyOverride,
  Policy,
  RetryCode as PolicyRetryCode,
  RetryInput as PolicyRetryInput,
  RetryOptions as PolicyRetryOptions,
  RetryReason as PolicyRetryReason
} from "./internal/model/policy/model.ts"
export type {
  Confirm as PolicyConfirm,
  ReadFrom as PolicyReadFrom,
  Resend as PolicyResend,
  Settings as PolicySettings
} from "./internal/model/policy/settings.ts"
export type { DelayBounds as PolicyDelayBounds } from "./internal/model/policy/timeline.ts"
export type {
  Ackable as PromiseAckable,
  CallOptions as PromiseCallOptions,
  Client as PromiseClient,
  ConsumeOptions as PromiseConsumeOptions,
  Extras as PromiseExtras,
  OwnedClient as PromiseOwnedClient
} from "./internal/model/promises/client.ts"
export type {
  AllPromised,
  Promised,
  Subscription as PromiseSubscription
} from "./internal/model/promises/signatures.ts"
export type {
  ArgsSchema as ScriptArgsSchema,
  Call as ScriptCall,
  KeysSchema as ScriptKeysSchema,
  ListOf as ScriptListOf,
  ListSchema as ScriptListSchema,
  Script,
  Signature as ScriptSignature
} from "./internal/model/script.ts"
export type {
  CacheKeyspace,
  CacheOptions,
  PromisedCache,
  PromisedCacheOptions,
  SharedCache
} from "./internal/model/sharedCache.ts"
export type {
  Endpoint as TransportEndpoint,
  Listener as TransportListener,
  NodeOptions as TransportNodeOptions,
  OpenSocket as TransportOpenSocket,
  SocketOptions as TransportSocketOptions,
  TlsOptions,
  Transport,
  Wire as TransportWire
} from "./internal/model/transport.ts"
export type {
  Keyspace,
  Options as KeyspaceOptions,
  ParamSchemas as KeyspaceParamSchemas,
  ParamsOf as KeyspaceParamsOf
} from "./Keyspace.ts"
export type { ClientService as RedisClientKey } from "./RedisClient.ts"
export type { KeyValueStoreOptions } from "./RedisPersistence.ts"
