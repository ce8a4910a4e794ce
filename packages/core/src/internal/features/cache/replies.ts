import type { Reply } from "../../ground/protocol/reply.ts"

/** About what the engine spends on an item besides its contents. */
const itemOverhead = 16

export const sizeOf = (reply: Reply): number => {
  if (typeof reply === "string") return itemOverhead + Buffer.byteLength(reply)
  if (reply instanceof Uint8Array) return itemOverhead + reply.length
  return Array.isArray(reply) ? reply.reduce((total: number, item) => total + sizeOf(item), itemOverhead) : itemOverhead
}

/** A copy for a caller, who may change it. */
export const copyOf = (reply: Reply): Reply => {
  if (typeof reply !== "object") return reply
  if (reply instanceof Uint8Array) return Buffer.from(reply)
  return Array.isArray(reply) ? reply.map(copyOf) : reply
}

/** A copy to keep. A small Buffer is a slice of a shared one, and would keep all of that alive. */
export const compacted = (reply: Reply): Reply => {
  if (reply instanceof Uint8Array) return reply.length === reply.buffer.byteLength ? reply : new Uint8Array(reply)
  return Array.isArray(reply) ? reply.map(compacted) : reply
}
