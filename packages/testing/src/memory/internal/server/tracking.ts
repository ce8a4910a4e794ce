import { MultiMap } from "./multimap.ts"
import type { Session, TrackingMode } from "./session.ts"
import type { Request } from "./request.ts"
import { type Bytes, push, type Value } from "./value.ts"

interface TrackingHost {
  readonly sessions: ReadonlyMap<number, Session>
  readonly current: Session | undefined
  deliver(session: Session, message: Value): void
}

/** Server-assisted caching: who has read which key, whatever its database. */
export class Tracking {
  private readonly server: TrackingHost
  private readonly sessions = new Set<Session>()
  private readonly readers = new MultiMap<Bytes, Session>()

  constructor(server: TrackingHost) {
    this.server = server
  }

  get isActive(): boolean {
    return this.sessions.size > 0
  }

  set(session: Session, mode: TrackingMode | undefined): void {
    session.tracking = mode
    if (mode === undefined) this.sessions.delete(session)
    else this.sessions.add(session)
  }

  remember(session: Session, { spec, argv }: Request): void {
    const mode = session.tracking?.keys
    if (mode === undefined || mode === "bcast" || !spec.flags.has("readonly") || spec.script) return
    if (session.caching !== (mode === "optin")) return
    for (const index of spec.keyIndexes(argv)) this.readers.add(argv[index], session)
  }

  invalidate(key: Bytes): void {
    const readers = this.readers.take(key)
    for (const session of this.sessions) {
      const { keys, prefixes, noLoop } = session.tracking!
      const concerned = keys === "bcast" ? prefixes.some((prefix) => key.startsWith(prefix)) : readers.has(session)
      if (concerned && !(noLoop && session === this.server.current)) this.tell(session, [key])
    }
  }

  invalidateAll(): void {
    this.readers.clear()
    for (const session of this.sessions) this.tell(session, null)
  }

  private tell(session: Session, keys: ReadonlyArray<Bytes> | null): void {
    const { server } = this
    const { redirect } = session.tracking!
    const target = redirect === 0 ? session : server.sessions.get(redirect)
    if (target === undefined) {
      if (session.protocol === 3) server.deliver(session, push("tracking-redir-broken", redirect))
    } else if (target.protocol === 3) server.deliver(target, push("invalidate", keys))
    else if (redirect !== 0 && target.isSubscribed)
      server.deliver(target, push("message", "__redis__:invalidate", keys))
  }
}
