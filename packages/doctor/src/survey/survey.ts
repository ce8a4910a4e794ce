import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import { formatAddress, type ParsedUrl } from "#core/model"
import { Redis } from "#core/Redis"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type { TlsOptions } from "#core/Transport"
import type { Deployment } from "../deployment.ts"
import { surveyCluster } from "./cluster.ts"
import type { Entry } from "./entry.ts"
import { surveyReplication } from "./replication.ts"
import { surveySentinel } from "./sentinel.ts"
import { connect, factsOf, fieldsFrom, type Login, visit } from "./visit.ts"

export interface Target {
  readonly url: Redacted.Redacted<string>
  readonly parsed: ParsedUrl
  readonly tls: TlsOptions | undefined
  /** For the servers behind Sentinels, and wherever the URL has no credentials. */
  readonly serverLogin: Pick<Login, "username" | "password">
  readonly keyPrefix: string
  /** Which of a Sentinel's primaries. */
  readonly name: string | undefined
}

/** Without INFO, only the handshake knows, and a client for one server says what it has met instead. */
const modeByHandshake = (options: RedisClient.Options): Effect.Effect<string> =>
  Effect.match(Effect.scoped(connect({ ...options, anyMode: false })), {
    onSuccess: () => "standalone",
    onFailure: ({ message }) => /(Cluster|Sentinel)\.layer/.exec(message)?.[1].toLowerCase() ?? "standalone"
  })

const enter = Effect.fnUntraced(function* (options: RedisClient.Options) {
  const client = yield* connect(options)
  const info = yield* fieldsFrom(client, Redis.info())
  return { client, info, mode: info.redis_mode ?? info.server_mode ?? (yield* modeByHandshake(options)) }
})

/** Finds the kind of deployment and asks each node. It dials the URL, and the addresses that it is told of there. */
export const survey: (target: Target) => Effect.Effect<Deployment, RedisError> = Effect.fnUntraced(function* (target) {
  const { url, parsed, tls, serverLogin, keyPrefix } = target
  const { address, username, password, family, protocol } = parsed
  const fillsIn = password === undefined && (serverLogin.username ?? serverLogin.password) !== undefined
  const urlLogin = { username, password }
  const filled = fillsIn ? { username: serverLogin.username ?? username, password: serverLogin.password } : urlLogin

  // The servers' password is not for a Sentinel, so the first try goes without it.
  const withLogin = enter({ url, tls, ...filled })
  const { client, info, mode } = yield* enter({ url, tls }).pipe(
    Effect.matchEffect({
      onSuccess: (entered) => (fillsIn && entered.mode !== "sentinel" ? withLogin : Effect.succeed(entered)),
      onFailure: (error) => (fillsIn && error.reason._tag === "Auth" ? withLogin : error)
    })
  )

  const name = "path" in address ? address.path : formatAddress(address.host, address.port)
  const entry: Entry = {
    client,
    info,
    host: "path" in address ? "" : address.host,
    tls: tls !== undefined,
    self: (role, down) =>
      Effect.map(factsOf(client, role, keyPrefix), (facts) => ({ address: name, role, down, facts })),
    visit: (node) => {
      const login = mode !== "sentinel" ? filled : node.role === "sentinel" ? urlLogin : serverLogin
      return visit(node, { ...login, tls, family, protocol }, keyPrefix)
    }
  }
  if (mode === "cluster") return yield* surveyCluster(entry)
  return yield* mode === "sentinel" ? surveySentinel(entry, target.name) : surveyReplication(entry)
}, Effect.scoped)
