import type { Policy } from "#core/Policy"
import { type Deployment, dataServers, type Facts, type Server } from "./deployment.ts"

/** A `problem` breaks the promise. A `warning` weakens it, or could not be checked. A `note` is a choice to know of. */
export type Level = "ok" | "note" | "warning" | "problem"

export type Topic =
  | "connection"
  | "addresses"
  | "writes"
  | "replicas"
  | "failover"
  | "fence"
  | "once"
  | "confirm"
  | "eviction"
  | "idle"
  | "round-trip"
  | "policy"

export interface Verdict {
  readonly level: Level
  readonly message: string
  /** Everything but `ok` has one. */
  readonly fix: string | null
  /** The nodes that it is about, unless that is the deployment as a whole. */
  readonly nodes: ReadonlyArray<string>
}

export interface Finding extends Verdict {
  readonly topic: Topic
}

export interface Subject {
  readonly deployment: Deployment
  readonly policy: Policy
  readonly keyPrefix: string
}

export type Check = (subject: Subject) => ReadonlyArray<Verdict>

export const ok = (message: string): Verdict => ({ level: "ok", message, fix: null, nodes: [] })

export const flaw = (
  level: Exclude<Level, "ok">,
  message: string,
  fix: string,
  servers: ReadonlyArray<Server> = []
): Verdict => ({ level, message, fix, nodes: servers.map(({ address }) => address) })

/** Judges each data node that answered. */
export const perNode = (deployment: Deployment, judge: (facts: Facts) => Verdict | undefined): Array<Verdict> =>
  dataServers(deployment).flatMap((server) => {
    const verdict = server.facts && judge(server.facts)
    return verdict === undefined ? [] : { ...verdict, nodes: [server.address] }
  })

/** Says once what holds for several nodes. */
export const merged = (verdicts: ReadonlyArray<Verdict>): Array<Verdict> => {
  const byMessage = new Map<string, Verdict>()
  for (const verdict of verdicts) {
    const earlier = byMessage.get(verdict.message)?.nodes ?? []
    byMessage.set(verdict.message, { ...verdict, nodes: [...earlier, ...verdict.nodes] })
  }
  return [...byMessage.values()]
}

export const timeText = (millis: number): string => {
  if (millis === Infinity) return "unlimited"
  return millis < 1000 ? `${Number(millis.toPrecision(3))} ms` : `${Number((millis / 1000).toFixed(1))} s`
}

export const counted = (count: number, noun: string, plural: string = `${noun}s`): string =>
  `${count} ${count === 1 ? noun : plural}`
