import type { Bytes } from "./value.ts"

// Plain data throughout, so that `structuredClone` copies a key.

export type Scored = readonly [member: Bytes, score: number]

export interface SortedSet {
  readonly scores: Map<Bytes, number>
  /** By score, then by member. */
  readonly sorted: Array<Scored>
}

/** The milliseconds in the upper 64 bits and the sequence number in the lower. */
export type StreamId = bigint

export interface StreamEntry {
  readonly id: StreamId
  readonly fields: ReadonlyArray<Bytes>
  /** The server stores entries in blocks, and approximate trimming drops only whole ones. */
  readonly block: { added: number }
}

export interface Delivery {
  consumer: Bytes
  time: number
  count: number
}

export interface Consumer {
  seenAt: number
  activeAt: number | undefined
}

export interface Group {
  lastId: StreamId
  entriesRead: number | undefined
  readonly pending: Map<StreamId, Delivery>
  readonly consumers: Map<Bytes, Consumer>
}

/** What XADD remembers in order to drop a repeat. */
export interface Idempotence {
  seconds: number
  /** For each producer. */
  maxSize: number
  /** The entries by producer and by the producer's own id, oldest first. */
  readonly producers: Map<Bytes, Map<Bytes, StreamId>>
  added: number
  duplicates: number
}

export interface Stream {
  idempotence?: Idempotence
  readonly entries: Array<StreamEntry>
  readonly groups: Map<Bytes, Group>
  lastId: StreamId
  maxDeletedId: StreamId
  entriesAdded: number
}

export type Quantization = "f32" | "int8" | "bin"

/** A vector of length one, quantized, and what it takes to scale it back. */
export interface Embedding {
  readonly stored: ReadonlyArray<number>
  readonly norm: number
  /** What 127 stands for in `int8`. */
  readonly range: number
}

export interface VectorSet {
  readonly members: Map<Bytes, { readonly embedding: Embedding; attributes: Bytes | undefined }>
  readonly quantization: Quantization
  readonly links: number
  readonly dimensions: number
  /** The dimensions before REDUCE, or 0. */
  readonly inputDimensions: number
}

export interface Types {
  string: Bytes
  list: Array<Bytes>
  hash: Map<Bytes, Bytes>
  set: Set<Bytes>
  zset: SortedSet
  stream: Stream
  vectorset: VectorSet
}

export type Type = keyof Types

export type Entry = {
  [T in Type]: {
    readonly type: T
    readonly value: Types[T]
    expiresAt?: bigint | undefined
    /** When the fields of a hash expire. */
    fieldExpiries?: Map<Bytes, bigint> | undefined
    /** What eviction goes by. */
    lastUse?: number
    uses?: number
  }
}[Type]

export const empty: { readonly [T in Type]: () => Types[T] } = {
  string: () => "",
  list: () => [],
  hash: () => new Map(),
  set: () => new Set(),
  zset: () => ({ scores: new Map(), sorted: [] }),
  stream: () => ({ entries: [], groups: new Map(), lastId: 0n, maxDeletedId: 0n, entriesAdded: 0 }),
  vectorset: () => ({ members: new Map(), quantization: "int8", links: 16, dimensions: 0, inputDimensions: 0 })
}

/** Strings and streams outlive their contents; the other types do not. */
export const isDrained = (entry: Entry): boolean => {
  if (entry.type === "string" || entry.type === "stream") return false
  if (entry.type === "list") return entry.value.length === 0
  if (entry.type === "vectorset") return entry.value.members.size === 0
  return (entry.type === "zset" ? entry.value.scores : entry.value).size === 0
}

/** The letters of `notify-keyspace-events`. */
export type EventClass = "g" | "$" | "l" | "s" | "h" | "z" | "x" | "e" | "t" | "d" | "n"
