import { slotCount, slotOf, tagForSlot } from "../../model/command/slot.ts"

const endingLength = 4
let endings: Map<number, string> | undefined

const endingInSlot = (slot: number): string => {
  endings ??= new Map()
  for (let candidate = 0; endings.size < slotCount; candidate++) {
    const ending = candidate.toString(36).padStart(endingLength, "0")
    if (!endings.has(slotOf(ending))) endings.set(slotOf(ending), ending)
  }
  return endings.get(slot)!
}

/** The key of the claim to load `key`, in the same slot. A hash tag of the key's own comes first, and so decides both. */
export const claimKey = (prefix: string, key: string): string => {
  const slot = slotOf(prefix + key)
  const stem = `${key}:redwheel:load:`
  const tagged = `${stem}{${tagForSlot(slot)}}`
  if (slotOf(prefix + tagged) === slot) return tagged
  // After `{}` or an unclosed `{` no tag can be added, and the whole name is hashed. The CRC is linear: an ending
  // changes the slot that zero bytes would give by its own slot.
  return stem + endingInSlot(slot ^ slotOf(prefix + stem + "\0".repeat(endingLength)))
}
