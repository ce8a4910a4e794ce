import type { EventEmitter } from "node:events"
import type { Readable } from "node:stream"
import type { Outcome, ScanOptions, ScriptDefinition } from "../commands.ts"

type Fields = Readonly<Record<string, string | number>>
type Page = [cursor: string, items: Array<string>]

/** For each stream, its entries. */
export type StreamEntries = Array<[key: string, entries: Array<[id: string, fields: Array<string>]>]>

/** The commands that take no more than one trip to the server, and so can join a batch. */
export interface BullMQCommands {
  get(key: string): Promise<string | null>
  set(key: string, value: string | number, options?: { PX?: number; EX?: number }): Promise<string | null>
  del(...keys: Array<string>): Promise<number>
  scan(cursor: string | number, options?: ScanOptions): Promise<Page>

  hgetall(key: string): Promise<Record<string, string>>
  hget(key: string, field: string): Promise<string | null>
  hmget(key: string, ...fields: Array<string>): Promise<Array<string | null>>
  hset(key: string, data: Fields): Promise<number>
  hdel(key: string, ...fields: Array<string>): Promise<number>
  hexists(key: string, field: string): Promise<number>
  hscan(key: string, cursor: string | number, options?: { COUNT?: number }): Promise<Page>

  zadd(key: string, ...scoresAndMembers: Array<string | number>): Promise<number>
  zrange(key: string, start: number, end: number, options?: { WITHSCORES?: boolean }): Promise<Array<string>>
  zrevrange(key: string, start: number, end: number, options?: { WITHSCORES?: boolean }): Promise<Array<string>>
  zcard(key: string): Promise<number>
  zscore(key: string, member: string): Promise<string | null>

  lpush(key: string, ...values: Array<string>): Promise<number>
  lrange(key: string, start: number, end: number): Promise<Array<string>>
  llen(key: string): Promise<number>
  ltrim(key: string, start: number, end: number): Promise<string>
  lpos(key: string, value: string): Promise<number | null>

  sadd(key: string, ...members: Array<string>): Promise<number>
  smembers(key: string): Promise<Array<string>>
  sscan(key: string, cursor: string | number, options?: { COUNT?: number }): Promise<Page>

  xadd(key: string, id: string, fields: Fields, options?: { MAXLEN?: number; approximate?: boolean }): Promise<string>
  xlen(key: string): Promise<number>
  xtrim(key: string, strategy: "MAXLEN", threshold: number, options?: { approximate?: boolean }): Promise<number>

  clientInfo(): Promise<string>
}

/** BullMQ's `IRedisTransaction`. */
export type BullMQBatch = {
  [Name in keyof BullMQCommands]: (...args: Parameters<BullMQCommands[Name]>) => BullMQBatch
} & {
  runCommand(name: string, args: ReadonlyArray<unknown>): BullMQBatch
  exec(): Promise<Array<Outcome>>
}

/** BullMQ's `IRedisClient`. */
export interface BullMQ extends BullMQCommands, EventEmitter {
  /** `wait`, `ready` or `end`: whether this handle is open. An outage does not change it. */
  status: string
  /** Always false: the client presents a cluster as one server. */
  readonly isCluster: boolean
  options: { connectionName?: string | undefined }

  connect(): Promise<void>
  /** Ends this handle's blocking reads and gives up its name. The client stays open. */
  disconnect(reconnect?: boolean): void
  /** `disconnect`, once this handle's other commands have finished. */
  quit(): Promise<string>
  /** Another handle on the same client, with the same scripts. */
  duplicate(options?: { connectionName?: string | undefined }): BullMQ

  defineCommand(name: string, definition: ScriptDefinition): void
  runCommand(name: string, args: ReadonlyArray<unknown>): Promise<unknown>
  multi(): BullMQBatch
  pipeline(): BullMQBatch

  bzpopmin(key: string, timeout: number): Promise<[key: string, member: string, score: string] | null>
  xread(
    streams: ReadonlyArray<{ key: string; id: string }>,
    options?: { BLOCK?: number; COUNT?: number }
  ): Promise<StreamEntries | null>
  scanStream(options: { match: string; count?: number }): Readable

  info(): Promise<string>
  clientSetName(name: string): Promise<string>
  /** The connections of every node. */
  clientList(): Promise<string>
}
