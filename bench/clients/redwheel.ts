import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Stream from "effect/Stream"
import * as Tracer from "effect/Tracer"
import { load } from "../harness/redwheel.ts"
import { acquireForGood } from "../harness/scope.ts"
import { type Client, plainReplies, type Replies, type Setup, type Target, urlsOf } from "./client.ts"
import { withEffects } from "./withEffects.ts"

const { Policy, Redis, RedisClient } = await load("redwheel")

export interface Mode {
  readonly once?: boolean
  readonly confirm?: { readonly replicas: number }
  /** Spans are made and dropped, so that no exporter is in the figure. */
  readonly traced?: boolean
  readonly metrics?: boolean
}

/** A build from before `retry.once` gets `Redis.once` around each unsafe write instead. */
const hasOncePolicy = "exactlyOnce" in Policy.presets

export const layerOf = async (target: Target, { once, confirm, metrics }: Mode = {}) => {
  const urls = urlsOf(target)
  const policy: object = { ...(once && hasOncePolicy && { retry: { once } }), ...(confirm && { confirm }) }
  const options = { metrics, policy }
  if (target.cluster) return (await load("redwheel/cluster")).Cluster.layer({ ...options, seeds: urls })
  if (target.sentinel === undefined) return RedisClient.layer({ ...options, url: urls[0] })
  return (await load("redwheel/cluster")).Sentinel.layer({ ...options, name: target.sentinel, sentinels: urls })
}

export const replies: Replies = {
  ...plainReplies,
  text: (reply) => Option.getOrUndefined(reply as Option.Option<string>),
  isStored: (reply) => reply === true,
  item: (reply, index) => Result.getOrThrow((reply as ReadonlyArray<Result.Result<unknown, unknown>>)[index])
}

export const connect = async ({ target }: Setup, mode: Mode = {}): Promise<Client> => {
  const client = await layerOf(target, mode)
  const once = mode.once && !hasOncePolicy
  const tracer = mode.traced
    ? Layer.succeed(Tracer.Tracer, Tracer.make({ span: (options) => new Tracer.NativeSpan(options) }))
    : Layer.empty
  const context = await acquireForGood(Layer.build(Layer.provideMerge(client, Layer.merge(tracer, Logger.layer([])))))
  return {
    get: (key) => Redis.get(key),
    set: (key, value) => Redis.set(key, value),
    incr: (key) => (once ? Redis.once(Redis.incr(key)) : Redis.incr(key)),
    rpush: (key, value) => (once ? Redis.once(Redis.rpush(key, value)) : Redis.rpush(key, value)),
    lrange: (key) => Redis.lrange(key, 0, -1),
    hgetall: (key) => Redis.hgetall(key),
    pipeline(entries) {
      const commands = []
      for (const [key, value] of entries) commands.push(Redis.set(key, value), Redis.get(key))
      return Redis.pipeline(commands)
    },
    cachedGet: (key) => Redis.cached(Redis.get(key)),
    async subscribe(channel, onMessage) {
      const subscription = await acquireForGood(Effect.provide(Redis.subscribe(channel), context))
      void Effect.runPromise(
        Stream.runForEachArray(subscription, (events) =>
          Effect.sync(() => events.forEach((event) => onMessage(event._tag === "Message" ? event.value : event._tag)))
        )
      )
    },
    replies,
    ...withEffects(context)
  }
}
