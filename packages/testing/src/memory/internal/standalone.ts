import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { Transport } from "#core/Transport"
import { isStock } from "../../internal/timings.ts"
import type * as Memory from "../Memory.ts"
import type * as TestRedis from "./types/TestRedis.ts"
import { afterPause, type Lifecycle, makeNode } from "./controls.ts"
import { makeNetwork } from "./network.ts"
import { countOf, millisOf, serverOptions, sharedKeys, timingKeys, withCredentials } from "./options.ts"
import { Server } from "./server/server.ts"
import { type Cancel, makeWorld } from "./world.ts"

export const standaloneKeys: ReadonlyArray<keyof TestRedis.Options> = [...sharedKeys, ...timingKeys, "replicas"]

export const makeStandalone = Effect.fnUntraced(function* (
  options: TestRedis.Options
): Effect.fn.Return<TestRedis.Service, RedisError, Scope.Scope> {
  const settings = { ...(yield* serverOptions(options, standaloneKeys)), port: 6379 }
  const stock = yield* isStock(options.timings)
  const failoverDelay = yield* millisOf("failoverDelay", options.failoverDelay ?? (stock ? 30_000 : Infinity))
  const needsReplica = options.replicationLag !== undefined || failoverDelay < Infinity
  const replicaCount = yield* countOf("replicas", options.replicas ?? Number(needsReplica), 0)
  const world = yield* makeWorld
  let primary = new Server(world, settings)
  let replicas = Array.from({ length: replicaCount }, () => new Server(world, settings))
  let suspicion: Cancel | undefined

  const attachReplicas = (): void => {
    for (const replica of replicas) replica.turn(() => replica.replication.follow(primary))
  }
  attachReplicas()

  const trust = (): void => {
    suspicion?.()
    suspicion = undefined
  }
  const suspect = (): void => {
    if (failoverDelay < Infinity && replicas.length > 0) suspicion ??= world.after(failoverDelay, () => promote(true))
  }

  const promote = (abrupt: boolean): void => {
    const old = primary
    trust()
    if (replicas.length === 0) {
      // With no lag, a replica would have had all that the primary has.
      replicas = [new Server(world, settings)]
      replicas[0].copyFrom(old)
      replicas[0].lag = old.lag
    }
    if (abrupt || old.state !== "up") old.restart(false)
    else old.replication.catchUp()
    primary = replicas[0]
    replicas = [...replicas.slice(1), old]
    primary.replication.promote()
    attachReplicas()
  }
  const failover = (how: Memory.FailoverOptions = {}): Effect.Effect<void> =>
    Effect.suspend(() =>
      afterPause(
        primary,
        how,
        Effect.sync(() => promote(how.abrupt === true))
      )
    )

  const lifecycle: Lifecycle = {
    kill() {
      primary.kill()
      suspect()
    },
    freeze() {
      primary.freeze()
      suspect()
    },
    thaw: () => primary.thaw(trust),
    restart(keepData) {
      trust()
      primary.restart(keepData)
      attachReplicas()
    }
  }

  const all = (): Array<Server> => [primary, ...replicas]
  const node = makeNode(() => primary, lifecycle, options, all)
  const { address, url } = node
  const { transport, faults, add } = yield* makeNetwork(options, {
    primaries: Effect.succeed([address]),
    run: () => failover()
  })
  add(node, () => primary)
  let lastPort = settings.port

  return {
    ...node,
    transport,
    faults,
    settle: world.settle,
    client: (clientOptions = {}) =>
      Effect.provideService(
        RedisClient.make({ ...withCredentials(options, clientOptions), url }),
        Transport,
        transport
      ),
    failover,
    addAddress: Effect.sync(() => {
      const added = `${settings.host}:${++lastPort}`
      add({ ...node, address: added }, () => primary)
      return added
    }),
    setReadOnly: (readOnly) =>
      Effect.sync(() => (readOnly ? primary.replication.demote() : primary.replication.promote()))
  }
})
