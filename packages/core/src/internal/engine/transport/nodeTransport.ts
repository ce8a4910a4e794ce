import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Net from "node:net"
import type * as Tls from "node:tls"
import { nodeTls } from "../../ground/builtins.ts"
import type { RedisError } from "../../model/errors.ts"
import {
  type Endpoint,
  type Listener,
  type NodeOptions,
  type TlsOptions,
  type Transport,
  type Wire
} from "../../model/transport.ts"
import { reveal } from "../../model/config/secret.ts"
import { connectError } from "./connectError.ts"
import { setKeepAlive, warnOfFixedProbes } from "./keepAlive.ts"

/** The default transport also says when it has let go of every byte that it was given. */
export interface OwnWire extends Wire {
  isFlushed?(): boolean
}

const readBufferSize = 128 * 1024

/** Node abandons an address when it moves on to the next, by default after 250 ms: too soon for a distant server. */
const bothFamilies = { autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 1000 }

const tlsSettings = (host: string, { key, passphrase, servername, ...rest }: TlsOptions): Tls.ConnectionOptions => {
  const name = servername ?? host
  return {
    ...rest,
    ...(key !== undefined && { key: reveal(key) }),
    ...(passphrase !== undefined && { passphrase: reveal(passphrase) }),
    // SNI must not be an IP address, but the certificate is still checked against one.
    ...(Net.isIP(name) === 0
      ? { servername: name }
      : {
          checkServerIdentity: (_: string, certificate: Tls.PeerCertificate) =>
            (rest.checkServerIdentity ?? nodeTls().checkServerIdentity)(name, certificate)
        })
  }
}

const openSocket = (endpoint: Endpoint, onread: Net.OnReadOpts, options: NodeOptions | undefined): Net.Socket => {
  if (endpoint._tag === "Unix") return Net.connect({ path: endpoint.path, onread })
  const { host, port, tls, family } = endpoint
  const target = {
    host,
    port,
    onread,
    ...(family ? { family } : bothFamilies),
    ...(options?.lookup && { lookup: options.lookup })
  }
  return tls === undefined ? Net.connect(target) : nodeTls().connect({ ...tlsSettings(host, tls), ...target })
}

const connect = (
  endpoint: Endpoint,
  listener: Listener & { onSecuring?(): void },
  options: NodeOptions | undefined
): Effect.Effect<Wire, RedisError> =>
  Effect.callback((resume) => {
    let state: "connecting" | "open" | "closed" = "connecting"
    const buffer = Buffer.allocUnsafeSlow(readBufferSize)
    const callback = (length: number): boolean => {
      if (state === "open") listener.onData(buffer, length)
      return true
    }
    let socket: Net.Socket
    try {
      socket = openSocket(endpoint, { buffer, callback }, options)
    } catch (error) {
      // A malformed key or certificate is thrown rather than emitted.
      return resume(Effect.fail(connectError(endpoint, error as Error)))
    }
    const close = (): void => {
      state = "closed"
      socket.destroy()
    }
    const ended = (error?: Error): void => {
      const was = state
      close()
      if (was === "open") listener.onClose(error)
      if (was === "connecting") resume(Effect.fail(connectError(endpoint, error ?? new Error("the server hung up"))))
    }
    socket.on("error", ended)
    socket.on("end", () => ended())
    socket.on("close", () => ended())
    socket.on("drain", () => listener.onDrain())
    // Runtimes without `onread` deliver chunks this way.
    socket.on("data", (chunk: Buffer) => listener.onData(chunk, chunk.length))
    const isTls = "encrypted" in socket
    if (isTls) socket.once("connect", () => listener.onSecuring?.())
    socket.once(isTls ? "secureConnect" : "connect", () => {
      if (state !== "connecting") return
      state = "open"
      if (endpoint._tag === "Tcp") {
        socket.setNoDelay(true)
        setKeepAlive(socket, endpoint)
      }
      const wire: OwnWire = {
        write: (bytes) => socket.write(bytes),
        close,
        isFlushed: () => socket.writableLength === 0
      }
      resume(Effect.succeed(wire))
    })
    return Effect.sync(close)
  })

export const makeNodeTransport = (options: NodeOptions | undefined): Transport => ({
  connect: (endpoint, listener) => Effect.andThen(warnOfFixedProbes(endpoint), connect(endpoint, listener, options))
})

export const CurrentTransport: Context.Reference<Transport> = Context.Reference<Transport>("redwheel/Transport", {
  defaultValue: () => makeNodeTransport(undefined)
})
