import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Sentinel } from "#cluster/Sentinel"
import type { RedisError } from "#core/RedisError"
import { Transport } from "#core/Transport"
import { sentinelName } from "../../../internal/sentinelName.ts"
import { isStock } from "../../../internal/timings.ts"
import type * as Memory from "../../Memory.ts"
import { afterPause } from "../controls.ts"
import { controlsOf, noSuccessor, startGroup } from "../group/deployment.ts"
import { millisOf, sharedKeys, timingKeys, withCredentials } from "../options.ts"
import { interpreterFor } from "../server/dispatch.ts"
import { Server } from "../server/server.ts"
import type * as TestSentinel from "../types/TestSentinel.ts"
import { quietTurns } from "../world.ts"
import { sentinelCommands } from "./commands.ts"
import { Watch } from "./watch.ts"

export const sentinelKeys: ReadonlyArray<keyof TestSentinel.Options> = [
  ...sharedKeys,
  ...timingKeys,
  "replicas",
  "name",
  "downAfter"
]

const ports = [26379, 26380, 26381]

export const makeSentinel = Effect.fnUntraced(function* (
  options: TestSentinel.Options
): Effect.fn.Return<TestSentinel.Service, RedisError, Scope.Scope> {
  const name = yield* sentinelName(options.name)
  const stock = yield* isStock(options.timings)
  const downAfter = yield* millisOf("downAfter", options.downAfter ?? (stock ? 30_000 : 1000))
  const failoverDelay = yield* millisOf("failoverDelay", options.failoverDelay ?? (stock ? 1000 : 0))
  const group = yield* startGroup(options, sentinelKeys)
  const watch = new Watch(group, { name, downAfter, failoverDelay, correctionDelay: stock ? 10_000 : 2000 }, (self) => {
    const own = {
      interpreter: interpreterFor(sentinelCommands(self)),
      isSentinel: true,
      users: new Map(),
      settings: []
    }
    return ports.map((port) => new Server(group.primary.world, { ...group.primary.options, ...own, port }))
  })

  const switchOver = Effect.fnUntraced(function* ({ abrupt = false }: Memory.FailoverOptions) {
    const old = watch.primary
    if (group.successorOf(old) === undefined) return yield* noSuccessor
    const crashes = abrupt && old.state !== "down"
    watch.begin(Infinity)
    // Clients hear of a failover before it takes effect.
    if (!crashes) yield* Effect.replicateEffect(Effect.yieldNow, quietTurns)
    group.retire(old, crashes)
    const heir = watch.complete()
    if (crashes) group.lifecycleOf(old).restart(false)
    return heir ?? (yield* noSuccessor)
  }, Effect.uninterruptible)
  const controls = yield* controlsOf(group, options, {
    sentinels: watch.sentinels,
    primary: () => watch.primary,
    failover: (how) => Effect.suspend(() => afterPause(watch.primary, how, switchOver(how))),
    finish() {
      for (const server of watch.replicas) if (!server.isReplica) watch.reconfigure(server)
    }
  })
  const { seeds: sentinels, transport } = controls
  return {
    ...controls,
    name,
    client: (given = {}) =>
      Effect.provideService(
        Sentinel.make({ ...withCredentials(options, given), name, sentinels }),
        Transport,
        transport
      )
  }
})
