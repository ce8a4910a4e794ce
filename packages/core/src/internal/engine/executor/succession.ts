import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { connectionLost } from "../connection/connection.ts"
import type { Fleet } from "../node/node.ts"
import type { Request } from "./request.ts"
import type { Sink, Ticket } from "./ticket.ts"

const switched: Reason = connectionLost("the client switched to another database")

const recallPause = 50

/** The engine that takes over. */
export interface Heir {
  /** Issues another engine's request afresh. */
  inherit(request: Request, timeLeft: number, sink: Sink): Ticket
}

/** A blocking pop under `once` waits by a BLMOVE that changes nothing. */
const onlyReads = ({ command, once }: Request): boolean =>
  !once && (command.retry === "read" || (command.spec.name === "BLMOVE" && command.traits?.alias !== undefined))

/** It is about one of this database's servers, or about the writes that they were given. */
const belongsHere = ({ placement, history, blockTime, leases }: Request): boolean =>
  (placement !== undefined && placement.via === undefined) || history?.stays === true || (blockTime > 0 && !leases)

const isAwaited = ({ phase, carrier }: Request): boolean =>
  carrier !== undefined || phase === "inquiring" || phase === "confirming"

/** For an engine that is one of several independent databases behind one client: what it gives up when it is left. */
export class Succession<E extends Heir> {
  /** The engine in use, which may be this one. */
  readonly serving: () => E
  readonly name: string
  /** Called when the client has left, after the requests have moved. */
  private readonly listeners = new Set<() => void>()
  private readonly own: E
  private readonly runtime: Fleet
  /** Those lent since the client last came here. Any other holds the state of an earlier stay. */
  private leases = new WeakSet<object>()
  /** The newest request at the time of leaving. */
  private leftAt = 0
  private leftSound = true
  /** Results that wait until all requests have moved, so that what their callers do next passes none. */
  private held: Array<() => void> | undefined = undefined

  constructor(own: E, name: string, runtime: Fleet, serving: () => E) {
    this.name = name
    this.own = own
    this.runtime = runtime
    this.serving = serving
  }

  /** Nobody waits on for a connection to a database that has been left. */
  lend<L extends { release(): void }>(acquire: Effect.Effect<L, RedisError>): Effect.Effect<L, RedisError> {
    let lent: L | undefined
    const noted = Effect.map(acquire, (lease) => (this.leases.add(lease), (lent = lease)))
    return Effect.onError(
      this.unlessLeft(Effect.uninterruptible(noted), () => redisError(switched)),
      () => Effect.sync(() => lent?.release())
    )
  }

  /** Interrupts the Effect if the client leaves this database, or has left it, and goes on with `orElse`. */
  unlessLeft<A, X, R>(effect: Effect.Effect<A, X, R>, orElse: () => Effect.Effect<A, X, R>): Effect.Effect<A, X, R> {
    const left = Effect.callback<undefined>((resume) => {
      if (this.serving() !== this.own) return resume(Effect.undefined)
      const listener = (): void => {
        this.listeners.delete(listener)
        resume(Effect.undefined)
      }
      this.listeners.add(listener)
      return Effect.sync(() => void this.listeners.delete(listener))
    })
    const raced = Effect.raceFirst(left, Effect.map(effect, Exit.succeed))
    return Effect.flatMap(raced, (finished) => finished ?? orElse())
  }

  /** The client has just left. A database that is `sound` is left to answer the reads that it has been sent. */
  leave(pending: ReadonlyArray<Request>, issued: number, sound: boolean): void {
    const held: Array<() => void> = (this.held = [])
    this.leftAt = issued
    this.leftSound = sound
    this.leases = new WeakSet()
    this.runtime.failoverAt = this.runtime.timers.now()
    for (const request of pending) {
      if (request.isSettled || isAwaited(request)) continue
      const onWire = request.connection !== undefined
      if (request.placement?.lease !== undefined) {
        if (!onWire || onlyReads(request)) this.fail(request)
        else if (request.leases) this.recall(request)
      } else if (belongsHere(request)) continue
      else if (onlyReads(request)) {
        const moved = (!onWire || !sound || request.leases) && this.move(request)
        if (!moved && request.leases) this.recall(request)
      } else if (!request.inDoubt) this.move(request)
      else if (!onWire) this.fail(request)
      else if (request.leases) this.recall(request)
    }
    this.held = undefined
    // What is done afresh must not get the result of a part that moved.
    for (const listener of Array.from(this.listeners)) listener()
    for (const release of held) release()
  }

  /** Sees each request before an attempt. True if it is no longer this engine's to send. */
  intercepts(request: Request): boolean {
    if (request.command.traits !== undefined && this.stopsForeignAck(request)) return true
    const lease = request.placement?.lease
    if (lease !== undefined) return !this.leases.has(lease) && this.fail(request)
    if (this.serving() === this.own || belongsHere(request) || request.carrier !== undefined) return false
    if (onlyReads(request)) {
      // Behind a pipeline's writes that ran here, it would read another database than they wrote.
      const staysInBatch = request.order <= this.leftAt && request.batch?.writes() === true
      return !staysInBatch && this.move(request)
    }
    if (request.inDoubt) return request.connection === undefined && this.fail(request)
    if (request.order > this.leftAt || request.leases) return this.move(request)
    // A write that was on the wire has been passed by those that moved, so it runs here or nowhere.
    return !this.leftSound && this.fail(request)
  }

  /** Here the same id is another entry. The one that was meant stays pending, as it does when its consumer dies. */
  private stopsForeignAck(request: Request): boolean {
    const { command } = request
    const members = command.traits?.members
    const home = (members ?? [command]).map(({ traits }) => traits?.acksOn).find((name) => name && name !== this.name)
    if (home === undefined) return false
    const message = `it acknowledges an entry of the member "${home}", which the client has left`
    // A transaction's other writes must not run without it.
    if (members === undefined) request.deliver(0)
    else request.fail({ _tag: "InvalidArgument", message })
    return true
  }

  private move(request: Request): boolean {
    if (request.inDoubt && request.rules.resend === "none")
      return request.connection === undefined && this.fail(request)
    const now = this.runtime.timers.now()
    request.startClock()
    if (request.leases && request.connection !== undefined) request.noteBlocked(now - request.sentAt)
    request.handOver((sink) => {
      // A caller can be interrupted while its result is held.
      let wanted = true
      const deliver: Sink = (exit) => this.inTurn(() => wanted && sink(exit))
      const heir = this.serving().inherit(request, request.deadline - now, deliver)
      return { waiter: heir.waiter, cancel: () => ((wanted = false), heir.cancel()) }
    })
    return true
  }

  private fail(request: Request): true {
    request.withdraw()
    request.abandon()
    this.inTurn(() => request.fail(switched))
    return true
  }

  private inTurn(release: () => void): void {
    if (this.held === undefined) release()
    else this.held.push(release)
  }

  /**
   * A pop that is blocked may take an element at any moment. Only the server's word that it took none lets it move, and
   * that is awaited for `timeout.total`.
   */
  private recall(request: Request): void {
    const { connection, node, rules } = request
    const { clientId, runId } = connection!.facts
    const history = request.remember()
    const isBlocked = (): boolean => history.recalled && request.connection === connection
    let asking = false
    // UNBLOCK may overtake the pop, or find no connection, so it is sent again.
    const ask = (): void => {
      const shared = node!.connection
      if (asking || clientId === undefined || shared === undefined || shared.facts.runId !== runId) return
      asking = true
      shared.send(["CLIENT", "UNBLOCK", clientId], (reply) => void (asking = reply !== 0))
    }
    const { timers } = this.runtime
    const until = timers.now() + rules.totalTimeout
    const insist = Effect.gen({ self: this }, function* () {
      while (isBlocked()) {
        if (timers.now() >= until) return void this.fail(request)
        ask()
        yield* timers.sleep(recallPause)
      }
    })
    history.recalled = true
    ask()
    this.runtime.fork(insist)
  }
}
