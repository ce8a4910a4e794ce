import type { Reason } from "../../model/errors.ts"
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

export const timeoutOf = ({ node, history, rules }: Request): Reason => {
  const cause = node?.obstacle ?? history?.cause
  const because = cause?.message ?? (node === undefined ? "no node serves it" : undefined)
  const limit = history?.failover === "applied" ? "failover" : "total"
  const millis = limit === "total" ? rules.totalTimeout : rules.failoverTimeout
  const message = `the ${limit} timeout of ${millis} ms passed${because ? `; last problem: ${because}` : ""}`
  return { _tag: "Timeout", phase: "total", limit, cause, message }
}
