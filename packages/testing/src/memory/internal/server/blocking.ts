import type { World } from "../world.ts"
import type { Database } from "./database.ts"
import { MultiMap } from "./multimap.ts"
import type { Session } from "./session.ts"
import { Block, type Request, type Via } from "./request.ts"
import type { Bytes, Protocol, Value } from "./value.ts"

interface BlockingHost {
  readonly world: World
  readonly sessions: ReadonlyMap<number, Session>
  database(index: number): Database
  whenUp(work: () => void): void
  drain(session: Session): void
  attempt(session: Session, request: Request, via: Via, protocol: Protocol): Value | Block
}

/** Sessions that wait in a blocking command. Each key serves its waiters in order of arrival. */
export class Blocking {
  readonly sessions: Set<Session> = new Set()
  private readonly server: BlockingHost
  private readonly ready = new MultiMap<Database, Bytes>()

  constructor(server: BlockingHost) {
    this.server = server
  }

  block(session: Session, { spec, argv }: Request, block: Block): void {
    const { server } = this
    const { keys, timeout, args, otherwise } = block.options
    const db = server.database(session.database)
    const giveUp = (): void => {
      if (session.waiting?.block === block) this.release(session, otherwise())
    }
    const cancel = timeout === 0 ? undefined : server.world.after(timeout, () => server.whenUp(giveUp))
    session.waiting = { request: { spec, argv: args === undefined ? argv : [argv[0], ...args] }, block, db, cancel }
    this.sessions.add(session)
    for (const key of keys) db.waiters.add(key, session.id)
    this.remind(session, block)
  }

  signal(db: Database, key: Bytes): void {
    if (db.waiters.get(key).size > 0) this.ready.add(db, key)
  }

  /** Tries again whatever the last command may have unblocked, and whatever that unblocks in turn. */
  serve(): void {
    if (this.sessions.size === 0) return this.ready.clear()
    for (let [db] = this.ready.keys(); db !== undefined; [db] = this.ready.keys()) {
      for (const key of this.ready.take(db)) {
        for (const session of [...db.waiters.get(key)].flatMap((id) => this.server.sessions.get(id) ?? [])) {
          const type = session.waiting?.block.options.type
          if (type === undefined || type === db.entry(key)?.type) this.retry(session)
        }
      }
    }
    // WAIT has no key to be signalled by.
    for (const session of this.sessions) if (session.waiting?.block.options.keys.length === 0) this.retry(session)
  }

  /** Ends the wait with this reply, and goes on with the session's later requests. */
  release(session: Session, reply: Value): void {
    this.forget(session)
    session.send(reply)
    if (session.inbox.length > 0) this.server.world.defer(() => this.server.drain(session))
  }

  /** Ends every wait on a key that this server no longer serves. */
  refuse(lost: (key: Bytes) => boolean, reply: Value): void {
    for (const session of this.sessions)
      if (session.waiting?.block.options.keys.some(lost)) this.release(session, reply)
  }

  forget(session: Session): void {
    const { waiting } = session
    if (waiting === undefined) return
    waiting.cancel?.()
    waiting.cancelReminder?.()
    for (const key of waiting.block.options.keys) waiting.db.waiters.remove(key, session.id)
    session.waiting = undefined
    this.sessions.delete(session)
  }

  private retry(session: Session): void {
    if (session.waiting === undefined) return
    const reply = this.server.attempt(session, session.waiting.request, "command", session.protocol)
    if (reply instanceof Block) this.remind(session, reply)
    else this.release(session, reply)
  }

  private remind(session: Session, { options: { retryIn = Infinity } }: Block): void {
    const { server } = this
    if (retryIn === Infinity || session.waiting === undefined) return
    session.waiting.cancelReminder?.()
    session.waiting.cancelReminder = server.world.after(retryIn, () => server.whenUp(() => this.retry(session)))
  }
}
