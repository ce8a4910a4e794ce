import * as Effect from "effect/Effect"
import { type Reason, redisError, reveal, specOf } from "#core/model"
import { type Argument, asBuffer, decodeAll, ErrorReply, type Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type * as Memory from "../Memory.ts"
import { millisOf } from "./options.ts"
import { matches } from "./server/glob.ts"
import type { Server } from "./server/server.ts"
import type { ExecutedWrite } from "./server/request.ts"
import { type Bytes, encode, fromText, toBuffer, toText } from "./server/value.ts"

export const bytesOf = (argument: Argument): Bytes =>
  argument instanceof Uint8Array
    ? asBuffer(argument).toString("latin1")
    : fromText(typeof argument === "object" ? reveal(argument) : String(argument))

const call = (server: Server, args: ReadonlyArray<Argument>): Effect.Effect<Reply, RedisError> => {
  const fail = (reason: Reason, outcome: RedisError.Outcome): Effect.Effect<never, RedisError> =>
    Effect.fail(redisError(reason, { command: specOf(args).name, node: server.address, attempts: 1, outcome }))
  if (args.length === 0) return fail({ _tag: "InvalidArgument", message: "call needs a command" }, "NotExecuted")
  if (server.state !== "up") return fail({ _tag: "ConnectFailed", message: "the server is not running" }, "NotExecuted")
  const [reply] = decodeAll(toBuffer(encode(server.call(args.map(bytesOf)), 2)), false)
  if (!(reply instanceof ErrorReply)) return Effect.succeed(reply)
  return fail({ _tag: "Server", code: reply.code, message: reply.message }, "Executed")
}

const published = (logs: ReadonlyArray<ReadonlyArray<ExecutedWrite>>): Array<Memory.Write> =>
  logs
    .flat()
    .sort((a, b) => a.order - b.order)
    .map(({ argv, database, time, via }) => ({ args: argv.map(toText), database, at: time, via }))

export interface Probed {
  all(): ReadonlyArray<Server>
  /** Those whose data counts. */
  primaries(): ReadonlyArray<Server>
  serverFor(args: ReadonlyArray<Argument>): Server
}

export const makeProbe = ({ all, primaries, serverFor }: Probed): Memory.Probe & Pick<Memory.Node, "evict"> => ({
  call: (...args) => Effect.suspend(() => call(serverFor(args), args)),
  executedWrites: Effect.sync(() => published(all().map((server) => server.executed))),
  survivingWrites: Effect.sync(() => published(primaries().map((server) => server.history))),
  evict: (pattern) =>
    Effect.sync(() =>
      primaries()
        .filter((server) => server.state === "up" && !server.isReplica)
        .map((server) => server.turn(() => server.eviction.evict((key) => matches(fromText(pattern), key))))
        .reduce((sum, count) => sum + count, 0)
    ),
  connections: Effect.sync(() => all().reduce((sum, server) => sum + server.sessions.size, 0))
})

/** What happens to a server, and to those around it, when it stops and starts. */
export interface Lifecycle {
  kill(): void
  freeze(): void
  thaw(): void
  restart(keepData: boolean): void
}

export const makeNode = (
  current: () => Server,
  lifecycle: Lifecycle,
  { persistence = false }: Memory.Options,
  all: () => ReadonlyArray<Server> = () => [current()]
): Memory.Node => ({
  ...makeProbe({ all, primaries: () => [current()], serverFor: current }),
  address: current().address,
  url: `redis://${current().address}`,
  state: Effect.sync(() => ({ up: "running", frozen: "frozen", down: "stopped" } as const)[current().state]),
  kill: Effect.sync(lifecycle.kill),
  freeze: Effect.sync(lifecycle.freeze),
  thaw: Effect.sync(lifecycle.thaw),
  restart: (options) => Effect.sync(() => lifecycle.restart(options?.persistence ?? persistence)),
  setReplicationLag: (lag) =>
    Effect.map(millisOf("the lag", lag), (millis) => {
      for (const server of all()) {
        server.lag = millis
        server.replication.primary?.replication.wake()
      }
    })
})

/** Holds the server's writes for the `pause` of a planned failover, and until that is done. */
export const afterPause = <A, E>(
  server: Server,
  { pause }: Memory.FailoverOptions,
  failover: Effect.Effect<A, E>
): Effect.Effect<A, E> =>
  pause === undefined
    ? failover
    : Effect.acquireUseRelease(
        Effect.sync(() => server.pause.begin("failover")),
        () => Effect.delay(failover, pause),
        () => Effect.sync(() => server.pause.end("failover"))
      )
