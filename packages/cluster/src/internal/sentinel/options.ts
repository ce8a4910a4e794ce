import * as Effect from "effect/Effect"
import { endpointOf, invalidConfig, type Profile, profileOf } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import { checkOptions } from "../options.ts"
import { readUrls, type Seeds, seedsOf } from "../seeds.ts"
import type { TcpEndpoint } from "../topology/addressing.ts"

const sentinelPort = 26379
const loginKeys = ["username", "password", "credentials", "tls"]

/** A Sentinel group, as the options describe it. */
export interface Group {
  readonly name: string
  readonly sentinels: Seeds
  /** How to log in to the servers, and their TLS settings. */
  readonly profile: Profile
  readonly template: TcpEndpoint
}

/** `Sentinel.Options`, as they may come from JavaScript. */
interface Unchecked extends Nodes.Options {
  readonly name: unknown
  readonly sentinels: unknown
  readonly sentinelOptions?: Nodes.Options | undefined
}

export const readSentinelOptions: (options: Unchecked) => Effect.Effect<Group, RedisError> = Effect.fnUntraced(
  function* (options) {
    yield* checkOptions(options, ["name", "sentinels", "sentinelOptions"])
    const { name, sentinelOptions: login = {} } = options
    const urls = yield* readUrls("sentinels", options.sentinels, sentinelPort)
    if (typeof name !== "string" || !/^\S+$/.test(name)) {
      return yield* invalidConfig("name must be the one that the Sentinels know the primary by")
    }
    if (typeof login !== "object" || login === null || Object.keys(login).some((key) => !loginKeys.includes(key))) {
      return yield* invalidConfig(`sentinelOptions takes only ${loginKeys.join(", ")}`)
    }
    const tls = login.tls ?? (urls[0].tls ? options.tls || true : undefined)
    const ofServers = { username: undefined, password: undefined, credentials: undefined, database: undefined }
    const sentinels = yield* seedsOf("sentinels", urls, { ...options, ...ofServers, ...login, tls })
    if (sentinels.profile.database !== 0) {
      return yield* invalidConfig("a Sentinel has no databases: use the database option for the servers")
    }
    const { address, family } = urls[0]
    const template = (yield* endpointOf({ address, ...(family && { family }), tls: false }, options)) as TcpEndpoint
    return { name, sentinels, template, profile: yield* profileOf({}, options) }
  }
)
