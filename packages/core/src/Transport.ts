/** How a client reaches its servers. Provide another to replace Node's sockets. */
import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { makeSocketTransport } from "./internal/engine/transport/effectSocket.ts"
import { CurrentTransport, makeNodeTransport } from "./internal/engine/transport/nodeTransport.ts"
import type { NodeOptions, OpenSocket, SocketOptions, Transport } from "./internal/model/transport.ts"

export type {
  Endpoint,
  Listener,
  NodeOptions,
  OpenSocket,
  SocketOptions,
  TlsOptions,
  Wire
} from "./internal/model/transport.ts"

/** TCP, TLS and Unix sockets from `node:net` and `node:tls`. */
export const make = (options?: NodeOptions): Transport => makeNodeTransport(options)

/** The transport that client Layers dial with. It is Node's sockets unless you provide another. */
const Transport: Context.Reference<Transport> = CurrentTransport
export { Transport }

/** Provides Node's sockets with options, such as a resolver of your own. */
export const layer = (options?: NodeOptions): Layer.Layer<never> => Layer.succeed(Transport, make(options))

/** A transport over `effect/socket`. Closing the scope ends its connections. */
export const makeSocket = <R = never>(
  open: OpenSocket<R>,
  options?: SocketOptions
): Effect.Effect<Transport, never, R | Scope.Scope> => makeSocketTransport(open, options)

/**
 * Makes clients connect through any `effect/socket` Socket, such as a tunnel or a WebSocket. `open` is called for each
 * dial, and must not give the same Socket twice.
 *
 * @example
 * RedisClient.layer({ url }).pipe(Layer.provide(Transport.layerSocket(() => NodeSocket.makeNet({ path: "/run/tunnel" }))))
 */
export const layerSocket = <R = never>(
  open: OpenSocket<R>,
  options?: SocketOptions
): Layer.Layer<never, never, Exclude<R, Scope.Scope>> => Layer.effect(Transport, makeSocket(open, options))
