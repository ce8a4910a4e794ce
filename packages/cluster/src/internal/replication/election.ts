import type { Topology } from "../../Topology.ts"
import { nameOf } from "../topology/addressing.ts"
import { strangerWait } from "../topology/kinship.ts"
import type { Sighting } from "./sighting.ts"

/** A server that claimed beside the primary takes over once that has been away for this long: no blip moves writes. */
const rivalWait = 3000

/** The latest that is known of one address. */
export interface Standing {
  readonly address: Topology.Address
  /** Absent while the address is out of reach. */
  readonly sighting: Sighting | undefined
  /** When the question that gave the sighting was put. */
  readonly askedAt: number
  /** Since when the same server has answered with the same role, without a break. */
  readonly since: number
}

type Seen = Standing & { readonly sighting: Sighting }

/** Why a server that calls itself a primary gets no writes. */
export interface Dispute {
  readonly primary: string | undefined
  readonly claimants: ReadonlyArray<string>
  readonly message: string
}

export interface Verdict {
  /** Absent until there has been a primary. */
  readonly view: Topology.View | undefined
  readonly dispute: Dispute | undefined
  /** Another server claims, and the primary has not answered since. One more look may settle that. */
  readonly undecided: boolean
}

const nameAt = ({ address }: Standing): string => nameOf(address)

/** One standing for each server, at the first address that leads to it. */
const distinct = (all: ReadonlyArray<Seen>): Array<Seen> =>
  all.filter((one, at) => all.findIndex(({ sighting }) => sighting.server === one.sighting.server) === at)

/** A view for reads alone, before any primary has been seen: the replicas, under an address that is out of reach. */
export const viewWithoutPrimary = (standings: ReadonlyArray<Standing>): Verdict["view"] => {
  const seen = standings.filter((standing): standing is Seen => standing.sighting !== undefined)
  const readers = distinct(seen.filter(({ sighting }) => sighting.role === "replica" && sighting.synced === true))
  const away = standings.filter(({ sighting }) => sighting === undefined)
  // Replicas with different histories leave it open whose data is ours.
  if (away.length === 0 || new Set(readers.map(({ sighting }) => sighting.history)).size !== 1) return undefined
  const followed = readers.map(({ sighting }) => sighting.follows && nameOf(sighting.follows))
  const primary = away.find((standing) => followed.includes(nameAt(standing))) ?? away[0]
  const primaryId = nameAt(primary)
  const member = ({ address }: Standing) => ({ ...address, id: nameOf(address) })
  return [
    { ...member(primary), role: "primary", health: "failed" },
    ...readers.map((reader): Topology.Member => ({ ...member(reader), role: "replica", primaryId, health: "online" }))
  ]
}

/** Decides which server is the primary. There are no epochs to go by, so the one in office stays while it claims. */
export class Election {
  /** The primary, as it was last seen in that role. */
  incumbent: Seen | undefined = undefined
  private missingSince: number | undefined = undefined
  /** The servers that claimed while the incumbent did. */
  private rivals: ReadonlyArray<Seen> = []
  /** The server that the primary has said it is moving to. */
  appointed: string | undefined = undefined
  /** The replica of ours that each address last led to. */
  private readonly replicas = new Map<string, string>()

  decide(standings: ReadonlyArray<Standing>, now: number): Verdict {
    const seat = this.incumbent && nameAt(this.incumbent)
    // The address in use goes first, so that another way to the same server does not replace it.
    const seen = standings
      .filter((standing): standing is Seen => standing.sighting !== undefined)
      .sort((a, b) => Number(nameAt(b) === seat) - Number(nameAt(a) === seat))
    const claims = distinct(seen.filter(({ sighting }) => sighting.role === "primary"))
    const winner =
      claims.find(({ sighting }) => sighting.server === this.incumbent?.sighting.server) ??
      this.successor(claims, seen, now)
    if (winner === undefined) {
      return { view: this.viewOf(standings, seen, false), dispute: this.deadlock(claims), undecided: false }
    }

    const others = claims.filter((claim) => claim !== winner)
    this.incumbent = winner
    this.missingSince = undefined
    for (const { address, sighting } of seen) {
      if (sighting.role === "replica" && this.holdsOurData(sighting))
        this.replicas.set(nameOf(address), sighting.server)
    }
    // In a handover the old primary may answer just before it, and the new one just after.
    this.rivals = others.filter(({ since }) => since <= winner.askedAt)
    const primary = nameAt(winner)
    const claimants = [winner, ...this.rivals].map(nameAt)
    const message = `${claimants.join(" and ")} each claim to be the primary, so writes stay on ${primary}`
    return {
      view: this.viewOf(standings, seen, true),
      dispute: this.rivals.length > 0 ? { primary, claimants, message } : undefined,
      undecided: this.rivals.length < others.length
    }
  }

  /** The server has the primary's data, as far as can be told. */
  holdsOurData({ history }: Sighting): boolean {
    return history === undefined || history === (this.incumbent?.sighting.history ?? history)
  }

  /** The server is the primary, was one of its replicas, or was named by it. */
  isHeir(sighting: Sighting): boolean {
    return (
      this.holdsOurData(sighting) ||
      sighting.server === this.incumbent?.sighting.server ||
      sighting.server === this.appointed ||
      sighting.formerHistory === this.incumbent?.sighting.history ||
      [...this.replicas.values()].includes(sighting.server)
    )
  }

  private successor(claims: ReadonlyArray<Seen>, seen: ReadonlyArray<Seen>, now: number): Seen | undefined {
    const { incumbent } = this
    this.missingSince ??= now
    if (claims.length !== 1) return undefined
    const [claim] = claims
    if (incumbent === undefined) return claim
    const { server, history } = claim.sighting
    const atSeat = seen.find((standing) => nameAt(standing) === nameAt(incumbent))
    const isStillFollowed = seen.some(
      ({ sighting }) => sighting.role === "replica" && sighting.linked === true && this.holdsOurData(sighting)
    )
    // The primary has restarted or been replaced at its address, or it has become a replica of the claimant.
    if (atSeat === claim ? !isStillFollowed : atSeat !== undefined && atSeat.sighting.history === history) return claim
    // A rival with a new history has been a replica and been promoted since.
    const wasRival = this.rivals.some(({ sighting }) => sighting.server === server && sighting.history === history)
    const contested = wasRival && atSeat === undefined
    // A stranger may be a replica that restarted empty, or a server of another deployment.
    const wait = this.isHeir(claim.sighting) ? (contested ? rivalWait : 0) : strangerWait
    // After a cut of the client's own network, the first to be back has won nothing.
    return now - Math.max(this.missingSince, claim.since) >= wait ? claim : undefined
  }

  private deadlock(claims: ReadonlyArray<Seen>): Dispute | undefined {
    if (claims.length === 0) return undefined
    const claimants = claims.map(nameAt)
    const message =
      claims.length > 1
        ? `${claimants.join(" and ")} each claim to be the primary, so writes wait until only one does`
        : `${claimants[0]} claims to be the primary but may lack the latest data, so writes wait a while for the last one`
    return { primary: undefined, claimants, message }
  }

  /** An address that leads to a server that is listed already is left out. */
  private viewOf(standings: ReadonlyArray<Standing>, seen: ReadonlyArray<Seen>, inOffice: boolean): Verdict["view"] {
    const { incumbent } = this
    if (incumbent === undefined) return undefined
    const primaryId = nameAt(incumbent)
    const listed = new Set<Standing>(distinct(inOffice ? [incumbent, ...seen] : seen))
    const others = standings
      .filter((standing) => nameAt(standing) !== primaryId && (standing.sighting === undefined || listed.has(standing)))
      .map(({ address, sighting }): Topology.Member => {
        // A replica that has lost a working primary falls behind without bound.
        const reads =
          sighting?.role === "replica" && this.holdsOurData(sighting) && (sighting.linked !== false || !inOffice)
        const health = sighting === undefined ? "failed" : reads ? "online" : "loading"
        return { ...address, id: nameOf(address), role: "replica", primaryId, health }
      })
    return [{ ...incumbent.address, id: primaryId, role: "primary", health: inOffice ? "online" : "failed" }, ...others]
  }
}
