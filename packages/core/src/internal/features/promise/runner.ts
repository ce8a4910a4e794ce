import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Request, Sink } from "../../engine/index.ts"
import type { Subscription as Live } from "../../model/subscriptions.ts"
import { isOptionsObject } from "../../model/command/optionSpelling.ts"
import { override } from "../../model/policy/override.ts"
import type { CallOptions } from "../../model/promises/client.ts"
import type { Subscription } from "../../model/promises/signatures.ts"
import { CommandImpl } from "../../model/command/command.ts"
import { redisError } from "../../model/errors.ts"
import { onAbort, throwIfAborted } from "./abort.ts"
import { type Direct, directIn } from "./direct.ts"
import { rejection, withStack } from "./rejection.ts"

/** What these need is in the runner's context, as the public signatures ensure. */
export type AnyEffect<A = unknown> = Effect.Effect<A, unknown, unknown>
export type AnyStream<A = unknown> = Stream.Stream<A, unknown, unknown>

const invalid = (message: string): unknown => withStack(redisError({ _tag: "InvalidArgument", message }), invalid)

const valueOf = <A>(exit: Exit.Exit<A, unknown>): A => {
  if (Exit.isSuccess(exit)) return exit.value
  throw withStack(Cause.squash(exit.cause))
}

const resolutionOf = <A>(exit: Exit.Exit<A, unknown>): A | Promise<never> =>
  exit._tag === "Success" ? exit.value : rejection(Cause.squash(exit.cause))

/** The sink of a call whose waiter is its Promise's `resolve`. */
const resolveWaiter: Sink = (exit, { waiter }) => (waiter as (value: unknown) => void)(resolutionOf(exit))

/** Turns Effects into Promises and Streams into async iterables, under one context and one set of signals. */
export class Runner {
  readonly context: Context.Context<unknown>
  /** Holds the subscriptions, locks and caches. */
  readonly scope: Scope.Scope
  private readonly signals: ReadonlyArray<AbortSignal>
  private direct: Direct | undefined = undefined

  constructor(context: Context.Context<never>, scope: Scope.Scope, signals: ReadonlyArray<AbortSignal> = []) {
    this.context = context as Context.Context<unknown>
    this.scope = scope
    this.signals = signals
  }

  withContext(context: Context.Context<never>): Runner {
    return new Runner(context, this.scope, this.signals)
  }

  withoutSignals(): Runner {
    return new Runner(this.context, this.scope)
  }

  withOptions(options: CallOptions): Runner {
    if (!isOptionsObject(options as unknown)) throw invalid("the options must be an object, as in { signal }")
    const { signal, policy, ...others } = options
    const [unknown] = Object.keys(others)
    if (unknown !== undefined) throw invalid(`there is no option "${unknown}": the options are signal and policy`)
    if (signal !== undefined && typeof signal?.throwIfAborted !== "function")
      throw invalid("signal must be an AbortSignal")
    const overridden = policy && Effect.runForkWith(this.context)(override(Effect.context<never>(), policy))
    const context = overridden === undefined ? this.context : valueOf(overridden.pollUnsafe()!)
    return new Runner(context, this.scope, signal === undefined ? this.signals : [...this.signals, signal])
  }

  /** Whatever a function of `Redis` returned. */
  adapt(returned: AnyEffect | AnyStream): unknown {
    if (returned instanceof CommandImpl) return this.run(returned)
    return Effect.isEffect(returned) ? this.runScoped(returned) : this.iterate(returned)
  }

  run<A>(effect: AnyEffect<A>): Promise<A> {
    if (this.signals.length > 0) return this.runAbortable(effect)
    return new Promise((resolve) => {
      if (this.call(effect, resolveWaiter, resolve) === undefined) this.forkInto(effect, resolve)
    })
  }

  /** `onEnd` follows the end of an iteration, however it comes. */
  iterate<A>(stream: AnyStream<A>, onEnd?: () => Promise<void>): AsyncIterable<A> {
    const { signals } = this
    const iterable = Stream.toAsyncIterableWith(stream, this.context)
    return {
      [Symbol.asyncIterator]() {
        const inner = iterable[Symbol.asyncIterator]()
        const end = async (): Promise<IteratorResult<A>> => {
          stopListening()
          await inner.return?.()
          await onEnd?.()
          return { done: true, value: undefined }
        }
        // A failure to end comes again from the consumer's own next call.
        const stopListening = onAbort(signals, () => void end().catch(() => {}))
        const next = async (): Promise<IteratorResult<A>> => {
          try {
            throwIfAborted(signals)
            const result = await inner.next()
            if (!result.done) return result
            throwIfAborted(signals)
          } catch (error) {
            await end()
            throw withStack(error)
          }
          return end()
        }
        return { next, return: end }
      }
    }
  }

  private runAbortable<A>(effect: AnyEffect<A>): Promise<A> {
    return new Promise((resolve, reject) => {
      const { signals } = this
      throwIfAborted(signals)
      const aborted = (): AbortSignal | undefined => signals.find((signal) => signal.aborted)
      let interrupt: (() => void) | undefined
      const stopListening = onAbort(signals, () => interrupt?.())
      const onExit = (exit: Exit.Exit<A, unknown>): void => {
        stopListening()
        const signal = Exit.hasInterrupts(exit) ? aborted() : undefined
        if (signal === undefined) resolve(resolutionOf(exit))
        else reject(signal.reason)
      }
      const request = this.call(effect, onExit as Sink, undefined)
      if (request === undefined) {
        const fiber = this.fork(effect)
        fiber.addObserver(onExit)
        interrupt = () => fiber.interruptUnsafe()
      } else {
        interrupt = () => {
          request.cancel()
          onExit(Exit.interrupt())
        }
      }
      // The Effect's own first steps may have aborted.
      if (aborted() !== undefined) interrupt()
    })
  }

  /** Submits a plain command with no fiber. For anything else it does nothing, and gives `undefined`. */
  private call(effect: AnyEffect, sink: Sink, waiter: unknown): Request | undefined {
    if (!(effect instanceof CommandImpl)) return undefined
    const direct = (this.direct ??= directIn(this.context))
    // A client whose `run` was wrapped must see the command.
    if (direct?.engine === undefined || direct.engine.run !== direct.client.run) return undefined
    return direct.engine.call(effect, direct.caller, sink, waiter)
  }

  private forkInto<A>(effect: AnyEffect<A>, resolve: (value: A | Promise<never>) => void): void {
    this.fork(effect).addObserver((exit) => resolve(resolutionOf(exit)))
  }

  private fork<A>(effect: AnyEffect<A>): Fiber.Fiber<A, unknown> {
    const runnable = Effect.isEffect(effect)
      ? effect
      : Effect.fail(invalid("run takes a command of Redis, or another Effect"))
    return Effect.runForkWith(this.context)(runnable)
  }

  /** Gives the Effect a scope, which stays open if it yields a subscription. */
  private async runScoped(effect: AnyEffect): Promise<unknown> {
    const scope = Scope.forkUnsafe(this.scope)
    const close = (): Promise<void> => {
      stopListening()
      return Effect.runPromiseWith(this.context)(Scope.close(scope, Exit.void))
    }
    let stopListening = (): void => {}
    try {
      const value = await this.withContext(Context.add(this.context, Scope.Scope, scope)).run(effect)
      if (!Stream.isStream(value)) return await close().then(() => value)
      throwIfAborted(this.signals)
      stopListening = onAbort(this.signals, () => void close())
      return this.subscriptionOf(value as Live<unknown>, close)
    } catch (error) {
      await close()
      throw error
    }
  }

  private subscriptionOf<A>(live: Live<A>, close: () => Promise<void>): Subscription<A> {
    return {
      ...this.iterate(live, close),
      messagesOnly: this.iterate(live.messagesOnly, close),
      next: () => this.run(live.next),
      close,
      [Symbol.asyncDispose]: close
    }
  }
}
