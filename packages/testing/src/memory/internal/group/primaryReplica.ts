import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { PrimaryReplica } from "#cluster/PrimaryReplica"
import type { RedisError } from "#core/RedisError"
import { Transport } from "#core/Transport"
import type * as Memory from "../../Memory.ts"
import { afterPause } from "../controls.ts"
import { sharedKeys, withCredentials } from "../options.ts"
import { controlsOf, noSuccessor, startGroup } from "./deployment.ts"

export const primaryReplicaKeys: ReadonlyArray<keyof Memory.GroupOptions> = [...sharedKeys, "replicas"]

export const makePrimaryReplica = Effect.fnUntraced(function* (
  options: Memory.GroupOptions
): Effect.fn.Return<Memory.Group, RedisError, Scope.Scope> {
  const group = yield* startGroup(options, primaryReplicaKeys)
  const switchOver = Effect.fnUntraced(function* ({ abrupt = false }: Memory.FailoverOptions) {
    const old = group.primary
    const heir = group.successorOf(old) ?? (yield* noSuccessor)
    const crashes = abrupt && old.state !== "down"
    group.retire(old, crashes)
    group.promote(heir)
    if (crashes) old.restart(false)
    for (const server of group.servers) if (server !== heir) group.follow(server, heir)
    return heir
  })
  const controls = yield* controlsOf(group, options, {
    sentinels: [],
    primary: () => group.primary,
    failover: (how) => Effect.suspend(() => afterPause(group.primary, how, switchOver(how)))
  })
  const { seeds, transport } = controls
  return {
    ...controls,
    client: (given = {}) =>
      Effect.provideService(PrimaryReplica.make({ ...withCredentials(options, given), seeds }), Transport, transport)
  }
})
