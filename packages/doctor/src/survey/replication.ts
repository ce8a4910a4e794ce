import * as Effect from "effect/Effect"
import type { Deployment, Fields } from "../deployment.ts"
import { type Entry, someAtOnce } from "./entry.ts"
import type { Announced } from "./visit.ts"

/** Reads the lines `slave0:ip=…,port=…,state=online`. */
const replicasIn = (info: Fields): Array<Announced> =>
  Object.entries(info).flatMap(([name, line = ""]) => {
    if (!/^(slave|replica)\d+$/.test(name)) return []
    const { ip, port, state } = Object.fromEntries(line.split(",").map((pair) => pair.split("=")))
    return { host: ip, port: Number(port), role: "replica", down: state !== "online" }
  })

/** A server with neither Sentinel nor Cluster, and whatever replicates it or is replicated by it. */
export const surveyReplication: (entry: Entry) => Effect.Effect<Deployment> = Effect.fnUntraced(function* (entry) {
  const { master_host: host, master_port: port, master_link_status: link } = entry.info
  const primary = yield* host === undefined
    ? entry.self("primary", false)
    : entry.visit({ host, port: Number(port), role: "primary", down: link !== "up" })
  const listed = yield* Effect.forEach(replicasIn(primary.facts?.info ?? {}), entry.visit, someAtOnce)
  const isListed = listed.some(({ facts }) => facts?.info.run_id === entry.info.run_id)
  const replicas = host === undefined || isListed ? listed : [yield* entry.self("replica", link !== "up"), ...listed]
  return {
    kind: replicas.length === 0 ? "standalone" : "replicated",
    shards: [{ primary, replicas }],
    enteredByReplica: host !== undefined
  }
})
