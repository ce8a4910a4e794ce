import type { Lifecycle } from "../controls.ts"
import { mostAdvanced } from "../server/replication.ts"
import type { Server } from "../server/server.ts"

/** A primary and its replicas, each at an address of its own. A server keeps its role through a restart. */
export class Group {
  readonly servers: ReadonlyArray<Server>
  /** The server that was promoted last. Others may call themselves a primary too. */
  primary: Server
  /** Told when a server has stopped, started or changed its role. */
  onChange: () => void = () => {}

  constructor(makeServers: (group: Group) => ReadonlyArray<Server>) {
    this.servers = makeServers(this)
    this.primary = this.servers[0]
    for (const replica of this.servers.slice(1)) replica.replication.follow(this.primary, true)
  }

  lifecycleOf(server: Server): Lifecycle {
    const change = (apply: () => void): void => {
      apply()
      this.relink()
    }
    return {
      kill: () => change(() => server.kill()),
      freeze: () => change(() => server.freeze()),
      thaw: () => change(() => server.thaw(() => {})),
      restart: (keepData) => change(() => server.restart(keepData))
    }
  }

  /** The running replica that has received the most. */
  successorOf(primary: Server): Server | undefined {
    return mostAdvanced(this.servers.filter((server) => server !== primary && server.isReplica))
  }

  /** Before a failover: a crash loses what the replicas have not received, and otherwise they get it now. */
  retire(primary: Server, abrupt: boolean): void {
    if (abrupt) primary.kill()
    else primary.replication.catchUp()
  }

  promote(server: Server): void {
    this.primary = server
    if (server.isReplica) server.replication.promote()
    this.relink()
  }

  /** A frozen server gets the order when it thaws. */
  follow(server: Server, primary: Server): void {
    const obey = (): void => {
      server.replication.aimAt(primary)
      this.relink()
    }
    if (server.state === "down") obey()
    else server.whenUp(obey)
  }

  /** Replicas dial their primaries again. A replica serves others only while its own link is up. */
  private relink(): void {
    const canLink = ({ state, replication: { primary, isLinked } }: Server): boolean =>
      state === "up" && !isLinked && primary?.state === "up" && (!primary.isReplica || primary.replication.isLinked)
    for (let next = this.servers.find(canLink); next !== undefined; next = this.servers.find(canLink)) {
      next.replication.follow(next.replication.primary!)
    }
    this.onChange()
  }
}
