import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { RedisClient } from "../../model/client.ts"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import type { Arguments } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { meaningOfReply } from "../../model/failure/table.ts"
import type { EndpointType } from "../../model/notices.ts"
import { serverReason } from "../../model/serverError.ts"
import type { Profile } from "../../model/config/options.ts"
import type { Connection } from "./connection.ts"

/** The server says this instead of reading anything, and hangs up. */
export const turnsAway = (error: ErrorReply): boolean => meaningOfReply(error).node === "full"

/** The server cannot serve anyone just now. That says nothing of what it supports. */
const isUnavailable = (error: ErrorReply): boolean =>
  error.code === "BUSY" || error.code === "LOADING" || turnsAway(error)

const isAuthError = (error: ErrorReply): boolean =>
  error.code === "WRONGPASS" || error.code === "NOAUTH" || /invalid password/i.test(error.message)

/** Never quotes the server, which may have echoed the password. */
const authReason = (error: ErrorReply, gaveCredentials: boolean): Reason => {
  if (error.code === "NOAUTH" && !gaveCredentials) {
    return { _tag: "Auth", message: "the server wants a password: put it in the URL or the password option" }
  }
  if (/without any password configured|no password is set/i.test(error.message)) {
    return { _tag: "Auth", message: "a password was given but the server has none: remove it, or name the user" }
  }
  return {
    _tag: "Auth",
    message: `the server refused the credentials (${error.code}): check the user name and password, and that the user is enabled`
  }
}

const secretOf = ({ password }: RedisClient.Credentials): Redacted.Redacted<string> =>
  typeof password === "string" ? Redacted.make(password) : password

export const authCommand = (credentials: RedisClient.Credentials): Arguments =>
  credentials.username === undefined || credentials.username === "default"
    ? ["AUTH", secretOf(credentials)]
    : ["AUTH", credentials.username, secretOf(credentials)]

const infoField = (info: Reply | undefined, pattern: RegExp): string | undefined =>
  typeof info === "string" ? pattern.exec(info)?.[1] : undefined

/** From INFO. */
export const isReplicated = (info: Reply | undefined): boolean =>
  typeof info === "string" && /^(role:slave|connected_slaves:[1-9])/m.test(info)

/** From a client's line in CLIENT LIST. */
export const bytesRead = (line: Reply | undefined): number | undefined => {
  const count = infoField(line, /\btot-net-in=(\d+)/)
  return count === undefined ? undefined : Number(count)
}

const readHello = (connection: Connection, hello: ReadonlyArray<Reply>): void => {
  const field = (name: string): string | undefined => {
    const index = hello.findIndex((entry, at) => at % 2 === 0 && entry === name)
    return index === -1 ? undefined : String(hello[index + 1])
  }
  const { facts } = connection
  facts.protocol = field("proto") === "3" ? 3 : 2
  facts.clientId = field("id")
  facts.mode = field("mode")
  facts.role = field("role")
}

/** Runs before any user command. Refusals of optional commands are tolerated; a refused password never is. */
export const handshake: (
  connection: Connection,
  profile: Omit<Profile, "notices"> & { readonly notices: EndpointType | false },
  credentials: RedisClient.Credentials | undefined,
  now: () => number
) => Effect.Effect<void, RedisError> = Effect.fnUntraced(function* (connection, profile, credentials, now) {
  const fail = (reason: Reason): Effect.Effect<never, RedisError> =>
    Effect.fail(redisError(reason, { node: connection.address }))

  const refused = (error: ErrorReply): Effect.Effect<never, RedisError> =>
    fail(authReason(error, credentials !== undefined))

  let greeted = false
  if (!profile.minimal) {
    const hello: Arguments = [
      "HELLO",
      profile.protocol === 2 ? 2 : 3,
      ...(credentials ? ["AUTH", credentials.username ?? "default", secretOf(credentials)] : [])
    ]
    let reply = yield* connection.call(hello)
    // A proxy that checks the password itself takes nothing before AUTH, not even a HELLO that carries it. It may not
    // know HELLO at all, so only a client that must have RESP3 says it again.
    const wantsAuthFirst = credentials !== undefined && reply instanceof ErrorReply && reply.code === "NOAUTH"
    if (wantsAuthFirst && profile.protocol === 3) {
      const [auth, again] = yield* connection.callAll([authCommand(credentials), ["HELLO", 3]])
      if (auth instanceof ErrorReply && !isUnavailable(auth)) return yield* refused(auth)
      reply = auth instanceof ErrorReply ? auth : again
    }
    if (reply instanceof ErrorReply) {
      if (isAuthError(reply) && !wantsAuthFirst) return yield* refused(reply)
      if (isUnavailable(reply)) return yield* fail(serverReason(reply, hello))
    } else if (Array.isArray(reply)) {
      readHello(connection, reply)
      greeted = true
    }
    if (profile.protocol === 3 && connection.facts.protocol !== 3) {
      return yield* fail({ _tag: "InvalidConfig", message: 'the server does not speak RESP3: set protocol to "auto"' })
    }
  }

  const steps = new Map<string, Arguments>()
  if (credentials !== undefined && !greeted) steps.set("auth", authCommand(credentials))
  if (profile.database !== 0) steps.set("select", ["SELECT", profile.database])
  if (!profile.minimal) {
    if (profile.name) steps.set("name", ["CLIENT", "SETNAME", profile.name])
    // A server without HELLO may lack the others too, and only a command that it has can say NOAUTH.
    if (!greeted) steps.set("id", ["CLIENT", "ID"]).set("ping", ["PING"])
    steps.set("library", ["CLIENT", "SETINFO", "LIB-NAME", "redwheel"])
    if (profile.notices && connection.facts.protocol === 3) {
      steps.set("notices", ["CLIENT", "MAINT_NOTIFICATIONS", "ON", "moving-endpoint-type", profile.notices])
    }
    steps.set("info", ["INFO", "server"]).set("replication", ["INFO", "replication"])
    // Last, so that the server has read all that was sent.
    steps.set("self", ["CLIENT", "INFO"])
  }
  const sentAt = now()
  const answers = yield* connection.callAll([...steps.values()])
  const replies = new Map([...steps.keys()].map((step, index) => [step, answers[index]]))

  for (const [step, reply] of replies) {
    if (!(reply instanceof ErrorReply)) continue
    if (isUnavailable(reply)) return yield* fail(serverReason(reply, steps.get(step) ?? []))
    if (step === "auth" || isAuthError(reply)) return yield* refused(reply)
    if (step === "select") {
      const message = `the server refused database ${profile.database} (${serverReason(reply, []).message})`
      return yield* fail({ _tag: "InvalidConfig", message })
    }
  }
  const { facts } = connection
  const id = replies.get("id")
  const info = replies.get("info")
  if (typeof id === "number") facts.clientId = String(id)
  facts.runId = infoField(info, /^run_id:(\w+)/m)
  facts.mode ??= infoField(info, /^(?:redis|server)_mode:(\w+)/m)
  facts.isValkey = infoField(info, /^valkey_version:(\d)/m) !== undefined
  facts.zone = infoField(info, /^availability_zone:(\S+)/m)
  facts.replicated = isReplicated(replies.get("replication"))
  facts.countsBytes = bytesRead(replies.get("self")) === connection.sent
  if (steps.size > 0) facts.latency = now() - sentAt
})
