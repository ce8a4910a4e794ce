import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { Transport } from "#core/Transport"
import { makeEngine } from "../../faults/internal/engine.ts"
import type * as Memory from "../Memory.ts"
import type * as TestRedis from "./types/TestRedis.ts"
import { type Lifecycle, makeNode } from "./controls.ts"
import { makeTransport } from "./network.ts"
import { serverOptions, sharedKeys, withCredentials } from "./options.ts"
import { Server } from "./server/server.ts"
import { makeWorld } from "./world.ts"

export const makeStandalone = Effect.fnUntraced(function* (
  options: Memory.Options
): Effect.fn.Return<TestRedis.Service, RedisError, Scope.Scope> {
  const settings = { ...(yield* serverOptions(options, sharedKeys)), port: 6379 }
  const world = yield* makeWorld
  let primary = new Server(world, settings)
  /** There is none until a lag or a failover calls for one. */
  let replica: Server | undefined

  const attachReplica = (): Server => {
    const standby = (replica ??= new Server(world, settings))
    standby.turn(() => standby.replication.follow(primary))
    return standby
  }
  if (options.replicationLag !== undefined) attachReplica()

  const lifecycle: Lifecycle = {
    kill: () => primary.kill(),
    freeze: () => primary.freeze(),
    thaw: () => primary.thaw(() => {}),
    restart(keepData) {
      primary.restart(keepData)
      if (replica !== undefined) attachReplica()
    }
  }

  const failover = ({ abrupt = false }: Memory.FailoverOptions = {}): Effect.Effect<void> =>
    Effect.sync(() => {
      const old = primary
      if (replica === undefined) {
        // With no lag, a replica would have had all that the primary has.
        replica = new Server(world, settings)
        replica.copyFrom(old)
      }
      if (abrupt || old.state !== "up") old.restart(false)
      else old.turn(() => old.replication.flush(true))
      primary = replica
      replica = old
      primary.replication.promote()
      attachReplica()
    })

  const all = (): Array<Server> => (replica === undefined ? [primary] : [primary, replica])
  const node = makeNode(() => primary, lifecycle, options, all)
  const { address, url } = node
  const engine = yield* makeEngine({
    record: options.record,
    failover: { primaries: Effect.succeed([address]), run: () => failover() }
  })
  const faults = engine.addNode({ address, restart: node.restart() })
  const transport = makeTransport((dialled) => (dialled === address ? { server: primary, faults } : undefined))

  return {
    ...node,
    transport,
    faults: engine.faults,
    settle: world.settle,
    client: (clientOptions = {}) =>
      Effect.provideService(
        RedisClient.make({ ...withCredentials(options, clientOptions), url }),
        Transport,
        transport
      ),
    failover,
    setReadOnly: (readOnly) =>
      Effect.sync(() => (readOnly ? primary.replication.demote() : primary.replication.promote()))
  }
})
