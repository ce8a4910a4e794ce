import { isIP } from "node:net"
import * as Result from "effect/Result"
import { formatAddress, invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Endpoint } from "#core/Transport"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"

export type TcpEndpoint = Extract<Endpoint, { readonly _tag: "Tcp" }>
export type Announced = Topology.Address & Pick<Topology.Member, "hostname">

/** Servers announce `?` and port 0 for a node whose address they do not know. */
export const isDialable = ({ host, port }: Topology.Address): boolean =>
  typeof host === "string" && host !== "" && host !== "?" && Number.isInteger(port) && port > 0 && port < 65536

export const withoutBrackets = (host: string): string =>
  host.startsWith("[") && host.endsWith("]") ? host.slice(1, -1) : host

export const nameOf = ({ host, port }: Topology.Address): string => formatAddress(host, port)

/** Runs a function that came in as an option. What it throws may hold anything, so it is not quoted. */
export const callOption = <A>(option: string, call: () => A): Result.Result<A, RedisError> =>
  Result.try({ try: call, catch: () => invalidConfig(`the ${option} function threw`) })

/** The one way from an announced address to an endpoint. `template` gives the TLS settings and the keepalive. */
export const endpointFor = (
  announced: Announced,
  template: TcpEndpoint,
  { mapAddress, tlsName }: Pick<Nodes.Options, "mapAddress" | "tlsName">
): Result.Result<TcpEndpoint, RedisError> => {
  const { host, port, hostname } = announced
  const mapping = callOption("mapAddress", () => (mapAddress ? mapAddress({ host, port }) : announced))
  return Result.flatMap(mapping, (mapped) => {
    if (!mapped || !isDialable(mapped)) {
      return Result.fail(invalidConfig(`mapAddress must give a host and a port, and did not for ${nameOf(announced)}`))
    }
    const endpoint: TcpEndpoint = { ...template, host: withoutBrackets(mapped.host), port: mapped.port }
    const { tls } = template
    if (tls === undefined) return Result.succeed(endpoint)
    return Result.map(
      callOption("tlsName", () => tlsName?.({ host, port, hostname })),
      (chosen) => {
        const servername = chosen ?? tls.servername ?? hostname ?? (isIP(host) === 0 ? host : undefined)
        return servername === undefined ? endpoint : { ...endpoint, tls: { ...tls, servername } }
      }
    )
  })
}
