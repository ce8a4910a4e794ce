// For a URL that describes a cluster or a Sentinel group: the call to write instead.
import { refuse, splitAt, type UrlSettings } from "./urlSettings.ts"

const hostAndPort = /^([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i

/** The rest of the options, with a name in place of each secret. */
const loginOf = ({ username, password, database }: UrlSettings): string =>
  [username && ", username", password && ", password", database && `, database: ${database}`].filter(Boolean).join("")

/** Whatever is not plainly a list of hosts is left unquoted. */
const listOf = (hosts: ReadonlyArray<string>, tls: boolean | undefined, example: string): string => {
  const trimmed = hosts.map((host) => host.trim()).filter((host) => host !== "")
  const shown = trimmed.length > 0 && trimmed.every((host) => hostAndPort.test(host)) ? trimmed : [example]
  return `[${shown.map((host) => `"${tls ? "rediss" : "redis"}://${host}"`).join(", ")}]`
}

const clusterCall = (hosts: ReadonlyArray<string>, settings: UrlSettings): string =>
  `Cluster.layer({ seeds: ${listOf(hosts, settings.tls, "host:6379")}${loginOf(settings)} })`

const sentinelCall = (hosts: ReadonlyArray<string>, settings: UrlSettings, name: string | undefined): string => {
  const shown = name !== undefined && /^[\w.-]+$/.test(name) ? `name: "${name}"` : "name"
  const sentinels = listOf(hosts, settings.tls, "host:26379")
  return `Sentinel.layer({ ${shown}, sentinels: ${sentinels}${settings.tls ? ", tls: true" : ""}${loginOf(settings)} })`
}

export const refuseSeveralHosts = (hosts: ReadonlyArray<string>, settings: UrlSettings): never =>
  refuse(
    `it lists several hosts; for a cluster write ${clusterCall(hosts, settings)}, and for Sentinels ${sentinelCall(hosts, settings, undefined)}, both from redwheel/cluster`
  )

export const refuseSentinels = (hosts: ReadonlyArray<string>, settings: UrlSettings, name: string | undefined): never =>
  refuse(`it names Sentinels; write ${sentinelCall(hosts, settings, name)}, from redwheel/cluster`)

/** Takes what follows the `://` of `redis+sentinel`, `redis-sentinel`, `sentinel`, `redis+cluster` and the like. */
export const refuseGroupScheme = (scheme: string, rest: string): never => {
  const [, authority, path, query, fragment] = /^([^/?#]*)([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/.exec(rest)!
  const at = authority.lastIndexOf("@")
  const [first, second] = splitAt(authority.slice(0, Math.max(at, 0)), authority.slice(0, Math.max(at, 0)).indexOf(":"))
  const isCertain = !rest.includes("@", authority.length)
  const hosts = isCertain ? authority.slice(at + 1).split(/[,;]/) : []
  const segments = isCertain ? path.split("/").filter((segment) => segment !== "") : []
  const settings = {
    tls: /^(rediss|valkeys)/i.test(scheme),
    username: second === undefined ? "" : first,
    password: second ?? first,
    database: Number(segments.find((segment) => /^\d+$/.test(segment)) ?? 0)
  }
  if (/cluster/i.test(scheme))
    refuse(`it names a cluster; write ${clusterCall(hosts, settings)}, from redwheel/cluster`)
  const inQuery = /(?:^|&)(?:sentinelMasterId|master_?name|service_?name)=([^&]*)/i.exec(query ?? "")?.[1]
  const name = inQuery ?? segments.find((segment) => /\D/.test(segment)) ?? (query === undefined ? fragment : undefined)
  return refuseSentinels(hosts, settings, isCertain ? name : undefined)
}
