import { formatAddress } from "#core/model"
import { randomId, type World } from "../world.ts"
import { Blocking } from "./blocking.ts"
import { Database } from "./database.ts"
import { Eviction } from "./eviction.ts"
import { Expiry } from "./expiry.ts"
import type { Args } from "./parse.ts"
import { Pause } from "./pause.ts"
import { PubSub } from "./pubsub.ts"
import { Replication } from "./replication.ts"
import { Block, type ExecutedWrite, type Request, type Via } from "./request.ts"
import { Session, type Socket } from "./session.ts"
import { Tracking } from "./tracking.ts"
import type { Bytes, Protocol, Refusal, Value } from "./value.ts"

/** Gives requests their meaning. */
export interface Interpreter {
  admit(argv: Args): Request | Refusal
  /** Undefined if the request has to wait for a pause to end. */
  dispatch(server: Server, session: Session, argv: Args): Value | Block | undefined
  attempt(server: Server, session: Session, request: Request, via: Via, protocol: Protocol): Value | Block
}

/** A server's place in a cluster. */
export interface Membership {
  /** The nodes that hear what is published on this one. */
  audience(kind: "channel" | "shard"): Array<Server>
  /** Why this node will not serve the command, or the commands of a transaction, if it will not. */
  redirect(session: Session, requests: ReadonlyArray<Request>, writes: boolean): Refusal | undefined
}

export interface ServerOptions {
  readonly interpreter: Interpreter
  readonly host: string
  readonly port: number
  /** Passwords by user name. The user `default` needs none unless it is listed. */
  readonly users: ReadonlyMap<Bytes, Bytes>
  /** Milliseconds by which it trails its primary, whenever it is a replica. */
  readonly lag: number
  readonly flavour: "redis" | "valkey"
  readonly isSentinel?: boolean
  readonly appendOnly: boolean
  readonly reportsBytesRead: boolean
  /** Applied when the server is made. */
  readonly settings: ReadonlyArray<(server: Server) => void>
}

/** One Redis process, and its disk. */
export class Server {
  readonly world: World
  readonly options: ServerOptions
  readonly address: string
  readonly sessions: Map<number, Session> = new Map()
  readonly databases: Map<number, Database> = new Map()
  /** Bodies by SHA-1. */
  readonly scripts: Map<string, Bytes> = new Map()
  readonly expiry: Expiry = new Expiry(this)
  readonly blocking: Blocking = new Blocking(this)
  readonly tracking: Tracking = new Tracking(this)
  readonly eviction: Eviction = new Eviction(this)
  readonly pause: Pause = new Pause(this)
  readonly replication: Replication<Server>
  readonly pubsub: PubSub = new PubSub((session, message) => this.deliver(session, message))
  /** Every write that it ran for a client. */
  readonly executed: Array<ExecutedWrite> = []
  /** The writes behind the data that it holds now, wherever they first ran. */
  history: Array<ExecutedWrite> = []
  cluster: Membership | undefined
  /** How many databases it has as a node of a cluster. */
  clusterDatabases = 1
  state: "up" | "frozen" | "down" = "up"
  isReplica = false
  frozenAt = 0
  /** Rises whenever a key changes. */
  changes = 0
  /** How many keys this process has discarded. */
  discarded: Record<"expired" | "evicted", number> = { expired: 0, evicted: 0 }
  lag: number
  runId: string
  startedAt: number
  /** The time of the command in hand: it stands still through a transaction or a script. */
  now: number
  /** The session whose command is running. */
  current: Session | undefined
  /** Runs when a turn is over and the replicas have been served. */
  afterTurn: (() => void) | undefined
  private nextSessionId = 1
  private afterReply: Array<Value> = []
  private onThaw: Array<() => void> = []

  constructor(world: World, options: ServerOptions) {
    this.world = world
    this.options = options
    this.address = formatAddress(options.host, options.port)
    this.lag = options.lag
    this.runId = randomId(world)
    this.replication = new Replication<Server>(this)
    this.now = this.startedAt = world.now()
    for (const apply of options.settings) apply(this)
  }

  get isObserved(): boolean {
    return this.tracking.isActive || this.pubsub.events !== "" || this.replication.hasReplicas
  }

  get mayDiscard(): boolean {
    return !this.isReplica && !this.pause.holds(true)
  }

  /** Deletes a key of its own accord, here and on its replicas. */
  discard(db: Database, key: Bytes, cause: "expired" | "evicted"): void {
    this.discarded[cause]++
    this.replication.change((node) => node.database(db.index).delete(key, cause === "expired" ? "x" : "e", cause))
  }

  discardFields(db: Database, key: Bytes, fields: ReadonlyArray<Bytes>): void {
    this.replication.change((node) => node.database(db.index).deleteFields(key, fields, "hexpired"))
  }

  database(index: number): Database {
    const db = this.databases.get(index) ?? new Database(this, index)
    this.databases.set(index, db)
    return db
  }

  /** Does one atomic piece of work, with all that must come before and after it. */
  turn<A>(work: () => A): A {
    this.now = this.world.now()
    this.expiry.sweep()
    const result = work()
    this.blocking.serve()
    this.replication.flush()
    // What the replicas now hold may end a WAIT.
    this.blocking.serve()
    this.expiry.arm()
    this.afterTurn?.()
    return result
  }

  /** Takes a turn now, or when a frozen server thaws. */
  whenUp(work: () => void): void {
    if (this.state === "up") this.turn(work)
    else if (this.state === "frozen") this.onThaw.push(work)
  }

  accept(socket: Socket): Session {
    const session = new Session(this.nextSessionId++, socket, this.world.now())
    this.reset(session)
    if (this.options.reportsBytesRead) session.bytesRead = 0
    this.sessions.set(session.id, session)
    return session
  }

  /** Runs the session's requests until it has none left or must wait. */
  drain(session: Session): void {
    let taken = 0
    while (taken < session.inbox.length && this.isServing(session) && session.waiting === undefined) {
      this.turn(() => this.answer(session, session.inbox[taken]))
      if (session.paused) break
      taken++
    }
    session.inbox.splice(0, taken)
    if (session.hungUp && this.isServing(session)) this.close(session)
  }

  /** Runs one command with full rights on a connection of its own. It never blocks, and no pause holds it. */
  call(argv: Args): Value {
    const session = new Session(0, undefined, this.now)
    session.user = "default"
    session.readsFromReplica = session.asking = true
    const reply = this.turn(() => this.options.interpreter.dispatch(this, session, argv)) ?? null
    this.reset(session)
    return reply instanceof Block ? reply.options.otherwise() : reply
  }

  /** Finds the command, or the reason why it cannot run at all. */
  admit(argv: Args): Request | Refusal {
    return this.options.interpreter.admit(argv)
  }

  attempt(session: Session, request: Request, via: Via, protocol: Protocol): Value | Block {
    return this.options.interpreter.attempt(this, session, request, via, protocol)
  }

  /** Runs a command inside a transaction or a script, where none may block. */
  run(session: Session, request: Request, via: Via, protocol: Protocol): Value {
    const reply = this.attempt(session, request, via, protocol)
    return reply instanceof Block ? reply.options.otherwise() : reply
  }

  /** Sends a push, which waits for the reply if the session's own command caused it. */
  deliver(session: Session, message: Value): void {
    if (session === this.current) this.afterReply.push(message)
    else session.send(message)
  }

  /** Returns the session to the state of a new one. */
  reset(session: Session): void {
    this.blocking.forget(session)
    this.pubsub.forget(session)
    this.tracking.set(session, undefined)
    session.endTransaction()
    session.protocol = 2
    session.database = 0
    session.name = ""
    session.asking = session.caching = session.readsFromReplica = false
    session.user = this.options.users.has("default") ? undefined : "default"
  }

  close(session: Session): void {
    if (this.sessions.get(session.id) !== session) return
    this.sessions.delete(session.id)
    this.reset(session)
    session.socket?.end()
  }

  /** Takes another server's data in place of its own, or none. */
  copyFrom(source: Server | undefined): void {
    for (const db of this.databases.values()) db.replace(new Map())
    for (const db of source?.databases.values() ?? []) this.database(db.index).replace(structuredClone(db.entries))
    this.history = source?.history.slice() ?? []
    this.replication.adopt(source?.replication)
    this.tracking.invalidateAll()
  }

  kill(): void {
    this.state = "down"
    this.onThaw = []
    for (const session of this.sessions.values()) this.close(session)
    this.pause.end("client")
    this.pause.end("failover")
    this.replication.detach()
    this.replication.dropReplicas()
    this.expiry.arm()
  }

  /** Starts a new process, ending the old one if need be. */
  restart(keepData: boolean): void {
    this.kill()
    if (keepData) this.replication.forgetHistory()
    else this.copyFrom(undefined)
    this.discarded = { expired: 0, evicted: 0 }
    this.scripts.clear()
    this.tracking.invalidateAll()
    this.runId = randomId(this.world)
    this.startedAt = this.world.now()
    this.nextSessionId = 1
    this.state = "up"
  }

  freeze(): void {
    if (this.state !== "up") return
    this.state = "frozen"
    this.frozenAt = this.world.now()
  }

  /** `catchUp` runs before any request that arrived in the meantime. */
  thaw(catchUp: () => void): void {
    if (this.state !== "frozen") return
    this.state = "up"
    catchUp()
    this.replication.primary?.replication.wake()
    for (const work of [...this.onThaw.splice(0), () => {}]) this.turn(work)
    for (const session of this.sessions.values()) this.drain(session)
  }

  private isServing(session: Session): boolean {
    return this.state === "up" && this.sessions.get(session.id) === session
  }

  private answer(session: Session, argv: Args): void {
    this.current = session
    session.activeAt = this.now
    const reply = this.options.interpreter.dispatch(this, session, argv)
    this.current = undefined
    session.paused = reply === undefined
    if (reply !== undefined && !(reply instanceof Block)) session.send(reply)
    for (const message of this.afterReply.splice(0)) session.send(message)
    if (session.closeAfterReply) this.close(session)
  }
}
