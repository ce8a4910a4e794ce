import type { Policy } from "#core/Policy"

/** What a policy asks of the deployment. */
export interface Asked {
  /** How long a command waits for a failover, in milliseconds. */
  readonly failover: number
  readonly once: boolean
  /** How many replicas must have a write. */
  readonly confirm: number
}

export const asked = (policy: Policy, selector?: string): Asked => ({
  failover: Number((selector && policy.commands[selector].timeout?.total) ?? policy.timeout.total),
  once: false,
  confirm: 0
})
