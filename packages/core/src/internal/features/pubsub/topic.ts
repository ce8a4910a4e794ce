import { isUtf8 } from "node:buffer"
import { slotOf } from "../../model/command/slot.ts"
import { asBuffer } from "../../ground/protocol/argument.ts"

export type Kind = "channel" | "pattern" | "shard" | "monitor"

/** The command that starts each kind, as its acknowledgement spells it. */
export const verbs: Readonly<Record<Kind, string>> = {
  channel: "subscribe",
  pattern: "psubscribe",
  shard: "ssubscribe",
  monitor: "monitor"
}

/** A lone surrogate, which no UTF-8 decodes to. */
const notText = "\ud800"

/** A string that two names share exactly when they are the same bytes. For valid UTF-8 it is the text itself. */
export const identityOf = (name: string | Uint8Array): string => {
  if (typeof name === "string") return name.toWellFormed()
  return isUtf8(name) ? asBuffer(name).toString() : notText + asBuffer(name).toString("latin1")
}

/** Something to listen to. */
export interface Topic {
  readonly kind: Kind
  /** Text, unless it is not valid UTF-8. */
  readonly name: string | Uint8Array
  readonly identity: string
  /** For a sharded channel. */
  readonly slot: number | undefined
}

export const topicOf = (kind: Kind, given: string | Uint8Array): Topic => {
  const identity = identityOf(given)
  const name = identity.startsWith(notText) ? Buffer.from(given) : identity
  return { kind, name, identity, slot: kind === "shard" ? slotOf(name) : undefined }
}
