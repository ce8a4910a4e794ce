import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { slotCount } from "#core/model"

/** What a scan has done about a slot. */
export const scanned = 0
export const waiting = 1
export const inPass = 2

const Pass = Schema.Struct({
  /** The shard's primary and its epoch when the pass began. */
  primary: Schema.String,
  epoch: Schema.String,
  /** The member and the run of its process to which `cursor` means something. */
  reader: Schema.String,
  run: Schema.String,
  cursor: Schema.String
})

/** One server's SCAN, from its cursor 0 until it gives 0 again. */
export type Pass = typeof Pass.Type

/** How far a scan of all the shards has come. */
export interface Progress {
  readonly slots: Uint8Array
  /** Migrating slots that were scanned at their source, each with the id of the target that has the rest. */
  readonly owed: Map<number, string>
  pass: Pass | undefined
}

const Saved = Schema.fromJsonString(
  Schema.Tuple([
    Schema.Array(Schema.Tuple([Schema.Literals([scanned, waiting, inPass]), Schema.Int])),
    Schema.Array(Schema.Tuple([Schema.Int, Schema.String])),
    Schema.NullOr(Pass)
  ])
)

export const writeCursor = ({ slots, owed, pass }: Progress): string => {
  const runs: Array<[state: number, start: number]> = []
  for (let slot = 0; slot < slotCount; slot++)
    if (slot === 0 || slots[slot] !== slots[slot - 1]) runs.push([slots[slot], slot])
  if (runs.length === 1 && slots[0] === scanned) return "0"
  return Buffer.from(JSON.stringify([runs, [...owed], pass ?? null])).toString("base64url")
}

export const readCursor = (cursor: string): Progress | undefined => {
  const slots = new Uint8Array(slotCount).fill(waiting)
  if (cursor === "0") return { slots, owed: new Map(), pass: undefined }
  const saved = Schema.decodeUnknownOption(Saved)(Buffer.from(cursor, "base64url").toString())
  if (Option.isNone(saved)) return undefined
  const [runs, owed, pass] = saved.value
  runs.forEach(([state, start], index) => slots.fill(state, start, runs[index + 1]?.[1]))
  if (slots.includes(inPass) !== (pass !== null)) return undefined
  return { slots, owed: new Map(owed), pass: pass ?? undefined }
}
