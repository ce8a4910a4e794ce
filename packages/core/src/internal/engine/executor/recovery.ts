import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schedule from "effect/Schedule"
import type { ErrorReply } from "../../ground/protocol/reply.ts"
import type { Rules } from "../../model/policy/settings.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import { withScriptBody } from "../../model/command/scriptBody.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import { endings, type Meaning, meaningOfEnding } from "../../model/failure/table.ts"
import { decide, isResendable, mayHaveRun } from "../../model/failure/verdict.ts"
import { type Confirmers, unconfirmed } from "../confirm/confirmer.ts"
import type { Connection } from "../connection/connection.ts"
import type { Router } from "../router/router.ts"
import type { Fleet } from "../node/node.ts"
import { Budget } from "./budget.ts"
import { extendDeadline, timeoutOf } from "./deadline.ts"
import type { Reporter } from "./reporter.ts"
import { type Handler, Request } from "./request.ts"
import { withSizeHint } from "./sizeLimit.ts"

/** What recovery needs of the executor. */
export interface Dispatcher {
  readonly handler: Handler
  readonly confirmers: Confirmers
  readonly availability: { noteUnanswered(): void }
  readonly runtime: Fleet
  readonly reporter: Reporter
  readonly router: Router
  readonly issued: number
  admit(request: Request): void
  dispatch(request: Request): void
}

const firstPause = 10
const maxPause = 250
const maxRedirectPause = 1000
/** A command that has blocked for this long was being served. */
const servedAfter = 250

const outcomes = { no: "NotExecuted", yes: "Executed", maybe: "Unknown" } as const
const overBudget: Reason = { _tag: "QueueFull", message: "the retry budget is spent" }

const passedOver: Reason = { _tag: "Routing", message: "the server passed it over" }

/** What of a request decides whether it may run again. The class that `once` gives a command is not its own. */
const natureOf = ({ command, once, rules }: Request) => ({
  retry: once ? ("unsafe" as const) : command.retry,
  compound: command.spec.script || command.traits?.members !== undefined,
  once,
  resend: once ? ("none" as const) : rules.resend
})

/** It was written, or has spent its whole time queued behind something that was. */
const isUnanswered = ({ connection, node, phase, deadline, rules }: Request): boolean =>
  connection !== undefined ||
  (phase === "queued" &&
    node?.connection?.isIdle === false &&
    node.connection.progressAt <= deadline - rules.totalTimeout)

/** Finds the meaning of whatever befalls a request, asks for the verdict, and carries it out. */
export class Recovery {
  readonly timers: Timers
  private readonly executor: Dispatcher
  private readonly runtime: Fleet
  private readonly budget: Budget
  /** The latest backoff. Those that one lost connection fails go on in their order, whatever their own delays. */
  private latest: { readonly cause?: Reason | undefined; readonly until: number } = { until: 0 }

  constructor(executor: Dispatcher) {
    this.executor = executor
    this.runtime = executor.runtime
    this.timers = executor.runtime.timers
    this.budget = new Budget(executor.runtime.policy)
  }

  get sharded(): boolean {
    return this.executor.router.sharded
  }

  onTimer(request: Request, now: number): void {
    const { rules, node, phase } = request
    const history = request.remember()
    if (phase === "confirming" && (node!.expectsFailover || now - this.runtime.failoverAt < rules.failoverTimeout)) {
      // A primary that has gone quiet may be replaced, and a new one needs time to get its replicas.
      history.expectFailover()
      history.resumeAt = Infinity
    }
    if (now >= request.deadline) extendDeadline(request, this.executor.router)
    if (phase === "confirming" && now >= Math.min(history.resumeAt, request.deadline)) {
      return this.timeOut(request, this.executor.confirmers.shortfall(request), "Executed")
    }
    if (now >= request.deadline) {
      if (isUnanswered(request) && !request.leases && history.cause === undefined) node?.noteTimeout(now)
      return this.timeOut(request, timeoutOf(request), "NotExecuted")
    }
    if (request.isResting) return now >= history.resumeAt ? this.resume(request, now) : request.rest(history.resumeAt)
    if (rules.hedgeDelay !== Infinity && !history.hedged) this.hedge(request, now)
    // A request with a history sets its timer again when it is written.
    if (request.phase !== "written") return this.timers.arm(request, request.deadline)
    if (now < request.sentAt + rules.attemptTimeout + request.blockTime) return request.arm(request.sentAt)
    if (request.lease === undefined) node?.noteTimeout(now)
    this.executor.availability.noteUnanswered()
    const message = `no reply within the attempt timeout of ${rules.attemptTimeout} ms`
    this.judge(request, { _tag: "Timeout", phase: "attempt", message }, endings.unanswered)
  }

  onLost(request: Request, reason: Reason, connection: Connection | undefined): void {
    const node = request.node!
    const history = request.remember()
    let meaning = meaningOfEnding("unanswered", reason)
    if (node.principal.replicated) history.expectFailover()
    if (request.leases && this.timers.now() - request.sentAt >= servedAfter) {
      request.attempts = 1
      history.startAfresh()
    }
    this.executor.availability.noteUnanswered()
    this.leave(request)
    if (request.isResting) {
      // It has counted this attempt already. Backing off from a node that is gone protects nobody.
      return request.rest(node.isClosed && history.stepping === undefined ? this.timers.now() : history.resumeAt)
    }
    const resendable = isResendable(meaning, natureOf(request))
    if (connection === undefined) {
      return this.judge(
        request,
        resendable ? reason : unconfirmed(`${reason.message} before the replicas had it`),
        meaning
      )
    }
    if (request.size > connection.provenSize) {
      reason = withSizeHint(reason, request.size)
      if (++history.oversized > 1) meaning = { ...meaning, remedy: "none" }
    }
    if (resendable || meaning.remedy === "none" || !node.fence.canTell(connection))
      return this.judge(request, reason, meaning)
    request.inquire()
    node.fence.ask(connection, (read) => {
      if (read === undefined || ((request.endsAt - read) | 0) <= 0) return this.judge(request, reason, meaning)
      history.unknown = false
      this.onPassedOver(request, reason)
    })
  }

  /** It was written or about to be, and is known not to have run. */
  onPassedOver(request: Request, reason: Reason = request.history?.cause ?? passedOver): void {
    request.leaveCarrier()
    request.withdraw()
    request.remember().repeats++
    this.judge(request, reason, endings.passedOver)
  }

  /** A record shows that the attempt whose reply was lost has left no trace. The next is the one that it backed off for. */
  onDropped(request: Request): void {
    request.remember().unknown = false
    request.leaveCarrier()
    request.withdraw()
    this.dispatch(request)
  }

  noteRefusal(connection: Connection): void {
    this.executor.handler.onDisturbance()
    connection.refusals++
  }

  onUnsent(request: Request, reason: Reason): void {
    const meaning = meaningOfEnding("unsent", reason)
    if (request.node?.expectsFailover) request.remember().expectFailover()
    if (request.placement?.node?.isClosed) request.fail(reason)
    else if (reason._tag === "PoolExhausted") this.onTurnedAway(request, reason)
    else if (meaning.remedy === "none" || reason._tag === "ConnectionLost") this.judge(request, reason, meaning)
    else this.onUndialled([request], reason)
  }

  /** A dial has failed for requests that wait for it. */
  onUndialled(requests: ReadonlyArray<Request>, failure: Reason): void {
    // Where there is a topology, a wrong server at an address is a passing thing.
    const final = failure._tag === "Auth" || (failure._tag === "InvalidConfig" && !this.executor.router.discovers)
    const reason: Reason =
      final || failure._tag === "ConnectFailed" ? failure : { _tag: "ConnectFailed", message: failure.message }
    const patient = new Set<Rules>()
    for (const request of requests) {
      if (patient.has(request.rules)) continue
      this.judge(request, reason, endings.undialled)
      if (request.phase === "queued" && request.rules.isData) patient.add(request.rules)
    }
  }

  onTurnedAway(request: Request, reason: Reason): void {
    request.remember().turnedAway++
    this.judge(request, reason, meaningOfEnding("turnedAway", reason))
  }

  onRedirect(request: Request, error: ErrorReply, reason: RedisError.Server, meaning: Meaning): void {
    const { router } = this.executor
    if (request.placement?.lease !== undefined) return request.fail(reason)
    if (router.redirect === undefined) {
      const message = `${reason.message}: the server is a cluster node, so use Cluster.layer from redwheel/cluster`
      return request.fail({ ...reason, message })
    }
    // The router's answers change before those that are in flight come back.
    this.executor.handler.onDisturbance()
    const redirectTo = router.redirect(error, request.node!.principal)
    Object.assign(request.remember(), { redirectTo, asking: error.code === "ASK" })
    this.judge(request, reason, meaning)
  }

  judge(request: Request, reason: Reason, meaning: Meaning): void {
    if (request.isSettled) return
    const { rules, command, placement } = request
    const { reporter } = this.executor
    const history = request.remember()
    const outcome = outcomes[meaning.ran]
    const error = request.error(reason, outcome)
    const nature = natureOf(request)
    const { maxRedirects } = this.runtime.policy.settings.topology
    const verdict = decide(meaning, {
      ...nature,
      hasSource: command.traits?.withBody !== undefined && !request.once,
      mayListen: rules.listens && request.connection !== undefined,
      pinnedTo: placement?.lease ? "connection" : placement?.node && "node",
      maxAttempts: rules.maxAttempts,
      maxRedirects,
      attempts: request.attempts + history.turnedAway,
      redirects: history.redirects,
      repeats: history.repeats,
      listed: () => reporter.isListed(request, error)
    })
    const attemptFailed = verdict === "backOff" || verdict === "wait" || verdict === "stay" || verdict === "fail"
    if (attemptFailed && meaning.remedy !== "redirect" && meaning.remedy !== "requeue") reporter.failed(request, error)
    if (request.isSettled) return
    if (verdict !== "sendScript") history.cause = reason
    if (meaning.slotIsMoving) this.runtime.migrationAt = this.timers.now()
    switch (verdict) {
      case "fail":
        return request.fail(reason, outcome)
      case "listen":
        return this.timers.arm(request, request.deadline)
      case "stay":
        return request.phase === "queued" ? undefined : this.pause(request)
      case "giveUpRouting":
        return request.fail({
          _tag: "Routing",
          message: `more than ${maxRedirects} redirects, the last ${reason.message}`
        })
      case "backOff":
        history.unknown ||= mayHaveRun(meaning, nature)
        // On a shared connection it keeps listening: the late reply is as good as a retry's.
        if (request.lease !== undefined) this.leave(request)
        Object.assign(history, { cost: "budgeted", avoid: request.node })
        return this.backOff(request, error, outcome)
      case "wait":
        reporter.retrying(request, error)
        if (request.isSettled) return
        // The redirects that led here were no loop, and the next attempt may need them again.
        Object.assign(history, { cost: "free", avoid: request.node, redirects: 0 })
        history.expectFailover()
        // The node's gate paces the commands that it stops.
        return request.leases || !request.node!.gate.stops(request) ? this.pause(request) : this.dispatch(request)
      case "again":
        history.cost = "free"
        return this.dispatch(request)
      case "requeue":
        if (meaning.remedy === "repeat") history.cost = "free"
        return this.pause(request)
      case "follow":
      case "followLater":
        request.observer?.onRedirect(reason.message.split(" ")[0], history.redirectTo?.address)
        // Being sent to a node that cannot answer is no loop: the next redirect may name its successor.
        if (history.redirectTo?.isAwaitingSuccessor) history.expectFailover()
        else history.redirects++
        history.cost = "free"
        return verdict === "follow" && history.redirectTo !== undefined
          ? this.dispatch(request)
          : this.pause(request, maxRedirectPause)
      case "sendScript":
        request.command = withScriptBody(command)
        Object.assign(history, { cost: "free", redirectTo: request.node })
        return this.dispatch(request)
    }
  }

  /** Lets go of the attempt's connection. Time spent blocking was the block time's, and not the deadline's. */
  leave(request: Request): void {
    const blocked = Math.min(request.blockTime, this.timers.now() - request.sentAt)
    if (request.lease !== undefined || (request.blockTime > 0 && !request.leases)) request.deadline += blocked
    if (request.lease !== undefined) request.noteBlocked(blocked)
    request.abandon()
  }

  private dispatch(request: Request): void {
    this.executor.handler.onDisturbance()
    this.executor.dispatch(request)
  }

  private timeOut(request: Request, reason: Reason, outcome: RedisError.Outcome): void {
    this.executor.reporter.failed(request, request.error(reason, outcome))
    request.fail(reason, outcome)
  }

  /** Steps the Schedule, which may yet end the request. */
  private backOff(request: Request, error: RedisError, outcome: RedisError.Outcome): void {
    const history = request.remember()
    request.rest(Infinity)
    const stepped = Effect.gen(function* () {
      history.step ??= yield* Schedule.toStep(request.rules.schedule)
      const [, delay] = yield* history.step(yield* Clock.currentTimeMillis, error)
      return Duration.toMillis(delay)
    })
    const fiber = this.runtime.fork(Effect.exit(stepped), request.context)
    history.stepping = fiber
    fiber.addObserver((exit) => {
      if (history.stepping !== fiber) return
      history.stepping = undefined
      const delay = Exit.isSuccess(exit) && Exit.isSuccess(exit.value) ? exit.value.value : Infinity
      const now = this.timers.now()
      if (now + delay >= request.deadline) extendDeadline(request, this.executor.router)
      if (now + delay >= request.deadline) return request.fail(error.reason, outcome)
      this.executor.reporter.retrying(request, error)
      if (request.isSettled) return
      // Each member's own delay would shuffle a pipeline; the reconnect has a backoff of its own.
      // Nor is there anyone to back off from when the node is gone.
      if ((request.batch !== undefined && outcome === "Unknown") || request.node?.isClosed) this.resume(request, now)
      else request.rest(this.inOrder(error.reason, now + delay))
    })
  }

  private inOrder(cause: Reason, until: number): number {
    const { latest } = this
    this.latest = { cause, until: cause === latest.cause ? Math.max(until, latest.until) : until }
    return this.latest.until
  }

  private pause(request: Request, limit: number = maxPause): void {
    const delay = Math.min(limit, firstPause * 2 ** request.remember().pauses++)
    // The members of a pipeline pause alike, and so stay in order.
    request.rest(this.timers.now() + (request.batch ? delay : this.runtime.jitter(delay)))
  }

  private resume(request: Request, now: number): void {
    const history = request.remember()
    if (history.cost === "budgeted") {
      // A pipeline pays, but does not wait: that would shuffle it.
      const behind = request.turn?.waitsFor?.history?.cause === overBudget && request.batch === undefined
      if (behind || (!this.budget.take(now, this.executor.issued) && request.batch === undefined)) {
        history.cause = overBudget
        return this.pause(request)
      }
      history.cost = "attempt"
      if (history.cause === overBudget) history.cause = undefined
    }
    request.withdraw()
    // It was lent a connection just as its time ran out, and has been given more since.
    if (request.lease !== undefined) request.abandon()
    this.executor.dispatch(request)
  }

  /** Sends a slow read to a second node as well. The first answer wins. */
  private hedge(request: Request, now: number): void {
    const history = request.remember()
    history.hedged = true
    // One that must go to the primary has a place in the order there, which its twin would not keep.
    if (request.ordered || request.command.retry !== "read" || request.placement !== undefined || request.blockTime > 0)
      return
    const twin = new Request(this.executor.handler, request.command, request.rules, request.context, (exit) => {
      if (Exit.isSuccess(exit)) request.settle(exit, "Executed")
    })
    Object.assign(twin, { size: request.size, order: request.order, deadline: request.deadline, ordered: false })
    const plan = Object.assign(twin.remember(), { hedged: true, avoid: request.node })
    const target = this.executor.router.route(twin)
    if (target === undefined || "_tag" in target || target === request.node) return
    if (!this.budget.take(now, this.executor.issued)) return
    plan.redirectTo = target
    history.twin = twin
    twin.arm(now)
    this.executor.admit(twin)
  }
}
