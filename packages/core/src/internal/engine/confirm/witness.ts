import type { Reply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { numberAt } from "../../model/command/words.ts"
import type { Connection } from "../connection/connection.ts"
import type { Request } from "../executor/request.ts"
import type { Fleet, Node } from "../node/node.ts"
import type { Router } from "../router/router.ts"
import { pollGap, progressOf, unconfirmed } from "./confirmer.ts"

const isWait = ({ spec }: AnyCommand): boolean => spec.name.startsWith("WAIT")

/**
 * WAIT and WAITAOF count only the writes of the connection that they are sent on. This knows which other connections
 * have written since the last of them, and keeps them from vouching for those.
 */
export class Witness {
  private readonly runtime: Fleet
  private readonly executor: { readonly router: Router; readonly issued: number }
  private readonly writers = new Map<Connection, Node>()
  /** A server that was written to has been replaced, and no WAIT has said so yet. */
  private replaced = false
  /** Those issued up to here may be asking about that server's writes too. */
  private doubtfulUpTo = 0

  constructor(runtime: Fleet, executor: Witness["executor"]) {
    this.runtime = runtime
    this.executor = executor
  }

  noteWriter(connection: Connection, node: Node): void {
    connection.wrote = true
    // One dead connection to a server says as much as many.
    const seen = new Set<Node>()
    for (const [other, its] of this.writers) {
      if (other.death === undefined) continue
      const replaced = its.isClosed || (its === node.principal && other.facts.runId !== connection.facts.runId)
      this.replaced ||= replaced
      if (replaced || seen.has(its)) this.writers.delete(other)
      seen.add(its)
    }
    this.writers.set(connection, node.principal)
  }

  /** The client comes from another database, for whose writes no WAIT here can speak. */
  takeOver(former: Witness): void {
    this.replaced ||= former.replaced || former.writers.size > 0
    former.replaced = false
    former.forget([...former.writers.keys()])
  }

  vouch(request: Request, reply: Reply, connection: Connection): void {
    const node = request.node!.principal
    const primaries = this.executor.router.primaries()
    const strays: Array<Connection> = []
    for (const [other, its] of this.writers) {
      if (!primaries.includes(its) || (its === node && other.facts.runId !== connection.facts.runId)) {
        this.replaced = true
        this.forget([other])
      } else if (its === node && other !== connection) strays.push(other)
    }
    if (this.replaced) this.doubtfulUpTo = this.executor.issued
    this.replaced = false
    if (request.order <= this.doubtfulUpTo) return this.refuse(request, "the primary has changed since they were made")
    if (strays.length === 0 || reply === 0) return request.deliver(reply)
    if (typeof reply !== "number" || connection.facts.runId === undefined) {
      this.forget(strays)
      return this.refuse(request, "some went by another connection")
    }
    // A write that one of them carries from now on enters it again.
    this.forget(strays)
    request.inquire()
    this.count(request, reply, connection, (covered) => {
      if (!covered) for (const stray of strays) this.noteWriter(stray, node)
    })
  }

  /** A WAIT in a transaction does not wait, so it counts no replica unless this connection carried every write. */
  inTransaction({ command, node }: Request, replies: Reply, connection: Connection): Reply {
    const members = command.traits?.members
    if (members === undefined || !Array.isArray(replies) || !members.some(isWait)) return replies
    const primaries = this.executor.router.primaries()
    const isStray = ([other, its]: readonly [Connection, Node]): boolean =>
      other !== connection && (its === node!.principal || !primaries.includes(its))
    if (!this.replaced && ![...this.writers].some(isStray)) return replies
    const none = (reply: Reply): Reply =>
      Array.isArray(reply) ? reply.map(none) : typeof reply === "number" ? 0 : reply
    return replies.map((reply, at) => (isWait(members[at]) ? none(reply) : reply))
  }

  /** Counts the replicas that have reached the offset at which the primary stands now. */
  private count(request: Request, most: number, over: Connection, done: (all: boolean) => void, target?: number): void {
    const { runtime } = this
    over.send(["INFO", "replication"], (info) => {
      const progress = progressOf(info)
      if (progress === undefined || request.isSettled) {
        done(false)
        return this.refuse(request, "some went by another connection")
      }
      const [offset, offsets] = [target ?? progress.offset, progress.reached]
      const count = Math.min(most, offsets.filter((reached) => reached >= offset).length)
      const left = request.sentAt + request.blockTime - runtime.timers.now()
      if (count < Math.min(most, numberAt(request.command.frame, 1)) && left > 0) {
        return void runtime.fork(
          runtime.after(Math.min(pollGap, left), () => this.count(request, most, over, done, offset))
        )
      }
      done(count >= offsets.length)
      request.deliver(count)
    })
  }

  private forget(connections: ReadonlyArray<Connection>): void {
    for (const connection of connections) {
      connection.wrote = false
      this.writers.delete(connection)
    }
  }

  private refuse(request: Request, why: string): void {
    request.fail(
      { ...unconfirmed(why), message: `it cannot speak for this client's latest writes, as ${why}` },
      "Executed"
    )
  }
}
