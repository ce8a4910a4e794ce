import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Configurable, unwrapOptions } from "#core/model"
import type { RedisError } from "#core/RedisError"
import { makeServer } from "./internal/server.ts"
import type * as Types from "./internal/types/RedisServer.ts"

/**
 * A real redis-server on a free loopback port, in a temporary folder. It is killed when its scope closes or the process
 * exits. It runs on real time, also under `TestClock`.
 *
 * @example
 * Effect.gen(function* () {
 *   const server = yield* RedisServer.make()
 *   yield* server.call("SET", "greeting", "hello")
 *   yield* server.restart()
 * }).pipe(Effect.scoped)
 */
export class RedisServer extends Context.Service<RedisServer, RedisServer.Service>()("redwheel/testing/RedisServer") {
  /** Starts a server and waits until it is ready. Fails with `InvalidConfig` when none is installed or it will not start. */
  static readonly make = (
    options: RedisServer.Options = {}
  ): Effect.Effect<RedisServer.Service, RedisError, Scope.Scope> => makeServer(options)

  /** A server that lives as long as the Layer. */
  static readonly layer = (options?: RedisServer.Options): Layer.Layer<RedisServer, RedisError> =>
    Layer.effect(RedisServer, RedisServer.make(options))

  /** `layer`, with its options from `Config`. */
  static readonly layerConfig = (
    options: Configurable<RedisServer.Options> | Config.Wrap<RedisServer.Options>
  ): Layer.Layer<RedisServer, RedisError | Config.ConfigError> =>
    Layer.effect(RedisServer, Effect.flatMap(unwrapOptions<RedisServer.Options>(options), RedisServer.make))
}

export declare namespace RedisServer {
  /** How to start a server. */
  export type Options = Types.Options
  /** Paths of PEM files. */
  export type Tls = Types.Tls
  /** How to start a server again. */
  export type StartOptions = Types.StartOptions
  /** A server and its controls. A control that finds the server already in that state does nothing. */
  export type Service = Types.Service
}
