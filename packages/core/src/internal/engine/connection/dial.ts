import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { RedisClient } from "../../model/client.ts"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { endpointTypeOf } from "../../model/notices.ts"
import { addressOf, type Endpoint } from "../../model/transport.ts"
import { millisOrNaN } from "../../model/config/duration.ts"
import { Unencodable } from "../../ground/protocol/argument.ts"
import { measure } from "../../ground/protocol/encoder.ts"
import { ErrorReply } from "../../ground/protocol/reply.ts"
import type { Runtime } from "../runtime.ts"
import { Connection, connectionLost } from "./connection.ts"
import { authCommand, handshake, turnsAway } from "./handshake.ts"
import type { Profile } from "../../model/config/options.ts"

/** The share of their lifetime after which credentials are renewed. */
const renewAt = 0.75
const minRenewalGap = 100

/** A plain Redis port takes a TLS hello for the start of a line, and waits for the rest. */
const noTls: Reason = {
  _tag: "InvalidConfig",
  message: "the port accepted but did not answer the TLS handshake; if the server does not use TLS there, use redis://"
}

const lifetimeOf = (credentials: RedisClient.Credentials | undefined): number =>
  millisOrNaN(credentials?.expiresIn ?? Infinity)

/** Opens connections to one endpoint. */
export class Dialer {
  readonly address: string
  private readonly runtime: Runtime
  private readonly endpoint: Endpoint
  private readonly profile: Profile
  /** The endpoint has survived a full handshake, so a hang-up is a fault and not a proxy's answer to HELLO. */
  private takesHello = false

  constructor(runtime: Runtime, endpoint: Endpoint, profile: Profile) {
    this.address = addressOf(endpoint)
    this.runtime = runtime
    this.endpoint = endpoint
    this.profile = profile
  }

  /** Connects, shakes hands and runs `setup`, all within the connect timeout. */
  dial(setup?: (connection: Connection) => Effect.Effect<void, RedisError>): Effect.Effect<Connection, RedisError> {
    return Effect.suspend(() => {
      const opened: Array<Connection> = []
      const progress = { stage: "the credentials provider did not answer" }
      const limit = this.runtime.policy.settings.connectTimeout
      const connected = Effect.tap(this.connect(opened, progress), (connection) => setup?.(connection) ?? Effect.void)
      return this.runtime.timers
        .timeout(connected, limit, () =>
          this.fail({
            _tag: "Timeout",
            phase: "connect",
            cause: progress.stage === noTls.message ? noTls : undefined,
            message: `no connection after ${limit} ms: ${progress.stage}`
          })
        )
        .pipe(
          Effect.onError(() =>
            Effect.sync(() =>
              opened.forEach((connection) => connection.destroy(connectionLost("the dial was abandoned")))
            )
          )
        )
    })
  }

  private connect(opened: Array<Connection>, progress: { stage: string }): Effect.Effect<Connection, RedisError> {
    const { runtime, profile, endpoint } = this
    const secure = endpoint._tag === "Tcp" && endpoint.tls !== undefined
    const notices = profile.notices === true ? endpointTypeOf(endpoint) : profile.notices
    const open = Effect.fnUntraced(function* (credentials: RedisClient.Credentials | undefined, minimal: boolean) {
      const connection = new Connection(addressOf(endpoint), runtime.timers, runtime.limits)
      opened.push(connection)
      runtime.adopt(connection)
      progress.stage = "check the host, the port and any firewall"
      connection.onSecuring = () => (progress.stage = noTls.message)
      connection.open(yield* runtime.transport.connect(endpoint, connection))
      progress.stage = `the server accepted but did not answer; it may be overloaded${secure ? "" : ", or expect TLS (rediss://)"}`
      yield* handshake(connection, { ...profile, minimal, notices }, credentials, () => runtime.timers.now())
      return connection
    })

    return Effect.gen({ self: this }, function* () {
      const credentials = yield* this.credentials()
      const hungUp = (error: RedisError): boolean => error.reason._tag === "ConnectionLost" && this.mayBeProxy(opened)
      const connection = yield* open(credentials, profile.minimal).pipe(
        // Proxies such as twemproxy hang up on a command that they do not know. Once may be a mere fault.
        Effect.retry({ while: hungUp, times: 1 }),
        Effect.tap(() => Effect.sync(() => (this.takesHello = true))),
        Effect.catchIf(hungUp, () => Effect.tap(open(credentials, true), (plain) => this.ping(plain))),
        Effect.mapError((error) => this.explain(error, secure)),
        Effect.catchDefect((defect) =>
          Effect.andThen(
            Effect.logWarning("Redis: the Transport threw", defect),
            this.fail({ _tag: "ConnectFailed", message: "the Transport threw" })
          )
        )
      )
      this.renewBeforeExpiry(connection, credentials)
      return connection
    })
  }

  private mayBeProxy(tried: ReadonlyArray<Connection>): boolean {
    const mute = tried.every((connection) => !connection.heard)
    return !this.takesHello && mute && !this.profile.minimal && this.profile.protocol !== 3
  }

  private ping(connection: Connection): Effect.Effect<void, RedisError> {
    return Effect.flatMap(connection.call(["PING"]), (reply) =>
      reply instanceof ErrorReply && turnsAway(reply)
        ? this.fail({ _tag: "Server", code: reply.code, message: reply.message })
        : Effect.void
    )
  }

  /** A first handshake that dies is most often the wrong protocol for the port. */
  private explain(error: RedisError, secure: boolean): RedisError {
    const { _tag, message } = error.reason
    if (this.takesHello || (_tag !== "ConnectionLost" && _tag !== "Protocol") || message.includes("limits."))
      return error
    const hint = secure
      ? "check that the port is a Redis port, and whether the server wants a client certificate (tls.cert and tls.key)"
      : "if the server expects TLS, use rediss://; otherwise check that the port is a Redis port"
    return redisError({ _tag: "ConnectFailed", message: `${message} during the handshake: ${hint}` }, error)
  }

  /** The provider's own error stays out of ours, since it may hold a secret. */
  private credentials(): Effect.Effect<RedisClient.Credentials | undefined, RedisError> {
    const failed = (cause: unknown): Effect.Effect<never, RedisError> => {
      const kind = cause instanceof Error ? ` with ${cause.name}` : ""
      return this.fail({
        _tag: "ConnectFailed",
        code: "CREDENTIALS",
        message: `the credentials provider failed${kind}`
      })
    }
    return this.profile.credentials.pipe(
      // A provider may also end by interruption; our own interruption skips this handler.
      Effect.catchCause((cause) => failed(Cause.squash(cause))),
      Effect.tap((credentials) => {
        if (!(lifetimeOf(credentials) >= 0)) {
          return this.fail({ _tag: "InvalidConfig", message: 'expiresIn must be a duration, such as "15 minutes"' })
        }
        const problem = credentials && measure(authCommand(credentials))
        return problem instanceof Unencodable
          ? this.fail({ _tag: "Auth", message: "the credentials need a password that is a string or Redacted" })
          : Effect.void
      })
    )
  }

  private renewBeforeExpiry(connection: Connection, first: RedisClient.Credentials | undefined): void {
    if (first?.expiresIn === undefined) return
    const { timers } = this.runtime
    const expiryOf = (credentials: RedisClient.Credentials | undefined): number =>
      timers.now() + lifetimeOf(credentials)

    const renewal = Effect.gen({ self: this }, function* () {
      let expiry = expiryOf(first)
      while (expiry !== Infinity) {
        yield* timers.sleep(Math.max(minRenewalGap, (expiry - timers.now()) * renewAt))
        // A RESP2 subscriber cannot send AUTH.
        if (connection.isPush !== undefined) break
        const next = yield* Effect.option(this.credentials())
        if (Option.isSome(next)) {
          if (next.value === undefined) return
          const reply = yield* connection.call(authCommand(next.value))
          if (!(reply instanceof ErrorReply)) expiry = expiryOf(next.value)
        }
        if (timers.now() >= expiry) break
      }
      if (expiry !== Infinity) connection.destroy(connectionLost("the connection's credentials expired"))
    })
    const fiber = this.runtime.fork(Effect.ignore(renewal))
    connection.onDeath(() => fiber.interruptUnsafe())
  }

  private fail(reason: Reason): Effect.Effect<never, RedisError> {
    return Effect.fail(redisError(reason, { node: this.address }))
  }
}
