import type { Reply } from "#core/ground"
import type { Topology } from "../../Topology.ts"
import { isDialable, withoutBrackets } from "../topology/addressing.ts"
import { fieldOf, itemsOf, textOf } from "../topology/views.ts"

/** No endpoint means the host that answered. `?` means a host name that was never set, so the IP has to do. */
const hostOf = (endpoint: Reply | undefined, ip: string | undefined, answering: string): string => {
  if (typeof endpoint !== "string" || endpoint === "") return answering
  return withoutBrackets(endpoint === "?" ? (ip ?? "?") : endpoint)
}

const healthOf = (text: string | undefined): Topology.Member["health"] =>
  text === "loading" ? "loading" : text?.startsWith("fail") ? "failed" : "online"

/** Reads CLUSTER SHARDS. */
export const readShards = (reply: Reply, answering: string, secure: boolean): Topology.View =>
  itemsOf(reply).flatMap((shard) => {
    const bounds = itemsOf(fieldOf(shard, "slots")).map(Number)
    const slots: Array<Topology.SlotRange> = []
    for (let index = 0; index + 1 < bounds.length; index += 2) slots.push([bounds[index], bounds[index + 1]])
    const nodes = itemsOf(fieldOf(shard, "nodes"))
    // A failed primary stays in its shard, beside the one that replaced it.
    const primaries = nodes.filter((node) => textOf(node, "role") !== "replica")
    const live = primaries.filter((node) => healthOf(textOf(node, "health")) !== "failed")
    const [owner] = primaries.length === 1 ? primaries : live.length === 1 ? live : []
    return nodes
      .map((node): Topology.Member => {
        const [plain, tls] = [fieldOf(node, "port"), fieldOf(node, "tls-port")]
        const isPrimary = primaries.includes(node)
        return {
          id: textOf(node, "id") ?? "",
          host: hostOf(fieldOf(node, "endpoint"), textOf(node, "ip"), answering),
          port: Number(secure ? (tls ?? plain) : (plain ?? tls)),
          role: isPrimary ? "primary" : "replica",
          primaryId: isPrimary ? undefined : textOf(owner, "id"),
          slots: node === owner ? slots : [],
          health: healthOf(textOf(node, "health")),
          hostname: textOf(node, "hostname"),
          zone: textOf(node, "availability-zone")
        }
      })
      .filter(isDialable)
  })

/** Reads CLUSTER SLOTS, which lists only the primaries that serve and their online replicas. */
export const readSlots = (reply: Reply, answering: string): Topology.View => {
  const members = new Map<string, Topology.Member & { readonly slots: Array<Topology.SlotRange> }>()
  for (const run of itemsOf(reply)) {
    const [first, last, ...nodes] = itemsOf(run)
    let primaryId: string | undefined
    for (const node of nodes) {
      const [endpoint, port, name, more] = itemsOf(node)
      const host = hostOf(endpoint, textOf(more, "ip"), answering)
      const id = String(name ?? `${host}:${port}`)
      const member = members.get(id) ?? {
        id,
        host,
        port: Number(port),
        role: primaryId === undefined ? "primary" : "replica",
        primaryId,
        slots: [],
        health: "online",
        hostname: textOf(more, "hostname"),
        zone: textOf(more, "availability-zone")
      }
      members.set(id, member)
      if (primaryId === undefined) member.slots.push([Number(first), Number(last)])
      primaryId ??= id
    }
  }
  return [...members.values()].filter(isDialable)
}

/** Reads `MOVED slot host:port` or `ASK slot host:port`. The host may be IPv6, empty or `?`. */
export const readRedirect = (message: string): (Topology.Address & { readonly slot: number }) | undefined => {
  const [, slot, host, port] = /^\w+ (\d+) (\S*):(\d+)$/.exec(message) ?? []
  return slot === undefined ? undefined : { slot: Number(slot), host: withoutBrackets(host), port: Number(port) }
}
