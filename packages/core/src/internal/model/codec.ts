import type * as Schema from "effect/Schema"

/**
 * How keys, fields or values are stored: any synchronous `Schema` whose encoded side is a string or bytes. What it
 * encodes is stored as it is, so other clients can read it.
 *
 * @example
 * const Counters = Redis.with({ value: Schema.FiniteFromString })
 */
export type Codec<A> = Schema.ConstraintCodec<A, string | Uint8Array>
