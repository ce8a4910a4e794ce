import type { Handlers } from "../server/call.ts"
import type { Database } from "../server/database.ts"
import { notSupported } from "../server/refusals.ts"
import type { Server } from "../server/server.ts"
import { type Bytes, verbatim } from "../server/value.ts"
import { count } from "./shared.ts"

/** The last release whose data commands are all here, but for functions and dumps. Later ones add vector sets. */
export const version = "7.2.0"

/** The first release with `CLIENT CAPA`. */
export const valkeyVersion = "8.0.0"

export const modeOf = (server: Server): string =>
  server.options.isSentinel ? "sentinel" : server.cluster === undefined ? "standalone" : "cluster"

type Fields = Readonly<Record<string, string | number>>

export const fieldLines = (fields: Fields): Bytes =>
  Object.entries(fields)
    .map(([name, value]) => `${name}:${value}\r\n`)
    .join("")

/** A server that was only made read-only follows nobody. */
const primaryOf = ({ replication }: Server): { readonly host: string; readonly port: number } =>
  replication.primary?.options ?? { host: "127.0.0.1", port: 0 }

const replication = (server: Server): Fields => {
  const { replicas, offset, isLinked, id, previous, minimum, goodReplicas } = server.replication
  const upstream = {
    master_host: primaryOf(server).host,
    master_port: primaryOf(server).port,
    master_link_status: isLinked ? "up" : "down",
    slave_repl_offset: offset,
    slave_read_only: 1
  }
  const downstream = replicas.map((replica, index) => {
    const { host, port } = replica.options
    const lag = server.replication.silenceOf(replica)
    return [`slave${index}`, `ip=${host},port=${port},state=online,offset=${replica.replication.offset},lag=${lag}`]
  })
  return {
    ...(server.isReplica ? { role: "slave", ...upstream } : { role: "master" }),
    connected_slaves: replicas.length,
    ...(minimum.replicas > 0 && minimum.maxLag > 0 && { min_slaves_good_slaves: goodReplicas }),
    ...Object.fromEntries(downstream),
    master_replid: id,
    master_replid2: previous.id,
    master_repl_offset: offset,
    second_repl_offset: previous.offset
  }
}

const keyspace = ({ index, entries }: Database): [string, string] => [
  `db${index}`,
  `keys=${entries.size},expires=${count(entries.values(), (entry) => entry.expiresAt !== undefined)},avg_ttl=0`
]

const sections: Readonly<Record<string, (server: Server) => Fields>> = {
  Server: (server) => ({
    redis_version: version,
    ...(server.options.flavour === "valkey"
      ? { server_name: "valkey", valkey_version: valkeyVersion, server_mode: modeOf(server) }
      : { redis_mode: modeOf(server) }),
    run_id: server.runId,
    tcp_port: server.options.port,
    uptime_in_seconds: Math.floor((server.now - server.startedAt) / 1000)
  }),
  Clients: ({ sessions, blocking }) => ({
    connected_clients: sessions.size,
    blocked_clients: blocking.sessions.size,
    tracking_clients: count(sessions.values(), (session) => session.tracking !== undefined),
    pubsub_clients: count(sessions.values(), (session) => session.isSubscribed)
  }),
  Memory: ({ eviction }) => ({
    used_memory: eviction.used,
    maxmemory: eviction.limit,
    maxmemory_policy: eviction.policy
  }),
  Persistence: ({ options }) => ({ loading: 0, aof_enabled: Number(options.appendOnly) }),
  Stats: ({ discarded }) => ({ expired_keys: discarded.expired, evicted_keys: discarded.evicted }),
  Replication: replication,
  Cluster: (server) => ({ cluster_enabled: Number(server.cluster !== undefined) }),
  Keyspace: ({ databases }) =>
    Object.fromEntries([...databases.values()].filter((db) => db.entries.size > 0).map(keyspace))
}

export const info: Handlers = {
  INFO: (args, { server }) => {
    const missing = args.find((name) => /^(cpu|modules|\w+stats)$/i.test(name))
    if (missing !== undefined) throw notSupported(`INFO ${missing.toLowerCase()}`)
    const everything = args.length === 0 || args.some((name) => /^(all|default|everything)$/i.test(name))
    const chosen = Object.keys(sections).filter(
      (title) => everything || args.some((name) => name.toLowerCase() === title.toLowerCase())
    )
    return verbatim(chosen.map((title) => `# ${title}\r\n${fieldLines(sections[title](server))}`).join("\r\n"))
  },
  ROLE: (_, { server }) => {
    const { replicas, offset, isLinked } = server.replication
    const { host, port } = primaryOf(server)
    if (server.isReplica) return ["slave", host, port, isLinked ? "connected" : "connect", isLinked ? offset : -1]
    const followers = replicas.map(({ options, replication: link }) =>
      [options.host, options.port, link.offset].map(String)
    )
    return ["master", offset, followers]
  }
}
