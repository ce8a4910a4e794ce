import { isIPv6 } from "node:net"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import { invalidConfig, type RedisError } from "../errors.ts"

export interface ParsedUrl {
  readonly address: { readonly host: string; readonly port: number } | { readonly path: string }
  readonly tls: boolean
  readonly username?: string
  readonly password?: Redacted.Redacted<string>
  readonly database?: number
}

/** Its message never quotes the URL: in a malformed one, any part may be a piece of the password. */
class Refusal extends Error {}

const refuse = (message: string): never => {
  throw new Refusal(message)
}

const escapeAdvice = "percent-encode the password (encodeURIComponent), or pass it as the password option"

const schemes = new Map([
  ["redis", "tcp"],
  ["valkey", "tcp"],
  ["rediss", "tls"],
  ["valkeys", "tls"],
  ["unix", "unix"],
  ["redis+unix", "unix"],
  ["valkey+unix", "unix"]
])

/** What the URL says apart from the address. Each may be said twice, but only with one value. */
type Details = Map<"username" | "password" | "database", string>

const state = (details: Details, name: "username" | "password" | "database", value: string): void => {
  if (value === "") return
  if ((details.get(name) ?? value) !== value) refuse(`it gives two different ${name}s; keep one`)
  details.set(name, value)
}

const stateDatabase = (details: Details, text: string): void => {
  if (!/^\d{1,9}$/.test(text)) refuse("the database is not a whole number; write it as /3 or ?db=3")
  state(details, "database", String(Number(text)))
}

const percentDecode = (text: string, part: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return refuse(`the ${part} has a % that does not start a UTF-8 escape; write a literal % as %25`)
  }
}

const splitAt = (text: string, index: number): [string, string | undefined] =>
  index === -1 ? [text, undefined] : [text.slice(0, index), text.slice(index + 1)]

const unquote = (text: string): string => {
  const trimmed = text.trim()
  const inner = (/^(["'`])(.*)\1$/s.exec(trimmed)?.[2] ?? trimmed).trim()
  if (inner === "") refuse("it is empty; write one like redis://host:6379")
  if (/^["'`]|["'`]$/.test(inner)) refuse("it has an unmatched quote; remove it, or percent-encode it in a password")
  if (/\p{Cc}/u.test(inner)) refuse("it holds a line break or another control character; remove it")
  return inner
}

const readUserinfo = (userinfo: string, details: Details): void => {
  if (userinfo === "") return
  const [username, password] = splitAt(userinfo, userinfo.indexOf(":"))
  if (password === undefined) {
    return refuse("what stands before the @ could be a user or a password; write :password@, user:password@ or user:@")
  }
  state(details, "username", percentDecode(username, "user name"))
  state(details, "password", percentDecode(password, "password"))
}

const readQuery = (query: string, details: Details): void => {
  for (const pair of query.split("&")) {
    if (pair === "") continue
    const [key, value] = splitAt(pair, pair.indexOf("="))
    const name = key.toLowerCase()
    if (value !== undefined && name === "db") stateDatabase(details, value)
    else if (value !== undefined && (name === "username" || name === "password")) {
      state(details, name, percentDecode(value, name))
    } else {
      refuse("its query has a key other than db=, username= and password=; use rediss:// for TLS, and options for more")
    }
  }
}

const readHostAndPort = (text: string, defaultPort: number): ParsedUrl["address"] => {
  if (/[,;]/.test(text)) refuse("it lists several hosts or options; give one host for each URL")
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

const splitScheme = (url: string): [kind: string, rest: string] => {
  if (/^unix:\/(?!\/)/i.test(url)) return ["unix", url.slice("unix:".length)]
  if (url.startsWith("/")) refuse("it has no scheme; write redis://host:6379, or unix:///path for a socket")
  const scheme = /^([^:/?#@]*):\/\//.exec(url)
  if (scheme === null) {
    // Read as user and password, `rediss:secret@host` would send the secret in the clear.
    if (/^(rediss?|valkeys?|unix):(\/|.*@)/i.test(url)) refuse("the scheme must be followed by ://")
    return ["tcp", url]
  }
  const kind = schemes.get(scheme[1].toLowerCase())
  if (kind === undefined) {
    return refuse("the scheme is unknown; start with redis://, rediss://, valkey://, valkeys:// or unix://")
  }
  return [kind, url.slice(scheme[0].length)]
}

const read = (text: string, defaultPort: number): ParsedUrl => {
  if (typeof text !== "string") refuse("it is not a string; is its environment variable set?")
  const [kind, rest] = splitScheme(unquote(text))
  if (rest.includes("#")) refuse(`it holds a #; remove the comment, or ${escapeAdvice}`)
  const [location, query] = splitAt(rest, rest.indexOf("?"))
  const [authority, path] = splitAt(location, location.indexOf("/"))
  // A socket path may hold an @, provided that nothing before it could be the start of a password.
  if (rest.includes("@", authority.length) && !(kind === "unix" && authority === "")) {
    refuse(`an @ follows a / or a ?, so the host is uncertain; ${escapeAdvice}`)
  }

  const details: Details = new Map()
  // No host holds an @, so the last one ends the password.
  const at = authority.lastIndexOf("@")
  if (at !== -1) readUserinfo(authority.slice(0, at), details)
  const host = authority.slice(at + 1)
  const address = kind === "unix" ? readSocketPath(host, path) : readHostAndPort(host, defaultPort)
  if (kind !== "unix" && path) stateDatabase(details, path.replace(/\/$/, ""))
  if (query !== undefined) readQuery(query, details)

  const { username, password, database } = Object.fromEntries(details)
  return {
    address,
    tls: kind === "tls",
    ...(username === undefined ? {} : { username }),
    ...(password === undefined ? {} : { password: Redacted.make(password) }),
    ...(database === undefined ? {} : { database: Number(database) })
  }
}

/** Reads a URL as people paste it. Whatever could be read in two ways is refused. */
export const parseUrl = (text: string, defaultPort: number = 6379): Result.Result<ParsedUrl, RedisError> => {
  try {
    return Result.succeed(read(text, defaultPort))
  } catch (error) {
    if (error instanceof Refusal) return Result.fail(invalidConfig(`the URL is refused: ${error.message}`))
    throw error
  }
}
