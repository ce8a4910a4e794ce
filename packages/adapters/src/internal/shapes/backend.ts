import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { EventEmitter } from "node:events"
import type { Command } from "#core/Command"
import { Redis } from "#core/Redis"
import { RedisClient } from "#core/RedisClient"
import type { Client } from "#core/RedisPromise"
import { inServerWords, isEnded, patiently } from "../errors.ts"
import { beCounted, withLaterSubscribers } from "./headcount.ts"

export type Kind = "subscribe" | "psubscribe" | "ssubscribe"
export const kinds: ReadonlyArray<Kind> = ["subscribe", "psubscribe", "ssubscribe"]

export type Deliver = (message: Buffer, channel: string) => void

interface Subscription {
  readonly live: Promise<void>
  readonly ending: AbortController
}

/** A listener's exception is the program's, as with any emitter, and must not end the subscription. */
export const callListener = (listener: () => unknown): void => {
  try {
    listener()
  } catch (error) {
    queueMicrotask(() => {
      throw error
    })
  }
}

/** What the ioredis and node-redis shapes both do with a client: commands, subscriptions and its state. */
export class Backend {
  private readonly client: Client
  private readonly emitter: EventEmitter
  private readonly subscriptions: Record<Kind, Map<string, Subscription>> = {
    subscribe: new Map(),
    psubscribe: new Map(),
    ssubscribe: new Map()
  }
  private health: RedisClient.Service["health"] | undefined

  constructor(client: Client, emitter: EventEmitter) {
    this.client = client
    this.emitter = emitter
    // Libraries read the state without waiting, which the client's Promise does not allow.
    client.run(RedisClient.useSync(({ health }) => (this.health = health))).catch(() => {})
  }

  get status(): "ready" | "reconnecting" | "end" {
    if (this.health === undefined) return "ready"
    const { ended, nodes, ready } = Effect.runSync(this.health)
    // A lazy client connects only if it is given a command.
    return ended !== undefined
      ? "end"
      : ready || nodes.every(({ state }) => state === "idle")
        ? "ready"
        : "reconnecting"
  }

  readonly send = <A>(command: Command<A>): Promise<A> => {
    const counting = /^PUBSUB ((?:SHARD)?NUMSUB)$/.exec(command.name)?.[1]
    const work =
      counting === undefined
        ? command
        : Effect.flatMap(command, (reply) => withLaterSubscribers(counting, reply as Array<unknown>))
    const sent = (this.client.run<unknown, unknown>(work) as Promise<A>).catch((error) =>
      Promise.reject(inServerWords(error))
    )
    return command.name === "PUBLISH" || command.name === "SPUBLISH" ? this.unawaited(sent) : sent
  }

  /** As `send`, for a method whose arguments may be refused. That is then a rejection like any other. */
  invoke(method: string, build: () => Command<unknown>): Promise<unknown> {
    try {
      return this.send(build())
    } catch (error) {
      return /publish$/i.test(method) ? this.unawaited(Promise.reject(error)) : Promise.reject(error)
    }
  }

  /** Libraries do not await pub/sub, where a rejection would end the process. So a failure is also an `error` event. */
  unawaited<A>(promise: Promise<A>): Promise<A> {
    promise.catch((error) => this.report(error))
    return promise
  }

  get subscriptionCount(): number {
    return kinds.reduce((count, kind) => count + this.subscriptions[kind].size, 0)
  }

  /** Resolves when the subscription is live, however long that takes. A name that is subscribed keeps its `deliver`. */
  subscribe(kind: Kind, name: string, deliver: Deliver): Promise<void> {
    const known = this.subscriptions[kind]
    const existing = known.get(name)
    if (existing !== undefined) return existing.live
    const ending = new AbortController()
    const { signal } = ending
    const live = new Promise<void>((resolve, reject) => {
      let fail = reject
      const listen = Effect.gen({ self: this }, function* () {
        const { messagesOnly } = yield* patiently(Redis.bytes[kind](name))
        fail = (error) => (isEnded(error) ? undefined : this.report(error))
        if (kind !== "psubscribe") yield* beCounted(kind, name)
        resolve()
        yield* Stream.runForEach(messagesOnly, ({ channel, value }) =>
          Effect.sync(() => deliver(Buffer.from(value.buffer, value.byteOffset, value.byteLength), channel))
        )
      })
      const listening = this.client.withOptions({ signal }).run(Effect.scoped(listen))
      listening.catch((error) => {
        if (signal.aborted) return resolve()
        known.delete(name)
        fail(inServerWords(error))
      })
    })
    known.set(name, { live, ending })
    return live
  }

  /** With no names, all of the kind. */
  unsubscribe(kind: Kind, names: ReadonlyArray<string>): void {
    const known = this.subscriptions[kind]
    for (const name of names.length > 0 ? names : known.keys()) {
      known.get(name)?.ending.abort()
      known.delete(name)
    }
  }

  private report(error: unknown): void {
    if (this.emitter.listenerCount("error") > 0) callListener(() => this.emitter.emit("error", error))
  }
}
