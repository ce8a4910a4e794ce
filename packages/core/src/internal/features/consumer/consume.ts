import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import type { EntryOf } from "../../model/commands/streamTypes.ts"
import type { Types } from "../../model/commands/types.ts"
import { makeStreams } from "../../model/commands/streams.ts"
import type { Consumed, ConsumeOptions, UndecodableEntry } from "../../model/consumer.ts"
import { discard } from "../../model/command/discard.ts"
import type { RedisClient } from "../../model/client.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { bytesCodecs, type Codecs, withKeys } from "../../model/command/codecs.ts"
import { implOf } from "../../model/command/command.ts"
import { millisWithUnit } from "../../model/config/duration.ts"
import * as D from "../../model/command/decoders.ts"
import { hashRecord } from "../../model/command/hashRecord.ts"
import { saysNo } from "../../model/command/parts.ts"
import { decodeReason } from "../../model/command/decodeReason.ts"
import { withExecutor } from "../../engine/index.ts"
import { mayPass } from "../outage.ts"
import { GroupReader, type Settings } from "./groupReader.ts"

const isGroupMissing = ({ reason }: RedisError): boolean => reason._tag === "Server" && reason.code === "NOGROUP"

const invalid = (message: string): RedisError =>
  redisError({ _tag: "InvalidArgument", message }, { command: "XREADGROUP" })

const settingsOf = (options: ConsumeOptions<unknown, unknown>): Settings | RedisError => {
  const { group, consumer, start = "0", count = 10, reclaimAfter = "5 minutes" } = options
  const millis = millisWithUnit(reclaimAfter)
  if (typeof group !== "string" || typeof consumer !== "string")
    return invalid("`group` and `consumer` must be strings")
  if (saysNo(options.createGroup)) return invalid("`createGroup` must be true or false, not text")
  if (!Number.isSafeInteger(count) || count < 1) return invalid("`count` must be a positive integer")
  if (!(millis > 0)) return invalid('`reclaimAfter` must be a positive duration, or "Infinity"')
  return { group, consumer, start, count, reclaimAfter: millis }
}

const warn = ({ id, error }: UndecodableEntry): Effect.Effect<void> =>
  Effect.logWarning(`Stream entry ${id} is left pending: ${error.reason.message}`)

export const consume = <T extends Types, E, R>(
  codecs: Codecs<T>,
  key: T["keyIn"],
  options: ConsumeOptions<E, R>
): Stream.Stream<Consumed<EntryOf<T>["fields"]>, RedisError | E, RedisClient | R> =>
  Stream.suspend(() => {
    const settings = settingsOf(options)
    if (!("group" in settings)) return Stream.fail(settings)
    const { createGroup = true, onUndecodable = warn } = options
    // Entries are read as bytes and decoded one by one, so that a bad one cannot fail its batch.
    const commands = makeStreams(withKeys(bytesCodecs, codecs.key.one))
    const record = hashRecord(codecs)
    const reader = new GroupReader(commands, key, settings)

    const nextBatch = reader.next.pipe(
      Effect.catchIf(
        (error) => createGroup && isGroupMissing(error),
        () => Effect.as(reader.createGroup, [])
      ),
      Effect.retry({
        while: ({ reason }) => withExecutor((engine) => Effect.succeed(mayPass(reason, engine))),
        schedule: Schedule.jittered(Schedule.min([Schedule.exponential(10), Schedule.spaced(1000)]))
      })
    )

    const decoded = Effect.gen(function* () {
      const good: Array<Consumed<EntryOf<T>["fields"]>> = []
      for (const entry of yield* nextBatch) {
        const ack = discard(reader.ack(entry.id))
        const fields = Result.try(() => D.at(entry.id, record, entry.fields))
        if (Result.isSuccess(fields)) good.push({ ...entry, fields: fields.success, ack })
        else {
          const reason = decodeReason(implOf(ack), fields.failure)
          const error = redisError(reason, { command: "XREADGROUP", attempts: 1, outcome: "Executed" })
          yield* onUndecodable({ ...entry, ack, error })
        }
      }
      return good
    })
    return Stream.paginate(undefined, () => Effect.map(decoded, (good) => [good, Option.some(undefined)] as const))
  })
