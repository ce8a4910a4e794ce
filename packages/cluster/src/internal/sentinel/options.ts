import * as Effect from "effect/Effect"
import { endpointOf, invalidConfig, type Profile, profileOf, readUrl } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import { checkOptions, readSeeds, type Seeds } from "../options.ts"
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
    const { name, sentinelOptions: login = {}, keepAlive, protocol, minimalHandshake, clientName } = options
    if (typeof name !== "string" || !/^\S+$/.test(name)) {
      return yield* invalidConfig("name must be the one that the Sentinels know the primary by")
    }
    if (typeof login !== "object" || login === null || Object.keys(login).some((key) => !loginKeys.includes(key))) {
      return yield* invalidConfig(`sentinelOptions takes only ${loginKeys.join(", ")}`)
    }
    const first = Array.isArray(options.sentinels) ? options.sentinels.at(0) : undefined
    const secure = first !== undefined && (yield* readUrl(first, sentinelPort)).tls
    const tls = login.tls ?? (secure ? options.tls || true : undefined)
    const { keepAliveInterval, keepAliveCount } = options
    const shared = { keepAlive, keepAliveInterval, keepAliveCount, protocol, minimalHandshake, clientName }
    const sentinels = yield* readSeeds("sentinels", options.sentinels, { ...shared, ...login, tls }, sentinelPort)
    if (sentinels.profile.database !== 0) {
      return yield* invalidConfig("a Sentinel has no databases: use the database option for the servers")
    }
    const { host, port } = sentinels.endpoints[0]
    const template = (yield* endpointOf({ address: { host, port }, tls: false }, options)) as TcpEndpoint
    return { name, sentinels, template, profile: yield* profileOf({}, options) }
  }
)
