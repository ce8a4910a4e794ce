import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { identity } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Tracer from "effect/Tracer"
import type { CodecOptions, Types } from "../../model/commands/types.ts"
import type { WatchOptions } from "../../model/batches.ts"
import type { Consumed } from "../../model/consumer.ts"
import { ClientKey, type Command, type RedisClient } from "../../model/client.ts"
import type { CallOptions, Client, ConsumeOptions, OwnedClient } from "../../model/promises/client.ts"
import type { TypedRedis } from "../../model/typedRedis.ts"
import { checked, type Signature } from "../../model/command/checkedOptions.ts"
import { commonKeys } from "../../model/config/names.ts"
import { promisedLocks } from "../lock/promises.ts"
import { promisedCaches } from "../sharedCache/promises.ts"
import { type AnyEffect, type AnyStream, Runner } from "./runner.ts"

type Source = TypedRedis<Types>

/** `Redis`. A facade has a member for each of its own. */
export interface Root {
  readonly bytes: object
  with(codecs: CodecOptions): object
}

/** The state behind a facade. Getters on one prototype make each member on first use, so a new facade is cheap. */
interface View {
  readonly runner: Runner
  readonly client: RedisClient.Service
  readonly root: Root
  /** The root, or the same commands with other codecs. */
  readonly source: Source
}

const ViewKey: unique symbol = Symbol("redwheel/RedisPromise/view")

/** A rejection becomes the Effect's failure, and so the outer rejection, unchanged. */
const awaiting = <A>(callback: () => A | PromiseLike<A>): Effect.Effect<A, unknown> =>
  Effect.tryPromise({ try: async () => callback(), catch: identity })

/** An abort stops the loop, and the entry in hand can still be finished. */
const withAck = <Entry extends Consumed<unknown>>(runner: Runner, entry: Entry) => ({
  ...entry,
  ack: () => runner.withoutSignals().run(entry.ack)
})

/** The members that are not a function of `Redis` with its result adapted. */
const ownMembers: Readonly<Record<string, (view: View) => unknown>> = {
  bytes: (view) => facadeOf({ ...view, source: view.root.bytes as Source }),
  with: (view) => (codecs: CodecOptions) => facadeOf({ ...view, source: view.root.with(codecs) as Source }),
  withOptions: (view) => (options: CallOptions) => facadeOf({ ...view, runner: view.runner.withOptions(options) }),
  run: (view) => (effect: AnyEffect) => view.runner.run(effect),
  iterate: (view) => (stream: AnyStream) => view.runner.iterate(stream),
  health: (view) => () => view.runner.run(view.client.health),
  events: (view) => () => view.runner.iterate(view.client.events),
  lock: (view) => promisedLocks(view.runner).lock,
  withLock: (view) => promisedLocks(view.runner).withLock,
  sharedCache: (view) => promisedCaches(view.runner).sharedCache,

  watch:
    (view) => (keys: unknown, body: (redis: Client) => Promise<Array<Command<unknown>>>, options?: WatchOptions) => {
      // The body's context keeps its reads on the primary and out of the cache.
      const reads = Effect.flatMap(Effect.context<never>(), (context) =>
        awaiting(() => body(facadeOf({ ...view, runner: view.runner.withContext(context) })))
      )
      return view.runner.run(view.source.watch(keys as never, reads, options))
    },

  consume:
    ({ runner, source }) =>
    (key: unknown, options: ConsumeOptions) => {
      const handle = options?.onUndecodable
      const entries = source.consume(key, {
        ...options,
        onUndecodable: handle && ((entry) => awaiting(() => handle(withAck(runner, entry))))
      })
      return runner.iterate(Stream.map(entries, (entry) => withAck(runner, entry)))
    }
}

const derivedMember =
  (name: string) =>
  ({ runner, root, source }: View): unknown => {
    const make = Reflect.get(name in source ? source : root, name) as (...args: Array<unknown>) => AnyEffect | AnyStream
    return (...args: Array<unknown>) => runner.adapt(make(...args))
  }

let prototype: object | undefined

const makePrototype = (root: Root): object => {
  const members = {}
  for (const name of new Set([...Object.keys(root), ...Object.keys(ownMembers)])) {
    const member = Object.hasOwn(ownMembers, name) ? ownMembers[name] : derivedMember(name)
    Object.defineProperty(members, name, {
      configurable: true,
      get(this: { readonly [ViewKey]: View }) {
        const value = member(this[ViewKey])
        Reflect.defineProperty(this, name, { configurable: true, value })
        return value
      }
    })
  }
  return members
}

const facadeOf = (view: View): Client => {
  const facade = Object.create((prototype ??= makePrototype(view.root)))
  facade[ViewKey] = view
  return facade
}

export const makeFacade = (root: Root): Effect.Effect<Client, never, RedisClient | Scope.Scope> =>
  Effect.gen(function* () {
    // The span in which the facade was made is not the parent of its later commands.
    const context = Context.omit(Tracer.ParentSpan)(yield* Effect.context<never>())
    return facadeOf({
      runner: new Runner(context, yield* Effect.scope),
      client: yield* ClientKey,
      root,
      source: root as Root & Source
    })
  })

const connectSignature: Signature = { at: 0, names: ["signal"], elsewhere: [commonKeys, "the first argument"] }

export const connect = async (
  make: Effect.Effect<Client, never, RedisClient | Scope.Scope>,
  layer: Layer.Layer<RedisClient, unknown>,
  options?: Pick<CallOptions, "signal">
): Promise<OwnedClient> => {
  const scope = Scope.makeUnsafe()
  let closing: Promise<void> | undefined
  const close = (): Promise<void> => (closing ??= Effect.runPromise(Scope.close(scope, Exit.void)))
  const build = () => Effect.flatMap(Layer.build(layer), (context) => Effect.provideContext(make, context))
  const built = checked<(options: unknown) => ReturnType<typeof build>>("connect", build, connectSignature)(options)
  const signal = options?.signal
  try {
    const facade = await new Runner(Context.make(Scope.Scope, scope), scope).withOptions({ signal }).run(built)
    return Object.assign(facade, { close, [Symbol.asyncDispose]: close })
  } catch (error) {
    await close()
    throw error
  }
}
