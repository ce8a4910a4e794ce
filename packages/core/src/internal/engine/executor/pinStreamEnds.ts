import * as Effect from "effect/Effect"
import type { Argument } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { raw } from "../../model/command/raw.ts"
import { idAtEnd, type StreamEnd, streamEnds } from "../../model/command/streamEnds.ts"
import { streamReadOptions } from "../../model/command/words.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { Watching } from "../../model/watching.ts"
import type { Engine } from "../engine.ts"

const firstId = (entries: Reply): string | undefined =>
  Array.isArray(entries) && Array.isArray(entries[0]) ? String(entries[0][0]) : undefined

/** Puts real ids in place of `$` and `+` in a blocking XREAD, so that it means the same however often it is sent. */
export const pinStreamEnds = (engine: Engine, command: AnyCommand): Effect.Effect<AnyCommand, RedisError> => {
  const ends = streamEnds(command)
  if (ends.length === 0) return Effect.succeed(command)
  const { frame, spec } = command
  const blocksUntil = engine.timers.now() + spec.blockTime!(frame)
  const pin = (end: StreamEnd): Effect.Effect<string, RedisError> =>
    engine.send(raw("XREVRANGE", frame[end.keyAt] as Argument, "+", "-", "COUNT", 1)).pipe(
      Effect.map((entries) => idAtEnd(frame, end, firstId(entries))),
      // The time that the read may block is also time that it may wait for its server.
      Effect.retry({ while: ({ reason }) => reason._tag === "Timeout" && engine.timers.now() < blocksUntil })
    )
  return Effect.forEach(ends, pin, { concurrency: "unbounded" }).pipe(
    // A replica's end may lie behind.
    Effect.provideService(Watching, true),
    Effect.map((ids) => command.with({ frame: ends.reduce((all, { idAt }, at) => all.with(idAt, ids[at]), frame) })),
    Effect.catch(({ reason, node }) =>
      // If the server will not tell, the read is sent as it is, but only once.
      reason._tag === "Server"
        ? Effect.succeed(command.with({ retry: "unsafe" }))
        : Effect.fail(redisError(reason, { command: command.name, node }))
    )
  )
}

/** An id means nothing on another database, so after a switch the read starts again, with the time that it has left. */
export const repinIfLeft = (
  engine: Engine,
  command: AnyCommand,
  sent: Effect.Effect<unknown, RedisError>
): Effect.Effect<unknown, RedisError> => {
  if (engine.succession === undefined || streamEnds(command).length === 0) return sent
  const { frame, spec } = command
  const blocksUntil = engine.timers.now() + spec.blockTime!(frame)
  return engine.unlessLeft(sent, () => {
    if (blocksUntil === Infinity) return engine.serving.run(command)
    const timeAt = streamReadOptions(frame).get("BLOCK")! + 1
    // No time at all would mean for ever.
    const left = Math.max(1, Math.ceil(blocksUntil - engine.timers.now()))
    return engine.serving.run(command.with({ frame: frame.with(timeAt, left) }))
  })
}
