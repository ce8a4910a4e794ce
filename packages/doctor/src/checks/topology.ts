import { slotCount } from "#core/model"
import { allServers, type Deployment, type Server, servingShards, type Shard } from "../deployment.ts"
import { type Check, counted, flaw, ok, type Verdict } from "../finding.ts"

const announcing = {
  cluster: "cluster-announce-ip and cluster-announce-port",
  sentinel: "replica-announce-ip and replica-announce-port, or a Sentinel's announce-ip and announce-port,"
}

const isDiscovered = (kind: Deployment["kind"]): kind is keyof typeof announcing => kind in announcing

/** A node that has just died is not yet held to be down. One that clients cannot reach is of no more use to them. */
const isOut = ({ kind }: Deployment, { down, failure }: Server): boolean =>
  down || (isDiscovered(kind) && failure !== undefined && failure.reason._tag !== "Auth")

const unreachable = (deployment: Deployment, server: Server): Verdict | undefined => {
  const { kind } = deployment
  if (server.failure === undefined) return undefined
  const { _tag, message } = server.failure.reason
  if (_tag === "Auth") {
    const fix =
      kind === "sentinel" && server.role !== "sentinel"
        ? "The URL's credentials are for the Sentinels. Give the servers' with --username and REDIS_PASSWORD, and create that user on every server."
        : "Create the same user and password on every node: users are not replicated."
    return flaw("problem", `The login is refused: ${message}.`, fix, [server])
  }
  const serves = servingShards(deployment).some(({ primary }) => primary === server)
  if (server.down) {
    const fix = "Start it again, or remove it from the deployment."
    return flaw(serves ? "problem" : "warning", `A ${serves ? "primary" : "node"} is down.`, fix, [server])
  }
  const fix = isDiscovered(kind)
    ? `The node may be down: start it again. If it is running, set ${announcing[kind]} to an address that clients can reach, or translate it with the client's mapAddress option.`
    : "That is harmless behind an endpoint that follows the primary. For PrimaryReplica.layer, give addresses that can be reached as its seeds."
  return flaw(
    isDiscovered(kind) && serves ? "problem" : "warning",
    `An announced address cannot be reached from here: ${message}.`,
    fix,
    [server]
  )
}

export const checkAddresses: Check = ({ deployment }) => {
  const servers = allServers(deployment)
  const flaws = servers.flatMap((server) => unreachable(deployment, server) ?? [])
  if (deployment.enteredByReplica) {
    const fix = "To write, use the primary's address, or PrimaryReplica.layer with both as seeds."
    flaws.push(flaw("warning", "The URL names a replica.", fix))
  }
  if (deployment.kind !== "sentinel" && servers.some(({ facts }) => facts?.hasSentinels)) {
    const fix = "Use Sentinel.layer, and give the doctor a Sentinel's URL."
    flaws.push(
      flaw(
        "warning",
        "Sentinels watch this server, and a client of this one address will not follow their failover.",
        fix
      )
    )
  }
  return flaws.length > 0
    ? flaws
    : [ok(servers.length === 1 ? "The server answers." : `All ${servers.length} nodes answer.`)]
}

/** INFO gives -1 for a link that has never been up. */
const hasCopy = ({ facts }: Server): boolean =>
  facts !== undefined && facts.info.master_link_down_since_seconds !== "-1"

/** The replicas that are getting the primary's writes, as far as anyone says, or that did until the primary died. */
export const workingReplicas = (deployment: Deployment, { primary, replicas }: Shard): Array<Server> =>
  primary.facts === undefined && isOut(deployment, primary)
    ? replicas.filter(hasCopy)
    : replicas.filter((replica) => !isOut(deployment, replica) && replica.facts?.info.master_link_status !== "down")

const mayBePromoted = ({ kind }: Deployment, { facts }: Server): boolean =>
  kind === "cluster"
    ? facts?.config["cluster-replica-no-failover"] !== "yes"
    : kind !== "sentinel" || (facts?.info.slave_priority ?? facts?.info.replica_priority) !== "0"

const shardVerdict = (deployment: Deployment, shard: Shard): Verdict => {
  const { primary } = shard
  const working = workingReplicas(deployment, shard)
  if (deployment.kind === "standalone") {
    return primary.facts?.info.role === undefined
      ? flaw(
          "warning",
          "INFO is refused, so the client cannot notice replicas, and will not wait for a failover beyond timeout.total.",
          "Grant +info, or raise timeout.total above the time that a failover takes."
        )
      : flaw(
          "warning",
          "There is no replica, so commands fail whenever the server is away for longer than timeout.total.",
          "Add a replica, with Sentinel or a managed failover, or raise timeout.total above the time that a restart takes."
        )
  }
  if (working.length === 0) {
    const fix = "Add a replica, or mend the link of the one that it has."
    return flaw("problem", "A primary has no working replica, so nothing can take over from it.", fix, [primary])
  }
  if (!working.some((replica) => mayBePromoted(deployment, replica))) {
    const fix =
      deployment.kind === "cluster" ? "Set cluster-replica-no-failover to no." : "Set replica-priority above 0."
    return flaw("problem", "No replica of a primary may be promoted.", fix, working)
  }
  const needed = Math.max(
    ...[primary, ...working].map(({ facts }) => Number(facts?.config["min-replicas-to-write"] ?? 0))
  )
  if (needed >= working.length) {
    const message = `min-replicas-to-write is ${needed}, and a failover leaves ${working.length - 1}: writes are refused until the old primary is back.`
    return flaw("problem", message, `Keep ${counted(needed + 1, "replica")}, or lower min-replicas-to-write.`, [
      primary
    ])
  }
  return { ...ok(`A primary has ${counted(working.length, "working replica")}.`), nodes: [primary.address] }
}

export const checkReplicas: Check = ({ deployment }) =>
  servingShards(deployment).map((shard) => shardVerdict(deployment, shard))

/** Whether enough voters are left to agree on a failover. */
export const checkMajority: Check = ({ deployment }) => {
  const { kind, group } = deployment
  if (group !== undefined) {
    const up = group.sentinels.filter((sentinel) => !isOut(deployment, sentinel)).length
    const needed = Math.max(group.quorum, Math.floor(group.sentinels.length / 2) + 1)
    const state = `A failover needs ${counted(needed, "Sentinel")}, and ${up} of ${group.sentinels.length} are up`
    const fix =
      "Run three or more on separate machines, with a majority as the quorum. SENTINEL RESET forgets those that are gone."
    if (up < needed) return [flaw("problem", `${state}.`, fix)]
    return [up === needed ? flaw("warning", `${state}: none may fail with the primary.`, fix) : ok(`${state}.`)]
  }
  if (kind !== "cluster") return []
  const shards = servingShards(deployment)
  const unserved = slotCount - shards.reduce((sum, { slots = 0 }) => sum + slots, 0)
  const up = shards.filter(({ primary }) => !primary.down).length
  const flaws: Array<Verdict> = []
  if (unserved > 0) {
    flaws.push(
      flaw("problem", `No node serves ${counted(unserved, "slot")}.`, "Assign them, as redis-cli --cluster fix does.")
    )
  }
  if (up - 1 <= shards.length / 2) {
    const message = `With ${up} of ${counted(shards.length, "primary", "primaries")} up, losing one leaves no majority to elect its replica.`
    flaws.push(
      flaw(
        "problem",
        message,
        "Keep three or more primaries with slots running, unless a managed service promotes replicas by itself."
      )
    )
  }
  return flaws
}
