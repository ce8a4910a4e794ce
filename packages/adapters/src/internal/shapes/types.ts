import type { EventEmitter } from "node:events"
import type { Outcome, ScanOptions, ScriptDefinition, Value } from "../commands.ts"

type OneOrMany<A> = A | ReadonlyArray<A>
type Arguments = ReadonlyArray<OneOrMany<Value>>
type Key = string | Uint8Array

/** Each command, queued. */
type Chain<Commands, Self> = {
  [Name in keyof Commands]: Commands[Name] extends (...args: infer Args) => unknown ? (...args: Args) => Self : never
}

/** Each command, which also takes a callback as its last argument. */
type WithCallbacks<Commands> = {
  [Name in keyof Commands]: Commands[Name] extends (...args: infer Args) => Promise<infer A>
    ? Commands[Name] & ((...args: [...Args, ((error: Error | null, reply: A) => void) | undefined]) => Promise<A>)
    : never
}

/** The commands of `IORedis`. */
export interface IORedisCommands {
  get(key: Key): Promise<string | null>
  mget(...keys: Array<OneOrMany<Key>>): Promise<Array<string | null>>
  set(key: Key, value: Value, ...options: Arguments): Promise<string | null>
  del(...keys: Array<OneOrMany<Key>>): Promise<number>
  incrby(key: Key, increment: number | string): Promise<number>
  expire(key: Key, seconds: number | string, ...condition: Array<string>): Promise<number>
  pexpire(key: Key, milliseconds: number | string, ...condition: Array<string>): Promise<number>
  ttl(key: Key): Promise<number>
  pttl(key: Key): Promise<number>
  scan(cursor: number | string, ...options: Arguments): Promise<[cursor: string, keys: Array<string>]>
  eval(...args: Arguments): Promise<unknown>
  evalsha(...args: Arguments): Promise<unknown>
  publish(channel: Key, message: Value): Promise<number>
  spublish(channel: Key, message: Value): Promise<number>
  /** Any command. Its reply has the shape that `Redis.raw` gives. */
  call(name: string, ...args: Arguments): Promise<unknown>
  /** As `call`. */
  send_command(name: string, ...args: Arguments): Promise<unknown>
}

/** Each gives the number of subscriptions that the adapter then has. With no name, an unsubscribe ends all of its kind. */
export type IORedisSubscriptions = Record<
  `${"" | "p" | "s"}${"subscribe" | "unsubscribe"}`,
  (...names: Array<OneOrMany<string>>) => Promise<number>
>

/** What ioredis's `multi` gives. */
export interface IORedisMulti extends Chain<IORedisCommands, IORedisMulti> {
  exec(): Promise<Array<Outcome>>
}

/** A part of ioredis. It emits `message`, `pmessage` and `smessage`, the same with `Buffer`, and `error`. */
export interface IORedis extends WithCallbacks<IORedisCommands>, WithCallbacks<IORedisSubscriptions>, EventEmitter {
  /** The state of the client. */
  readonly status: "ready" | "reconnecting" | "end"
  /** It may start with commands, each a method's name and its arguments. */
  multi(commands?: ReadonlyArray<readonly [name: string, ...args: Arguments]>): IORedisMulti
  /** Adds a method that runs the script. */
  defineCommand(name: string, definition: ScriptDefinition): void
  /** Another adapter on the same client, with subscriptions of its own. */
  duplicate(): IORedis
  /** Ends this adapter's subscriptions. The client stays open. */
  quit(): Promise<"OK">
  /** As `quit`. */
  disconnect(): void
}

/** The options of node-redis's `set`, in its present spelling and in that of version 4. */
export interface NodeRedisSetOptions {
  readonly expiration?:
    | { readonly type: "EX" | "PX" | "EXAT" | "PXAT"; readonly value: number }
    | { readonly type: "KEEPTTL" }
    | "KEEPTTL"
    | undefined
  readonly condition?: "NX" | "XX" | undefined
  readonly GET?: boolean | undefined
  readonly EX?: number | undefined
  readonly PX?: number | undefined
  readonly EXAT?: number | undefined
  readonly PXAT?: number | undefined
  readonly KEEPTTL?: boolean | undefined
  readonly NX?: boolean | undefined
  readonly XX?: boolean | undefined
}

/** The keys and arguments of a script. */
export interface NodeRedisEvalOptions {
  readonly keys?: ReadonlyArray<Key> | undefined
  readonly arguments?: ReadonlyArray<Value> | undefined
}

/** The commands of `NodeRedis`. */
export interface NodeRedisCommands {
  get(key: Key): Promise<string | null>
  mGet(keys: ReadonlyArray<Key>): Promise<Array<string | null>>
  set(key: Key, value: Value, options?: NodeRedisSetOptions): Promise<string | null>
  del(keys: OneOrMany<Key>): Promise<number>
  incrBy(key: Key, increment: number): Promise<number>
  expire(key: Key, seconds: number, condition?: "NX" | "XX" | "GT" | "LT"): Promise<number>
  pExpire(key: Key, milliseconds: number, condition?: "NX" | "XX" | "GT" | "LT"): Promise<number>
  ttl(key: Key): Promise<number>
  pTTL(key: Key): Promise<number>
  eval(source: string, options?: NodeRedisEvalOptions): Promise<unknown>
  evalSha(sha: string, options?: NodeRedisEvalOptions): Promise<unknown>
  publish(channel: Key, message: Value): Promise<number>
  sPublish(channel: Key, message: Value): Promise<number>
  /** Any command. Its reply has the shape that `Redis.raw` gives. */
  sendCommand(args: ReadonlyArray<Value>): Promise<unknown>
}

/** What node-redis's `multi` gives. */
export interface NodeRedisMulti extends Chain<NodeRedisCommands, NodeRedisMulti> {
  /** Rejects with the first error, if a command failed. The others have still run. */
  exec(): Promise<Array<unknown>>
}

/** Gets each message, as text or as bytes. */
export type Listener<Text = string> = (message: Text, channel: Text) => unknown

export interface Subscribe {
  (names: OneOrMany<string>, listener: Listener, buffers?: false): Promise<void>
  (names: OneOrMany<string>, listener: Listener<Buffer>, buffers: true): Promise<void>
}

/** Without a listener it removes all of a name's, and without a name all of its kind. */
type Unsubscribe = (names?: OneOrMany<string>, listener?: Listener<never>, buffers?: boolean) => Promise<void>

/** A part of node-redis. It emits `error`. */
export interface NodeRedis extends NodeRedisCommands, EventEmitter {
  /** The client has not ended. */
  readonly isOpen: boolean
  /** Nothing is known against any primary. */
  readonly isReady: boolean
  multi(): NodeRedisMulti
  /** The keys of each page, from every shard. */
  scanIterator(options?: ScanOptions): AsyncGenerator<Array<string>, void>
  subscribe: Subscribe
  pSubscribe: Subscribe
  sSubscribe: Subscribe
  unsubscribe: Unsubscribe
  pUnsubscribe: Unsubscribe
  sUnsubscribe: Unsubscribe
  /** Does nothing: the client connects by itself. */
  connect(): Promise<NodeRedis>
  /** Another adapter on the same client, with subscriptions of its own. */
  duplicate(): NodeRedis
  /** Ends this adapter's subscriptions. The client stays open. */
  close(): Promise<void>
  /** As `close`. */
  quit(): Promise<"OK">
  /** As `close`. */
  destroy(): void
}
