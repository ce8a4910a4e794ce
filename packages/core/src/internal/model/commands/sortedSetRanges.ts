import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { flag, option, overloaded, type Part, shaped } from "../command/parts.ts"
import { argumentText, Unencodable } from "../../ground/protocol/argument.ts"
import type { Scored, Types } from "./types.ts"

/** An end of a range of scores. A bare number is included, and `Infinity` and `-Infinity` leave the end open. */
export type ScoreBound = number | { readonly exclusive: number }

/** An end of a range of members with equal scores, by their stored bytes. `"-"` and `"+"` leave the end open. */
export type LexBound<Member> =
  | "-"
  | "+"
  | { readonly inclusive: Member; readonly exclusive?: never }
  | { readonly exclusive: Member; readonly inclusive?: never }

/** Narrows a range by score or by member. */
export interface RangeLimit {
  /** A negative count takes all that follow the offset. */
  readonly limit?: { readonly offset: number; readonly count: number } | undefined
}

/** What the ends of a range are, and its direction. With `rev`, `start` is the high end. */
export type ZrangeOptions<By extends "rank" | "score" | "lex"> = {
  readonly rev?: boolean | undefined
} & (By extends "rank" ? { readonly by?: "rank" | undefined } : { readonly by: By } & RangeLimit)

type WithScores = { readonly withScores: true }

/** Commands on ranges of a sorted set. Ranks count from 0, or from -1 at the other end, and include both ends. */
export interface SortedSetRangeCommands<T extends Types> {
  /** How many members have a score in the range. */
  zcount(key: T["keyIn"], min: ScoreBound, max: ScoreBound): Command<number>
  /** How many members are in the range. */
  zlexcount(key: T["keyIn"], min: LexBound<T["valueIn"]>, max: LexBound<T["valueIn"]>): Command<number>
  /**
   * The members in a range of ranks, of scores or of members.
   *
   * @example
   * Redis.zrange("scores", 0, 9, { rev: true, withScores: true })
   * Redis.zrange("scores", { exclusive: 10 }, Infinity, { by: "score" })
   */
  zrange(
    key: T["keyIn"],
    start: number,
    stop: number,
    options: ZrangeOptions<"rank"> & WithScores
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zrange(
    key: T["keyIn"],
    start: ScoreBound,
    stop: ScoreBound,
    options: ZrangeOptions<"score"> & WithScores
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zrange(
    key: T["keyIn"],
    start: number,
    stop: number,
    options?: ZrangeOptions<"rank">
  ): Command<ReadonlyArray<T["value"]>>
  zrange(
    key: T["keyIn"],
    start: ScoreBound,
    stop: ScoreBound,
    options: ZrangeOptions<"score">
  ): Command<ReadonlyArray<T["value"]>>
  zrange(
    key: T["keyIn"],
    start: LexBound<T["valueIn"]>,
    stop: LexBound<T["valueIn"]>,
    options: ZrangeOptions<"lex">
  ): Command<ReadonlyArray<T["value"]>>
  /** The older form of `zrange` by member. */
  zrangebylex(
    key: T["keyIn"],
    min: LexBound<T["valueIn"]>,
    max: LexBound<T["valueIn"]>,
    options?: RangeLimit
  ): Command<ReadonlyArray<T["value"]>>
  /** The older form of `zrange` by score. */
  zrangebyscore(
    key: T["keyIn"],
    min: ScoreBound,
    max: ScoreBound,
    options: RangeLimit & WithScores
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zrangebyscore(
    key: T["keyIn"],
    min: ScoreBound,
    max: ScoreBound,
    options?: RangeLimit
  ): Command<ReadonlyArray<T["value"]>>
  /** Stores `zrange`, and gives its size. */
  zrangestore(
    destination: T["keyIn"],
    source: T["keyIn"],
    start: number,
    stop: number,
    options?: ZrangeOptions<"rank">
  ): Command<number>
  zrangestore(
    destination: T["keyIn"],
    source: T["keyIn"],
    start: ScoreBound,
    stop: ScoreBound,
    options: ZrangeOptions<"score">
  ): Command<number>
  zrangestore(
    destination: T["keyIn"],
    source: T["keyIn"],
    start: LexBound<T["valueIn"]>,
    stop: LexBound<T["valueIn"]>,
    options: ZrangeOptions<"lex">
  ): Command<number>
  /** Removes a range of members, and gives how many. */
  zremrangebylex(key: T["keyIn"], min: LexBound<T["valueIn"]>, max: LexBound<T["valueIn"]>): Command<number>
  /** Removes a range of ranks, and gives how many. */
  zremrangebyrank(key: T["keyIn"], start: number, stop: number): Command<number>
  /** Removes a range of scores, and gives how many. */
  zremrangebyscore(key: T["keyIn"], min: ScoreBound, max: ScoreBound): Command<number>
  /** The older form of `zrange` with `rev`. */
  zrevrange(key: T["keyIn"], start: number, stop: number): Command<ReadonlyArray<T["value"]>>
  zrevrange(
    key: T["keyIn"],
    start: number,
    stop: number,
    options: WithScores
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  /** The older form of `zrange` by member with `rev`. */
  zrevrangebylex(
    key: T["keyIn"],
    max: LexBound<T["valueIn"]>,
    min: LexBound<T["valueIn"]>,
    options?: RangeLimit
  ): Command<ReadonlyArray<T["value"]>>
  /** The older form of `zrange` by score with `rev`. */
  zrevrangebyscore(
    key: T["keyIn"],
    max: ScoreBound,
    min: ScoreBound,
    options: RangeLimit & WithScores
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zrevrangebyscore(
    key: T["keyIn"],
    max: ScoreBound,
    min: ScoreBound,
    options?: RangeLimit
  ): Command<ReadonlyArray<T["value"]>>
}

type By = "rank" | "score" | "lex"
type AnyRangeOptions = RangeLimit & { readonly by?: By; readonly rev?: boolean; readonly withScores?: boolean }

const scoreBound = (bound: unknown): Part =>
  typeof bound === "number"
    ? bound
    : shaped(bound, "a number or { exclusive } as a score", ({ exclusive }: { exclusive: number }) =>
        typeof exclusive === "number" && !Number.isNaN(exclusive)
          ? `(${exclusive}`
          : new Unencodable("an exclusive score must be a number")
      )

/** Writes a `LexBound`. */
export const lexBoundOf = <T extends Types>({ value: V }: Codecs<T>): ((bound: unknown) => Part) => {
  const marked = (mark: string, member: T["valueIn"]): Part => {
    const encoded = V.one(member)
    if (encoded instanceof Unencodable) return encoded
    return encoded instanceof Uint8Array ? Buffer.concat([Buffer.from(mark), encoded]) : mark + argumentText(encoded)
  }
  return (bound: unknown): Part =>
    bound === "-" || bound === "+"
      ? bound
      : shaped(bound, '"-", "+", { inclusive } or { exclusive }', (end: Record<string, T["valueIn"]>) =>
          "inclusive" in end ? marked("[", end.inclusive) : marked("(", end.exclusive)
        )
}

export const makeSortedSetRanges = <T extends Types>(codecs: Codecs<T>): SortedSetRangeCommands<T> => {
  const { command, key: K, value: V } = codecs
  const scored = D.scored(V.decode)

  const lexBound = lexBoundOf(codecs)
  const ends = (by: By | undefined, start: unknown, stop: unknown): Part => {
    if (by === undefined || by === "rank") return [start, stop] as Part
    if (by === "score" || by === "lex") return [start, stop].map(by === "score" ? scoreBound : lexBound)
    return new Unencodable('`by` must be "rank", "score" or "lex"')
  }
  /** `fixed` is for the commands whose name says what the ends are. */
  const range = (start: unknown, stop: unknown, options: AnyRangeOptions, fixed?: By): Part => {
    const { by, rev, limit, withScores } = options
    return [
      ends(fixed ?? by, start, stop),
      flag("BYSCORE", by === "score"),
      flag("BYLEX", by === "lex"),
      flag("REV", rev),
      option("LIMIT", limit && [limit.offset, limit.count]),
      flag("WITHSCORES", withScores)
    ]
  }
  const members =
    (name: string, by?: By) =>
    (key: T["keyIn"], start: unknown, stop: unknown, options: AnyRangeOptions = {}) =>
      command<unknown>(name, [K.one(key), range(start, stop, options, by)], options.withScores ? scored : V.array)
  const count = (name: string, by: By) => (key: T["keyIn"], start: unknown, stop: unknown) =>
    command(name, [K.one(key), ends(by, start, stop)], D.integer)

  return {
    zcount: count("ZCOUNT", "score"),
    zlexcount: count("ZLEXCOUNT", "lex"),
    zrange: overloaded(members("ZRANGE")),
    zrangebylex: overloaded(members("ZRANGEBYLEX", "lex")),
    zrangebyscore: overloaded(members("ZRANGEBYSCORE", "score")),
    zrangestore: overloaded(
      (destination: T["keyIn"], source: T["keyIn"], start: unknown, stop: unknown, options: AnyRangeOptions = {}) =>
        command("ZRANGESTORE", [K.one(destination), K.one(source), range(start, stop, options)], D.integer)
    ),
    zremrangebylex: count("ZREMRANGEBYLEX", "lex"),
    zremrangebyrank: count("ZREMRANGEBYRANK", "rank"),
    zremrangebyscore: count("ZREMRANGEBYSCORE", "score"),
    zrevrange: overloaded(members("ZREVRANGE", "rank")),
    zrevrangebylex: overloaded(members("ZREVRANGEBYLEX", "lex")),
    zrevrangebyscore: overloaded(members("ZREVRANGEBYSCORE", "score"))
  }
}
