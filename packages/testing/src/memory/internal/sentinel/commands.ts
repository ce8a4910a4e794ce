import { handlers } from "../commands/index.ts"
import type { Call, Handler, Handlers } from "../server/call.ts"
import { error } from "../server/refusals.ts"
import type { Server } from "../server/server.ts"
import { nullArray, ok, record, Refusal, type Value } from "../server/value.ts"
import { quorum, type Watch } from "./watch.ts"

const sharedWithServers = /^(HELLO|AUTH|PING|QUIT|ACL WHOAMI|CLIENT .*|P?(UN)?SUBSCRIBE)$/

const entry = (watch: Watch, server: Server, kind: string, more: Record<string, string | number>): Value => {
  const isDown = watch.down.has(server)
  const flags = [
    isDown && "s_down",
    isDown && kind === "master" && watch.hasQuorum && "o_down",
    kind,
    server.state === "down" && "disconnected",
    kind === "master" && watch.attempt !== undefined && "failover_in_progress"
  ]
  const fields = {
    name: server.address,
    ip: server.options.host,
    port: server.options.port,
    runid: server.runId,
    flags: flags.filter(Boolean).join(","),
    "down-after-milliseconds": watch.options.downAfter,
    ...(kind !== "sentinel" && { "role-reported": server.isReplica ? "slave" : "master" }),
    ...more
  }
  return record(Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, String(value)])))
}

/** A Sentinel's commands, by their upper-case names. */
export const sentinelCommands = (watch: Watch): ReadonlyMap<string, Handler> => {
  const { name } = watch.options
  const named =
    (reply: (call: Call) => Value): Handler =>
    ([asked], call) =>
      asked === name ? reply(call) : error("No such master with that name")
  const primary = (): Value =>
    entry(watch, watch.primary, "master", {
      name,
      "config-epoch": watch.epoch,
      "num-slaves": watch.replicas.length,
      "num-other-sentinels": watch.sentinels.length - 1,
      quorum
    })
  const replicas = named(() =>
    watch.replicas.map((replica) => {
      const { isLinked, primary: source, offset } = replica.replication
      return entry(watch, replica, "slave", {
        "master-link-status": isLinked ? "ok" : "err",
        "master-host": source?.options.host ?? "?",
        "master-port": source?.options.port ?? 0,
        "slave-repl-offset": replica.isReplica ? offset : 0
      })
    })
  )
  const own: Handlers = {
    INFO: (_, call) => handlers.get("INFO")!(["server", "clients"], call),
    ROLE: () => ["sentinel", [name]],
    "SENTINEL MYID": (_, { server }) => server.runId,
    "SENTINEL MASTER": named(primary),
    "SENTINEL MASTERS": () => [primary()],
    "SENTINEL REPLICAS": replicas,
    "SENTINEL SLAVES": replicas,
    "SENTINEL SENTINELS": named(({ server }) =>
      watch.sentinels
        .filter((peer) => peer !== server)
        .map((peer) => entry(watch, peer, "sentinel", { name: peer.runId }))
    ),
    "SENTINEL GET-MASTER-ADDR-BY-NAME": ([asked]) =>
      asked === name ? [watch.primary.options.host, String(watch.primary.options.port)] : nullArray,
    "SENTINEL FAILOVER": named(() => {
      if (watch.attempt !== undefined) return new Refusal("INPROG Failover already in progress")
      if (!watch.group.successorOf(watch.primary)) return new Refusal("NOGOODSLAVE No suitable replica to promote")
      watch.begin()
      return ok
    })
  }
  return new Map([...[...handlers].filter(([command]) => sharedWithServers.test(command)), ...Object.entries(own)])
}
