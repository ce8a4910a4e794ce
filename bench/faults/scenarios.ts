/** The faults. Servers and proxies belong to this process, and every client has another. */
import * as Effect from "effect/Effect"
import { type Server, targetOf } from "../harness/servers.ts"
import { cluster, oneAddress, promotionAmong, sentinel, type Staging } from "./stages.ts"

export interface Scenario {
  readonly title: string
  readonly stage: Staging
  /** Of each client, which sends as many reads. */
  readonly writesPerSecond: number
}

const pauseMillis = 3000
const readOnlyMillis = 30_000

const cut: Staging = Effect.map(oneAddress, ({ proxy, stage }) => ({
  ...stage,
  // On loopback a bare cut would seldom meet a command in flight.
  strike: Effect.all([proxy.holdReplies({ sockets: "existing" }), Effect.sleep(50), proxy.cut])
}))

const silent: Staging = Effect.map(oneAddress, ({ proxy, stage }) => ({
  ...stage,
  strike: proxy.silence({ sockets: "existing" })
}))

const handOver = (primary: Server, heir: Server) => primary.call("FAILOVER", "TO", heir.host, heir.port)

const readOnly: Staging = Effect.map(oneAddress, ({ primary, heir, proxy, stage }) => ({
  ...stage,
  strike: Effect.all([proxy.retarget(heir), handOver(primary, heir), promotionAmong([heir])]),
  primaryOf: () => Effect.succeed(heir)
}))

/**
 * The roles swap back at the end, so the refusals also end for a client that never dials again. Clients go round the
 * proxy, where one that resends its backlog all the time would hold the others up.
 */
const longReadOnly: Staging = Effect.map(oneAddress, ({ primary, heir, stage }) => ({
  ...stage,
  target: targetOf(false, primary),
  strike: Effect.all([handOver(primary, heir), promotionAmong([heir])]),
  promotion: Effect.all([Effect.sleep(readOnlyMillis), handOver(heir, primary), promotionAmong([primary])])
}))

const losePrimary = (deployment: typeof cluster | typeof sentinel, how: "kill" | "freeze"): Staging =>
  Effect.gen(function* () {
    const { victim, heirs, stage } = yield* deployment
    return { ...stage, strike: victim[how], promotion: promotionAmong(heirs) }
  })

/** In a planned failover, the primary holds writes until its heir has caught up. A frozen heir makes that last. */
const promoteAfterPause = (heir: Server) => Effect.all([Effect.sleep(pauseMillis), heir.thaw, promotionAmong([heir])])

const plannedInCluster: Staging = Effect.map(cluster, ({ victim, heirs: [heir], stage }) => ({
  ...stage,
  // The primary is held for a moment, so that the heir has asked, and is frozen, before the answer can come.
  strike: Effect.all([victim.freeze, heir.call("CLUSTER", "FAILOVER"), Effect.sleep(10), heir.freeze, victim.thaw]),
  promotion: promoteAfterPause(heir)
}))

const plannedBehindAddress: Staging = Effect.map(oneAddress, ({ primary, heir, proxy, stage }) => ({
  ...stage,
  strike: Effect.all([heir.freeze, Effect.sleep(50), handOver(primary, heir)]),
  promotion: Effect.all([promoteAfterPause(heir), proxy.retarget(heir)]),
  primaryOf: () => Effect.succeed(heir)
}))

/** Sentinel pauses nothing itself, so that is done first, as an operator would. */
const plannedUnderSentinel: Staging = Effect.map(sentinel, ({ deployment, victim, heirs, stage }) => ({
  ...stage,
  strike: Effect.all([
    victim.call("CLIENT", "PAUSE", pauseMillis, "WRITE"),
    deployment.sentinels[0].call("SENTINEL", "FAILOVER", deployment.name)
  ]),
  promotion: promotionAmong(heirs)
}))

const reshard: Staging = Effect.map(cluster, ({ deployment, primaries, stage }) => {
  const moveOn = Effect.fnUntraced(function* (tag: string, index: number) {
    const move = yield* deployment.beginMove(tag, primaries[((index >> 1) + 1) % primaries.length])
    yield* move.moveKeys()
    // Until the slot is handed over, its commands are answered with ASK.
    yield* Effect.sleep(250)
    yield* move.finish
  })
  return { ...stage, strike: Effect.forEach(stage.tags, moveOn) }
})

const scenario = (title: string, stage: Staging, writesPerSecond = 80): Scenario => ({ title, stage, writesPerSecond })

export const scenarios: Readonly<Record<string, Scenario>> = {
  killed: scenario("Cluster primary killed", losePrimary(cluster, "kill")),
  frozen: scenario("Cluster primary frozen", losePrimary(cluster, "freeze")),
  "sentinel-killed": scenario("Sentinel primary killed", losePrimary(sentinel, "kill")),
  "sentinel-frozen": scenario("Sentinel primary frozen", losePrimary(sentinel, "freeze")),
  "planned-cluster": scenario("CLUSTER FAILOVER", plannedInCluster),
  "planned-sentinel": scenario("SENTINEL FAILOVER", plannedUnderSentinel),
  "planned-address": scenario("FAILOVER behind one address", plannedBehindAddress),
  "read-only-30s": scenario("30 s of READONLY", longReadOnly),
  silent: scenario("Silent socket", silent, 200),
  cut: scenario("Connection cut", cut, 200),
  "read-only": scenario("Demoted primary", readOnly, 200),
  reshard: scenario("Resharding", reshard, 200)
}
