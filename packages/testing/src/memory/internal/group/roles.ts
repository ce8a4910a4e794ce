import { formatAddress } from "#core/model"
import type { Handler, Handlers } from "../server/call.ts"
import { type Args, between, integer, Options } from "../server/parse.ts"
import { error, notSupported, syntaxError } from "../server/refusals.ts"
import type { Server } from "../server/server.ts"
import { ok, status } from "../server/value.ts"
import type { Group } from "./group.ts"

interface Plan {
  to?: string
  timeout?: number
  force?: boolean
}

const planIn = (args: Args): Plan => {
  const plan: Plan = {}
  for (const options = new Options(args); options.left > 0;) {
    if (plan.timeout === undefined && options.accept("TIMEOUT", 1)) plan.timeout = integer(options.take())
    else if (plan.to === undefined && options.accept("TO", 2))
      plan.to = formatAddress(options.take(), integer(options.take()))
    else if (!plan.force && options.accept("FORCE")) plan.force = true
    else throw syntaxError
    if ((plan.timeout ?? 1) <= 0) throw error("FAILOVER timeout must be greater than 0")
  }
  return plan
}

/** The commands that change the roles in a group. */
export const roleCommands = (group: Group): Handlers => {
  /** The way to end each FAILOVER that is under way. */
  const handovers = new Map<Server, () => void>()

  /** Holds writes until a replica has them all, and then swaps roles with it. */
  const handOver = (server: Server, candidates: ReadonlyArray<Server>, { timeout, force }: Plan): void => {
    const { world, runId } = server
    const finish = (heir?: Server): void => {
      if (handovers.get(server) !== finish) return
      handovers.delete(server)
      cancel?.()
      server.afterTurn = undefined
      server.pause.end("failover")
      if (heir?.state !== "up" || server.state !== "up" || server.runId !== runId) return
      group.promote(heir)
      group.follow(server, heir)
    }
    const cancel =
      timeout === undefined ? undefined : world.after(timeout, () => finish(force ? candidates[0] : undefined))
    handovers.set(server, finish)
    server.pause.begin("failover")
    server.afterTurn = () => {
      const heir = candidates.find(
        ({ state, replication }) => state === "up" && replication.offset === server.replication.offset
      )
      if (heir !== undefined || server.runId !== runId) world.defer(() => finish(heir))
    }
  }

  const replicaOf: Handler = ([host, port], { server }) => {
    if (handovers.has(server)) throw error("REPLICAOF not allowed while failing over.")
    if (/^no one$/i.test(`${host} ${port}`)) {
      if (server.isReplica) group.promote(server)
      return ok
    }
    const address = formatAddress(host, between(port, 0n, 65535n, "Invalid master port"))
    const primary = group.servers.find((other) => other.address === address && other !== server)
    if (primary === undefined) throw notSupported("following anything but another server of the group")
    if (server.replication.primary === primary) return status("OK Already connected to specified master")
    group.follow(server, primary)
    return ok
  }

  return {
    REPLICAOF: replicaOf,
    SLAVEOF: replicaOf,
    FAILOVER: (args, { server }) => {
      const finish = handovers.get(server)
      if (/^abort$/i.test(args.join(" "))) {
        if (finish === undefined) throw error("No failover in progress.")
        finish()
        return ok
      }
      const plan = planIn(args)
      const { replicas } = server.replication
      if (finish !== undefined) throw error("FAILOVER already in progress.")
      if (server.isReplica) throw error("FAILOVER is not valid when server is a replica.")
      if (replicas.length === 0) throw error("FAILOVER requires connected replicas.")
      if (plan.force && (plan.timeout === undefined || plan.to === undefined)) {
        throw error("FAILOVER with force option requires both a timeout and target HOST and IP.")
      }
      const candidates = replicas.filter(({ address }) => address === (plan.to ?? address))
      if (candidates.length === 0) throw error("FAILOVER target HOST and PORT is not a replica.")
      handOver(server, candidates, plan)
      return ok
    }
  }
}
