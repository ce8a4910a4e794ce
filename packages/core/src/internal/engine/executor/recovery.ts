import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schedule from "effect/Schedule"
import { ErrorReply } from "../../ground/protocol/reply.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import { mentions, withScriptBody } from "../../model/command/scriptBody.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import { judgeScript } from "../../model/failure/scripts.ts"
import { endings, type Meaning, meaningOfEnding, meaningOfReply } from "../../model/failure/table.ts"
import { decide, mayHaveRun } from "../../model/failure/verdict.ts"
import { serverReason } from "../../model/serverError.ts"
import { type Connection, connectionLost } from "../connection/connection.ts"
import type { Router } from "../router/router.ts"
import type { Runtime } from "../runtime.ts"
import { Budget } from "./budget.ts"
import type { Reporter } from "./reporter.ts"
import { type Handler, Request } from "./request.ts"

/** What recovery needs of the executor. */
export interface Dispatcher extends Pick<Handler, "onSettled"> {
  readonly runtime: Runtime
  readonly reporter: Reporter
  readonly router: Router
  readonly issued: number
  admit(request: Request, now: number): void
  dispatch(request: Request): void
}

const firstPause = 10
const maxPause = 250
const maxRedirectPause = 1000

const outcomes = { no: "NotExecuted", yes: "Executed", maybe: "Unknown" } as const
const overBudget: Reason = { _tag: "QueueFull", message: "the retry budget is spent" }

/** The error behind EXECABORT: the first that a queued command got, or the one that EXEC quotes. */
const behindAbort = (error: ErrorReply, early: ErrorReply | undefined): ErrorReply => {
  const quoted = /^EXECABORT Transaction discarded because of: (.*)$/s.exec(error.message)
  return early ?? (quoted === null ? error : new ErrorReply(quoted[1]))
}

/** Asks the server whether it is in the state that the error names. */
const confirm = (error: ErrorReply, over: Connection | undefined, done: (confirmed: boolean) => void): void => {
  if (over === undefined) return done(false)
  over.send([error.code === "READONLY" ? "ROLE" : "DBSIZE"], (reply) => {
    const role = Array.isArray(reply) ? reply[0] : reply instanceof ErrorReply ? over.facts.role : "master"
    done(error.code === "READONLY" ? role !== "master" : reply instanceof ErrorReply && reply.code === error.code)
  })
}

/** Finds the meaning of whatever befalls a request, asks for the verdict, and carries it out. */
export class Recovery implements Handler {
  readonly timers: Timers
  readonly onSettled: Handler["onSettled"]
  private readonly executor: Dispatcher
  private readonly runtime: Runtime
  private readonly budget: Budget

  constructor(executor: Dispatcher) {
    this.executor = executor
    this.runtime = executor.runtime
    this.timers = executor.runtime.timers
    this.onSettled = executor.onSettled.bind(executor)
    this.budget = new Budget(executor.runtime.policy)
  }

  onTimer(request: Request, now: number): void {
    const { rules, history, node } = request
    if (history?.overtaken && history.cause !== undefined) return request.fail(history.cause)
    if (now >= request.deadline) {
      if (request.connection !== undefined && !request.leases && history?.cause === undefined) node?.noteTimeout(now)
      return this.timeOut(request)
    }
    if (request.isResting) return now >= history!.resumeAt ? this.resume(request, now) : request.rest(history!.resumeAt)
    if (rules.hedgeDelay !== Infinity && history?.hedged !== true) this.hedge(request, now)
    if (request.phase !== "written") {
      // A request with a history sets its timer again when it is written.
      request.remember()
      return this.timers.arm(request, request.deadline)
    }
    if (now < request.sentAt + rules.attemptTimeout + request.blockTime) return request.arm(request.sentAt)
    if (request.lease === undefined) node?.noteTimeout(now)
    // On a shared connection the request keeps listening: the late reply is as good as a retry's.
    else this.leave(request)
    const message = `no reply within the attempt timeout of ${rules.attemptTimeout} ms`
    this.judge(request, { _tag: "Timeout", phase: "attempt", message }, endings.unanswered)
  }

  onLost(request: Request, reason: Reason): void {
    this.leave(request)
    if (!request.isResting) return this.judge(request, reason, meaningOfEnding("unanswered", reason))
    // A resting request has counted this attempt already. Backing off from a node that is gone protects nobody.
    if (request.node?.isClosed && request.history?.stepping === undefined) request.rest(this.timers.now())
  }

  onUnsent(request: Request, reason: Reason): void {
    if (request.placement?.node?.isClosed) request.fail(reason)
    else if (reason._tag === "PoolExhausted") this.onTurnedAway(request, reason)
    else this.judge(request, reason, meaningOfEnding("unsent", reason))
  }

  onTurnedAway(request: Request, reason: Reason): void {
    request.remember().turnedAway++
    this.judge(request, reason, meaningOfEnding("turnedAway", reason))
  }

  onErrorReply(request: Request, reply: ErrorReply): void {
    const { command } = request
    const history = request.remember()
    const connection = (request.placement?.lease ?? request.node)?.connection
    const meaning = meaningOfReply(reply)
    request.withdraw()
    this.leave(request)
    if (meaning.node === "full") {
      // Only a connection without a handshake is turned away this late, by the first reply that it gets.
      if (connection?.receivers.head !== 1) return this.onError(request, reply, false)
      const reason = serverReason(reply, [])
      history.cost = "free"
      // It has not been served, so the backoff must go on growing.
      connection.heard = false
      connection.destroy(connectionLost(`the server turned the connection away with ${reason.message}`))
      return this.onUnsent(request, reason)
    }
    if (command.traits?.members !== undefined) {
      return this.onError(request, behindAbort(reply, history.earlyError), history.multi !== "ranAlone")
    }
    if (meaning.ran !== "no" || !command.spec.script) return this.onError(request, reply, meaning.ran === "no")
    const judged = judgeScript(reply, meaning, command, this.executor.router.sharded)
    if (judged === "ran" && meaning.node === "demoted" && reply.message.includes(" script: "))
      request.node?.noteDemoted()
    if (judged !== "doubtful") return this.onError(request, reply, judged === "refused")

    const unknownBefore = history.unknown
    history.unknown = true
    request.rest(Infinity)
    confirm(reply, connection, (confirmed) => {
      if (request.isSettled) return
      // Unconfirmed, it was the script's own error, or else the server's state has just changed.
      if (confirmed || mentions(command, reply.code)) history.unknown = unknownBefore
      request.withdraw()
      this.onError(request, reply, confirmed)
    })
  }

  private onError(request: Request, error: ErrorReply, refused: boolean): void {
    const { command } = request
    const node = request.node!
    const reason = serverReason(error, command.traits?.members?.flatMap((member) => member.frame) ?? command.frame)
    let meaning = refused ? meaningOfReply(error) : endings.answered
    if (refused && meaning.ran !== "no") meaning = endings.refused
    if (refused && error.code === "UNBLOCKED" && node.isLeaving) meaning = endings.recalled
    node.noteError(request, reason, meaning)
    if (meaning.remedy !== "redirect") return this.judge(request, reason, meaning)
    const { router } = this.executor
    if (request.placement?.lease !== undefined) return request.fail(reason)
    if (router.redirect === undefined) {
      const message = `${reason.message}: the server is a cluster node, so use Cluster.layer from redwheel/cluster`
      return request.fail({ ...reason, message })
    }
    Object.assign(request.remember(), {
      redirectTo: router.redirect(error, node.principal),
      asking: error.code === "ASK"
    })
    this.judge(request, reason, meaning)
  }

  private judge(request: Request, reason: Reason, meaning: Meaning): void {
    if (request.isSettled) return
    const { rules, command, placement } = request
    const { reporter } = this.executor
    const history = request.remember()
    const outcome = outcomes[meaning.ran]
    const error = request.error(reason, outcome)
    const once = command.traits?.once === true
    const compound = (command.spec.script && !once) || command.traits?.members !== undefined
    const { maxRedirects } = this.runtime.policy.settings.topology
    const verdict = decide(meaning, {
      retry: command.retry,
      compound,
      once,
      hasSource: command.traits?.withBody !== undefined,
      pinnedTo: placement?.lease ? "connection" : placement?.node && "node",
      resend: rules.resend,
      maxAttempts: rules.maxAttempts,
      maxRedirects,
      attempts: request.attempts + history.turnedAway,
      redirects: history.redirects,
      listed: () => reporter.isListed(request, error)
    })
    const attemptFailed = verdict === "backOff" || verdict === "wait" || verdict === "fail"
    if (attemptFailed && meaning.remedy !== "redirect" && meaning.remedy !== "requeue") reporter.failed(request, error)
    if (request.isSettled) return
    if (verdict !== "sendScript") history.cause = reason
    switch (verdict) {
      case "fail":
        return request.fail(reason, outcome)
      case "giveUpRouting":
        return request.fail({
          _tag: "Routing",
          message: `more than ${maxRedirects} redirects, the last ${reason.message}`
        })
      case "backOff":
        history.unknown ||= mayHaveRun(meaning, { compound })
        Object.assign(history, { cost: "budgeted", avoid: request.node })
        return this.backOff(request, error, outcome)
      case "wait":
        reporter.retrying(request, error)
        if (request.isSettled) return
        Object.assign(history, { cost: "free", avoid: request.node })
        // The node's gate paces the commands that it stops.
        return request.leases || !request.node!.gate.stops(request)
          ? this.pause(request)
          : this.executor.dispatch(request)
      case "requeue":
        return this.pause(request)
      case "follow":
      case "followLater":
        request.observer?.onRedirect(history.asking ? "ASK" : "MOVED", history.redirectTo?.address)
        history.redirects++
        history.cost = "free"
        return verdict === "follow" && history.redirectTo !== undefined
          ? this.executor.dispatch(request)
          : this.pause(request, maxRedirectPause)
      case "sendScript":
        request.command = withScriptBody(command)
        Object.assign(history, { cost: "free", redirectTo: request.node })
        return this.executor.dispatch(request)
    }
  }

  /** Lets go of the attempt's connection. Time spent blocking was not the deadline's. */
  private leave(request: Request): void {
    if (request.blockTime > 0) request.deadline += Math.min(request.blockTime, this.timers.now() - request.sentAt)
    request.abandon()
  }

  private timeOut(request: Request): void {
    const { node, history, rules } = request
    const cause = node?.obstacle ?? history?.cause
    const because = cause?.message ?? (node === undefined ? "no node serves it" : undefined)
    const message = `the total timeout of ${rules.totalTimeout} ms passed${because ? `; last problem: ${because}` : ""}`
    const reason: Reason = { _tag: "Timeout", phase: "total", cause, message }
    this.executor.reporter.failed(request, request.error(reason, "NotExecuted"))
    request.fail(reason)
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
      if (now + delay >= request.deadline) return request.fail(error.reason, outcome)
      this.executor.reporter.retrying(request, error)
      if (request.isSettled) return
      // Each member's own delay would shuffle a pipeline; the reconnect has a backoff of its own.
      // Nor is there anyone to back off from when the node is gone.
      if ((request.batch !== undefined && outcome === "Unknown") || request.node?.isClosed) this.resume(request, now)
      else request.rest(now + delay)
    })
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
      if (!this.budget.take(now, this.executor.issued) && request.batch === undefined) {
        history.cause = overBudget
        return this.pause(request)
      }
      history.cost = "attempt"
    }
    request.withdraw()
    this.executor.dispatch(request)
  }

  /** Sends a slow read to a second node as well. The first answer wins. */
  private hedge(request: Request, now: number): void {
    const history = request.remember()
    history.hedged = true
    if (request.command.retry !== "read" || request.placement !== undefined || request.blockTime > 0) return
    const twin = new Request(this, request.command, request.rules, request.context, (exit) => {
      if (Exit.isSuccess(exit)) request.settle(exit, "Executed")
    })
    Object.assign(twin, { size: request.size, order: request.order, deadline: request.deadline })
    const plan = Object.assign(twin.remember(), { hedged: true, avoid: request.node })
    const target = this.executor.router.route(twin)
    if (target === undefined || "_tag" in target || target === request.node) return
    if (!this.budget.take(now, this.executor.issued)) return
    plan.redirectTo = target
    history.twin = twin
    this.executor.admit(twin, now)
  }
}
