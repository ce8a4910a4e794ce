import { type Facts, type Obstacle, type Right, servingShards } from "../deployment.ts"
import { type Check, counted, flaw, ok, perNode, type Verdict } from "../finding.ts"
import { asked } from "./asked.ts"
import { workingReplicas } from "./topology.ts"

const lacking = ({ refused }: Facts, ...needed: ReadonlyArray<Right>): Array<Right> =>
  needed.filter((right) => refused.includes(right))

const grant = (rights: ReadonlyArray<string>, more: string = ""): string => {
  const rules = rights.map((right) =>
    right === "MULTI" ? "+multi +exec" : `+${right.toLowerCase().replace(" ", "|")}`
  )
  return `Run ACL SETUSER <user> ${rules.join(" ")}${more} on every node`
}

const obstacles: Record<Obstacle, readonly [state: string, fix: string]> = {
  OOM: ["is out of memory", "Raise maxmemory, or delete keys."],
  MISCONF: ["cannot save to its disk", "Free the disk or mend its permissions; the server's log says which."],
  NOREPLICAS: ["has fewer replicas than min-replicas-to-write", "Bring the replicas back, or lower that setting."],
  CLUSTERDOWN: ["holds the cluster to be down", "Bring back the failed primaries, and see that every slot is served."],
  LOADING: ["is loading its data", "Run the doctor again when it has finished."],
  BUSY: ["is busy with a script", "Wait for the script, or end it with SCRIPT KILL."],
  silence: [
    "stopped answering, so its rights are unchecked",
    "Look for CLIENT PAUSE, a failover under way or overload, and run the doctor again."
  ]
}

export const checkWrites: Check = ({ deployment }) =>
  perNode(
    deployment,
    ({ obstacle }) =>
      obstacle && flaw("problem", `A node takes no writes: it ${obstacles[obstacle][0]}.`, obstacles[obstacle][1])
  )

export const checkFence: Check = ({ deployment, policy }) => {
  const risk = "a write that was held up on an abandoned connection may land after a later one"
  if (!policy.reconnect.fence) return [flaw("note", `The fence is off, so ${risk}.`, "Set reconnect.fence to true.")]
  return perNode(deployment, (facts) => {
    if (facts.obstacle === "silence") return undefined
    // A client id means something only with the run id that INFO gives.
    const needed = [...lacking(facts, "CLIENT ID", "CLIENT KILL"), ...(facts.info.run_id === undefined ? ["INFO"] : [])]
    if (needed.length > 0) {
      return flaw(
        "problem",
        `Without ${needed.join(", ")} there is no fence, so ${risk}.`,
        `${grant(needed)}. Where that cannot be, as behind a proxy, accept it by setting reconnect.fence to false.`
      )
    }
    const helpful = lacking(facts, "CLIENT INFO", "CLIENT LIST", "MULTI")
    const loss = "a write that never reached the server still ends as Unknown"
    if (helpful.length > 0 && (facts.countsBytes || helpful.includes("CLIENT INFO"))) {
      return flaw(
        "warning",
        `The fence works, but without ${helpful.join(", ")} ${loss}.`,
        `${grant(helpful)}. It helps on servers whose CLIENT INFO has tot-net-in.`
      )
    }
    return facts.countsBytes
      ? ok("The fence works, and can prove that a write never reached the server.")
      : flaw(
          "note",
          `The fence works, but on this version ${loss}.`,
          "Use Redis.once for such writes, or a server whose CLIENT INFO has tot-net-in, such as Valkey 8.1 or Redis 8.6."
        )
  })
}

export const checkOnce: Check = ({ deployment, policy, keyPrefix }) =>
  perNode(deployment, (facts) => {
    if (facts.obstacle === "silence") return undefined
    const needed = lacking(facts, "EVAL", "EVALSHA", "GET", "SET")
    if (needed.length === 0) return ok("Redis.once has its rights.")
    const keys = `${keyPrefix}redwheel:once:*`
    const { once } = asked(policy)
    return flaw(
      once ? "problem" : "warning",
      `${needed.join(", ")} on ${keys} is refused, so ${once ? "writes under retry.once fail" : "Redis.once fails"}.`,
      `${grant(needed, ` ~${keys}`)}${keyPrefix === "" ? ", or give your keyPrefix as --key-prefix" : ""}.`
    )
  })

const syncVerdict = ({ refused, info }: Facts): Verdict | undefined => {
  if (refused.includes("WAITAOF")) {
    return flaw(
      "problem",
      "WAITAOF is refused, so confirm.fsync fails every write.",
      `${grant(["WAITAOF"])}. It needs Redis 7.2 or Valkey.`
    )
  }
  return info.aof_enabled === "0"
    ? flaw("problem", "confirm.fsync is set, but the append-only file is off.", "Set appendonly to yes on every node.")
    : undefined
}

export const checkConfirm: Check = ({ deployment, policy }) => {
  const { confirm, fsync } = asked(policy)
  if (confirm === 0 && !fsync && deployment.kind === "standalone") return []
  const rights = perNode(deployment, (facts) => {
    if (fsync) return syncVerdict(facts)
    return facts.refused.includes("WAIT")
      ? flaw(confirm > 0 ? "problem" : "note", "WAIT is refused, so no write can be confirmed.", `${grant(["WAIT"])}.`)
      : undefined
  })
  if (confirm === 0) {
    const fix = 'Where that matters, set "confirm": { "replicas": 1 }, or use Redis.confirmed.'
    const loss = flaw("note", "A failover can lose the last writes that were acknowledged.", fix)
    return deployment.kind === "standalone" ? rights : [loss, ...rights]
  }
  const counts = servingShards(deployment).flatMap((shard) => {
    // Without INFO, a lone address does not tell of its replicas.
    if (deployment.kind === "standalone" && shard.primary.facts?.info.role === undefined) return []
    const has = workingReplicas(deployment, shard).length
    const state = `confirm.replicas is ${confirm}, and a primary has ${counted(has, "working replica")}`
    const fix = `Keep ${counted(confirm + 1, "replica")}, or lower confirm.replicas.`
    if (has < confirm) return flaw("problem", `${state}: every write fails.`, fix, [shard.primary])
    if (has > confirm) return rights.length > 0 ? [] : ok(`${state}.`)
    return flaw("warning", `${state}: after a failover, writes fail until the old primary is back.`, fix, [
      shard.primary
    ])
  })
  return [...rights, ...counts]
}

export const checkEviction: Check = ({ deployment, policy }) =>
  perNode(deployment, ({ info: { maxmemory, maxmemory_policy: eviction } }) => {
    if (eviction === undefined) {
      return flaw(
        "note",
        "The server does not tell its eviction policy.",
        "Grant +info, or check that maxmemory-policy is noeviction."
      )
    }
    if (eviction === "noeviction" || maxmemory === "0") return ok("The server evicts no keys.")
    return flaw(
      "warning",
      `maxmemory-policy is ${eviction}, so a record of ${asked(policy).once ? "retry.once" : "Redis.once"} can be evicted, which turns a lost reply into Unknown. So can a Lock, which then has two holders.`,
      "Set maxmemory-policy to noeviction, or keep such writes on a server that is not a cache."
    )
  })
