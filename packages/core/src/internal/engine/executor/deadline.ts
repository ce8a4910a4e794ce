import * as Effect from "effect/Effect"
import type { Timers } from "../../ground/wheel/timers.ts"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import type { Rules } from "../../model/policy/settings.ts"
import type { Node } from "../node/node.ts"
import type { Router } from "../router/router.ts"
import type { Request } from "./request.ts"

const hasMetFailover = (request: Request | undefined): boolean =>
  request !== undefined && ((request.history?.failover ?? "none") !== "none" || request.node?.expectsFailover === true)

/** It has let others go first, which may be on another connection or another node. */
const isBehindFailover = ({ turn, node, list }: Request): boolean =>
  hasMetFailover(turn?.waitsFor) ||
  (node !== undefined &&
    list === node.aside &&
    (turn?.leaders.some(hasMetFailover) === true ||
      [node.principal, ...node.principal.siblings.values()].some((other) => other.expectsFailover)))

const awaitsFailover = (request: Request, router: Router): boolean => {
  const { history, node, rules } = request
  if (history?.failover === "expected" || isBehindFailover(request)) return true
  if (request.phase === "parked") return router.primaries().some((primary) => primary.replicated)
  const startedAt = request.deadline - rules.totalTimeout - request.blockTime
  return node !== undefined && (node.expectsFailover || node.principal.outageAt > startedAt)
}

/** Moves the deadline from `timeout.total` to `timeout.failover`, if the request has had to wait for one. */
export const extendDeadline = (request: Request, router: Router): void => {
  const { failoverTimeout, totalTimeout } = request.rules
  if (failoverTimeout <= totalTimeout || request.history?.failover === "applied") return
  if (!awaitsFailover(request, router)) return
  request.remember().failover = "applied"
  request.deadline += failoverTimeout - totalTimeout
}

const timeout = (rules: Rules, limit: "total" | "failover", cause: Reason | undefined, because?: string): Reason => {
  const millis = limit === "total" ? rules.totalTimeout : rules.failoverTimeout
  const problem = cause?.message ?? because
  const message = `the ${limit} timeout of ${millis} ms passed${problem ? `; last problem: ${problem}` : ""}`
  return { _tag: "Timeout", phase: "total", limit, cause, message }
}

export const timeoutOf = ({ node, history, rules }: Request): Reason =>
  timeout(
    rules,
    history?.failover === "applied" ? "failover" : "total",
    node?.obstacle ?? history?.cause,
    node === undefined ? "no node serves it" : undefined
  )

/** Fails at the deadline of a wait for a pooled connection. `limit` is asked when the total timeout has passed. */
export const overdue = (
  timers: Timers,
  node: Node,
  rules: Rules,
  startedAt: number,
  limit: () => number
): Effect.Effect<never, RedisError> =>
  Effect.gen(function* () {
    yield* timers.sleep(startedAt + rules.totalTimeout - timers.now())
    const extended = limit() > rules.totalTimeout
    if (extended) yield* timers.sleep(startedAt + rules.failoverTimeout - timers.now())
    const reason = timeout(rules, extended ? "failover" : "total", node.obstacle, "no pooled connection was ready")
    return yield* redisError(reason, { node: node.address })
  })
