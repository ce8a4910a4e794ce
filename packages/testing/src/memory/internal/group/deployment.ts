import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type * as Memory from "../../Memory.ts"
import { handlers } from "../commands/index.ts"
import { makeNode, makeProbe } from "../controls.ts"
import { makeNetwork } from "../network.ts"
import { countOf, serverOptions } from "../options.ts"
import { interpreterFor } from "../server/dispatch.ts"
import { Server } from "../server/server.ts"
import { makeWorld } from "../world.ts"
import { Group } from "./group.ts"
import { roleCommands } from "./roles.ts"

const firstPort = 6379

export const startGroup = Effect.fnUntraced(function* (
  options: Memory.GroupOptions,
  known: ReadonlyArray<string>
): Effect.fn.Return<Group, RedisError, Scope.Scope> {
  const settings = yield* serverOptions(options, known)
  const length = 1 + (yield* countOf("replicas", options.replicas ?? 1, 0))
  const world = yield* makeWorld
  return new Group((group) => {
    const interpreter = interpreterFor(new Map([...handlers, ...Object.entries(roleCommands(group))]))
    return Array.from(
      { length },
      (_, index) => new Server(world, { ...settings, interpreter, port: firstPort + index })
    )
  })
})

export const noSuccessor: Effect.Effect<never, RedisError> = Effect.suspend(() =>
  Effect.fail(invalidConfig("there is no running replica to fail over to"))
)

interface Management {
  readonly sentinels: ReadonlyArray<Server>
  primary(): Server
  /** Gives the new primary. */
  failover(how: Memory.FailoverOptions): Effect.Effect<Server, RedisError>
  /** After `Fault.failover`, which promises that the old primary is a replica. */
  finish?(): void
}

/** The controls of a group, with or without Sentinels. */
export const controlsOf = Effect.fnUntraced(function* (
  group: Group,
  options: Memory.GroupOptions,
  { sentinels, primary, failover, finish }: Management
): Effect.fn.Return<Omit<Memory.Group, "client"> & { sentinels: ReadonlyArray<Memory.Node> }, never, Scope.Scope> {
  const servers = [...group.servers, ...sentinels]
  const nodes = servers.map((server) => makeNode(() => server, group.lifecycleOf(server), options))
  const nodeFor = (server: Server): Memory.Node => nodes[servers.indexOf(server)]
  const { transport, faults, add } = yield* makeNetwork(options, {
    primaries: Effect.sync(() => [primary().address]),
    run: () => Effect.map(failover({}), () => finish?.())
  })
  for (const server of servers) add(nodeFor(server), () => server)
  return {
    ...makeProbe({ all: () => servers, primaries: () => [primary()], serverFor: primary }),
    transport,
    faults,
    settle: primary().world.settle,
    seeds: (sentinels.length > 0 ? sentinels : servers).map((server) => nodeFor(server).url),
    nodes: group.servers.map(nodeFor),
    sentinels: sentinels.map(nodeFor),
    primary: Effect.sync(() => nodeFor(primary())),
    replicas: Effect.sync(() => group.servers.filter((server) => server !== primary()).map(nodeFor)),
    failover: (how = {}) => Effect.map(failover(how), nodeFor)
  }
})
