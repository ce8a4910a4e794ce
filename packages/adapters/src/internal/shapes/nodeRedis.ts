import { EventEmitter } from "node:events"
import { Redis } from "#core/Redis"
import type { Client } from "#core/RedisPromise"
import { anything, type Check, checkArguments, optional, options, word, words } from "../arguments.ts"
import { call, type CommandsFor, methodsOf, option, scanPages, type Value } from "../commands.ts"
import { Backend, callListener, type Kind, kinds } from "./backend.ts"
import { withMissingMembers } from "./missing.ts"
import { makeMulti } from "./multi.ts"
import type { Listener, NodeRedis, NodeRedisCommands, NodeRedisMulti, NodeRedisSetOptions } from "./types.ts"

const setOptions = (given: NodeRedisSetOptions): Array<Value> => {
  const { expiration = [], condition = [] } = given
  return [
    typeof expiration === "string" || !("type" in expiration)
      ? expiration
      : "value" in expiration
        ? [expiration.type, expiration.value]
        : expiration.type,
    condition,
    (["EX", "PX", "EXAT", "PXAT"] as const).flatMap((unit) => option(unit, given[unit])),
    (["KEEPTTL", "NX", "XX", "GET"] as const).filter((flag) => given[flag])
  ].flat()
}

const script =
  (name: string): CommandsFor<NodeRedisCommands>["eval"] =>
  (source, { keys = [], arguments: args = [] } = {}) =>
    call(name, source, [keys].flat().length, keys, args)

const unchecked: CommandsFor<NodeRedisCommands> = {
  get: (key) => call("GET", key),
  mGet: (keys) => call("MGET", keys),
  set: (key, value, given = {}) => call("SET", key, value, setOptions(given)),
  del: (keys) => call("DEL", keys),
  incrBy: (key, increment) => call("INCRBY", key, increment),
  expire: (key, seconds, condition) => call("EXPIRE", key, seconds, condition ?? []),
  pExpire: (key, milliseconds, condition) => call("PEXPIRE", key, milliseconds, condition ?? []),
  ttl: (key) => call("TTL", key),
  pTTL: (key) => call("PTTL", key),
  eval: script("EVAL"),
  evalSha: script("EVALSHA"),
  publish: (channel, message) => call("PUBLISH", channel, message),
  sPublish: (channel, message) => call("SPUBLISH", channel, message),
  sendCommand: (args) => call(args)
}

const expiration: Check = (subject, argument) =>
  (typeof argument === "string" ? word : options({ type: word, value: word }))(subject, argument)

const fitForSet = options({
  expiration,
  ...Object.fromEntries(["condition", "EX", "PX", "EXAT", "PXAT"].map((name) => [name, word])),
  ...Object.fromEntries(["KEEPTTL", "NX", "XX", "GET"].map((name) => [name, anything]))
})
const fitForScript = options({ keys: words, arguments: words })

const signatures: Record<keyof NodeRedisCommands, ReadonlyArray<Check>> = {
  get: [word],
  mGet: [words],
  set: [word, word, fitForSet],
  del: [words],
  incrBy: [word, word],
  expire: [word, word, optional(word)],
  pExpire: [word, word, optional(word)],
  ttl: [word],
  pTTL: [word],
  eval: [word, fitForScript],
  evalSha: [word, fitForScript],
  publish: [word, word],
  sPublish: [word, word],
  sendCommand: [words, options({})]
}

const checking =
  <A>(name: string, checks: ReadonlyArray<Check>, method: (...args: Array<never>) => A) =>
  (...args: Array<unknown>): A => {
    checkArguments(name, checks, args)
    return method(...(args as Array<never>))
  }

const commands = methodsOf<object>(unchecked, (build, name) =>
  checking(name, signatures[name as keyof NodeRedisCommands], build)
)

/** Libraries know ioredis by its spelling of commands that node-redis writes with a capital. */
const isSpelling = (name: string): boolean =>
  !/^(mget|hget|hset|hgetall|evalsha|pipeline|[ps](un)?subscribe)$/.test(name)

type Names = string | ReadonlyArray<string>

/** The listeners of one kind of subscription. */
class Listeners {
  private readonly backend: Backend
  private readonly kind: Kind
  /** For each name, each listener and whether it takes buffers. */
  private readonly byName = new Map<string, Map<Listener<never>, boolean>>()

  constructor(backend: Backend, kind: Kind) {
    this.backend = backend
    this.kind = kind
  }

  readonly add = (names: Names, listener: Listener<never>, buffers = false): Promise<void> => {
    const subscribing = [names].flat().map((name) => {
      const listeners = this.byName.get(name) ?? new Map()
      this.byName.set(name, listeners.set(listener, buffers))
      return this.backend.subscribe(this.kind, name, (message, channel) => {
        for (const [hear, asBuffers] of listeners) {
          callListener(() => (asBuffers ? hear(message, Buffer.from(channel)) : hear(message.toString(), channel)))
        }
      })
    })
    return this.backend.unawaited(Promise.all(subscribing).then(() => {}))
  }

  readonly remove = async (names?: Names, listener?: Listener<never>): Promise<void> => {
    for (const name of names === undefined ? this.byName.keys() : [names].flat()) {
      const listeners = this.byName.get(name)
      if (listener === undefined) listeners?.clear()
      else listeners?.delete(listener)
      if (listeners?.size !== 0) continue
      this.byName.delete(name)
      this.backend.unsubscribe(this.kind, [name])
    }
  }
}

/** rate-limiter-flexible knows node-redis by this name of its class. */
class Commander extends EventEmitter {}

export const makeNodeRedis = (client: Client): NodeRedis => {
  const emitter = new Commander()
  const backend = new Backend(client, emitter)
  const [channels, patterns, shards] = kinds.map((kind) => new Listeners(backend, kind))
  const destroy = (): void => [channels, patterns, shards].forEach((listeners) => void listeners.remove())
  const members: Omit<NodeRedis, keyof EventEmitter | "isOpen" | "isReady"> = {
    ...methodsOf<NodeRedisCommands>(
      commands,
      (build, name) =>
        (...args: Array<unknown>) =>
          backend.invoke(name, () => build(...args))
    ),
    multi: checking("multi", [], () =>
      makeMulti<NodeRedisMulti>(
        "nodeRedis",
        isSpelling,
        commands,
        (take) => () => backend.send(Redis.transaction(take()))
      )
    ),
    scanIterator: checking("scanIterator", [options({ MATCH: word, COUNT: word, TYPE: word })], (narrowing) =>
      scanPages(backend.send, narrowing)
    ),
    subscribe: channels.add,
    pSubscribe: patterns.add,
    sSubscribe: shards.add,
    unsubscribe: channels.remove,
    pUnsubscribe: patterns.remove,
    sUnsubscribe: shards.remove,
    connect: async () => self,
    duplicate: checking("duplicate", [options({})], () => makeNodeRedis(client)),
    close: async () => destroy(),
    quit: async () => (destroy(), "OK"),
    destroy
  }
  Object.defineProperties(Object.assign(emitter, members), {
    isOpen: { get: () => backend.status !== "end" },
    isReady: { get: () => backend.status === "ready" }
  })
  const self = withMissingMembers("nodeRedis", isSpelling, emitter as NodeRedis)
  return self
}
