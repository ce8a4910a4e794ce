import type { Reply } from "#core/ground"
import type { Topology } from "../../Topology.ts"
import { isDialable, nameOf, withoutBrackets } from "../topology/addressing.ts"
import { itemsOf, textOf } from "../topology/views.ts"

/** Another Sentinel of the group. */
export interface Peer extends Topology.Address {
  readonly id: string | undefined
}

const addressIn = (fields: Reply): Topology.Address => ({
  host: withoutBrackets(textOf(fields, "ip") ?? ""),
  port: Number(textOf(fields, "port"))
})

const isDown = (fields: Reply): boolean => /\b[so]_down\b/.test(textOf(fields, "flags") ?? "")

/** A replica whose link is down still has its data, unless it never had any or has yet to be demoted. */
const replicaHealth = (fields: Reply): Topology.Member["health"] => {
  if (isDown(fields)) return "failed"
  const hasData = textOf(fields, "master-link-status") === "ok" || Number(textOf(fields, "slave-repl-offset")) > 1
  return hasData && textOf(fields, "role-reported") !== "master" ? "online" : "loading"
}

/** Reads SENTINEL GET-MASTER-ADDR-BY-NAME, which is the first to tell of a promotion, with MASTER and REPLICAS. */
export const readGroup = (address: Reply, master: Reply, replicas: Reply): Topology.View | undefined => {
  const [host, port] = itemsOf(address)
  const primary = { host: withoutBrackets(String(host ?? "")), port: Number(port) }
  if (!isDialable(primary)) return undefined
  const primaryId = nameOf(primary)
  const failed = nameOf(addressIn(master)) === primaryId && isDown(master)
  const followers = itemsOf(replicas).map((fields): Topology.Member => {
    const at = addressIn(fields)
    return { ...at, id: nameOf(at), role: "replica", primaryId, health: replicaHealth(fields) }
  })
  return [
    { ...primary, id: primaryId, role: "primary", health: failed ? "failed" : "online" },
    ...followers.filter((follower) => isDialable(follower) && follower.id !== primaryId)
  ]
}

/** Reads SENTINEL SENTINELS, without those that are down. */
export const readPeers = (reply: Reply): ReadonlyArray<Peer> =>
  itemsOf(reply)
    .filter((fields) => !isDown(fields))
    .map((fields) => ({ ...addressIn(fields), id: textOf(fields, "runid") }))
    .filter(isDialable)

/** The group that an event is about, and the address of its primary before the event. */
export const readEvent = (channel: string, text: string): { readonly name: string; readonly primary: string } => {
  const words = text.split(" ")
  const start = channel === "+switch-master" ? 0 : words[0] === "master" ? 1 : words.indexOf("@") + 1
  const [name, host = "", port] = words.slice(start)
  return { name, primary: nameOf({ host: withoutBrackets(host), port: Number(port) }) }
}
