import { isIP } from "node:net"
import { argumentText } from "../ground/protocol/argument.ts"
import type { Reply } from "../ground/protocol/reply.ts"
import type { Endpoint } from "./transport.ts"

/** What a managed service says of its maintenance. */
export type Notice =
  | { readonly _tag: "Moving"; readonly within: number; readonly to: string | undefined }
  | { readonly _tag: "Slow" }
  | { readonly _tag: "Over"; readonly slotsMoved: boolean }

export const endpointTypes = ["internal-ip", "internal-fqdn", "external-ip", "external-fqdn", "none"] as const

/** Which of its addresses the service should name when it moves. */
export type EndpointType = (typeof endpointTypes)[number]

const privateHost =
  /^(10\.|127\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd][\da-f]{2}:|::1$|localhost$)|(^|\.)internal\./i

/** The kind of address that the client was given. A certificate names hosts, not IP addresses. */
export const endpointTypeOf = (endpoint: Endpoint): EndpointType =>
  endpoint._tag === "Unix"
    ? "none"
    : `${privateHost.test(endpoint.host) ? "internal" : "external"}-${endpoint.tls ? "fqdn" : "ip"}`

const textOf = (item: Reply | undefined): string | undefined =>
  typeof item === "string" || item instanceof Uint8Array ? argumentText(item) : undefined

/** Every notice starts with a capital, and no other push does. */
export const noticeIn = (push: ReadonlyArray<Reply>): Notice | undefined => {
  const [kind, , seconds, to] = push
  const first = typeof kind === "string" ? kind.charCodeAt(0) : kind instanceof Uint8Array ? kind[0] : 0
  if (first < 0x41 || first > 0x5a) return undefined
  const name = textOf(kind)!
  if (name === "MOVING") return { _tag: "Moving", within: Math.max(0, Number(seconds) * 1000 || 0), to: textOf(to) }
  if (/^(S?MIGRATING|FAILING_OVER)$/.test(name)) return { _tag: "Slow" }
  return /^(S?MIGRATED|FAILED_OVER)$/.test(name) ? { _tag: "Over", slotsMoved: name === "SMIGRATED" } : undefined
}

/** Another address of the same service, from the `host:port` that a server has named. */
export const movedTo = (from: Endpoint, address: string): Endpoint | undefined => {
  const [, host, port] = /^\[?([^\s[\]]+?)\]?:(\d{1,5})$/.exec(address) ?? []
  if (from._tag !== "Tcp" || host === undefined || Number(port) < 1 || Number(port) > 65_535) return undefined
  const keepsName = from.tls !== undefined && isIP(host) !== 0 && isIP(from.host) === 0
  return { ...from, host, port: Number(port), ...(keepsName && { tls: { servername: from.host, ...from.tls } }) }
}
