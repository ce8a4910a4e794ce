import * as Effect from "effect/Effect"
import { argumentText } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { RedisClient } from "../../model/client.ts"
import { type AnyCommand, type Answerer, CommandImpl } from "../../model/command/command.ts"
import { doubtServer, hasCursor } from "../../model/command/cursor.ts"
import { specNamed } from "../../model/command/table.ts"
import type { RedisError } from "../../model/errors.ts"
import type { Engine } from "../engine.ts"

/** A proxy sends a script to the server of its key. The reply keeps a page's shape, which every proxy can read. */
const namingPage = `local page = redis.pcall(ARGV[1], KEYS[1], unpack(ARGV, 2))
if page.err then return page end
return {string.match(redis.call('INFO', 'server'), 'run_id:(%w+)') .. ':' .. page[1], page[2]}`

/** The same page, from a script that also says which process gave it. */
const scripted = ({ spec, frame, decode, binary, traits }: AnyCommand): AnyCommand => {
  const amend = (reply: Reply): Reply => {
    if (!Array.isArray(reply) || !(typeof reply[0] === "string" || reply[0] instanceof Uint8Array)) return reply
    const [runId, cursor] = argumentText(reply[0]).split(":")
    const page = [binary ? Buffer.from(cursor) : cursor, reply[1]]
    return traits?.amend?.(page, { runId }) ?? page
  }
  const call = ["EVAL", namingPage, 1, frame[1], spec.name, ...frame.slice(2)]
  return new CommandImpl(specNamed("EVAL"), call, decode, binary, "read", { alias: spec, amend })
}

/** Some proxies refuse a command by hanging up. */
const mayBeRefusal = ({ reason }: RedisError): boolean =>
  reason._tag === "ConnectionLost" || (reason._tag === "Server" && ["ERR", "NOPERM"].includes(reason.code))

/**
 * Scans on a connection whose server did not name its process. That may be a proxy, which keeps the connection while the
 * server behind it restarts or is replaced.
 */
export class BlindScans {
  private readonly engine: Engine
  private scripts: "untried" | "work" | "refused" = "untried"
  /** The server of the latest connection. */
  private server: Answerer | undefined = undefined

  constructor(engine: Engine) {
    this.engine = engine
  }

  covers(command: AnyCommand): boolean {
    const { router, runtime } = this.engine
    if (router.sharded || !hasCursor(command)) return false
    this.server = router.primaries()[0]?.connection?.facts ?? this.server
    return this.server === undefined ? runtime.profile.minimal : this.server.runId === undefined
  }

  /** Sends a prepared command. */
  send(page: AnyCommand): Effect.Effect<unknown, RedisError> {
    const hasKey = /^[HSZ]SCAN$/.test(page.spec.name) && page.frame.length > 2
    if (!hasKey || this.scripts === "refused") return this.watched(page)
    return this.engine.send(scripted(page)).pipe(
      Effect.tap(() => Effect.sync(() => (this.scripts = "work"))),
      Effect.catchIf(
        (error) => this.scripts !== "work" && mayBeRefusal(error),
        () => Effect.tap(this.watched(page), () => Effect.sync(() => (this.scripts = "refused")))
      )
    )
  }

  /** With no name to go by, trouble is the only sign of another server. */
  private watched(page: AnyCommand): Effect.Effect<unknown, RedisError> {
    const { runtime, router } = this.engine
    const doubt = (): void => this.server && doubtServer(this.server)
    const listener = (event: RedisClient.Event): void => {
      if (event._tag === "Retried" && event.command === page.name) doubt()
    }
    const listen = Effect.sync(() => {
      // It waits out a refusal that another command got.
      if (router.primaries()[0]?.obstacle !== undefined) doubt()
      runtime.listeners.add(listener)
    })
    const sent = Effect.tapError(this.engine.send(page), ({ attempts, outcome }) =>
      attempts > 0 && outcome !== "Executed" ? Effect.sync(doubt) : Effect.void
    )
    return Effect.acquireUseRelease(
      listen,
      () => sent,
      () => Effect.sync(() => runtime.listeners.delete(listener))
    )
  }
}
