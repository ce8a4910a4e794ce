import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { StreamCommands } from "../commands/streams.ts"
import type { Types } from "../commands/types.ts"
import type { Gap, Subscription as Live, Undecodable } from "../subscriptions.ts"

/** A live subscription. It ends on `close`, when its signal aborts, and when a `for await` loop over it is left. */
export interface Subscription<A> extends AsyncIterable<A | Gap | Undecodable>, AsyncDisposable {
  /** For consumers that can live with loss: it skips gaps, and logs what does not decode. */
  readonly messagesOnly: AsyncIterable<A>
  /** Waits for one event. Rejects with `Closed` once the subscription has ended. */
  next(): Promise<A | Gap | Undecodable>
  /** Unsubscribes, and ends any loop over the subscription. */
  close(): Promise<void>
}

type Args = ReadonlyArray<unknown>

type Outcome<Returned> =
  Returned extends Effect.Effect<infer A, unknown, unknown>
    ? Promise<[A] extends [Live<infer Event>] ? Subscription<Exclude<Event, Gap | Undecodable>> : A>
    : Returned extends Stream.Stream<infer A, unknown, unknown>
      ? AsyncIterable<A>
      : never

/**
 * A function that gives a Promise for an Effect and an async iterable for a Stream. TypeScript cannot map over
 * overloads, so six are matched by position; a function with fewer repeats its first.
 */
export type Promised<F, Only extends "first" | "all" = "all"> = F extends {
  (...args: infer A1 extends Args): infer R1
  (...args: infer A2 extends Args): infer R2
  (...args: infer A3 extends Args): infer R3
  (...args: infer A4 extends Args): infer R4
  (...args: infer A5 extends Args): infer R5
  (...args: infer A6 extends Args): infer R6
}
  ? [Only, A1, A6, R1, R6] extends ["first", ...Args] | [Only, A6, A1, R6, R1]
    ? (...args: A1) => Outcome<R1>
    : {
        (...args: A1): Outcome<R1>
        (...args: A2): Outcome<R2>
        (...args: A3): Outcome<R3>
        (...args: A4): Outcome<R4>
        (...args: A5): Outcome<R5>
        (...args: A6): Outcome<R6>
      }
  : never

/** Matching a generic signature erases its parameter, so those that follow the option `pairs` are instantiated. */
type WithPairs<T extends Types, Pairs extends boolean> = ReturnType<
  (commands: StreamCommands<T>) => {
    xautoclaim: typeof commands.xautoclaim<Pairs>
    xclaim: typeof commands.xclaim<Pairs>
    xinfoStream: typeof commands.xinfoStream<Pairs>
    xrange: typeof commands.xrange<Pairs>
    xread: typeof commands.xread<Pairs>
    xreadgroup: typeof commands.xreadgroup<Pairs>
    xrevrange: typeof commands.xrevrange<Pairs>
  }
>

/** These have one overload that is not generic, and it comes first. */
type JustId<Name, F> = Name extends "xautoclaim" | "xclaim" ? Promised<F, "first"> : unknown

/** The first overload of each of these takes a bare number, and is deprecated. Mapping it loses the comment. */
type InSeconds =
  | "setex"
  | "expire"
  | "hexpire"
  | `b${"l" | "r"}pop`
  | "brpoplpush"
  | "blmove"
  | `b${"l" | "z"}mpop`
  | `bzpop${"min" | "max"}`

type BareNumber<F> = F extends (...args: infer Given) => infer Result
  ? {
      /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
      (...args: Given): Result
    }
  : never

/** Each function of `Commands`, as `Promised`. */
export type AllPromised<Commands, T extends Types> = {
  readonly [Name in keyof Commands]: Name extends keyof WithPairs<T, boolean>
    ? JustId<Name, Commands[Name]> &
        Promised<WithPairs<T, false>[Name]> &
        Promised<WithPairs<T, true>[Name]> &
        Promised<WithPairs<T, boolean>[Name]>
    : Name extends InSeconds
      ? BareNumber<Promised<Commands[Name], "first">> & Promised<Commands[Name]>
      : Promised<Commands[Name]>
}
