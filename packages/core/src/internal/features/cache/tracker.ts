import * as Effect from "effect/Effect"
import { type RedisError, redisError } from "../../model/errors.ts"
import { type Connection, connectionLost, isPassing, type Node, type Runtime } from "../../engine/index.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import { serverReason } from "../../model/serverError.ts"
import { isResp2Push, wordOf } from "../pubsub/link.ts"
import { identityOf } from "../pubsub/topic.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import type { Store, Witness } from "./store.ts"

/** How long an entry is served with no proof that an invalidation would have arrived. */
export const trustedFor = 2000
const pingInterval = trustedFor / 2

const channel = "__redis__:invalidate"

/** Why the server refuses, if it does. A refusal that will pass fails the dial instead. */
const refusalIn = (reply: Reply, connection: Connection): Effect.Effect<string | undefined, RedisError> => {
  if (!(reply instanceof ErrorReply)) return Effect.undefined
  const reason = serverReason(reply, [])
  return isPassing(reason) || /redirect to does not exist/.test(reply.message)
    ? redisError(reason, { node: connection.address })
    : Effect.succeed(reason.message)
}

/**
 * The connection that one server's cached reads go through, and that the server tracks. In RESP2 the invalidations come
 * on a second connection, whose end is also the end of the first.
 */
export class Tracker implements Witness {
  private readonly timer = new CallbackTimer((now) => this.expire(now))
  readonly server: Node
  readonly reader: Node
  refused = false
  provenAt = -Infinity
  private readonly runtime: Runtime
  private readonly store: Store
  private listener: Node | undefined = undefined
  /** Why the server would not track, or send invalidations on, a connection. */
  private readonly refusals = new WeakMap<Connection, string | undefined>()
  private readonly disown: () => void
  private entries = 0
  private pings = 0

  constructor(runtime: Runtime, store: Store, server: Node) {
    this.runtime = runtime
    this.store = store
    this.server = server
    this.reader = server.sibling("cache", {
      setup: (connection) => this.track(connection),
      onConnection: (connection) => this.adopt(connection)
    })
    this.disown = runtime.own(this.timer)
    server.start()
  }

  /** A read that is sent now may be kept. */
  get serves(): boolean {
    const { reader } = this
    return !this.refused && reader.failure === undefined && !reader.silent && !reader.isClosed
  }

  retain(): void {
    const { timers } = this.runtime
    this.entries++
    if (this.timer.nextTimer === undefined) timers.arm(this.timer, timers.now() + pingInterval)
  }

  release(): void {
    this.entries--
  }

  /** Pings while there are entries. Any answer, an error too, shows that nothing before it was lost. */
  private expire(now: number): void {
    this.store.sweep(now)
    if (this.entries === 0) return
    this.runtime.timers.arm(this.timer, now + pingInterval)
    const nodes = this.reader.connection?.facts.protocol === 3 ? [this.reader] : [this.reader, this.listener]
    const connections = nodes.map((node) => node?.connection)
    if (this.pings > 0 || !connections.every((connection) => connection !== undefined)) return
    let answers = 0
    this.pings = connections.length
    for (const connection of connections) {
      connection.send(["PING"], (_, lost) => {
        this.pings--
        if (lost === undefined && ++answers === connections.length) this.provenAt = now
      })
    }
  }

  close(): void {
    const reason = connectionLost("the server is no longer a primary")
    this.runtime.timers.cancel(this.timer)
    this.disown()
    this.flush()
    this.reader.close(reason)
    this.listener?.close(reason)
  }

  private flush(): void {
    this.store.removeWhere(undefined, (entry) => entry.tracker === this)
  }

  /** The last item of a push is the keys, or nil after FLUSHALL. */
  private readonly onPush = (push: Reply): void => {
    const items = push as ReadonlyArray<Reply>
    const kind = wordOf(items[0])
    if (kind !== "invalidate" && kind !== "message") return
    const keys = items[items.length - 1]
    if (keys === null) return this.flush()
    // Anyone can publish text on the channel.
    if (!Array.isArray(keys)) return
    // Reads in flight go too. A command that runs on a thread, such as VSIM, can answer later with an older value.
    for (const key of keys) this.store.removeWhere(identityOf(key))
  }

  private track(connection: Connection): Effect.Effect<void, RedisError> {
    connection.onPush = this.onPush
    const asked = connection.facts.protocol === 3 ? this.enable(connection) : this.redirect(connection)
    return Effect.map(asked, (refusal) => void this.refusals.set(connection, refusal))
  }

  private adopt(connection: Connection): void {
    const refusal = this.refusals.get(connection)
    if (refusal !== undefined && !this.refused) {
      this.runtime.fork(Effect.logWarning(`Redis.cached keeps nothing from ${this.server.address}: ${refusal}`))
    }
    this.refused = refusal !== undefined
    connection.onDeath(() => this.flush())
  }

  private enable(connection: Connection, ...options: Array<string>): Effect.Effect<string | undefined, RedisError> {
    return Effect.flatMap(connection.call(["CLIENT", "TRACKING", "ON", ...options]), (reply) =>
      refusalIn(reply, connection)
    )
  }

  private redirect(reader: Connection): Effect.Effect<string | undefined, RedisError> {
    // A proxy that gave no id may hang up on CLIENT.
    if (reader.facts.clientId === undefined) return Effect.succeed("the server gave no client id")
    this.listener ??= this.server.sibling("invalidations", { setup: (connection) => this.listen(connection) })
    return Effect.flatMap(this.listener.ready(1), (listener) => {
      const refusal = this.refusals.get(listener)
      if (refusal !== undefined) return Effect.succeed(refusal)
      reader.onDeath(listener.onDeath(() => reader.destroy(connectionLost("the connection for invalidations ended"))))
      // A client id means nothing to another server.
      if (listener.facts.runId !== reader.facts.runId) {
        listener.destroy(connectionLost("another server took over the address"))
      }
      return this.enable(reader, "REDIRECT", String(listener.facts.clientId))
    })
  }

  private listen(connection: Connection): Effect.Effect<void, RedisError> {
    connection.isPush = isResp2Push
    connection.onPush = this.onPush
    const subscribed = Effect.callback<Reply, RedisError>((resume) =>
      connection.send(
        ["SUBSCRIBE", channel],
        (reply, lost) => resume(lost === undefined ? Effect.succeed(reply) : redisError(lost)),
        () => true
      )
    )
    return subscribed.pipe(
      Effect.flatMap((reply) => refusalIn(reply, connection)),
      Effect.map((refusal) => void this.refusals.set(connection, refusal))
    )
  }
}
