/** `redwheel/types/adapters`: names for the compiler, as in core's inferred.ts. None may change. */

// The compiler looks only in files that it has loaded, and a program may import this entry point alone.
export type {} from "#core/index"

export type { BullMQ, BullMQBatch, BullMQCommands, StreamEntries } from "./internal/bullmq/types.ts"
export type { Outcome, ScanOptions, ScriptDefinition, Value } from "./internal/commands.ts"
export type { KeyvStore } from "./internal/keyv.ts"
export type {
  IORedis,
  IORedisCommands,
  IORedisMulti,
  IORedisSubscriptions,
  Listener,
  NodeRedis,
  NodeRedisCommands,
  NodeRedisEvalOptions,
  NodeRedisMulti,
  NodeRedisSetOptions,
  Subscribe
} from "./internal/shapes/types.ts"
