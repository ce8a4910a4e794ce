import * as Effect from "effect/Effect"
import { raw, slotCount } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Member } from "../topology/member.ts"
import { Aim } from "./aim.ts"
import type { TopologyRouter } from "./router.ts"

/** Which slots a primary holds keys of. */
export interface Holding {
  readonly id: string
  /** Changes when it gains a slot, so a slot that left and came back shows. */
  readonly epoch: string
  readonly owned: Uint8Array
  /** Each slot with its target's id. */
  readonly migrating: Map<number, string>
  readonly importing: Set<number>
}

const empty = (id: string, epoch: string): Holding => ({
  id,
  epoch,
  owned: new Uint8Array(slotCount),
  migrating: new Map(),
  importing: new Set()
})

/** Reads the `myself` line of CLUSTER NODES, the only place where migrations show. */
const stated = (id: string, nodes: string): Holding | undefined => {
  const fields = /^\S+ \S+ \S*myself.*$/m.exec(nodes)?.[0].trim().split(" ")
  if (fields === undefined) return undefined
  const holding = empty(id, fields[6])
  for (const entry of fields.slice(8)) {
    const [, slot, arrow, peer] = /^\[(\d+)-([<>])-(\w+)\]$/.exec(entry) ?? []
    const [first, last = first] = entry.split("-").map(Number)
    if (arrow === ">") holding.migrating.set(Number(slot), peer)
    else if (arrow === "<") holding.importing.add(Number(slot))
    else if (!entry.startsWith("[")) holding.owned.fill(1, first, last + 1)
  }
  return holding
}

/** Asks the primary itself, since the client's view may be behind. Where it will not tell, the view has to do. */
export const holdingOf = (
  router: TopologyRouter,
  primary: () => Member | undefined
): Effect.Effect<Holding, RedisError> =>
  Effect.gen(function* () {
    const { roster, refresher, executor } = router
    let asked = primary()
    if (router.sharded) {
      const nodes = yield* executor
        .send(raw("CLUSTER", "NODES"), new Aim((request) => router.serve((asked = primary()), request)))
        .pipe(
          Effect.catchIf(
            ({ reason }) => reason._tag === "Server" && ["ERR", "NOPERM"].includes(reason.code),
            () => Effect.as(refresher.freshen(1000), "")
          )
        )
      const holding = stated(asked?.info.id ?? "", String(nodes))
      if (holding !== undefined) return holding
    }
    const holding = empty(asked?.info.id ?? "", "")
    for (const [first, last] of asked?.serves ? roster.slotsOf(asked.info) : []) holding.owned.fill(1, first, last + 1)
    return holding
  })
