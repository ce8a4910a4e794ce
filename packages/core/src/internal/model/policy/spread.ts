import * as Predicate from "effect/Predicate"
import type { Policy } from "./model.ts"

// `{ ...policy.timeout, total: 500 }` sets a hard bound, though the spread also copies a `failover` that nobody chose.
// So a complete policy's timeouts carry a note of themselves, which a spread copies as well.

type Timeouts = Policy["timeout"]

const Source = Symbol.for("redwheel/Policy/source")

export const defaultTimeouts: Timeouts = { connect: 5000, attempt: 2000, total: 10_000, failover: 60_000, listen: true }

export const noted = (timeouts: Timeouts): Timeouts => {
  const source = Object.freeze(Object.fromEntries(Object.entries(timeouts)))
  return Object.assign({ ...timeouts }, { [Source]: source })
}

/** A section as its author wrote it: without what came along in a spread and would undo a timeout that they changed. */
export const asWritten = (section: unknown): unknown => {
  if (!Predicate.hasProperty(section, Source)) return section
  const { [Source]: source, ...written } = section as Partial<Timeouts> & { readonly [Source]: Timeouts }
  const isDefault = source.total === defaultTimeouts.total && source.failover === defaultTimeouts.failover
  const followsTotal = isDefault || source.failover === source.total
  const followsAttempt = source.attempt === defaultTimeouts.attempt
  return {
    ...written,
    ...(followsTotal &&
      written.total !== source.total &&
      written.failover === source.failover && { failover: undefined }),
    ...(followsAttempt &&
      written.attempt !== source.attempt &&
      written.listen === source.listen && { listen: undefined })
  }
}
