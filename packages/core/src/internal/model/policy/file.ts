import { readFileSync } from "node:fs"
import { readFile } from "node:fs/promises"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import { invalidConfig, type RedisError } from "../errors.ts"
import { duration } from "./field.ts"
import { decodeText, parseJson } from "./json.ts"
import { logIgnored } from "./live.ts"
import type { DurationInput, Input } from "./model.ts"
import { decodeInput } from "./schema.ts"

const subject = (path: string | URL): string => `the policy file ${String(path)}`

const unreadable = (path: string | URL, cause: unknown): RedisError =>
  invalidConfig(`${subject(path)} cannot be read${Predicate.hasProperty(cause, "code") ? ` (${cause.code})` : ""}`)

const read = (path: string | URL): Effect.Effect<Uint8Array, RedisError> =>
  Effect.tryPromise({ try: () => readFile(path), catch: (cause) => unreadable(path, cause) })

const readAtOnce = (path: string | URL): Effect.Effect<Uint8Array, RedisError> =>
  Effect.try({ try: () => readFileSync(path), catch: (cause) => unreadable(path, cause) })

const parse = (path: string | URL, text: string): Result.Result<Input, RedisError> =>
  parseJson(text).pipe(
    Result.mapError((problem) => invalidConfig(`${subject(path)} ${problem}`)),
    Result.flatMap((json) => decodeInput(json, subject(path)))
  )

export const fromFile = (path: string | URL): Effect.Effect<Input, RedisError> =>
  Effect.flatMap(read(path), (bytes) => Effect.fromResult(parse(path, decodeText(bytes))))

const pollInterval = duration({})

/**
 * Reads the path again and again. A file-system watch stays with the old inode after a rename or a symlink swap, and
 * sees nothing on network mounts.
 */
export const watchFile = (path: string | URL, interval: DurationInput): Stream.Stream<Input, RedisError> =>
  Stream.suspend(() => {
    const millis = pollInterval.read(interval)
    if (millis === undefined) return Stream.fail(invalidConfig(`interval: expected ${pollInterval.expected}`))

    /** The text, or the reason why there was none, at the last look and when something was last emitted or logged. */
    let seen: string | undefined
    let handled: string | undefined

    const look = Effect.gen(function* () {
      const previous = seen
      // The first look does not wait, so that the file governs the client's very first command.
      const text = yield* Effect.result(Effect.map(previous === undefined ? readAtOnce(path) : read(path), decodeText))
      seen = Result.getOrElse(text, (error) => error.message)
      if (seen === handled) return []
      const input = Result.flatMap(text, (json) => parse(path, json))
      // A file that is being written is briefly missing or cut short. It is wrong only if it stays so.
      if (Result.isFailure(input) && previous !== undefined && previous !== seen) return []
      handled = seen
      if (Result.isSuccess(input)) return [input.success]
      yield* logIgnored(input.failure)
      return []
    })
    return Stream.flattenIterable(Stream.mapEffect(Stream.tick(millis), () => look))
  })
