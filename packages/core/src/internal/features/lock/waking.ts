import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type * as Scope from "effect/Scope"
import type { RedisClient } from "../../model/client.ts"
import { textCodecs } from "../../model/command/codecs.ts"
import { implOf } from "../../model/command/command.ts"
import { raw } from "../../model/command/raw.ts"
import { subscribeTo } from "../pubsub/channels.ts"

/** A message can be lost, and a user may have no right to channels, so a waiter also asks this often. */
const longestNap = 1000

const subscribe = subscribeTo("channel", textCodecs.value)

/** Ends the naps of those who listen for these ids. No script does this, since READONLY would then be final for it. */
export const wake = (channel: string, ids: ReadonlyArray<string>): Effect.Effect<void, never, RedisClient> =>
  ids.length === 0
    ? Effect.void
    : Effect.ignore(implOf(raw("PUBLISH", channel, ids.join(" "))).with({ retry: "idempotent" }))

/** Sleeps for at most so long. It ends at once if there was a reason to wake since the last nap. */
export type Nap = (millis: number) => Effect.Effect<void>

/** Listens for an id until the scope closes. It does not wait for the subscription, whose start ends a nap instead. */
export const listen: (channel: string, id: string) => Effect.Effect<Nap, never, RedisClient | Scope.Scope> =
  Effect.fnUntraced(function* (channel, id) {
    const bell = Latch.makeUnsafe()
    const listening = Effect.gen(function* () {
      const subscription = yield* subscribe(channel)
      yield* bell.open
      while (true) {
        const event = yield* subscription.next
        if (event._tag !== "Message" || event.value.includes(id)) yield* bell.open
      }
    })
    yield* Effect.forkScoped(Effect.ignore(Effect.scoped(listening)), { startImmediately: true })
    return (millis: number) =>
      Effect.timeoutOption(bell.await, Math.min(Math.max(millis, 1), longestNap)).pipe(
        Effect.andThen(bell.close),
        Effect.asVoid
      )
  })
