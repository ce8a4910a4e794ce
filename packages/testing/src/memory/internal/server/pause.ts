import type { Cancel, World } from "../world.ts"
import type { Session } from "./session.ts"

interface PauseHost {
  readonly world: World
  readonly sessions: ReadonlyMap<number, Session>
  whenUp(work: () => void): void
  drain(session: Session): void
}

interface Spell {
  readonly everything: boolean
  readonly until: number
  readonly cancel: Cancel | undefined
}

/** `CLIENT PAUSE`, and the pause of a planned failover. Each ends by itself. */
export class Pause {
  private readonly server: PauseHost
  private readonly spells = new Map<"client" | "failover", Spell>()

  constructor(server: PauseHost) {
    this.server = server
  }

  holds(writes: boolean): boolean {
    return this.spells.size > 0 && (writes || this.spells.get("client")?.everything === true)
  }

  /** A pause that is under way only gets longer and stricter. */
  begin(purpose: "client" | "failover", millis: number = Infinity, everything: boolean = false): void {
    const { world } = this.server
    const earlier = this.spells.get(purpose)
    earlier?.cancel?.()
    const until = Math.max(world.now() + millis, earlier?.until ?? 0)
    const cancel = until === Infinity ? undefined : world.after(until - world.now(), () => this.end(purpose))
    this.spells.set(purpose, { everything: everything || earlier?.everything === true, until, cancel })
  }

  end(purpose: "client" | "failover"): void {
    const { server } = this
    this.spells.get(purpose)?.cancel?.()
    if (!this.spells.delete(purpose)) return
    server.world.defer(() => {
      server.whenUp(() => {})
      for (const session of server.sessions.values()) server.drain(session)
    })
  }
}
