import * as Effect from "effect/Effect"
import type { KeyEvent, KeyspaceEventsOptions, Subscribing } from "../../model/subscriptions.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { type Engine, withExecutor } from "../../engine/index.ts"
import type { Coder } from "../../model/command/codecs.ts"
import { raw } from "../../model/command/raw.ts"
import { escapeGlob } from "../../model/command/glob.ts"
import { asBuffer } from "../../ground/protocol/argument.ts"
import { withTopics } from "./channels.ts"
import type { Frame } from "./inbox.ts"
import { wordOf } from "./link.ts"
import { invalid, open, type Plan } from "./open.ts"
import { type Topic, topicOf } from "./topic.ts"

type Name = Frame[number]

const configPatience = 1000

const without = (prefix: string, name: Name): Name =>
  typeof name === "string" ? name.slice(prefix.length) : name.subarray(Buffer.byteLength(prefix))

/** What follows `__keyspace@0__:`, whatever the database's number. */
const afterStem = (name: Name): Name =>
  typeof name === "string" ? name.slice(name.indexOf(":") + 1) : name.subarray(asBuffer(name).indexOf(":") + 1)

const withStem = (stem: string, { kind, name }: Topic): Topic => {
  const rest = afterStem(name)
  return topicOf(kind, typeof rest === "string" ? stem + rest : Buffer.concat([Buffer.from(stem), rest]))
}

const startsWith = (prefix: string, name: Name): boolean =>
  typeof name === "string" ? name.startsWith(prefix) : asBuffer(name).indexOf(prefix) === 0

/** Notifications are off by default, and the server takes the subscription all the same. Hosts that hide CONFIG pass. */
const requireFlag = (executor: Engine, flag: "K" | "E"): Effect.Effect<void, RedisError> => {
  const node = executor.router.primaries().find((primary) => primary.usable)
  const asked = executor.send(raw("CONFIG", "GET", "notify-keyspace-events"), { node })
  return Effect.flatMap(
    executor.timers.timeout(
      Effect.orElseSucceed(asked, () => null),
      configPatience,
      () => Effect.succeed(null)
    ),
    (reply) => {
      if (!Array.isArray(reply) || typeof reply[1] !== "string" || reply[1].includes(flag)) return Effect.void
      const message = `the server sends no such notifications: its notify-keyspace-events needs "${flag}", as in "${flag}A"`
      return redisError({ _tag: "InvalidConfig", message }, { node: node?.address })
    }
  )
}

export const keyspaceEvents =
  <In, Key>({ binary, decode }: Coder<In, Key>) =>
  ({ match, events, ...options }: KeyspaceEventsOptions = {}): Subscribing<KeyEvent<Key>> =>
    withExecutor((executor) => {
      const { prefix } = executor.preparer
      const byEvent = events !== undefined
      const command = byEvent ? "SUBSCRIBE" : "PSUBSCRIBE"
      if (byEvent && match !== undefined) return invalid(command, "give either match or events, not both")
      const stemOn = ({ runtime }: Engine): string =>
        `__${byEvent ? "keyevent" : "keyspace"}@${runtime.profile.database}__:`
      const stem = stemOn(executor)
      const eventOf = (key: Name, event: Name): KeyEvent<Key> => ({
        _tag: "KeyEvent",
        key: decode(without(prefix, key)),
        event: wordOf(event)
      })
      const meaning: Pick<Plan<KeyEvent<Key>>, "read" | "accepts"> = byEvent
        ? {
            accepts: (frame) => startsWith(prefix, frame[2]),
            read: (frame) => eventOf(frame[2], afterStem(frame[1]))
          }
        : { read: (frame) => eventOf(afterStem(frame[2]), frame[3]) }
      return withTopics(
        byEvent ? "channel" : "pattern",
        events ?? match ?? "*",
        (topics) =>
          Effect.andThen(
            requireFlag(executor, byEvent ? "E" : "K"),
            open(
              executor,
              command,
              {
                topics,
                topicsOn: (engine) => topics.map((topic) => withStem(stemOn(engine), topic)),
                binary,
                everyPrimary: true,
                ...meaning
              },
              options
            )
          ),
        byEvent ? stem : stem + escapeGlob(prefix)
      )
    })
