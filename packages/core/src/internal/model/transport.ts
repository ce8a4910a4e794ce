import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Socket } from "effect/socket/Socket"
import type { LookupFunction } from "node:net"
import type { ConnectionOptions } from "node:tls"
import type { RedisError } from "./errors.ts"

/** Node's TLS options (`ca`, `cert`, `key`, `servername`…), where the secrets may be `Redacted`. */
export interface TlsOptions extends Omit<
  ConnectionOptions,
  "host" | "port" | "path" | "socket" | "key" | "passphrase"
> {
  readonly key?: ConnectionOptions["key"] | Redacted.Redacted<string>
  readonly passphrase?: string | Redacted.Redacted<string> | undefined
}

/** Where to connect. */
export type Endpoint =
  | {
      readonly _tag: "Tcp"
      /** A name or an IP address, without brackets. */
      readonly host: string
      readonly port: number
      readonly tls?: TlsOptions | undefined
      /** Milliseconds of quiet before the first TCP keepalive probe; 0 sends none. */
      readonly keepAlive?: number | undefined
      /** Milliseconds between probes, and how many may go unanswered. Absent unless the client's options set one. */
      readonly keepAliveProbes?:
        | { readonly interval: number | undefined; readonly count: number | undefined }
        | undefined
      /** Resolve the name to addresses of this family only. */
      readonly family?: 4 | 6 | undefined
    }
  | { readonly _tag: "Unix"; readonly path: string }

/**
 * What a transport tells the client. It must not call these before `connect` has succeeded, nor from inside a call to
 * the `Wire`.
 */
export interface Listener {
  /** The first `length` bytes of `chunk` arrived. The transport may reuse `chunk` once this returns. */
  onData(chunk: Uint8Array, length: number): void
  /** There is room again, after `write` returned false. */
  onDrain(): void
  /** The connection ended from the other side or by an error. Called at most once. */
  onClose(error?: Error): void
}

/** One open connection. */
export interface Wire {
  /** Sends bytes, which the transport may keep. False asks the client to wait for `onDrain`. */
  write(bytes: Uint8Array): boolean
  /** Ends the connection at once and drops what is unsent. */
  close(): void
}

/** Opens connections. Interrupting `connect` must release whatever it had opened. */
export interface Transport {
  connect(endpoint: Endpoint, listener: Listener): Effect.Effect<Wire, RedisError>
}

/** Options of the default transport. */
export interface NodeOptions {
  /** Replaces `dns.lookup`. It is asked on every dial. */
  readonly lookup?: LookupFunction | undefined
}

/** Makes a new `Socket` for one connection. Its scope closes when that connection ends. */
export type OpenSocket<R = never> = (endpoint: Endpoint) => Effect.Effect<Socket, unknown, R | Scope.Scope>

/** Options of a transport over `effect/socket`. */
export interface SocketOptions {
  /** Your word that the Socket is encrypted when `endpoint.tls` is set. Without it, such an endpoint is refused. */
  readonly handlesTls?: boolean | undefined
}

export const formatAddress = (host: string, port: number): string =>
  host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`

/** How errors, events and logs name a node. */
export const addressOf = (endpoint: Endpoint): string =>
  endpoint._tag === "Unix" ? endpoint.path : formatAddress(endpoint.host, endpoint.port)
