import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import type * as Nodes from "#cluster/Nodes"
import { closestName, insist } from "#core/model"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { Transport } from "#core/Transport"
import { Faults } from "../../faults/Faults.ts"
import type * as Memory from "../Memory.ts"

export const layerWithTransport = <Id, Service extends Memory.Service<never, unknown>>(
  key: Context.Key<Id, Service>,
  make: Effect.Effect<Service, RedisError, Scope.Scope>
): Layer.Layer<Id | Faults, RedisError> =>
  Layer.effectContext(
    Effect.map(make, (service) =>
      Context.make(key, service).pipe(Context.add(Faults, service.faults), Context.add(Transport, service.transport))
    )
  )

/** Gives the servers the options that are named, and the client the rest. Other clients keep their own transport. */
export const layerWithClient = <
  Id,
  ClientId,
  ServerOptions,
  ClientOptions,
  Client,
  Service extends Pick<Memory.Service<never>, "faults">
>(
  key: Context.Key<Id, Service>,
  make: (
    options: ServerOptions
  ) => Effect.Effect<Service & Memory.Service<ClientOptions, Client>, RedisError, Scope.Scope>,
  serverKeys: ReadonlyArray<keyof ServerOptions>,
  options: NoInfer<ServerOptions & ClientOptions> & object,
  provideClient: (client: Client) => Context.Context<ClientId>
): Layer.Layer<Id | ClientId | Faults, RedisError> =>
  Layer.effectContext(
    Effect.gen(function* () {
      const part = (forServer: boolean): unknown =>
        Object.fromEntries(
          Object.entries(options).filter(([name]) => serverKeys.some((known) => known === name) === forServer)
        )
      for (const name of Object.keys(options)) {
        const meant = closestName(name, serverKeys.map(String)) ?? name
        yield* insist(meant === name, `there is no option "${name}": write "${meant}"`)
      }
      const service = yield* make(part(true) as ServerOptions)
      const client = yield* service.client(part(false) as ClientOptions)
      return provideClient(client).pipe(Context.add(key, service), Context.add(Faults, service.faults))
    })
  )

/** Provides a client as `RedisClient`, and under the name of its topology. */
export const alsoAs =
  <Id>(key: Context.Key<Id, Nodes.Service>) =>
  (client: Nodes.Service): Context.Context<RedisClient | Id> =>
    Context.add(Context.make(RedisClient, client), key, client)
