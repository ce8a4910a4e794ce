import type { Node } from "#core/routing"
import { type Announced, nameOf } from "../topology/addressing.ts"
import type { Standing } from "./election.ts"
import type { Sighting } from "./sighting.ts"

interface Move {
  /** The node that heard the notice, and the server that gave it. */
  readonly node: Node
  readonly server: string
  readonly to: Announced
}

const sightingAt = (standings: ReadonlyArray<Standing>, name: string): Sighting | undefined =>
  standings.find(({ address }) => nameOf(address) === name)?.sighting

/** The addresses that maintenance notices have named. Each stands in for the one it replaces, while it answers. */
export class Moves {
  private readonly byOrigin = new Map<string, Move>()

  get targets(): Array<Announced> {
    return [...this.byOrigin.values()].map(({ to }) => to)
  }

  add(origin: string, node: Node, to: Announced): void {
    if (nameOf(to) === origin) return
    this.byOrigin.delete(nameOf(to))
    this.byOrigin.set(origin, { node, server: node.lastRunId ?? node.address, to })
  }

  /** The server that has taken the place of the one at this address. One that is still a replica replaces no primary. */
  standInFor(origin: string, standings: ReadonlyArray<Standing>): Sighting | undefined {
    const move = this.byOrigin.get(origin)
    const next = move && sightingAt(standings, nameOf(move.to))
    if (move === undefined || next === undefined) return undefined
    const old = sightingAt(standings, origin)
    const isReplaced =
      old === undefined || old.server === next.server || (old.server === move.server && old.role === next.role)
    return isReplaced ? next : undefined
  }

  /** Forgets an address that has gone, unless it is the only one known for its server. */
  prune(standings: ReadonlyArray<Standing>): void {
    for (const [origin, { node, to }] of this.byOrigin) {
      if (node.maintenance.isUnderWay || sightingAt(standings, nameOf(to)) !== undefined) continue
      if (sightingAt(standings, origin) !== undefined) this.byOrigin.delete(origin)
      else if (this.byOrigin.has(nameOf(to))) {
        this.byOrigin.set(origin, this.byOrigin.get(nameOf(to))!)
        this.byOrigin.delete(nameOf(to))
      }
    }
  }
}
