import { isIPv6 } from "node:net"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import { invalidConfig, type RedisError } from "../errors.ts"
import { formatAddress } from "../transport.ts"
import { refuseGroupScheme, refuseSentinels, refuseSeveralHosts } from "./otherLayers.ts"
import { Refusal, refuse, splitAt, state, stateDatabase, statePairs, type UrlSettings } from "./urlSettings.ts"

export interface ParsedUrl extends Readonly<Omit<UrlSettings, "password">> {
  readonly address: { readonly host: string; readonly port: number } | { readonly path: string }
  readonly tls: boolean
  readonly password?: Redacted.Redacted<string>
}

type Reading = readonly [address: ParsedUrl["address"], settings: UrlSettings]

const escapeAdvice = "percent-encode the password (encodeURIComponent), or pass it as the password option"

const schemes = new Map([
  ["redis", "tcp"],
  ["valkey", "tcp"],
  ["tcp", "tcp"],
  ["tls", "tls"],
  ["redis+tls", "tls"],
  ["redis+ssl", "tls"],
  ["rediss", "tls"],
  ["valkeys", "tls"],
  ["unix", "unix"],
  ["redis+unix", "unix"],
  ["redis+socket", "unix"],
  ["redis-socket", "unix"],
  ["valkey+unix", "unix"]
])

const percentDecode = (text: string, part: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return refuse(`the ${part} has a % that does not start a UTF-8 escape; write a literal % as %25`)
  }
}

const unquote = (text: string): string => {
  const trimmed = text.trim()
  const inner = (/^(["'`])(.*)\1$/s.exec(trimmed)?.[2] ?? trimmed).trim()
  if (inner === "") refuse("it is empty; write one like redis://host:6379")
  if (/^["'`]|["'`]$/.test(inner)) refuse("it has an unmatched quote; remove it, or percent-encode it in a password")
  if (/\p{Cc}/u.test(inner)) refuse("it holds a line break or another control character; remove it")
  return inner
}

const readUserinfo = (userinfo: string, settings: UrlSettings): void => {
  if (userinfo === "") return
  const [username, password] = splitAt(userinfo, userinfo.indexOf(":"))
  if (password === undefined) {
    return refuse("what stands before the @ could be a user or a password; write :password@, user:password@ or user:@")
  }
  state(settings, "username", percentDecode(username, "user name"))
  state(settings, "password", percentDecode(password, "password"))
}

const readHostAndPort = (text: string, defaultPort: number): ParsedUrl["address"] => {
  const bracketed = /^\[([^\]]*)\](?::(.*))?$/.exec(text)
  if (bracketed === null && text.indexOf(":") !== text.lastIndexOf(":")) {
    refuse("the host has several colons; put an IPv6 address in brackets, as in [::1]:6379")
  }
  const [host, port] =
    bracketed === null ? splitAt(text, text.indexOf(":")) : [bracketed[1].replace("%25", "%"), bracketed[2]]
  if (host === "") refuse("the host is empty; write redis://host:6379, or unix:///path for a socket")
  if (bracketed !== null && !isIPv6(host)) refuse("what stands in brackets is not an IPv6 address")
  if (bracketed === null && !/^[\p{L}\p{N}_][\p{L}\p{N}_.-]*$/u.test(host)) {
    refuse("the host has a character that no host name has; look for a blank or a variable that was not expanded")
  }
  if (/^\d+$/.test(host)) refuse("the host is a bare number; write host:port")
  if (port === undefined) return { host, port: defaultPort }
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65_535) {
    refuse("the port is not a number from 1 to 65535; write host:port, and a password as :password@host")
  }
  return { host, port: Number(port) }
}

const readSocketPath = (authority: string, path: string | undefined): ParsedUrl["address"] => {
  if (authority !== "" || !path)
    return refuse("a socket needs an absolute path and no host, as in unix:///run/redis.sock")
  const decoded = percentDecode(path, "socket path")
  if (decoded.includes("\0")) refuse("the socket path holds a NUL; remove it")
  return { path: `/${decoded}` }
}

/** By what stands before the `://`. */
const schemeAdvice: ReadonlyArray<readonly [RegExp, string]> = [
  [/-cli\s/, "this is a command line: give only its URL, and write rediss:// if it has --tls"],
  [/=/, "this is a whole assignment: give only what follows the ="],
  [/^https?$/i, "this is the address of a REST API: give the service's redis:// or rediss:// URL"]
]

const splitScheme = (url: string): [kind: string, rest: string] => {
  if (/^unix:\/(?!\/)/i.test(url)) return ["unix", url.slice("unix:".length)]
  if (url.startsWith("/")) refuse("it has no scheme; write redis://host:6379, or unix:///path for a socket")
  if (/^\w+-cli\s+-[^:]*$/.test(url))
    refuse("it is a command line; write redis://:password@host:port, or rediss:// for --tls")
  const scheme = /^([^:/?#@]*):\/\//.exec(url)
  if (scheme === null) {
    // Read as user and password, `rediss:secret@host` would send the secret in the clear.
    if (/^(rediss?|valkeys?|unix):(\/|.*@)/i.test(url)) refuse("the scheme must be followed by ://")
    return ["tcp", url]
  }
  const rest = url.slice(scheme[0].length)
  const kind = schemes.get(scheme[1].toLowerCase())
  if (kind !== undefined) return [kind, rest]
  if (/^((rediss?|valkeys?)[+-])?(sentinel|cluster)$/i.test(scheme[1])) refuseGroupScheme(scheme[1], rest)
  const advice = schemeAdvice.find(([pattern]) => pattern.test(scheme[1]))?.[1]
  return refuse(
    `the scheme is unknown; ${advice ?? "start with redis://, rediss://, valkey://, valkeys:// or unix://"}`
  )
}

const readOneUrl = (url: string, defaultPort: number): Reading => {
  const [kind, rest] = splitScheme(url)
  if (rest.includes("#")) refuse(`it holds a #; remove the comment, or ${escapeAdvice}`)
  const [location, query] = splitAt(rest, rest.indexOf("?"))
  const [authority, path] = splitAt(location, location.indexOf("/"))
  // A socket path may hold an @, provided that nothing before it could be the start of a password.
  if (rest.includes("@", authority.length) && !(kind === "unix" && authority === "")) {
    refuse(`an @ follows a / or a ?, so the host is uncertain; ${escapeAdvice}`)
  }

  const settings: UrlSettings = kind === "tls" ? { tls: true } : {}
  // No host holds an @, so the last one ends the password.
  const at = authority.lastIndexOf("@")
  if (at !== -1) readUserinfo(authority.slice(0, at), settings)
  const host = authority.slice(at + 1)
  if (/[,;][^,;]*=/.test(host)) refuse("options follow the host; write redis://host?key=value, or host:port,key=value")
  const hosts = host.split(/[,;]/)
  const address = kind === "unix" ? readSocketPath(host, path) : readHostAndPort(hosts[0], defaultPort)
  if (kind !== "unix" && path) stateDatabase(settings, path.replace(/\/$/, ""))
  statePairs(settings, "query", query?.split("&") ?? [], (value) => percentDecode(value, "query"))
  return hosts.length > 1 ? refuseSeveralHosts(hosts, settings) : [address, settings]
}

/** StackExchange.Redis's `host:6380,password=…,ssl=True`, which Azure hands out. Nothing in it is percent-encoded. */
const readConnectionString = (text: string, defaultPort: number): Reading => {
  const parts = text.split(",").map((part) => part.trim())
  const hosts = parts.splice(
    0,
    parts.findIndex((part) => part.includes("="))
  )
  const service = parts.find((part) => /^serviceName=/i.test(part))
  const settings: UrlSettings = {}
  statePairs(
    settings,
    "connection string",
    parts.filter((part) => part !== service),
    (value) => value.trim()
  )
  if (service !== undefined) refuseSentinels(hosts, settings, service.split("=")[1])
  if (hosts.length > 1) refuseSeveralHosts(hosts, settings)
  // With TLS, its port is 6380 unless it says otherwise.
  return [readHostAndPort(hosts[0], settings.tls && defaultPort === 6379 ? 6380 : defaultPort), settings]
}

/**
 * With an @ it could also be a `user:password@host` that holds a comma, so then it must start with an address, and takes
 * one of the usual keys.
 */
const isConnectionString = (text: string): boolean =>
  /^[^=@/?]+,\s*\w+\s*=[^@]*$/.test(text) ||
  (/^(\[[^\]]*\]|[^:,]+)(:\d+)?\s*,/.test(text) &&
    /^[^=@/?]+,(.*,)?\s*(password|ssl|user|abortConnect)\s*=/i.test(text))

const read = (given: string, defaultPort: number): Reading => {
  if (given === undefined || given === null) refuse("it is not a string; is its environment variable set?")
  if (typeof given !== "string") refuse(`it is of type ${typeof given}; write a string like "redis://host:6379"`)
  const text = unquote(given)
  if (isConnectionString(text)) return readConnectionString(text, defaultPort)
  const urls = /^[\w+-]+:\/\/[^?]*$/.test(text) ? text.split(/[,; ]+(?=[\w+-]+:\/\/)/) : [text]
  const readings = urls.map((url) => readOneUrl(url, defaultPort))
  if (readings.length === 1) return readings[0]
  const hosts = readings.map(([address]) =>
    "path" in address ? address.path : formatAddress(address.host, address.port)
  )
  return refuseSeveralHosts(hosts, readings[0][1])
}

/** Reads a URL as people paste it. Whatever could be read in two ways is refused. */
export const parseUrl = (text: string, defaultPort: number = 6379): Result.Result<ParsedUrl, RedisError> => {
  try {
    const [address, { tls = false, password, ...settings }] = read(text, defaultPort)
    return Result.succeed({ address, tls, ...settings, ...(password && { password: Redacted.make(password) }) })
  } catch (error) {
    if (error instanceof Refusal) return Result.fail(invalidConfig(`the URL is refused: ${error.message}`))
    throw error
  }
}
