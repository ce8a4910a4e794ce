import * as Policy from "#core/Policy"

/** What a policy asks of the deployment, for any command at all. */
export interface Asked {
  readonly once: boolean
  /** How many replicas must have a write. */
  readonly confirm: number
  /** A write must be on disk. */
  readonly fsync: boolean
}

/** How long a command waits for a failover, in milliseconds. */
export const patienceOf = ({ timeout }: Policy.Policy): number => Math.max(timeout.total, timeout.failover ?? 0)

/** The policy of the commands that one entry of `commands` covers. */
export const forEntry = (policy: Policy.Policy, selector: string): Policy.Policy =>
  Policy.makeUnsafe(policy, policy.commands[selector])

export const asked = (policy: Policy.Policy): Asked => {
  const all = [policy, ...Object.keys(policy.commands).map((selector) => forEntry(policy, selector))]
  return {
    once: all.some(({ retry }) => retry.once),
    confirm: Math.max(...all.map(({ confirm }) => confirm?.replicas ?? 0)),
    fsync: all.some(({ confirm }) => confirm?.fsync)
  }
}
