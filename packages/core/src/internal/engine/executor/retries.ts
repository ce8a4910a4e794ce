import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schedule from "effect/Schedule"
import type { Reason, RedisError } from "../../model/errors.ts"
import { mentions, withScriptBody } from "../../model/command/scriptBody.ts"
import { connectionLost } from "../connection/connection.ts"
import { turnsAway } from "../connection/handshake.ts"
import { isNodeRefusal } from "../node/gate.ts"
import type { ErrorReply } from "../../ground/protocol/reply.ts"
import { serverReason } from "../../model/serverError.ts"
import type { Runtime } from "../runtime.ts"
import { Budget } from "./budget.ts"
import type { Executor } from "./executor.ts"
import { behindAbort, confirm, judge, mayHavePublished, mayResend } from "./refusal.ts"
import { Request } from "./request.ts"

/** Redirects that are followed at once. More suggest that the nodes disagree, and need time. */
const promptRedirects = 2
const firstPause = 10
const maxPause = 250
const maxRedirectPause = 1000

const overBudget: Reason = { _tag: "QueueFull", message: "the retry budget is spent" }

const isHopeless = (reason: Reason): boolean =>
  reason._tag === "Closed" || reason._tag === "GaveUp" || (reason._tag === "Protocol" && reason.limit !== undefined)

/** Every decision to try a command again, for every topology. */
export class Retries {
  private readonly executor: Executor
  private readonly runtime: Runtime
  private readonly budget: Budget

  constructor(executor: Executor, runtime: Runtime) {
    this.executor = executor
    this.runtime = runtime
    this.budget = new Budget(runtime.policy)
  }

  onTimer(request: Request, now: number): void {
    const { rules, recovery, node } = request
    if (recovery?.overtaken && recovery.cause !== undefined) return request.fail(recovery.cause)
    if (now >= request.deadline) {
      if (request.connection !== undefined && !request.leases && recovery?.cause === undefined) node?.noteTimeout(now)
      return this.timeOut(request)
    }
    if (request.list === this.executor.resting) {
      const resumeAt = recovery?.resumeAt ?? Infinity
      return now >= resumeAt ? this.resume(request, now) : this.rest(request, resumeAt)
    }
    if (rules.hedgeDelay !== Infinity && recovery?.hedged !== true) this.hedge(request, now)
    if (request.connection === undefined) {
      request.recover().armOnWrite = true
      return this.runtime.timers.arm(request, request.deadline)
    }
    if (now < request.sentAt + rules.attemptTimeout + request.blockTime) return request.arm(request.sentAt)
    if (request.lease === undefined) node?.noteTimeout(now)
    // On a shared connection the request keeps listening: the late reply is as good as a retry's.
    else this.leave(request)
    const message = `no reply within the attempt timeout of ${rules.attemptTimeout} ms`
    this.afterAttempt(request, { _tag: "Timeout", phase: "attempt", message }, "Unknown")
  }

  onLost(request: Request, reason: Reason): void {
    request.recover().unknown = true
    this.leave(request)
    if (request.list !== this.executor.resting) return this.afterAttempt(request, reason, "Unknown")
    // A resting request has counted this attempt already. Backing off from a node that is gone protects nobody.
    if (request.node?.isClosed && request.helper === undefined) this.rest(request, this.runtime.timers.now())
  }

  onUnsent(request: Request, reason: Reason): void {
    request.withdraw()
    request.abandon()
    const { placement } = request
    const final = placement?.lease !== undefined || placement?.node?.isClosed === true
    if (final || isHopeless(reason)) return request.fail(reason)
    if (reason._tag === "PoolExhausted") return this.onTurnedAway(request, reason)
    request.recover().cause = reason
    this.pause(request)
  }

  onTurnedAway(request: Request, reason: Reason): void {
    request.recover().turnedAway++
    this.afterAttempt(request, reason, "NotExecuted")
  }

  onErrorReply(request: Request, reply: ErrorReply): void {
    const { command } = request
    const recovery = request.recover()
    const connection = (request.placement?.lease ?? request.node)?.connection
    request.withdraw()
    this.leave(request)
    if (turnsAway(reply) && connection?.receivers.head === 1) {
      // Only a connection without a handshake gets this far. It has not been served, so the backoff must go on growing.
      const reason = serverReason(reply, [])
      recovery.free = true
      connection.heard = false
      connection.destroy(connectionLost(`the server turned the connection away with ${reason.message}`))
      return this.onUnsent(request, reason)
    }
    if (mayHavePublished(reply, command)) {
      request.node?.noteDemoted()
      return this.onError(request, reply, false)
    }
    if (command.traits?.members !== undefined) {
      return this.onError(request, behindAbort(reply, recovery.earlyError), recovery.multi !== "ranAlone")
    }
    const verdict = judge(reply, command, this.executor.router.sharded)
    if (verdict !== "doubtful") return this.onError(request, reply, verdict === "refused")

    const unknownBefore = recovery.unknown
    recovery.unknown = true
    this.rest(request, Infinity)
    confirm(reply, connection, (confirmed) => {
      if (request.sink === undefined) return
      // Unconfirmed, it was the script's own error, or else the server's state has just changed.
      if (confirmed || mentions(command, reply.code)) recovery.unknown = unknownBefore
      request.withdraw()
      this.onError(request, reply, confirmed)
    })
  }

  private onError(request: Request, error: ErrorReply, refused: boolean): void {
    const { command } = request
    const node = request.node!
    const recovery = request.recover()
    const reason = serverReason(error, command.traits?.members?.flatMap((member) => member.frame) ?? command.frame)
    if (refused && isNodeRefusal(reason)) node.noteRefusal(request, reason)
    else node.noteAnswer(request)
    if (request.sink === undefined) return
    if (!refused) return this.afterAttempt(request, reason, "Executed")
    if (error.code === "NOSCRIPT" && command.traits?.withBody !== undefined) {
      request.command = withScriptBody(command)
      recovery.free = true
      recovery.redirectTo = node
      return this.executor.dispatch(request)
    }
    if (request.placement?.lease !== undefined) return request.fail(reason)
    if (error.code === "MOVED" || error.code === "ASK") return this.redirect(request, error, reason)
    // A blocked client is woken with this when its server becomes a replica, or by us when its node leaves.
    const demoted = error.code === "UNBLOCKED" && (node.isLeaving || error.message.includes("instance state changed"))
    if (demoted && !node.isLeaving) node.noteDemoted()
    if (demoted || isNodeRefusal(reason) || error.code === "TRYAGAIN" || error.code === "CLUSTERDOWN") {
      return this.waitOut(request, reason, demoted)
    }
    this.afterAttempt(request, reason, "NotExecuted")
  }

  /** Lets go of the attempt's connection. Time spent blocking was not the deadline's. */
  private leave(request: Request): void {
    if (request.blockTime > 0)
      request.deadline += Math.min(request.blockTime, this.runtime.timers.now() - request.sentAt)
    request.abandon()
  }

  private timeOut(request: Request): void {
    const { node, recovery, rules } = request
    const cause = node?.obstacle ?? recovery?.cause
    const because = cause?.message ?? (node === undefined ? "no node serves it" : undefined)
    const message = `the total timeout of ${rules.totalTimeout} ms passed${because ? `; last problem: ${because}` : ""}`
    const reason: Reason = { _tag: "Timeout", phase: "total", cause, message }
    this.report(request, request.error(reason, "NotExecuted"))
    request.fail(reason)
  }

  /** Tells the policy's hook, which cannot hold the command up. */
  private report(request: Request, error: RedisError): void {
    const { onFailure } = request.rules
    if (onFailure === undefined) return
    const count = ++request.recover().failures
    const hook = Effect.catchCause(
      Effect.suspend(() => onFailure(error, count)),
      (cause) => (Cause.hasInterruptsOnly(cause) ? Effect.void : Effect.logWarning("retry.onFailure failed", cause))
    )
    this.runtime.fork(hook, request.context)
  }

  private wants(request: Request, error: RedisError): boolean {
    try {
      return request.rules.retries(error)
    } catch (defect) {
      this.runtime.fork(Effect.logWarning("retry.when threw, so the command is not retried", defect), request.context)
      return false
    }
  }

  private announce(request: Request, error: RedisError): void {
    request.observer?.onRetry(error.reason)
    this.executor.log.retrying(error, request.context)
    const { command = "", node = "", attempts, reason } = error
    this.runtime.emit({ _tag: "Retried", command, node, attempts, reason })
  }

  /** An attempt has failed: steps the Schedule, unless the rules or safety forbid another. */
  private afterAttempt(request: Request, reason: Reason, outcome: RedisError.Outcome): void {
    if (request.sink === undefined) return
    const { rules, command } = request
    const error = request.error(reason, outcome)
    // A command that answers with an error has changed nothing; a script or a broken transaction may have.
    const compound = (command.spec.script && command.traits?.once !== true) || command.traits?.members !== undefined
    const mayHaveRun = outcome === "Unknown" || (outcome === "Executed" && compound)
    const again =
      request.attempts + (request.recovery?.turnedAway ?? 0) < rules.maxAttempts &&
      request.placement?.lease === undefined &&
      !isHopeless(reason) &&
      (!mayHaveRun || command.traits?.once === true || mayResend(command.retry, rules.resend)) &&
      this.wants(request, error)
    this.report(request, error)
    if (!again || request.sink === undefined) return request.fail(reason, outcome)

    const recovery = request.recover()
    if (outcome === "Executed" && mayHaveRun) recovery.unknown = true
    recovery.cause = reason
    recovery.avoid = request.node
    recovery.needsBudget = true
    this.rest(request, Infinity)
    const stepped = Effect.gen(function* () {
      recovery.step ??= yield* Schedule.toStep(rules.schedule)
      const [, delay] = yield* recovery.step(yield* Clock.currentTimeMillis, error)
      return Duration.toMillis(delay)
    })
    const fiber = this.runtime.fork(Effect.exit(stepped), request.context)
    request.helper = fiber
    fiber.addObserver((exit) => {
      if (request.helper !== fiber) return
      request.helper = undefined
      const delay = Exit.isSuccess(exit) && Exit.isSuccess(exit.value) ? exit.value.value : Infinity
      const now = this.runtime.timers.now()
      if (now + delay >= request.deadline) return request.fail(reason, outcome)
      this.announce(request, error)
      if (request.sink === undefined) return
      // Each member's own delay would shuffle a pipeline; the reconnect has a backoff of its own.
      // Nor is there anyone to back off from when the node is gone.
      if ((request.batch !== undefined && outcome === "Unknown") || request.node?.isClosed) this.resume(request, now)
      else this.rest(request, now + delay)
    })
  }

  /** The node will not run the command yet. Waiting for that spends the deadline, not attempts. */
  private waitOut(request: Request, reason: RedisError.Server, always: boolean): void {
    const error = request.error(reason, "NotExecuted")
    const again = request.rules.maxAttempts > 1 && (always || this.wants(request, error))
    this.report(request, error)
    if (!again) return request.fail(reason)
    this.announce(request, error)
    if (request.sink === undefined) return
    const recovery = request.recover()
    recovery.free = true
    recovery.cause = reason
    recovery.avoid = request.node
    // The node's gate paces the commands that it stops.
    if (request.leases || !request.node!.gate.stops(request)) this.pause(request)
    else this.executor.dispatch(request)
  }

  private redirect(request: Request, error: ErrorReply, reason: RedisError.Server): void {
    const { router } = this.executor
    if (router.redirect === undefined) {
      const message = `${reason.message}: the server is a cluster node, so use Cluster.layer from redwheel/cluster`
      return request.fail({ ...reason, message })
    }
    const target = router.redirect(error, request.node!.principal)
    if (request.placement?.node !== undefined) return request.fail(reason)
    const recovery = request.recover()
    const { maxRedirects } = this.runtime.policy.settings.topology
    if (++recovery.redirects > maxRedirects) {
      return request.fail({
        _tag: "Routing",
        message: `more than ${maxRedirects} redirects, the last ${reason.message}`
      })
    }
    request.observer?.onRedirect(error.code, target?.address)
    recovery.free = true
    recovery.cause = reason
    recovery.redirectTo = target
    recovery.asking = error.code === "ASK"
    if (target !== undefined && recovery.redirects <= promptRedirects) this.executor.dispatch(request)
    else this.pause(request, maxRedirectPause)
  }

  private pause(request: Request, limit: number = maxPause): void {
    const delay = Math.min(limit, firstPause * 2 ** request.recover().pauses++)
    // The members of a pipeline pause alike, and so stay in order.
    this.rest(request, this.runtime.timers.now() + (request.batch ? delay : this.runtime.jitter(delay)))
  }

  private rest(request: Request, until: number): void {
    if (request.sink === undefined) return
    request.recover().resumeAt = until
    if (request.list === undefined) this.executor.resting.add(request)
    this.runtime.timers.arm(request, Math.min(until, request.deadline))
  }

  private resume(request: Request, now: number): void {
    const recovery = request.recover()
    // A pipeline pays, but does not wait: that would shuffle it.
    if (recovery.needsBudget && !this.budget.take(now, this.executor.issued) && request.batch === undefined) {
      recovery.cause = overBudget
      return this.pause(request)
    }
    recovery.needsBudget = false
    request.withdraw()
    this.executor.dispatch(request)
  }

  /** Sends a slow read to a second node as well. The first answer wins. */
  private hedge(request: Request, now: number): void {
    const recovery = request.recover()
    recovery.hedged = true
    if (request.command.retry !== "read" || request.placement !== undefined || request.blockTime > 0) return
    const twin = new Request(this.executor, request.command, request.rules, request.context, (exit) => {
      if (Exit.isSuccess(exit)) request.settle(exit, "Executed")
    })
    Object.assign(twin, { size: request.size, order: request.order, deadline: request.deadline })
    const plan = Object.assign(twin.recover(), { hedged: true, avoid: request.node })
    const target = this.executor.router.route(twin)
    if (target === undefined || "_tag" in target || target === request.node) return
    if (!this.budget.take(now, this.executor.issued)) return
    plan.redirectTo = target
    recovery.twin = twin
    this.executor.admit(twin, now)
  }
}
