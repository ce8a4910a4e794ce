/** What a request is waiting for. Only `Request` changes it. */
export type Phase =
  /** The executor is deciding where it goes. */
  | "routing"
  /** The router has no node for it yet. */
  | "parked"
  /** A node or a lease will write it. */
  | "queued"
  | "written"
  /** It is due for another attempt, but the last one's reply would still do. */
  | "listening"
  | "resting"
  /** The server is being asked whether it ran. */
  | "inquiring"
  /** It has run, and its result waits for the replicas. */
  | "confirming"
  | "settled"
