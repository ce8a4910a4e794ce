import type * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type { Outage, Refuse, Silence } from "../Fault.ts"
import type { Faults } from "../Faults.ts"
import { type Ends, Link, type LinkHost } from "./link.ts"
import type { Flavour } from "./wording.ts"

export interface NodeOptions {
  /** `host:port`. */
  readonly address: string
  /** Whose wording errors get. Default: Redis's. */
  readonly flavour?: Flavour | undefined
  readonly maintenanceNotices?: boolean | undefined
  /** Crashes the server and brings it back. Its links are already cut, and new ones are refused until this is done. */
  readonly restart?: Effect.Effect<void, RedisError> | undefined
  /** Told whether to listen at all. Without it, `connect` does the refusing. */
  readonly listen?: ((open: boolean) => void) | undefined
  /** Told of each request that a client sent, whatever becomes of it. */
  readonly onRequest?: ((request: Faults.Request) => void) | undefined
  readonly onClearRecord?: (() => void) | undefined
}

interface ActiveOutage {
  readonly fault: Silence | Refuse
  readonly muted: Set<Link>
  refusalsLeft: number
}

export const hitsExisting = ({ sockets }: Pick<Outage, "sockets">): boolean => sockets !== "new"
export const hitsNew = ({ sockets }: Pick<Outage, "sockets">): boolean => sockets !== "existing"

/** One server as the faults see it: its links, and the outages that it is in. */
export class FaultNode {
  readonly options: NodeOptions
  readonly links: Set<Link> = new Set()
  /** Another `host:port` that faults may name it by. */
  alias: string | undefined = undefined
  private readonly outages = new Set<ActiveOutage>()
  private readonly hostFor: (node: FaultNode) => Omit<LinkHost, "ended">

  constructor(options: NodeOptions, hostFor: (node: FaultNode) => Omit<LinkHost, "ended">) {
    this.options = options
    this.hostFor = hostFor
  }

  /** A link for a new connection, or undefined if that is to be refused. */
  connect(ends: Ends): Link | undefined {
    const outages = [...this.outages].filter(({ fault }) => hitsNew(fault))
    const refusal = outages.find(({ fault }) => fault._tag === "Refuse")
    if (refusal !== undefined) {
      if (--refusal.refusalsLeft === 0) this.end(refusal)
      return undefined
    }
    const ended = (): void => {
      this.links.delete(link)
      for (const { muted } of this.outages) muted.delete(link)
    }
    const link = new Link({ ...this.hostFor(this), ended }, ends)
    this.links.add(link)
    for (const outage of outages) this.mute(outage, link)
    return link
  }

  /** Breaks every connection. */
  cut(): void {
    // A copy, since a client may reconnect from inside its close.
    for (const link of Array.from(this.links)) link.cut()
  }

  /** Starts an outage now, whatever its aim says. Returns the way to end it. */
  begin(fault: Silence | Refuse): () => void {
    const times = fault._tag === "Refuse" ? fault.times : undefined
    const outage: ActiveOutage = { fault, muted: new Set(), refusalsLeft: times ?? Infinity }
    this.outages.add(outage)
    this.updateListening()
    if (hitsExisting(fault)) {
      if (fault._tag === "Refuse") this.cut()
      else for (const link of this.links) this.mute(outage, link)
    }
    return () => this.end(outage)
  }

  private mute(outage: ActiveOutage, link: Link): void {
    outage.muted.add(link)
    link.mute()
  }

  private end(outage: ActiveOutage): void {
    if (!this.outages.delete(outage)) return
    this.updateListening()
    for (const link of outage.muted) link.unmute()
  }

  private updateListening(): void {
    this.options.listen?.(
      ![...this.outages].some(({ fault }) => fault._tag === "Refuse" && hitsNew(fault) && fault.times === undefined)
    )
  }
}
