import type { RedisError } from "#core/RedisError"
import { checkConfirm, checkEviction, checkFence, checkOnce, checkWrites } from "./checks/delivery.ts"
import { checkFailoverTime, checkIdleTimeouts, checkPolicy, checkRoundTrip } from "./checks/timing.ts"
import { checkAddresses, checkMajority, checkReplicas } from "./checks/topology.ts"
import type { Deployment, Server } from "./deployment.ts"
import { type Check, type Finding, flaw, merged, type Subject, type Topic } from "./finding.ts"

export interface NodeReport {
  readonly address: string
  readonly role: Server["role"]
  /** A replica's primary. */
  readonly primary: string | null
  readonly slots: number | null
  readonly state: "up" | "down" | "unreachable"
  /** Such as `Valkey 8.1.1`. */
  readonly version: string | null
  readonly roundTripMillis: number | null
}

/** What `--json` prints. Scripts read it, so members are only ever added. */
export interface Report {
  readonly format: 1
  /** No finding is a problem. */
  readonly holds: boolean
  readonly kind: Deployment["kind"] | null
  /** The name that Sentinels know the primary by. */
  readonly name: string | null
  readonly nodes: ReadonlyArray<NodeReport>
  readonly findings: ReadonlyArray<Finding>
}

const checks: ReadonlyArray<readonly [Topic, Check]> = [
  ["addresses", checkAddresses],
  ["writes", checkWrites],
  ["replicas", checkReplicas],
  ["failover", checkMajority],
  ["failover", checkFailoverTime],
  ["fence", checkFence],
  ["once", checkOnce],
  ["confirm", checkConfirm],
  ["eviction", checkEviction],
  ["idle", checkIdleTimeouts],
  ["round-trip", checkRoundTrip],
  ["policy", checkPolicy]
]

const nodeReport = ({ address, role, down, facts }: Server): NodeReport => {
  // Valkey also claims a Redis version.
  const { valkey_version: valkey, redis_version: redis } = facts?.info ?? {}
  return {
    address,
    role,
    primary: null,
    slots: null,
    state: down ? "down" : facts === undefined ? "unreachable" : "up",
    version: valkey ? `Valkey ${valkey}` : redis ? `Redis ${redis}` : null,
    roundTripMillis: facts?.roundTrip === undefined ? null : Number(facts.roundTrip.toFixed(3))
  }
}

export const reportOn = (subject: Subject): Report => {
  const { kind, shards, group } = subject.deployment
  const findings = checks.flatMap(([topic, check]) => merged(check(subject)).map((verdict) => ({ topic, ...verdict })))
  const nodes = shards.flatMap(({ primary, replicas, slots = null }) => [
    { ...nodeReport(primary), slots },
    ...replicas.map((replica) => ({ ...nodeReport(replica), primary: primary.address }))
  ])
  return {
    format: 1,
    holds: findings.every(({ level }) => level !== "problem"),
    kind,
    name: group?.name ?? null,
    nodes: [...(group?.sentinels.map(nodeReport) ?? []), ...nodes],
    findings
  }
}

const fixFor = ({ reason, command = "" }: RedisError): string => {
  if (reason._tag === "Auth") return "Put the credentials in the URL, or give --username and REDIS_PASSWORD."
  if (reason._tag === "Server" && reason.code === "NOPERM") {
    const rules = command.startsWith("CLUSTER")
      ? "+cluster|shards +cluster|slots +cluster|info"
      : "+sentinel|masters +sentinel|replicas +sentinel|sentinels"
    return `Grant ${rules}, so that the nodes can be found.`
  }
  if (/tls\.\w+/.test(reason.message)) return "Here those options are --ca, --cert, --key, --servername and --insecure."
  return "Mend that, and run the doctor again: nothing else could be checked."
}

/** For a deployment that could not be entered, or would not list its nodes. */
export const reportOfFailure = (error: RedisError): Report => {
  const nodes = error.node === undefined ? [] : [error.node]
  const finding: Finding = { topic: "connection", ...flaw("problem", `${error.reason.message}.`, fixFor(error)), nodes }
  return { format: 1, holds: false, kind: null, name: null, nodes: [], findings: [finding] }
}
