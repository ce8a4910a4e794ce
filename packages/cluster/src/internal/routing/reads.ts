import * as Context from "effect/Context"
import * as Result from "effect/Result"
import { type AnyCommand, hasCursor, type ReadFrom, type Reason, Watching } from "#core/model"
import type { Node, Request } from "#core/routing"
import type { Chooser } from "../../Nodes.ts"
import { callOption } from "../topology/addressing.ts"
import type { Member } from "../topology/member.ts"

export const CurrentReadFrom: Context.Reference<ReadFrom | Chooser | undefined> = Context.Reference<
  ReadFrom | Chooser | undefined
>("redwheel/cluster/ReadFrom", { defaultValue: () => undefined })

/** A cursor means nothing to another server, and TOUCH is for the primary's eviction. */
const needsPrimary = (command: AnyCommand): boolean =>
  hasCursor(command) || command.spec.name === "CLUSTERSCAN" || command.spec.name === "TOUCH"

/** A SCAN by itself keeps to one reader of its own accord. */
const staysOnPrimary = (command: AnyCommand): boolean =>
  command.traits?.members?.some(needsPrimary) ?? (command.spec.name !== "SCAN" && needsPrimary(command))

export const mayUseReplica = (request: Request): boolean =>
  !request.mayWrite &&
  !request.leases &&
  request.placement?.via === undefined &&
  request.hasFlag("readonly") &&
  !staysOnPrimary(request.command) &&
  !Context.get(request.context, Watching)

const fastest = (members: ReadonlyArray<Member>): Member =>
  members.reduce((best, member) =>
    (member.node.latency ?? Infinity) < (best.node.latency ?? Infinity) ? member : best
  )

/** The node of a shard that serves a read. `undefined` when the setting wants a replica and the shard has none. */
export const chooseReader = (
  primary: Member,
  setting: Exclude<ReadFrom, "primary"> | Chooser,
  avoid: Node | undefined,
  zone: string | undefined
): Node | Reason | undefined => {
  const replicas = primary.replicas.filter(({ takesReads }) => takesReads)
  const allowed = setting === "replica" ? replicas : [primary, ...replicas]
  const usable = allowed.filter(({ node }) => node.usable)
  const untried = usable.filter(({ node }) => node !== avoid)
  const candidates = untried.length > 0 ? untried : usable
  if (candidates.length === 0) return allowed.at(0)?.node
  const inTurn = (preferred: (member: Member) => boolean): Node => {
    const best = candidates.filter(preferred)
    const pool = best.length > 0 ? best : candidates
    return pool[primary.turn++ % pool.length].node
  }
  // Latencies and zones are learnt by connecting.
  if (typeof setting === "function" || setting === "lowestLatency" || setting === "sameZone") {
    for (const { node } of candidates) node.start()
  }

  if (typeof setting === "function") {
    const id = callOption("readFrom", () => setting(candidates.map((member) => member.describe()))?.id)
    if (Result.isFailure(id)) return id.failure.reason
    return (candidates.find(({ info }) => info.id === id.success) ?? primary).node
  }
  switch (setting) {
    case "primaryPreferred":
      return inTurn((member) => member === primary)
    case "replica":
    case "replicaPreferred":
      return inTurn((member) => member !== primary)
    case "any":
      return inTurn(() => true)
    case "lowestLatency":
      return fastest(candidates).node
    case "sameZone":
      if (zone === undefined) return { _tag: "InvalidConfig", message: "reading from sameZone needs the zone option" }
      return inTurn((member) => member.zone === zone)
    default:
      return { _tag: "InvalidConfig", message: "ReadFrom.override takes a value of topology.readFrom, or a function" }
  }
}
