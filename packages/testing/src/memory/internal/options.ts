import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { insist, invalidConfig, millisOrNaN, reveal } from "#core/model"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type * as Memory from "../Memory.ts"
import { handlers } from "./commands/index.ts"
import { parseSetting } from "./commands/settings.ts"
import { interpreterFor } from "./server/dispatch.ts"
import type { ServerOptions } from "./server/server.ts"
import { fromText, Refusal } from "./server/value.ts"

export const sharedKeys: ReadonlyArray<keyof Memory.Options> = [
  "username",
  "password",
  "persistence",
  "replicationLag",
  "config",
  "flavour",
  "reportsBytesRead",
  "hostname",
  "maintenanceNotices",
  "record"
]

export const timingKeys: ReadonlyArray<keyof Memory.Timing> = ["timings", "failoverDelay"]

export const millisOf = (name: string, input: Duration.Input): Effect.Effect<number, RedisError> => {
  const millis = millisOrNaN(input)
  return Effect.as(insist(millis >= 0, `${name} must be a duration that is not negative`), Math.ceil(millis))
}

export const countOf = (name: string, value: number, least: number): Effect.Effect<number, RedisError> =>
  Effect.as(insist(Number.isInteger(value) && value >= least, `${name} must be a whole number from ${least}`), value)

const settingIn = (line: string): Effect.Effect<ServerOptions["settings"][number], RedisError> => {
  const [name, ...words] = line.trim().split(/\s+/)
  return Effect.try({
    try: () => parseSetting(name, words.join(" ").replace(/^"(.*)"$/, "$1")),
    catch: (thrown) => invalidConfig(`config: ${thrown instanceof Refusal ? thrown.text.replace("ERR ", "") : thrown}`)
  })
}

export const serverOptions: (
  options: Memory.Options,
  known: ReadonlyArray<string>
) => Effect.Effect<Omit<ServerOptions, "port">, RedisError> = Effect.fnUntraced(function* (options, known) {
  const unknown = Object.keys(options).find((key) => !known.includes(key))
  yield* insist(unknown === undefined, `there is no option "${unknown}"; the options are ${known.join(", ")}`)
  const { username = "default", password, hostname: host = "memory.invalid", flavour = "redis" } = options
  // No resolver knows `.invalid`, so a client that misses the in-memory transport cannot reach a real server.
  yield* insist(/^([a-z\d-]+\.)+invalid$/.test(host), "hostname must be a lower-case name that ends in .invalid")
  yield* insist(flavour === "redis" || flavour === "valkey", 'flavour must be "redis" or "valkey"')
  yield* insist(password !== undefined || username === "default", "a username needs a password")
  const secret = password === undefined ? undefined : fromText(reveal(password))
  // The default user gets the password too, or nobody would have to give it.
  const users = new Map(secret === undefined ? [] : ["default", fromText(username)].map((user) => [user, secret]))
  return {
    interpreter: interpreterFor(handlers),
    host,
    users,
    flavour,
    appendOnly: options.persistence === true,
    reportsBytesRead: options.reportsBytesRead !== false,
    settings: yield* Effect.forEach(options.config ?? [], settingIn),
    lag: yield* millisOf("replicationLag", options.replicationLag ?? 0)
  }
})

/** A client's options, with the servers' credentials unless it has its own. */
export const withCredentials = <Options extends RedisClient.CommonOptions>(
  { username, password }: Memory.Options,
  client: Options
): Options => (client.credentials === undefined ? { username, password, ...client } : { username, ...client })
