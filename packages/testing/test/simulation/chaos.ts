/** What goes wrong. */
import { Effect } from "effect"
import type { RedisError } from "redwheel"
import { Fault, type Memory, type TestCluster } from "redwheel/testing"
import type { Deployment } from "./deployment.ts"
import type { Dice } from "./dice.ts"
import type { Upheaval } from "./history.ts"
import { veryLate } from "./scenario.ts"
import { outsider, registerOf } from "./steps.ts"
import { sinceStart } from "./virtualTime.ts"
import type { Stage } from "./workload.ts"

const longestFault = 3000
/** How long a stock deployment, or an operator, takes to replace a primary, and a little more. */
const stockFailover = { single: 32_000, sentinel: 32_000, cluster: 21_000, primaryReplica: 12_000 }
const housekeeping = ["HELLO", "INFO", "CLIENT", "CLUSTER", "PING", "EXEC", "WATCH", "ASKING", "SUBSCRIBE", "PTTL"]

export const makeChaos = ({ scenario, history, fibers }: Stage, deployment: Deployment, dice: Dice) => {
  const { tags, topology, stock } = scenario
  const { servers, nodes } = deployment
  const emptied: Upheaval["kinds"] = scenario.servers.persistence ? [] : ["wipe"]
  /** Under Sentinel, a replaced primary goes on taking writes, and losing them, until it is told. */
  const lingering = topology === "sentinel" ? (stock ? 10_000 : 2000) : 0
  const planned: Upheaval["kinds"] = lingering > 0 ? ["failover", "loss"] : ["failover"]
  const upheavalsOf: Partial<Record<Fault.Fault["_tag"], Upheaval["kinds"]>> = {
    Delay: ["stall"],
    Silence: ["stall"],
    Restart: ["failover", "loss", ...emptied],
    Failover: planned
  }
  let longestDelay = longestFault
  /** Mostly a primary that the workload uses. */
  const victim = (): Effect.Effect<Memory.Node, RedisError> =>
    stock || dice.chance(0.8) ? deployment.primaryOf(dice.pick(tags)) : Effect.succeed(dice.pick(nodes))
  const spell = () => dice.pick([dice.millis(longestFault), dice.between(0, Math.min(longestFault, scenario.length))])
  const aim = () => ({
    command: dice.pick([undefined, undefined, "@write", "@scripting", dice.pick(housekeeping)]),
    skip: dice.between(0, 2),
    times: dice.pick([1, 1, 3])
  })
  const trigger = () => (dice.chance(0.4) ? { command: "@write" } : {})
  const outage = () => ({ ...trigger(), during: spell(), sockets: dice.pick(["all", "existing", "new"]) })

  const inject = (make: (node: string) => Fault.Fault) => () =>
    Effect.flatMap(victim(), ({ address }) => {
      const fault = make(address)
      history.note("chaos", () => JSON.stringify(fault))
      return servers.faults.inject(fault)
    })

  const upheaval = (what: string, kinds: Upheaval["kinds"], effect: Effect.Effect<unknown, RedisError>) =>
    Effect.suspend(() => {
      const record = { kinds, from: history.time.now, to: Infinity }
      history.upheavals.push(record)
      history.note("chaos", () => what)
      return Effect.onExit(effect, () =>
        Effect.sync(() => {
          record.to = history.time.now + (kinds.includes("failover") ? lingering : 0)
          history.note("chaos", () => `end of ${what}`)
        })
      )
    })
  const forAWhile = (begin: Effect.Effect<void>, end: Effect.Effect<void>, millis = spell()) =>
    Effect.andThen(begin, Effect.delay(end, millis))

  /** An abrupt failover restarts the old primary empty. A replica that is away is not told, and comes back to copy that. */
  const mayCopyEmptied = Effect.map(
    Effect.forEach("sentinels" in servers ? servers.nodes : [], ({ state }) => state),
    (states) => states.some((state) => state !== "running")
  )

  const kinds: Record<string, () => Effect.Effect<unknown, RedisError>> = {
    dropRequest: inject(() => Fault.dropRequest(aim())),
    dropReply: inject(() => Fault.dropReply(aim())),
    delayReply: inject(() => Fault.delay(spell(), aim())),
    delayRequest: inject(() => Fault.delay(spell(), { ...aim(), on: "request" })),
    silence: inject((node) => Fault.silence({ ...outage(), node })),
    refuse: inject((node) => Fault.refuse({ ...outage(), node })),
    error: inject((node) => {
      const clusterCodes = topology === "cluster" ? (["CLUSTERDOWN", "TRYAGAIN"] as const) : []
      const code = dice.pick(["LOADING", "READONLY", "MASTERDOWN", "BUSY", "OOM", "ERR out of luck", ...clusterCodes])
      // A server that ran a script and is BUSY the next instant cannot be told from one that refused it.
      const readsPass = ["READONLY", "OOM", "BUSY"].includes(code)
      const command = readsPass ? ["@write", "@scripting"] : undefined
      return Fault.error(code, { node, command, ...(dice.chance(0.7) ? { during: spell() } : { times: 2 }) })
    }),
    restart: inject((node) => Fault.restart({ ...trigger(), node, during: spell() })),
    failover: () =>
      Effect.flatMap(victim(), (node) => {
        const abrupt = dice.chance(0.5)
        const pause = abrupt || dice.chance(0.5) ? undefined : spell()
        const what = `${abrupt ? "abrupt" : "planned"} failover of ${node.address}`
        return Effect.flatMap(mayCopyEmptied, (wipes) => {
          const lossy: Upheaval["kinds"] = wipes ? ["failover", "loss", "wipe"] : ["failover", "loss"]
          return upheaval(what, abrupt ? lossy : planned, deployment.failover(node, { abrupt, pause }))
        })
      }),
    crash: () =>
      Effect.flatMap(victim(), (node) =>
        upheaval(`crash of ${node.address}`, ["failover", "loss", ...emptied], forAWhile(node.kill, node.restart()))
      ),
    freeze: () =>
      Effect.flatMap(victim(), (node) =>
        upheaval(`freeze of ${node.address}`, ["failover", "loss", "stall"], forAWhile(node.freeze, node.thaw))
      ),
    flushScripts: () =>
      Effect.flatMap(victim(), (node) => upheaval(`SCRIPT FLUSH on ${node.address}`, [], node.call("SCRIPT", "FLUSH")))
  }
  if (scenario.evicts) {
    kinds.evict = () => upheaval("eviction", ["eviction"], servers.evict("*redwheel:once:*"))
  }
  if (scenario.lateCopies) {
    longestDelay = veryLate
    kinds.lateCopy = inject(() =>
      Fault.delay(dice.between(veryLate * 0.8, veryLate), {
        command: "@scripting",
        on: "request",
        skip: dice.between(0, 3)
      })
    )
  }
  if ("beginMove" in servers) {
    const move = Effect.fnUntraced(function* (tag: string, target: TestCluster.Node) {
      const { moveKeys, finish } = yield* servers.beginMove(tag, target)
      const keys = [...fibers, outsider, "list", "members", "scratch", "jobs", "counter"].map((name) =>
        registerOf(name, tag)
      )
      yield* Effect.ignore(moveKeys(dice.some(keys, 0.5).map((key) => scenario.client.keyPrefix + key)))
      if (dice.chance(0.7)) yield* Effect.sleep(spell())
      yield* Effect.eventually(Effect.tapError(finish, () => Effect.sleep(100)))
    })
    kinds.move = kinds.anotherMove = () => {
      const [tag, target] = [dice.pick(tags), dice.pick(servers.nodes)]
      return upheaval(`move of ${tag} to ${target.address}`, ["move"], move(tag, target))
    }
  } else if ("setReadOnly" in servers) {
    kinds.failoverOnRequest = inject(() => Fault.failover({ command: "@write" }))
    kinds.readOnly = () =>
      upheaval(
        "read-only",
        [],
        forAWhile(servers.setReadOnly(true), servers.setReadOnly(false), stock ? 30_000 : spell())
      )
  }

  /** The primary is gone until it has been replaced. Where nothing does that by itself, an operator does. */
  const outlast = (how: "kill" | "freeze") => () =>
    Effect.flatMap(victim(), (node) => {
      const operator = topology === "primaryReplica" ? Effect.ignore(deployment.failover(node, {})) : Effect.void
      // Behind one address, the controls have passed to the new primary.
      const back = topology === "single" ? Effect.void : how === "kill" ? node.restart() : node.thaw
      const gone = forAWhile(node[how], Effect.andThen(operator, back), stockFailover[topology])
      return upheaval(`${how} of ${node.address}`, ["failover", "loss", "stall"], gone)
    })

  type Kind = (typeof kinds)[string]
  // A control that does not apply, such as a failover with no replica running, does nothing.
  const strike = (kind: Kind) => Effect.delay(Effect.ignore(Effect.suspend(kind)), dice.between(0, scenario.length))
  const known = (...some: ReadonlyArray<Kind | undefined>) => some.filter((kind) => kind !== undefined)
  const stockStrikes = () => {
    const main = dice.pick(known(outlast("kill"), outlast("freeze"), kinds.failover, kinds.readOnly, kinds.move))
    const cut = inject(() => dice.pick([Fault.dropReply, Fault.dropRequest])({ ...aim(), times: 1 }))
    const mild = known(cut, cut, kinds.flushScripts, kinds.move, kinds.evict)
    return [main, ...dice.several(0, 2, () => dice.pick(mild))]
  }
  const roughStrikes = () => {
    // These leave a command in doubt, which is where the contract is hardest to keep.
    const doubt = dice.pick([kinds.dropReply, kinds.dropReply, kinds.delayRequest, kinds.delayReply])
    const special = known(kinds.evict, kinds.lateCopy, scenario.confirms ? kinds.failover : undefined)
    const chosen = [doubt, ...special, ...dice.some(Object.values(kinds), dice.pick([0.15, 0.4]))]
    return dice.several(2, 12, () => dice.pick(chosen))
  }

  return {
    /** Ends when every node runs again. */
    run: Effect.forEach(stock ? stockStrikes() : roughStrikes(), strike, { concurrency: "unbounded", discard: true }),
    heal: Effect.map(Effect.orDie(servers.faults.clear), () => history.note("chaos", () => "over")),
    /** Waits for the last held-up requests, which can still set off a restart or a failover, and notes what struck. */
    aftermath: Effect.gen(function* () {
      yield* Effect.sleep(3 * longestDelay + lingering)
      for (const { fault, at } of yield* servers.faults.strikes) {
        history.count(`fault ${fault._tag}`)
        const full = fault._tag === "ErrorReply" && fault.error === "OOM"
        const lasts = fault._tag === "Restart" ? Number(fault.during) + lingering : 0
        const from = sinceStart(at)
        history.upheavals.push({ kinds: full ? ["full"] : (upheavalsOf[fault._tag] ?? []), from, to: from + lasts })
      }
    })
  }
}
