import type * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { type Configurable, unwrapOptions } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Faults } from "../faults/Faults.ts"
import { makeEngine } from "../faults/internal/engine.ts"
import { layerWithFaults } from "./internal/layer.ts"
import { makeProxy } from "./internal/proxy.ts"
import type * as Types from "./internal/types/FaultProxy.ts"
import { RedisServer } from "./RedisServer.ts"

/**
 * A TCP proxy on a free loopback port that breaks connections to order. Its controls act on bytes and frames, handshakes
 * included, and on real time; `faults` takes the `Fault` vocabulary. TLS passes through unread, a chunk for a frame.
 *
 * @example
 * Effect.gen(function* () {
 *   const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
 *   yield* proxy.cutAfter({ command: "INCR" }) // for a client of proxy.url
 * }).pipe(Effect.scoped)
 */
export class FaultProxy extends Context.Service<FaultProxy, FaultProxy.Service>()("redwheel/testing/FaultProxy") {
  /** Starts a proxy. Closing the scope closes every socket. */
  static readonly make = (options: FaultProxy.Options): Effect.Effect<FaultProxy.Service, RedisError, Scope.Scope> =>
    Effect.flatMap(makeEngine({ record: options.record }), (engine) => makeProxy(engine, options))

  /** A proxy and its `Faults`. */
  static readonly layer = (options: FaultProxy.Options): Layer.Layer<FaultProxy | Faults, RedisError> =>
    layerWithFaults(FaultProxy, FaultProxy.make(options))

  /** `layer`, with its options from `Config`. */
  static readonly layerConfig = (
    options: Configurable<FaultProxy.Options> | Config.Wrap<FaultProxy.Options>
  ): Layer.Layer<FaultProxy | Faults, RedisError | Config.ConfigError> =>
    layerWithFaults(FaultProxy, Effect.flatMap(unwrapOptions<FaultProxy.Options>(options), FaultProxy.make))

  /** A new `RedisServer`, a proxy in front of it, and its `Faults`. */
  static readonly layerServer = (
    options?: RedisServer.Options
  ): Layer.Layer<FaultProxy | Faults | RedisServer, RedisError> =>
    Layer.provideMerge(
      layerWithFaults(
        FaultProxy,
        RedisServer.use((target) => FaultProxy.make({ target }))
      ),
      RedisServer.layer(options)
    )
}

export declare namespace FaultProxy {
  /** An address, or a whole `RedisServer`, which `Fault.restart` needs. */
  export type Target = Types.Target
  /** How to start a proxy. */
  export type Options = Types.Options
  /** Which connections a control applies to. Default: all. */
  export type Sockets = Types.Sockets
  /** A proxy and its controls. Each control holds until it is undone or until `heal`. Waits fail after 40 seconds. */
  export type Service = Types.Service
}
