import * as Effect from "effect/Effect"
import * as Policy from "#core/Policy"
import { dataServers, type Deployment } from "../deployment.ts"
import { type Check, flaw, ok, perNode, timeText, type Verdict } from "../finding.ts"
import { forEntry, patienceOf } from "./asked.ts"

const stockNodeTimeout = 15_000

/** The election, and the news reaching the client. */
const election = 3000

interface Estimate {
  readonly millis: number
  readonly setting: string
  readonly value: number
  readonly isAssumed: boolean
}

const estimateOf = (deployment: Deployment): Estimate | undefined => {
  if (deployment.group !== undefined) {
    const value = deployment.group.downAfter
    return { millis: value + election, setting: "down-after-milliseconds", value, isAssumed: false }
  }
  if (deployment.kind !== "cluster") return undefined
  const timeouts = dataServers(deployment).flatMap(({ facts }) => facts?.config["cluster-node-timeout"] ?? [])
  const value = timeouts.length === 0 ? stockNodeTimeout : Math.max(...timeouts.map(Number))
  // The timeout runs from the first unanswered ping, which may be sent half a timeout after the failure.
  return { millis: 1.5 * value + election, setting: "cluster-node-timeout", value, isAssumed: timeouts.length === 0 }
}

export const checkFailoverTime: Check = ({ deployment, policy }) => {
  const limits = [
    ["timeout.failover", patienceOf(policy)],
    ["reconnect.giveUpAfter", policy.reconnect.giveUpAfter]
  ] as const
  const [limit, patience] = limits[limits[1][1] < limits[0][1] ? 1 : 0]
  const waits = `commands wait ${patience === Infinity ? "without limit" : timeText(patience)} (${limit})`
  const estimate = estimateOf(deployment)
  if (estimate === undefined) {
    const fix = "Check that whatever promotes a replica, such as your provider, takes less than that."
    return deployment.kind === "standalone"
      ? []
      : [flaw("note", `These servers do not fail over by themselves; ${waits}.`, fix)]
  }

  const { millis, setting, value, isAssumed } = estimate
  const message = `A failover takes up to about ${timeText(millis)} (${setting} ${isAssumed ? "is taken to be" : "is"} ${timeText(value)}), and ${waits}.`
  const raise = `Set ${limit} to "${Math.ceil((millis * 1.25) / 1000)}s" or more, or lower ${setting}.`
  const verdicts: Array<Verdict> = []
  if (patience < millis) verdicts.push(flaw("problem", message, raise))
  else if (isAssumed)
    verdicts.push(
      flaw("warning", message, `CONFIG GET is refused: grant +config|get for this check, or look up ${setting}.`)
    )
  else verdicts.push(ok(message))

  const hasty = Object.keys(policy.commands).filter((selector) => patienceOf(forEntry(policy, selector)) < millis)
  if (patience >= millis && hasty.length > 0) {
    const fix = "If they should wait too, set timeout.failover in their entries of commands."
    verdicts.push(flaw("warning", `Commands of ${hasty.join(", ")} give up before a failover is over.`, fix))
  }
  if (policy.breaker.enabled) {
    const fix = "If they should wait, set breaker.enabled to false."
    verdicts.push(flaw("warning", "The circuit breaker fails commands at once while a primary is away.", fix))
  }
  return verdicts
}

export const checkIdleTimeouts: Check = ({ deployment, policy }) => {
  const { idlePing } = policy.health
  const pings =
    idlePing === Infinity ? "the client never pings one" : `the client pings one after ${timeText(idlePing)}`
  return perNode(deployment, ({ config }) => {
    const timeout = Number(config.timeout) * 1000
    if (timeout > 0) {
      const message = `The server closes a connection that is idle for ${timeText(timeout)}, and ${pings}`
      const fix = `Set health.idlePing to "${timeout / 2000}s", or the server's timeout to 0.`
      return idlePing < timeout
        ? ok(`${message}.`)
        : flaw("warning", `${message}: a write that meets the closing may end as Unknown.`, fix)
    }
    const fix = "Keep health.idlePing below the idle timeouts of the server and of any load balancer or NAT on the way."
    if (Number.isNaN(timeout))
      return flaw("note", `The server does not tell when it closes an idle connection; ${pings}.`, fix)
    const message = `The server keeps an idle connection open, and ${pings}.`
    return idlePing === Infinity ? flaw("note", message, fix) : ok(message)
  })
}

/** TCP, TLS and the handshake. */
const tripsToConnect = 5

export const checkRoundTrip: Check = ({ deployment, policy }) => {
  const timed = dataServers(deployment).filter(({ facts }) => facts !== undefined)
  const mute = timed.filter(({ facts }) => facts?.roundTrip === undefined)
  if (mute.length > 0) {
    return [
      flaw(
        "problem",
        "A node takes connections but does not answer PING.",
        "Look for a long script, CLIENT PAUSE or overload.",
        mute
      )
    ]
  }
  const [slowest] = timed.sort((a, b) => b.facts!.roundTrip! - a.facts!.roundTrip!)
  const trip = slowest?.facts?.roundTrip
  if (trip === undefined) return []
  const needs = [
    ["timeout.attempt", policy.timeout.attempt, trip],
    ["timeout.total", policy.timeout.total, trip],
    ["health.silence", policy.health.silence, trip],
    ["timeout.connect", policy.timeout.connect, trip * tripsToConnect]
  ] as const
  const measured = `The slowest round trip is ${timeText(trip)}`
  const flaws = needs.flatMap(([setting, limit, need]) => {
    if (limit >= 3 * need) return []
    const fix = `Set ${setting} to "${Math.ceil(5 * need)}ms" or more, or run nearer to the servers.`
    return flaw(limit <= need ? "problem" : "warning", `${measured}, and ${setting} is only ${timeText(limit)}.`, fix, [
      slowest
    ])
  })
  return flaws.length > 0 ? flaws : [ok(`${measured}.`)]
}

export const checkPolicy: Check = ({ policy }) =>
  Effect.runSync(Policy.explain(policy)).warnings.map(({ path, message }) =>
    flaw("warning", `${path} ${message}.`, `Change ${path} in the policy file.`)
  )
