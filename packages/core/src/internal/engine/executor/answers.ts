import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { isUnmet } from "../../model/command/blockTime.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { mentions } from "../../model/command/scriptBody.ts"
import { judgeScript } from "../../model/failure/scripts.ts"
import { endings, type Meaning, meaningOfReply } from "../../model/failure/table.ts"
import { serverReason } from "../../model/serverError.ts"
import type { Confirmers } from "../confirm/confirmer.ts"
import type { Witness } from "../confirm/witness.ts"
import { type Connection, connectionLost } from "../connection/connection.ts"
import type { Recovery } from "./recovery.ts"
import type { Request } from "./request.ts"
import { withSizeHint } from "./sizeLimit.ts"

/** The error behind EXECABORT: the first that a queued command got, or the one that EXEC quotes. */
const behindAbort = (error: ErrorReply, early: ErrorReply | undefined): ErrorReply => {
  const quoted = /^EXECABORT Transaction discarded because of: (.*)$/s.exec(error.message)
  return early ?? (quoted === null ? error : new ErrorReply(quoted[1]))
}

/** Reads the replies that are not simply a plain command's result. */
export class Answers {
  private readonly recovery: Recovery
  private readonly confirmers: Confirmers
  private readonly witness: Witness

  constructor(recovery: Recovery, confirmers: Confirmers, witness: Witness) {
    this.recovery = recovery
    this.confirmers = confirmers
    this.witness = witness
  }

  onAnswer(request: Request, reply: Reply, connection: Connection): void {
    const { command, history, confirm } = request
    const { traits } = command
    const failed = reply instanceof ErrorReply
    if (failed || traits?.members !== undefined || request.turn?.cameEarly) {
      if (this.interrupts(request, reply, connection)) return
    }
    request.node!.noteAnswer(request)
    if (traits?.withBody !== undefined && !request.once) connection.noteScript(command.frame[1])
    if (request.size > connection.provenSize) connection.provenSize = request.size
    if (history?.recalled && reply === null) {
      history.recalled = false
      request.noteBlocked(this.recovery.timers.now() - request.sentAt)
      request.abandon()
      return this.recovery.onPassedOver(request)
    }
    // An operator's CLIENT UNBLOCK ends the wait early with the same reply.
    const blocked =
      history?.slice && isUnmet(command.spec.name, command.frame, reply)
        ? this.recovery.timers.now() - request.sentAt
        : 0
    if (blocked > 0 && blocked >= history!.slice * 0.9 && blocked < request.blockTime)
      return request.blockAgain(blocked)
    const amended = traits?.amend?.(reply, connection.facts) ?? reply
    const result = this.witness.inTransaction(request, amended, connection)
    const pops = request.leases || traits?.alias?.blockTime !== undefined
    const didNothing = reply === null && (traits?.members !== undefined || pops)
    if (confirm !== undefined && !didNothing) this.confirmers.add(request, confirm, result, connection)
    else if (request.blockTime > 0 && !request.leases) this.witness.vouch(request, result, connection)
    else request.deliver(result)
  }

  /** An error whose sender is known: the server in place of the command, or the command as it ran. */
  onError(request: Request, error: ErrorReply, refused: boolean): void {
    const { command } = request
    const node = request.node!
    const row = meaningOfReply(error)
    let meaning: Meaning = refused || row.ran === "maybe" ? row : endings.answered
    if (refused && meaning.ran === "yes") meaning = endings.refused
    if (refused && error.code === "UNBLOCKED" && node.pool.recalledAt + 1 >= request.sentAt) meaning = endings.recalled
    // A proxy sends such a command in parts, and some may have got through.
    if (meaning.standsFor !== undefined && command.keyIndexes.length > 1 && !command.spec.script)
      meaning = { ...meaning, ...endings.unanswered }
    // On another connection WAIT would speak of other writes.
    if (row.node === "demoted" && request.blockTime > 0 && !request.leases) meaning = endings.answered
    let reason = serverReason(error, command.traits?.members?.flatMap((member) => member.frame) ?? command.frame)
    if (row.countsAs !== undefined)
      reason = { ...reason, code: row.countsAs, message: `${row.countsAs} ${reason.message}` }
    if (row.node === "hangsUp") reason = withSizeHint(reason, request.size)
    request.withdraw()
    this.recovery.leave(request)
    node.noteError(request, reason, meaning)
    if (meaning.node === undefined && row.node === "demoted" && row.wording?.test(error.message) !== false)
      node.noteDemoted()
    if (meaning.remedy === "redirect") return this.recovery.onRedirect(request, error, reason, meaning)
    const { standsFor } = meaning
    this.recovery.judge(
      request,
      standsFor ? { _tag: standsFor, message: `the proxy said "${reason.message}"` } : reason,
      meaning
    )
  }

  /** True when the reply is not the request's result. */
  private interrupts(request: Request, reply: Reply, connection: Connection): boolean {
    if (request.turn?.cameEarly) this.recovery.onPassedOver(request)
    else if (reply instanceof ErrorReply) this.onErrorReply(request, reply, connection)
    else {
      const refusal = request.once ? undefined : this.refusalInside(request, reply)
      if (refusal === undefined) return false
      this.onError(request, refusal, true)
    }
    return true
  }

  private onErrorReply(request: Request, reply: ErrorReply, connection: Connection): void {
    const { command } = request
    const history = request.remember()
    const meaning = meaningOfReply(reply)
    // Only a connection without a handshake is turned away this late, by the first reply that it gets.
    if (meaning.node === "full" && connection.receivers.head === 1) {
      const reason = serverReason(reply, [])
      history.cost = "free"
      // It has not been served, so the backoff must go on growing.
      connection.heard = false
      connection.destroy(connectionLost(`the server turned the connection away with ${reason.message}`))
      return request.onUnsent(reason)
    }
    if (meaning.ran === "no") this.recovery.noteRefusal(connection)
    // A demoted server hangs up on the clients that it unblocks, so the next attempt must not borrow this connection.
    const hangsUp = meaning.node === "hangsUp" || (meaning.node === "demoted" && request.lease !== undefined)
    if (hangsUp) connection.destroy(connectionLost(`the server hung up after ${reply.message}`))
    if (command.traits?.members !== undefined) {
      return this.onError(request, behindAbort(reply, history.earlyError), history.multi !== "ranAlone")
    }
    const refusal = meaning.ran === "no" && meaning.node !== "full"
    if (!refusal || !command.spec.script) return this.onError(request, reply, refusal)
    if (meaning.remedy === "sendScript") connection.scripts.clear()
    const judged = judgeScript(reply, meaning, command, this.recovery.sharded)
    if (judged !== "doubtful") return this.onError(request, reply, judged === "refused")

    const unknownBefore = history.unknown
    history.unknown = true
    request.inquire()
    connection.send([meaning.probe!], (state) => {
      if (request.isSettled) return
      const role = Array.isArray(state) ? state[0] : state instanceof ErrorReply ? connection.facts.role : "master"
      const confirmed =
        meaning.probe === "ROLE" ? role !== "master" : state instanceof ErrorReply && state.code === reply.code
      // Unconfirmed, it was the script's own error, or else the server's state has just changed.
      if (confirmed || mentions(command, reply.code)) history.unknown = unknownBefore
      this.onError(request, reply, confirmed)
    })
  }

  /** A script is let into a transaction, and refused only as it runs. If all its writes were, nothing has happened. */
  private refusalInside({ command, node }: Request, replies: Reply): ErrorReply | undefined {
    const members = command.traits?.members
    if (members === undefined || !Array.isArray(replies) || !members.some(({ spec }) => spec.script)) return undefined
    const refusalOf = (member: AnyCommand, reply: Reply): ErrorReply | undefined => {
      if (!(reply instanceof ErrorReply)) return undefined
      const meaning = meaningOfReply(reply)
      if (meaning.node === "demoted" && meaning.wording?.test(reply.message)) node!.noteDemoted()
      return meaning.stops && judgeScript(reply, meaning, member, false) === "refused" ? reply : undefined
    }
    const writes = members.flatMap((member, at) => (member.retry === "read" ? [] : [refusalOf(member, replies[at])]))
    return writes.includes(undefined) ? undefined : writes[0]
  }
}
