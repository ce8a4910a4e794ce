// Everything that is sent to a node to learn about that node. None of it may change the server.
import { isIP } from "node:net"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import { formatAddress } from "#core/model"
import type { Command } from "#core/Command"
import type * as Policy from "#core/Policy"
import { Redis } from "#core/Redis"
import { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type { TlsOptions } from "#core/Transport"
import {
  type Address,
  type Facts,
  type Fields,
  type Obstacle,
  obstacleCodes,
  type Right,
  type Server
} from "../deployment.ts"

/** How to get into a node. */
export interface Login extends Pick<RedisClient.Options, "username" | "password" | "protocol"> {
  readonly tls: TlsOptions | undefined
  readonly family: 4 | 6 | undefined
}

/** One try for everything, whatever policy is being judged. */
const oneTry: Policy.Input = {
  timeout: { connect: "5s", attempt: "5s", total: "5s" },
  retry: { maxAttempts: 1, on: { codes: [] } },
  reconnect: { initialAttempts: 1, fence: false },
  health: { silence: "off", maxConsecutiveFailures: "off" },
  queue: { drainTimeout: 0 }
}

export const connect = (options: RedisClient.Options): Effect.Effect<RedisClient.Service, RedisError, Scope.Scope> =>
  RedisClient.make({ anyMode: true, policy: oneTry, ...options })

/** Nothing, where the server will not say. */
export const fieldsFrom = (client: RedisClient.Service, command: Command<Fields>): Effect.Effect<Fields> =>
  Effect.orElseSucceed(client.run(command), () => ({}))

/** Each is checked against the ACL, and then reads or fails without doing anything. */
const probes = (record: string): Record<Right, Effect.Effect<unknown, RedisError, RedisClient>> => ({
  "CLIENT ID": Redis.raw("CLIENT", "ID"),
  "CLIENT INFO": Redis.raw("CLIENT", "INFO"),
  // Ids count up from 1, so no client has this one.
  "CLIENT KILL": Redis.raw("CLIENT", "KILL", "ID", Number.MAX_SAFE_INTEGER),
  "CLIENT LIST": Redis.raw("CLIENT", "LIST", "ID", Number.MAX_SAFE_INTEGER),
  MULTI: Redis.transaction([Redis.raw("CLIENT", "ID")]),
  // A script that runs would stay in the server's cache. This one does not compile, and no script has that hash.
  EVAL: Redis.raw("EVAL", "?", 1, record),
  EVALSHA: Redis.raw("EVALSHA", "0".repeat(40), 1, record),
  GET: Redis.raw("GET", record),
  // No key both exists and does not.
  SET: Redis.raw("SET", record, "", "NX", "XX"),
  WAIT: Redis.raw("WAIT", 0, 1),
  WAITAOF: Redis.raw("WAITAOF", 0, 0, 1)
})

/** Any other error, such as MOVED or a syntax error, comes after the server has let the command in. */
const meaningOf = ({ reason }: RedisError): "refused" | Obstacle | undefined => {
  // A proxy hangs up on what it does not pass on.
  if (reason._tag === "ConnectionLost") return "refused"
  if (reason._tag !== "Server") return "silence"
  const isRefusal = /NOPERM|EXECABORT|unknown (sub)?command|unsupported|not (allowed|supported)/i.test(reason.message)
  return obstacleCodes.find((code) => code === reason.code) ?? (isRefusal ? "refused" : undefined)
}

const rightsOf = Effect.fnUntraced(function* (client: RedisClient.Service, keyPrefix: string) {
  const refused: Array<Right> = []
  let obstacle: Obstacle | undefined
  let countsBytes = false
  for (const [right, probe] of Object.entries(probes(`${keyPrefix}redwheel:once:{0}:doctor`))) {
    const result = yield* Effect.result(Effect.provideService(probe, RedisClient, client))
    const meaning = Result.isFailure(result) ? meaningOf(result.failure) : undefined
    if (meaning === "refused") refused.push(right as Right)
    else obstacle = meaning ?? obstacle
    if (obstacle === "silence") break
    if (right === "CLIENT INFO")
      countsBytes = Result.isSuccess(result) && String(result.success).includes("tot-net-in=")
  }
  return { refused, obstacle, countsBytes }
})

const settings = ["timeout", "cluster-node-timeout", "cluster-replica-no-failover", "min-replicas-to-write"]

const roundTripOf = Effect.fnUntraced(function* (client: RedisClient.Service) {
  // A refusal makes the trip too.
  const answered = Effect.match(client.run(Redis.ping()), {
    onSuccess: () => true,
    onFailure: ({ reason }) => reason._tag === "Server"
  })
  const times: Array<number> = []
  while (times.length < 5) {
    const [time, counts] = yield* Effect.timed(answered)
    if (!counts) return undefined
    times.push(Duration.toMillis(time))
  }
  // The others waited for the visits that run beside this one.
  return Math.min(...times)
})

export const factsOf: (client: RedisClient.Service, role: Server["role"], keyPrefix: string) => Effect.Effect<Facts> =
  Effect.fnUntraced(function* (client, role, keyPrefix) {
    const roundTrip = yield* roundTripOf(client)
    const info = yield* fieldsFrom(client, Redis.info())
    if (role === "sentinel")
      return { info, roundTrip, config: {}, refused: [], obstacle: undefined, countsBytes: false, hasSentinels: false }

    // By name, since a pattern would fetch the passwords too, and one at a time, as Redis 6 wants.
    const config = yield* Effect.forEach(settings, (name) => fieldsFrom(client, Redis.configGet(name)))
    const watchers = yield* Effect.option(client.run(Redis.raw("PUBSUB", "NUMSUB", "__sentinel__:hello")))
    const hasSentinels = Option.exists(watchers, (reply) => Array.isArray(reply) && Number(reply[1]) > 0)
    return {
      info,
      roundTrip,
      config: Object.assign({}, ...config),
      ...(yield* rightsOf(client, keyPrefix)),
      hasSentinels
    }
  })

/** A node that the deployment has named. */
export interface Announced extends Address, Pick<Server, "role" | "down"> {}

/** Dials it as the clients of redwheel/cluster would. */
export const visit = (node: Announced, login: Login, keyPrefix: string): Effect.Effect<Server> => {
  const { host, port, hostname, role, down } = node
  const { family, tls, ...credentials } = login
  const address = formatAddress(host, port)
  const servername = tls?.servername ?? hostname ?? (isIP(host) === 0 ? host : undefined)
  const url = `redis://${address}?family=${family ?? 0}`
  return connect({ url, ...credentials, tls: tls && { ...tls, servername } }).pipe(
    Effect.flatMap((client) => factsOf(client, role, keyPrefix)),
    Effect.scoped,
    Effect.match({
      onSuccess: (facts) => ({ address, role, down, facts }),
      onFailure: (failure) => ({ address, role, down, failure })
    })
  )
}
