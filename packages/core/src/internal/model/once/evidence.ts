// What INFO says of why a record may be missing.

/** A place in a primary's replication stream. */
export interface Position {
  readonly id: string
  readonly offset: number
}

const field = (info: unknown, name: string): string | undefined =>
  typeof info === "string" ? new RegExp(`^${name}:(\\S+)`, "m").exec(info)?.[1] : undefined

export const evicts = (memory: unknown): boolean =>
  field(memory, "maxmemory") !== "0" && field(memory, "maxmemory_policy") !== "noeviction"

export const positionIn = (replication: unknown): Position | undefined => {
  const [id, offset] = [field(replication, "master_replid"), field(replication, "master_repl_offset")]
  return id === undefined || offset === undefined ? undefined : { id, offset: Number(offset) }
}

/** Had the server got more of that stream than this, when it was promoted? `undefined` if it was not promoted from it. */
export const hasPassed = (replication: unknown, position: Position | undefined): boolean | undefined =>
  position !== undefined && field(replication, "master_replid2") === position.id
    ? !(Number(field(replication, "second_repl_offset")) <= position.offset + 1)
    : undefined
