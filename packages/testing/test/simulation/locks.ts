/** Contenders for one lock, and what docs/recipes.md promises them. */
import { Effect } from "effect"
import { Lock } from "redwheel"
import type { Dice } from "./dice.ts"
import type { Moment } from "./history.ts"
import type { Network } from "./network.ts"
import { sinceStart } from "./virtualTime.ts"
import type { Stage } from "./workload.ts"

interface Tenure {
  readonly token: number
  readonly askedAt: number
  readonly start: Moment
  end?: Moment
}

export const makeLocks = ({ scenario, history }: Stage, rivalNetwork: Network, shared: Dice) => {
  const tenures: Array<Tenure> = []
  const name = shared.pick(scenario.tags)
  const permits = shared.pick([1, 1, 1, 2])
  const lease = scenario.stock ? shared.pick([5000, 60_000]) : shared.pick([200, 1000, 5000])

  const hold = (who: string, askedAt: number, millis: number, cutOff: boolean) =>
    Effect.fnUntraced(function* ({ token }: Lock.Held) {
      const tenure: Tenure = { token, askedAt, start: history.moment() }
      tenures.push(tenure)
      history.count("locks held")
      history.note(who, () => `holds ${token}`)
      if (cutOff) rivalNetwork.stall(1.5 * lease)
      const leave = () => {
        tenure.end = history.moment()
        history.note(who, () => `leaves ${token}`)
      }
      yield* Effect.ensuring(Effect.sleep(millis), Effect.sync(leave))
    })

  /** A failover can drop a lock that was not confirmed. A wipe, or a failover as it moves, can drop any. */
  const mayBeDropped = (from: number, to: number) =>
    history.saw("wipe", from, to) ||
    (history.saw("loss", from, to) && (!scenario.confirms || history.saw("move", 0, to)))

  return {
    /** The second client's. It alone can be cut off, so that its lease runs out while the first is served. */
    rivalNetwork,
    contend: Effect.fnUntraced(function* (who: string, isRival: boolean, dice: Dice) {
      for (let turns = dice.between(1, 3); turns > 0; turns--) {
        yield* Effect.sleep(dice.millis(scenario.length))
        const timeout = dice.pick([0, lease, 3 * lease])
        const cutOff = isRival && !scenario.stock && dice.chance(0.3)
        const body = hold(who, history.time.now, dice.pick([dice.millis(lease), dice.between(0, 2 * lease)]), cutOff)
        yield* Effect.catch(Lock.withLock(name, { lease, permits, timeout })(body), (error) =>
          Effect.sync(() => {
            history.count(`lock ended with ${error._tag}`)
            history.note(who, () => error.message)
          })
        )
      }
    }),
    check() {
      tenures.forEach((tenure, index) => {
        const { token, start, askedAt } = tenure
        const before = tenures.slice(0, index)
        const dropped = (other: Tenure) => mayBeDropped(Math.min(askedAt, other.askedAt), start.at)
        const holders = before.filter(({ end }) => end!.order > start.order)
        if (holders.length >= permits && !holders.some(dropped)) {
          history.violate("lock", `${token} was granted at ${start.at}, while ${holders[0].token} held it`)
        }
        for (const other of before) {
          // Tenures that may overlap can begin in either order.
          if (token > other.token || (token < other.token && permits > 1 && other.start.at >= askedAt)) continue
          // Where the key is lost, only the clock makes them rise.
          if (dropped(other) && sinceStart(other.token / 1000) >= askedAt) continue
          history.violate("lock", `token ${token} was granted after ${other.token}`)
        }
      })
    }
  }
}
