import { EventEmitter } from "node:events"
import type { Client } from "#core/RedisPromise"
import { checkArguments, options, refuse, word } from "../arguments.ts"
import { type AnyCommand, call, defineScript, methodsOf, transaction } from "../commands.ts"
import { inServerWords } from "../errors.ts"
import { Backend, callListener, type Kind, kinds } from "./backend.ts"
import { withMissingMembers } from "./missing.ts"
import { makeMulti } from "./multi.ts"
import type { IORedis, IORedisCommands, IORedisMulti, IORedisSubscriptions } from "./types.ts"

/** As in ioredis, what is absent is an empty string, and an object is its text. One without a text of its own is refused. */
const checked = (method: string, args: Array<unknown>): Array<unknown> => {
  args.forEach((argument, at) => {
    for (const each of [argument].flat()) {
      const isObject = typeof each === "object" && each !== null
      const hasNoText =
        isObject && (Array.isArray(each) || [undefined, Object.prototype.toString].includes(each.toString))
      if (hasNoText || typeof each === "function") word(`argument ${at + 1} of ${method}`, each)
    }
  })
  return args
}

const named =
  (name: string) =>
  (...args: Array<unknown>): AnyCommand =>
    call(name, ...checked(name.toLowerCase(), args))

const anyCommand = (...args: Array<unknown>): AnyCommand => call(...checked("call", args))

/** ioredis sends its arguments as they come, and gives these commands' replies as they are. */
const commands: Record<keyof IORedisCommands, (...args: Array<unknown>) => AnyCommand> = {
  get: named("GET"),
  mget: named("MGET"),
  set: named("SET"),
  del: named("DEL"),
  incrby: named("INCRBY"),
  expire: named("EXPIRE"),
  pexpire: named("PEXPIRE"),
  ttl: named("TTL"),
  pttl: named("PTTL"),
  scan: named("SCAN"),
  eval: named("EVAL"),
  evalsha: named("EVALSHA"),
  publish: named("PUBLISH"),
  spublish: named("SPUBLISH"),
  call: anyCommand,
  send_command: anyCommand
}

/** So `pSubscribe`, by which libraries know node-redis, is not a member. */
const isSpelling = (name: string): boolean => /^[a-z_]+(Buffer|Stream)?$/.test(name)

/** The last argument may be a callback, or `undefined` in its place. */
const withCallback =
  (method: (args: Array<unknown>) => Promise<unknown>) =>
  (...args: Array<unknown>): Promise<unknown> => {
    const last = args.at(-1)
    const result = method(typeof last === "function" || last === undefined ? args.slice(0, -1) : args)
    if (typeof last === "function") {
      result.then(
        (reply) => callListener(() => last(null, reply)),
        (error) => callListener(() => last(error))
      )
    }
    return result
  }

const makeSubscriptions = (backend: Backend, emitter: EventEmitter): IORedisSubscriptions => {
  const subscribe = (kind: Kind, name: string): Promise<void> => {
    const event = kind.replace("subscribe", "message")
    const pattern = kind === "psubscribe" ? [name] : []
    return backend.subscribe(kind, name, (message, channel) =>
      callListener(() => {
        if (emitter.listenerCount(event) > 0) emitter.emit(event, ...pattern, channel, message.toString())
        emitter.emit(`${event}Buffer`, ...pattern, Buffer.from(channel), message)
      })
    )
  }
  const method = (change: (names: Array<string>) => unknown) =>
    withCallback((names) =>
      backend.unawaited(Promise.resolve(change(names.flat().map(String))).then(() => backend.subscriptionCount))
    )
  return Object.fromEntries(
    kinds.flatMap((kind) => [
      [kind, method((names) => Promise.all(names.map((name) => subscribe(kind, name))))],
      [kind.replace("subscribe", "unsubscribe"), method((names) => backend.unsubscribe(kind, names))]
    ])
  ) as IORedisSubscriptions
}

export const makeIORedis = (client: Client): IORedis => {
  const emitter = new EventEmitter()
  const backend = new Backend(client, emitter)
  const disconnect = (): void => kinds.forEach((kind) => backend.unsubscribe(kind, []))
  const members: Pick<IORedis, "multi" | "defineCommand" | "duplicate" | "quit" | "disconnect"> = {
    multi(queued = []) {
      const multi = makeMulti<IORedisMulti>("ioredis", isSpelling, commands, (take) =>
        withCallback(() => backend.send(transaction(take(), inServerWords)))
      )
      if (!Array.isArray(queued) || !queued.every(Array.isArray)) {
        refuse("argument 1 of multi", "must be a list of commands: options are not supported")
      }
      for (const [name, ...args] of queued) {
        if (!Object.hasOwn(commands, name)) refuse("Adapters.ioredis(…).multi()", `has no "${name}"`)
        Reflect.apply(multi[name as keyof IORedisCommands], multi, args)
      }
      return multi
    },
    defineCommand(name, definition) {
      const script = defineScript(definition)
      Reflect.set(
        emitter,
        name,
        withCallback((args) => backend.invoke(name, () => script(checked(name, args))))
      )
    },
    duplicate(...args: Array<unknown>) {
      checkArguments("duplicate", [options({})], args)
      return makeIORedis(client)
    },
    quit: withCallback(async () => (disconnect(), "OK")) as IORedis["quit"],
    disconnect
  }
  Object.defineProperty(emitter, "status", { get: () => backend.status })
  Object.assign(
    emitter,
    methodsOf(commands, (build, name) => withCallback((args) => backend.invoke(name, () => build(...args)))),
    makeSubscriptions(backend, emitter),
    members
  )
  return withMissingMembers("ioredis", isSpelling, emitter as IORedis)
}
