import type { Rules } from "./settings.ts"

/** The timeouts of a step of a command that has already spent so long, or nothing if its time is up. */
export const timeoutsAfter = (
  { totalTimeout, failoverTimeout }: Rules,
  spent: number
): { readonly total: number; readonly failover: number } | undefined => {
  const [total, failover] = [totalTimeout - spent, failoverTimeout - spent]
  // Whatever held it past the total timeout was a failover.
  return failover > 0 ? { total: total > 0 ? total : failover, failover } : undefined
}
