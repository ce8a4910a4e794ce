import type * as Effect from "effect/Effect"
import type { Message, SubscribeOptions, Subscribing } from "../../model/subscriptions.ts"
import type { RedisError } from "../../model/errors.ts"
import { withExecutor } from "../../engine/index.ts"
import type { Coder } from "../../model/command/codecs.ts"
import type { Frame } from "./inbox.ts"
import { wordOf } from "./link.ts"
import { invalid, open } from "./open.ts"
import { type Kind, type Topic, topicOf, verbs } from "./topic.ts"

const isName = (name: unknown): name is string | Uint8Array => typeof name === "string" || name instanceof Uint8Array

/** Goes on with one topic for each distinct name. */
export const withTopics = <A, R>(
  kind: Kind,
  given: unknown,
  use: (topics: ReadonlyArray<Topic>) => Effect.Effect<A, RedisError, R>,
  prefix = ""
): Effect.Effect<A, RedisError, R> => {
  const names: ReadonlyArray<unknown> = Array.isArray(given) ? Array.from(given) : [given]
  if (names.length === 0 || !names.every(isName)) {
    return invalid(verbs[kind].toUpperCase(), "at least one name is needed, and each must be a string or bytes")
  }
  const topics = names.map((name) =>
    topicOf(kind, typeof name === "string" ? prefix + name : Buffer.concat([Buffer.from(prefix), name]))
  )
  return use([...new Map(topics.map((topic) => [topic.identity, topic])).values()])
}

/** `subscribe`, `psubscribe` or `ssubscribe`. */
export const subscribeTo =
  <In, A>(kind: Kind, { binary, decode }: Coder<In, A>) =>
  (names: unknown, options?: SubscribeOptions): Subscribing<Message<A>> => {
    const read =
      kind === "pattern"
        ? (frame: Frame): Message<A> => ({
            _tag: "Message",
            channel: wordOf(frame[2]),
            pattern: wordOf(frame[1]),
            value: decode(frame[3])
          })
        : (frame: Frame): Message<A> => ({ _tag: "Message", channel: wordOf(frame[1]), value: decode(frame[2]) })
    return withExecutor((executor) =>
      withTopics(kind, names, (topics) => open(executor, verbs[kind].toUpperCase(), { topics, binary, read }, options))
    )
  }
