import { slotCount } from "#core/model"
import type { Reply } from "#core/ground"
import type { Topology } from "../../Topology.ts"
import { isDialable } from "./addressing.ts"

/** Equal for views that say the same, in whatever order. */
export const fingerprint = (view: Topology.View): string =>
  view
    .map(({ id, host, port, role, primaryId, health, hostname, zone, slots }) =>
      [id, host, port, role, primaryId, health, hostname, zone, slots].join(" ")
    )
    .sort()
    .join("\n")

export const slotsServed = (view: Topology.View): number =>
  view.flatMap(({ slots = [] }) => slots).reduce((sum, [first, last]) => sum + last - first + 1, 0)

const isRange = (range: Topology.SlotRange): boolean =>
  Array.isArray(range) && range.every(Number.isInteger) && range[0] >= 0 && range[0] <= range[1] && range[1] < slotCount

/** What is wrong with a view, which may be a user's. */
export const objectionTo = (view: Topology.View): string | undefined => {
  if (!Array.isArray(view)) return "a view must be an array of members"
  for (const member of view as Topology.View) {
    if (typeof member?.id !== "string" || !isDialable(member)) return "each member needs an id, a host and a port"
    if (member.role !== "primary" && member.role !== "replica") return `${member.id} must be a primary or a replica`
    const { slots = [] } = member
    if (!Array.isArray(slots) || !slots.every(isRange)) {
      return `the slots of ${member.id} must be [first, last] pairs from 0 to ${slotCount - 1}`
    }
  }
  return undefined
}

export const itemsOf = (reply: Reply | undefined): ReadonlyArray<Reply> => (Array.isArray(reply) ? reply : [])

/** Reads a flat map. */
export const fieldOf = (map: Reply | undefined, name: string): Reply | undefined => {
  const items = itemsOf(map)
  for (let index = 0; index < items.length; index += 2) if (items[index] === name) return items[index + 1]
  return undefined
}

/** An empty text counts as absent. */
export const textOf = (map: Reply | undefined, name: string): string | undefined => {
  const value = fieldOf(map, name)
  return typeof value === "string" && value !== "" ? value : undefined
}
