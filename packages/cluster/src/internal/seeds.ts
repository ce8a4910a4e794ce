import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import {
  endpointOf,
  invalidConfig,
  type ParsedUrl,
  parseUrl,
  type Profile,
  profileOf,
  readUrl,
  reveal
} from "#core/model"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { nameOf, type TcpEndpoint } from "./topology/addressing.ts"

/** The entry points, and how to log in to them. */
export interface Seeds {
  readonly endpoints: ReadonlyArray<TcpEndpoint>
  readonly profile: Profile
}

type Url = string | Redacted.Redacted<string>

const isUrl = (given: unknown): given is Url => typeof given === "string" || Redacted.isRedacted(given)

/**
 * The URLs in `a:1,b:2`, `rediss://:password@a:1,b:2` or `a:1,b:2,password=…`. A text whose first is no URL stays whole,
 * for `readUrl` to say what to write.
 */
const listedIn = (text: string): ReadonlyArray<string> => {
  const parts = text
    .trim()
    .replace(/^(["'])([^"']*)\1$/, "$2")
    .split(",")
    .map((part) => part.trim())
  const firstSetting = parts.findIndex((part) => /^\w+\s*=/.test(part))
  const settings = firstSetting === -1 ? [] : parts.splice(firstSetting)
  const urls = parts.filter((part) => part !== "").map((part) => [part, ...settings].join(","))
  const first = parseUrl(urls[0])
  if (Result.isFailure(first)) return [text]
  const inheritsTls = first.success.tls && settings.length === 0
  return urls.map((url) => (inheritsTls && !url.includes("://") ? `rediss://${url}` : url))
}

/** A comma in a single URL belongs to its password. */
const urlsIn = (url: Url): ReadonlyArray<Url> => {
  const text = reveal(url)
  return typeof text !== "string" || Result.isSuccess(parseUrl(text)) ? [url] : listedIn(text)
}

/** Comma-separated URLs, which may hold passwords. */
export const urlList = (name: string): Config.Config<ReadonlyArray<Redacted.Redacted<string>>> =>
  Config.map(Config.Redacted(name), (list) => listedIn(Redacted.value(list)).map((url) => Redacted.make(url)))

const shownAs = ({ address, tls, username, password }: ParsedUrl): string =>
  "path" in address
    ? '"redis://host:port"'
    : `"${tls ? "rediss" : "redis"}://${(username ?? password) ? "…@" : ""}${nameOf(address)}"`

export const readUrls: (
  option: string,
  given: unknown,
  defaultPort?: number
) => Effect.Effect<ReadonlyArray<ParsedUrl>, RedisError> = Effect.fnUntraced(function* (option, given, defaultPort) {
  const read = (all: ReadonlyArray<Url>): Effect.Effect<Array<ParsedUrl>, RedisError> =>
    Effect.forEach(all.flatMap(urlsIn), (url) => readUrl(url, defaultPort))
  if (isUrl(given)) {
    const shown = (yield* read([given])).map(shownAs).join(", ")
    return yield* invalidConfig(`${option} must be an array: write ${option}: [${shown}]`)
  }
  if (!Array.isArray(given) || given.length === 0) return yield* invalidConfig(`${option} must list at least one URL`)
  if (given.some((url) => typeof url === "object" && url !== null && !isUrl(url))) {
    return yield* invalidConfig(`${option} takes URLs, not objects: write ${option}: ["redis://host:port"]`)
  }
  return yield* read(given)
})

export const seedsOf: (
  option: string,
  urls: ReadonlyArray<ParsedUrl>,
  options: RedisClient.CommonOptions
) => Effect.Effect<Seeds, RedisError> = Effect.fnUntraced(function* (option, urls, options) {
  const stated = <Key extends keyof ParsedUrl>(key: Key): ParsedUrl[Key] | undefined =>
    urls.find((url) => url[key] !== undefined)?.[key]
  for (const key of ["tls", "username", "password", "database", "protocol", "clientName", "family"] as const) {
    if (urls.every((url) => url[key] === undefined || Equal.equals(url[key], stated(key)))) continue
    return yield* invalidConfig(`the URLs in ${option} disagree on ${key}`)
  }
  const shared: ParsedUrl = Object.assign({}, ...urls)
  const endpoints: Array<TcpEndpoint> = []
  for (const { address } of urls) {
    if ("path" in address) return yield* invalidConfig(`${option} takes TCP addresses, not Unix sockets`)
    endpoints.push((yield* endpointOf({ ...shared, address }, options)) as TcpEndpoint)
  }
  return { endpoints, profile: yield* profileOf(shared, options) }
})
