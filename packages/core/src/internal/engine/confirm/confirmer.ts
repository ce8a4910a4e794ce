import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { Reason } from "../../model/errors.ts"
import { meaningOfReply } from "../../model/failure/table.ts"
import type { Confirm } from "../../model/policy/settings.ts"
import { serverReason } from "../../model/serverError.ts"
import { type Connection, connectionLost, nodeLeft } from "../connection/connection.ts"
import type { Request } from "../executor/request.ts"
import type { Fleet } from "../node/node.ts"

/**
 * WAIT holds up the writes behind it, and they the reads of their keys. So it is asked briefly, and after a longer pause
 * each time that it falls short.
 */
const slice = 50
const firstPause = 10
const maxPause = 200

/** Writes that ask the same of the replicas share a connection and a WAIT. */
export const requirementOf = ({ replicas, fsync }: Confirm): string => `confirm ${replicas}${fsync ? " on disk" : ""}`

export const unconfirmed = (why: string, replicas = 0): Reason => ({
  _tag: "Unconfirmed",
  replicas,
  message: `it ran, but a failover may lose it: ${why}`
})

/** How long to wait before the replicas' offsets are looked at again. */
export const pollGap = 50

/** Where a primary and its replicas stand, by `INFO replication`. */
export const progressOf = (info: unknown): { offset: number; reached: Array<number> } | undefined => {
  const stated = typeof info === "string" && /^role:master/m.test(info) && /^master_repl_offset:(\d+)/m.exec(info)
  if (!stated) return undefined
  const replicas = info.matchAll(/^slave\d+:.*state=online,offset=(\d+)/gm)
  return { offset: Number(stated[1]), reached: Array.from(replicas, ([, at]) => Number(at)) }
}

/** It may have run by another connection and changed nothing on this one, where WAIT would then not count it. */
const isRepeat = ([{ history, once }]: Waiting): boolean => history?.unknown === true && !once

type Waiting = readonly [Request, Reply]

/** Asks for the replicas' word on the writes that one connection has carried. One question is open at a time. */
class Confirmer {
  /** How many replicas the last WAIT counted. */
  counted = 0
  private readonly runtime: Fleet
  private readonly connection: Connection
  private readonly wanted: Confirm
  private waiting: Array<Waiting> = []
  private busy = false
  private pause = firstPause
  /** The offset that a replica must have reached to have the repeats. */
  private target = Infinity
  private needsTarget = false

  constructor(runtime: Fleet, connection: Connection, wanted: Confirm) {
    this.runtime = runtime
    this.connection = connection
    this.wanted = wanted
    // They were written before whatever is still unanswered, so they hear of the loss first.
    connection.onDeath((reason) => this.lose(reason))
  }

  add(request: Request, reply: Reply): void {
    this.waiting.push([request, reply])
    this.needsTarget ||= isRepeat([request, reply])
    if (this.connection.death !== undefined) return this.lose(this.connection.death)
    if (this.busy) return
    this.busy = this.connection.confirming = true
    this.runtime.defer(() => this.ask())
  }

  private ask(): void {
    const { connection, runtime } = this
    const { replicas, fsync } = this.wanted
    this.waiting = this.waiting.filter(([request]) => request.phase === "confirming")
    const covered = this.waiting.length
    if (covered === 0) {
      this.busy = connection.confirming = false
      return connection.onActivity?.()
    }
    if (this.needsTarget) {
      connection.send(["INFO", "replication"], (info) => (this.target = progressOf(info)?.offset ?? Infinity))
    }
    this.needsTarget = false
    const hasRepeats = replicas > 0 && this.waiting.some(isRepeat)
    connection.blockedUntil = runtime.timers.now() + slice
    const question = fsync ? ["WAITAOF", replicas === 0 ? 1 : 0, replicas, slice] : ["WAIT", replicas, slice]
    connection.send(question, (reply, lost) => {
      connection.blockedUntil = 0
      if (lost !== undefined) return
      if (!hasRepeats) return this.onCount(reply, covered, true)
      connection.send(["INFO", "replication"], (info, lost) => {
        const caughtUp = progressOf(info)?.reached.filter((offset) => offset >= this.target) ?? []
        if (lost === undefined) this.onCount(reply, covered, caughtUp.length >= replicas)
      })
    })
  }

  private onCount(reply: Reply, covered: number, repeatsToo: boolean): void {
    const { connection, runtime } = this
    const { replicas } = this.wanted
    const node = this.waiting[0][0].node!
    if (reply instanceof ErrorReply) {
      const meaning = meaningOfReply(reply)
      if (meaning.node === "demoted" || /replica instances/.test(reply.message)) {
        node.noteDemoted()
        return connection.destroy(connectionLost("the server is no longer a primary"))
      }
      if (meaning.remedy === "wait") return this.askLater()
      const reason = unconfirmed(`the server would not wait for it (${serverReason(reply, []).message})`)
      for (const [request] of this.waiting.splice(0, covered)) request.fail(reason, "Executed")
    } else {
      const [synced, counted] = Array.isArray(reply) ? reply : [1, reply]
      const enough = (this.counted = Number(counted)) >= replicas && (replicas > 0 || synced === 1)
      // Its replicas follow another primary now.
      if (!(enough && repeatsToo) && node.isLeaving) return connection.destroy(nodeLeft)
      if (!enough) return this.askLater()
      this.pause = firstPause
      const counts = this.waiting.splice(0, covered)
      if (!repeatsToo) this.waiting.unshift(...counts.filter(isRepeat))
      for (const [request, result] of repeatsToo ? counts : counts.filter((one) => !isRepeat(one))) {
        if (request.phase === "confirming") request.deliver(result)
      }
      if (!repeatsToo) return void runtime.fork(runtime.after(pollGap, () => this.ask()))
    }
    // The writes that have queued meanwhile go first.
    runtime.defer(() => this.ask())
  }

  private askLater(): void {
    this.runtime.fork(this.runtime.after(this.pause, () => this.ask()))
    this.pause = Math.min(maxPause, this.pause * 2)
  }

  private lose(reason: Reason): void {
    for (const [request] of this.waiting.splice(0)) {
      if (request.phase === "confirming") request.onLost(reason)
    }
  }
}

/** Holds back the results of writes until enough replicas have them. */
export class Confirmers {
  private readonly runtime: Fleet
  private readonly byConnection = new WeakMap<Connection, Map<string, Confirmer>>()
  private readonly byRequest = new WeakMap<Request, Confirmer>()

  constructor(runtime: Fleet) {
    this.runtime = runtime
  }

  add(request: Request, wanted: Confirm, reply: Reply, connection: Connection): void {
    const all = this.byConnection.get(connection) ?? new Map<string, Confirmer>()
    const name = requirementOf(wanted)
    const confirmer = all.get(name) ?? new Confirmer(this.runtime, connection, wanted)
    this.byConnection.set(connection, all.set(name, confirmer))
    this.byRequest.set(request, confirmer)
    request.remember().held = { reply }
    request.awaitConfirmation(this.runtime.timers.now() + wanted.timeout)
    confirmer.add(request, reply)
  }

  /** Why a request that is out of time fails. */
  shortfall(request: Request): Reason {
    const { confirm, history, rules } = request
    const counted = Math.min(this.byRequest.get(request)?.counted ?? 0, Math.max(0, confirm!.replicas - 1))
    const limit =
      history?.failover === "applied"
        ? `timeout.failover (${rules.failoverTimeout} ms)`
        : this.runtime.timers.now() >= request.deadline
          ? `timeout.total (${rules.totalTimeout} ms)`
          : `confirm.timeout (${confirm!.timeout} ms)`
    const what = confirm!.fsync ? "synced it to disk" : "confirmed it"
    const who = confirm!.replicas === 0 ? "the primary had not" : `${counted} of ${confirm!.replicas} replicas had`
    return unconfirmed(`${who} ${what} within ${limit}`, counted)
  }
}
