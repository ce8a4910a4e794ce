import * as Context from "effect/Context"

/** What one run of a `Policy.retry` block has done to the server. The executor sets these. */
export interface BlockMarks {
  /** A write that is not idempotent was executed. */
  wrote: boolean
  /** A command other than a read ended with an unknown outcome, or was interrupted on the wire. */
  unknownWrite: boolean
  /** Logs the latest failure, if that turns out to be final. */
  warn?: () => void
}

export const CurrentBlock: Context.Reference<BlockMarks | undefined> = Context.Reference<BlockMarks | undefined>(
  "redwheel/Policy/CurrentBlock",
  { defaultValue: () => undefined }
)
