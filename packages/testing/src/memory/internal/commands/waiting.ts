import type { Call, Handlers } from "../server/call.ts"
import { between, integer, natural, timeout } from "../server/parse.ts"
import { error } from "../server/refusals.ts"
import { Block } from "../server/request.ts"
import { count } from "./shared.ts"

/** How many replicas have the last write of this very connection. */
const confirmations = ({ server, session }: Call): number =>
  count(server.replication.replicas, ({ replication }) => replication.offset >= session.writeOffset)

export const waiting: Handlers = {
  WAIT: ([replicas, millis], call) => {
    if (call.server.isReplica) throw error("WAIT cannot be used with replica instances.")
    const [wanted, limit] = [integer(replicas), timeout(millis, "millis")]
    const otherwise = (): number => confirmations(call)
    return otherwise() >= wanted ? otherwise() : new Block({ keys: [], timeout: limit, otherwise })
  },
  // With the option `persistence`, every server syncs each write as it runs it.
  WAITAOF: ([local, replicas, millis], call) => {
    const { isReplica, options } = call.server
    const needsLocal = between(local, 0n, 1n) === 1
    const [wanted, limit] = [natural(replicas), timeout(millis, "millis")]
    if (isReplica) {
      throw error(
        "WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated."
      )
    }
    if (needsLocal && !options.appendOnly) {
      throw error("WAITAOF cannot be used when numlocal is set but appendonly is disabled.")
    }
    const otherwise = (): [number, number] => (options.appendOnly ? [1, confirmations(call)] : [0, 0])
    return otherwise()[1] >= wanted ? otherwise() : new Block({ keys: [], timeout: limit, otherwise })
  }
}
