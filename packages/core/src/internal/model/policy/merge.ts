import * as Predicate from "effect/Predicate"
import type { Input } from "./model.ts"

type Tree = Readonly<Record<string, unknown>>

const branch = (value: unknown): Tree => (Predicate.isObject(value) ? value : {})

/**
 * A level that says how to back off, or what to retry, also sets aside what the levels below it said of that.
 * One that sets a timeout means it as a hard bound, unless it also sets what would extend it.
 */
const supersede = (under: Tree, over: Tree): Record<string, unknown> => {
  const result = { ...under }
  if (over.backoff !== undefined && "schedule" in result) delete result.schedule
  if (over.total !== undefined && "failover" in result) result.failover = over.total
  if (over.attempt !== undefined && "listen" in result) result.listen = false
  if (over.on !== undefined) {
    const replaced = Object.entries(branch(over.on)).filter(([, list]) => list !== undefined)
    result.alsoOn = { ...branch(under.alsoOn), ...Object.fromEntries(replaced.map(([key]) => [key, []])) }
  }
  return result
}

const mergeTrees = (under: Tree, over: Tree, extendLists: boolean): Tree => {
  const result = supersede(under, over)
  for (const [key, value] of Object.entries(over)) {
    if (value === undefined || key === "$schema") continue
    const old = result[key]
    if (extendLists && Array.isArray(old) && Array.isArray(value)) result[key] = [...new Set([...old, ...value])]
    else if (key === "schedule" || !Predicate.isObject(value)) result[key] = value
    else result[key] = mergeTrees(branch(old), value, key === "alsoOn")
  }
  return result
}

/** Lays one level of precedence over another. `over` must have come through its Schema, so that times are numbers. */
export const overlay = <T extends Input>(under: T, over: Input): T =>
  mergeTrees(under as Tree, over as Tree, false) as T
