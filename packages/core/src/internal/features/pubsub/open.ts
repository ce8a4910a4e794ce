import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Effect from "effect/Effect"
import * as Pull from "effect/Pull"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Gap, SubscribeOptions, Subscription, Undecodable } from "../../model/subscriptions.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { DecodeFailure } from "../../model/command/command.ts"
import type { Engine } from "../../engine/index.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import { Hub } from "./hub.ts"
import { type Bounds, type Frame, maxChunk } from "./inbox.ts"
import type { Wish } from "./subscriber.ts"

/** A wish, and what its frames mean. */
export interface Plan<A> extends Omit<Wish, "bounds"> {
  /** Throws `DecodeFailure`. */
  readonly read: (frame: Frame) => A
}

const overflowPolicies: ReadonlyArray<string> = ["dropOldest", "dropNewest", "fail"]

export const invalid = (command: string, message: string): RedisError =>
  redisError({ _tag: "InvalidArgument", message }, { command })

const boundsOf = (command: string, options: SubscribeOptions = {}): Effect.Effect<Bounds, RedisError> => {
  const { maxMessages = 100_000, maxBytes = 32 * 2 ** 20, overflow = "dropOldest", ...others } = options
  const [unknown] = Object.keys(others)
  if (unknown !== undefined) return invalid(command, `there is no option "${unknown}"`)
  if (![maxMessages, maxBytes].every((bound) => Number.isSafeInteger(bound) && bound > 0)) {
    return invalid(command, "maxMessages and maxBytes must be positive integers")
  }
  if (!overflowPolicies.includes(overflow)) {
    return invalid(command, `overflow must be one of ${overflowPolicies.join(", ")}`)
  }
  return Effect.succeed({ maxMessages, maxBytes, overflow })
}

const undecodable = (command: string, frame: Frame, thrown: unknown): Undecodable => {
  if (!(thrown instanceof DecodeFailure)) throw thrown
  const { message, path } = thrown
  const channel = argumentText(frame[frame.length - 2])
  const where = path.length > 0 ? ` at ${path.map(String).join(".")}` : ""
  const error = redisError(
    { _tag: "Decode", key: channel, path, message: `a message on "${channel}"${where} does not decode: ${message}` },
    { command, outcome: "Executed" }
  )
  return { _tag: "Undecodable", channel, payload: frame[frame.length - 1], error }
}

const subscriptionOf = <A extends { readonly _tag: string }>(
  take: (limit: number) => Pull.Pull<ReadonlyArray<A | Gap | Undecodable>, RedisError>,
  command: string
): Subscription<A> => {
  const isMessage = (event: A | Gap | Undecodable): event is A => event._tag !== "Gap" && event._tag !== "Undecodable"
  const streamOf = <B>(pull: Pull.Pull<ReadonlyArray<B>, RedisError>): Stream.Stream<B, RedisError> =>
    Stream.fromPull(Effect.succeed(pull as Pull.Pull<NonEmptyReadonlyArray<B>, RedisError>))
  const chunk = take(maxChunk)
  const messages: Pull.Pull<ReadonlyArray<A>, RedisError> = Effect.flatMap(chunk, (events) => {
    if (events.every(isMessage)) return Effect.succeed(events)
    const kept = events.filter(isMessage)
    const rest = kept.length > 0 ? Effect.succeed(kept) : messages
    const bad = events.filter((event): event is Undecodable => event._tag === "Undecodable")
    if (bad.length === 0) return rest
    return Effect.andThen(Effect.logWarning(`Redis skipped ${bad.length}: ${bad[0].error.reason.message}`), rest)
  })
  const next = Pull.catchDone(
    Effect.map(take(1), (events) => events[0]),
    () => redisError({ _tag: "Closed", message: "the subscription's scope is closed" }, { command })
  )
  return Object.assign(streamOf(chunk), { messagesOnly: streamOf(messages), next })
}

/** Subscribes for the scope, and succeeds once the subscription is live. */
export const open = <A extends { readonly _tag: string }>(
  executor: Engine,
  command: string,
  plan: Plan<A>,
  options: SubscribeOptions | undefined
): Effect.Effect<Subscription<A>, RedisError, Scope.Scope> => {
  const read = (frame: Frame): A | Undecodable => {
    try {
      return plan.read(frame)
    } catch (thrown) {
      return undecodable(command, frame, thrown)
    }
  }
  return boundsOf(command, options).pipe(
    Effect.flatMap((bounds) => executor.serving.extension(Hub).subscribe({ ...plan, bounds })),
    Effect.map(({ inbox }) => subscriptionOf<A>((limit) => inbox.take(limit, read), command))
  )
}
