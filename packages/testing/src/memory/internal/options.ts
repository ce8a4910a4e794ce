import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { insist, millisOrNaN, reveal } from "#core/model"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type * as Memory from "../Memory.ts"
import { interpreter } from "./server/dispatch.ts"
import type { ServerOptions } from "./server/server.ts"
import { fromText } from "./server/value.ts"

/** No resolver knows `.invalid`, so a client that misses the in-memory transport cannot reach a real server. */
const host = "memory.invalid"

export const sharedKeys: ReadonlyArray<keyof Memory.Options> = [
  "username",
  "password",
  "persistence",
  "replicationLag",
  "record"
]

export const millisOf = (name: string, input: Duration.Input): Effect.Effect<number, RedisError> => {
  const millis = millisOrNaN(input)
  return Effect.as(insist(millis >= 0, `${name} must be a duration that is not negative`), Math.ceil(millis))
}

export const serverOptions: (
  options: Memory.Options,
  known: ReadonlyArray<string>
) => Effect.Effect<Omit<ServerOptions, "port">, RedisError> = Effect.fnUntraced(function* (options, known) {
  const unknown = Object.keys(options).find((key) => !known.includes(key))
  yield* insist(unknown === undefined, `there is no option "${unknown}"; the options are ${known.join(", ")}`)
  const { username = "default", password } = options
  yield* insist(password !== undefined || username === "default", "a username needs a password")
  const secret = password === undefined ? undefined : fromText(reveal(password))
  // The default user gets the password too, or nobody would have to give it.
  const users = new Map(secret === undefined ? [] : ["default", fromText(username)].map((user) => [user, secret]))
  return { interpreter, host, users, lag: yield* millisOf("replicationLag", options.replicationLag ?? 0) }
})

/** A client's options, with the servers' credentials unless it has its own. */
export const withCredentials = <Options extends RedisClient.CommonOptions>(
  { username, password }: Memory.Options,
  client: Options
): Options => (client.credentials === undefined ? { username, password, ...client } : { username, ...client })
