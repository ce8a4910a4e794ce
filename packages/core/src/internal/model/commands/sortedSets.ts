import type { Option } from "effect/Option"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { allPages, page, scanOptions } from "../command/options.ts"
import {
  atLeastOne,
  blockSeconds,
  counted,
  flag,
  keyword,
  listOf,
  option,
  orReply,
  overloaded,
  type Part
} from "../command/parts.ts"
import { makeSortedSetRanges, type SortedSetRangeCommands } from "./sortedSetRanges.ts"
import type { Exclusive, Many, OneOrMany, Page, Scan, ScanOptions, Scored, Types } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** Only add (`nx`), or only update (`xx`), or update only to a greater (`gt`) or lesser (`lt`) score. */
export type ZaddCondition =
  | { readonly nx?: boolean | undefined; readonly xx?: undefined; readonly gt?: undefined; readonly lt?: undefined }
  | ({ readonly nx?: undefined; readonly xx?: boolean | undefined } & Exclusive<{ gt: boolean; lt: boolean }>)

/** A condition, and whether to count changed members as well as new ones (`ch`). */
export type ZaddOptions = ZaddCondition & { readonly ch?: boolean | undefined; readonly incr?: false | undefined }

/** A condition, and that the score is to be added to the member's. */
export type ZaddIncrOptions = ZaddCondition & { readonly incr: true }

/** How the scores of several sets combine. */
export interface ZcombineOptions {
  /** A factor for the scores of each key, in order. */
  readonly weights?: ReadonlyArray<number> | undefined
  /** Default: `sum`. */
  readonly aggregate?: "sum" | "min" | "max" | undefined
}

/** Which members `zmpop` takes. */
export interface ZmpopOptions {
  readonly from: "min" | "max"
  /** Default: 1. */
  readonly count?: number | undefined
}

/**
 * Commands on sorted sets. A score is any number but NaN, and comes back exactly. The blocking commands wait on a
 * connection of their own, and interrupting one can lose a member that the server has just popped.
 */
export interface SortedSetCommands<T extends Types> extends SortedSetRangeCommands<T> {
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  bzmpop(
    keys: OneOrMany<T["keyIn"]>,
    options: ZmpopOptions,
    timeout: number
  ): Command<Option<{ readonly key: T["key"]; readonly members: ReadonlyArray<Scored<T["value"]>> }>>
  /** As `zmpop`, but waits for a member. */
  bzmpop(
    keys: OneOrMany<T["keyIn"]>,
    options: ZmpopOptions,
    timeout: DurationInput
  ): Command<Option<{ readonly key: T["key"]; readonly members: ReadonlyArray<Scored<T["value"]>> }>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  bzpopmax(
    keys: OneOrMany<T["keyIn"]>,
    timeout: number
  ): Command<Option<{ readonly key: T["key"] } & Scored<T["value"]>>>
  /** Takes the highest member of the first set that has one, and waits if none has. */
  bzpopmax(
    keys: OneOrMany<T["keyIn"]>,
    timeout: DurationInput
  ): Command<Option<{ readonly key: T["key"] } & Scored<T["value"]>>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  bzpopmin(
    keys: OneOrMany<T["keyIn"]>,
    timeout: number
  ): Command<Option<{ readonly key: T["key"] } & Scored<T["value"]>>>
  /** As `bzpopmax`, for the lowest. */
  bzpopmin(
    keys: OneOrMany<T["keyIn"]>,
    timeout: DurationInput
  ): Command<Option<{ readonly key: T["key"] } & Scored<T["value"]>>>
  /**
   * Adds members or sets their scores, and gives how many are new. With `incr` it gives the new score, or `None` if the
   * condition failed.
   *
   * @example
   * Redis.zadd("scores", [{ member: "ada", score: 12 }, { member: "bob", score: 9 }], { gt: true })
   */
  zadd(key: T["keyIn"], members: OneOrMany<Scored<T["valueIn"]>>, options?: ZaddOptions): Command<number>
  zadd(key: T["keyIn"], score: number, member: T["valueIn"], options?: ZaddOptions): Command<number>
  zadd(key: T["keyIn"], member: Scored<T["valueIn"]>, options: ZaddIncrOptions): Command<Option<number>>
  zadd(key: T["keyIn"], score: number, member: T["valueIn"], options: ZaddIncrOptions): Command<Option<number>>
  /** How many members there are. */
  zcard(key: T["keyIn"]): Command<number>
  /** The members of the first set that are in none of the others. */
  zdiff(keys: OneOrMany<T["keyIn"]>): Command<ReadonlyArray<T["value"]>>
  zdiff(keys: OneOrMany<T["keyIn"]>, options: { readonly withScores: true }): Command<ReadonlyArray<Scored<T["value"]>>>
  /** Stores `zdiff`, and gives its size. */
  zdiffstore(destination: T["keyIn"], ...keys: Many<T["keyIn"]>): Command<number>
  /** Adds to a member's score, and gives the result. */
  zincrby(key: T["keyIn"], amount: number, member: T["valueIn"]): Command<number>
  /** The members that are in every set. */
  zinter(
    keys: OneOrMany<T["keyIn"]>,
    options: ZcombineOptions & { readonly withScores: true }
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zinter(keys: OneOrMany<T["keyIn"]>, options?: ZcombineOptions): Command<ReadonlyArray<T["value"]>>
  /** The size of `zinter`, counted no further than `limit`. */
  zintercard(keys: OneOrMany<T["keyIn"]>, options?: { readonly limit?: number | undefined }): Command<number>
  /** Stores `zinter`, and gives its size. */
  zinterstore(destination: T["keyIn"], keys: OneOrMany<T["keyIn"]>, options?: ZcombineOptions): Command<number>
  /** Takes members from the first set that has any. */
  zmpop(
    keys: OneOrMany<T["keyIn"]>,
    options: ZmpopOptions
  ): Command<Option<{ readonly key: T["key"]; readonly members: ReadonlyArray<Scored<T["value"]>> }>>
  /** The score of each member, in order. */
  zmscore(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<ReadonlyArray<Option<number>>>
  /** Takes the highest member, or up to `count` of them. */
  zpopmax(key: T["keyIn"]): Command<Option<Scored<T["value"]>>>
  zpopmax(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<Scored<T["value"]>>>
  /** Takes the lowest member, or up to `count` of them. */
  zpopmin(key: T["keyIn"]): Command<Option<Scored<T["value"]>>>
  zpopmin(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<Scored<T["value"]>>>
  /** A random member, or up to `count` distinct ones. A negative count allows repeats. */
  zrandmember(key: T["keyIn"]): Command<Option<T["value"]>>
  zrandmember(
    key: T["keyIn"],
    options: { readonly count: number; readonly withScores: true }
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zrandmember(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["value"]>>
  /** A member's place from the lowest score, counting from 0. `withScore` needs Redis 7.2. */
  zrank(key: T["keyIn"], member: T["valueIn"]): Command<Option<number>>
  zrank(
    key: T["keyIn"],
    member: T["valueIn"],
    options: { readonly withScore: true }
  ): Command<Option<{ readonly rank: number; readonly score: number }>>
  /** Removes members, and gives how many the set had. */
  zrem(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<number>
  /** As `zrank`, from the highest score. */
  zrevrank(key: T["keyIn"], member: T["valueIn"]): Command<Option<number>>
  zrevrank(
    key: T["keyIn"],
    member: T["valueIn"],
    options: { readonly withScore: true }
  ): Command<Option<{ readonly rank: number; readonly score: number }>>
  /** One page of members. Start at `"0"`. `noScores` needs Valkey 8.0. */
  zscan(key: T["keyIn"], cursor: string, options: ScanOptions & { readonly noScores: true }): Command<Page<T["value"]>>
  zscan(key: T["keyIn"], cursor: string, options?: ScanOptions): Command<Page<Scored<T["value"]>>>
  /** Every member, fetched a page at a time. */
  zscanStream(key: T["keyIn"], options: ScanOptions & { readonly noScores: true }): Scan<T["value"]>
  zscanStream(key: T["keyIn"], options?: ScanOptions): Scan<Scored<T["value"]>>
  /** A member's score. */
  zscore(key: T["keyIn"], member: T["valueIn"]): Command<Option<number>>
  /** The members that are in any of the sets. */
  zunion(
    keys: OneOrMany<T["keyIn"]>,
    options: ZcombineOptions & { readonly withScores: true }
  ): Command<ReadonlyArray<Scored<T["value"]>>>
  zunion(keys: OneOrMany<T["keyIn"]>, options?: ZcombineOptions): Command<ReadonlyArray<T["value"]>>
  /** Stores `zunion`, and gives its size. */
  zunionstore(destination: T["keyIn"], keys: OneOrMany<T["keyIn"]>, options?: ZcombineOptions): Command<number>
}

type ZscanOptions = ScanOptions & { readonly noScores?: boolean }
type AnyZaddOptions = { readonly [Name in (typeof zaddFlags)[number]]?: boolean }

const zaddFlags = ["nx", "xx", "gt", "lt", "ch", "incr"] as const
const optionalScore = D.option(D.double)
const rankAndScore = D.positional({ rank: D.integer, score: D.double })

const combining = ({ weights, aggregate }: ZcombineOptions = {}): Part => [
  option("WEIGHTS", weights),
  option("AGGREGATE", aggregate, keyword)
]

export const makeSortedSets = <T extends Types>(codecs: Codecs<T>): SortedSetCommands<T> => {
  const { command, key: K, value: V } = codecs
  const scored = D.scored(V.decode)
  const oneMember = D.positional({ member: V.decode, score: D.double })
  const someMembers = D.positional({ members: scored })
  const firstIfAny: D.Decoder<unknown> = (reply) => D.option(oneMember)(D.items(reply).length === 0 ? null : reply)

  const zadd = (key: T["keyIn"], members: OneOrMany<Scored<T["valueIn"]>>, options: AnyZaddOptions = {}) => {
    const flags = zaddFlags.map((name) => flag(keyword(name), options[name]))
    const pairs = listOf(members, "{ member, score }", ({ member, score }: Scored<T["valueIn"]>) => [
      score,
      V.one(member)
    ])
    return options.incr
      ? command("ZADD", [K.one(key), flags, atLeastOne(pairs, "member")], optionalScore)
      : command("ZADD", [K.one(key), flags, orReply(pairs, 0)], D.integer)
  }
  const combine =
    (name: string) =>
    (keys: OneOrMany<T["keyIn"]>, options: ZcombineOptions & { withScores?: boolean } = {}) => {
      const parts = [orReply(counted(K.many(keys)), []), combining(options), flag("WITHSCORES", options.withScores)]
      return command<unknown>(name, parts, options.withScores ? scored : V.array)
    }
  const store = (name: string, destination: T["keyIn"], sources: ReadonlyArray<Part>, options?: ZcombineOptions) =>
    command(name, [K.one(destination), atLeastOne(counted(sources), "source key"), combining(options)], D.integer)
  const pop = (name: string) => (key: T["keyIn"], options?: { count: number }) =>
    options === undefined ? command(name, [K.one(key)], firstIfAny) : command(name, [K.one(key), options.count], scored)
  const blockingPop = (name: string) => (keys: OneOrMany<T["keyIn"]>, timeout: DurationInput) => {
    const names = K.many(keys)
    return command(name, [atLeastOne(names, "key"), blockSeconds(timeout)], D.popped(names, K.decode, oneMember))
  }
  const rank =
    (name: string) =>
    (key: T["keyIn"], member: T["valueIn"], { withScore }: { withScore?: boolean } = {}) => {
      const parts = [K.one(key), V.one(member), flag("WITHSCORE", withScore)]
      return command(name, parts, D.option<unknown>(withScore ? rankAndScore : D.integer))
    }
  const zscan = (key: T["keyIn"], cursor: string, options: ZscanOptions = {}) => {
    const parts = [K.one(key), cursor, scanOptions(options), flag("NOSCORES", options.noScores)]
    return command("ZSCAN", parts, page<unknown>(options.noScores ? V.array : scored))
  }
  return {
    ...makeSortedSetRanges(codecs),
    bzmpop: (keys, { from, count }, timeout) => {
      const names = K.many(keys)
      const which = [atLeastOne(counted(names), "key"), keyword(from), option("COUNT", count)]
      return command("BZMPOP", [blockSeconds(timeout), which], D.popped(names, K.decode, someMembers))
    },
    bzpopmax: blockingPop("BZPOPMAX"),
    bzpopmin: blockingPop("BZPOPMIN"),
    zadd: overloaded((key: T["keyIn"], first: number | Scored<T["valueIn"]>, second: never, third?: AnyZaddOptions) =>
      typeof first === "number" ? zadd(key, [{ member: second, score: first }], third) : zadd(key, first, second)
    ),
    zcard: (key) => command("ZCARD", [K.one(key)], D.integer),
    zdiff: overloaded(combine("ZDIFF")),
    zdiffstore: (destination, ...keys) => store("ZDIFFSTORE", destination, K.rest(keys)),
    zincrby: (key, amount, member) => command("ZINCRBY", [K.one(key), amount, V.one(member)], D.double),
    zinter: overloaded(combine("ZINTER")),
    zintercard: (keys, { limit } = {}) =>
      command("ZINTERCARD", [orReply(counted(K.many(keys)), 0), option("LIMIT", limit)], D.integer),
    zinterstore: (destination, keys, options) => store("ZINTERSTORE", destination, K.many(keys), options),
    zmpop: (keys, { from, count }) => {
      const names = K.many(keys)
      const which = [orReply(counted(names), null), keyword(from), option("COUNT", count)]
      return command("ZMPOP", which, D.popped(names, K.decode, someMembers))
    },
    zmscore: (key, ...members) =>
      command("ZMSCORE", [K.one(key), orReply(V.rest(members), [])], D.array(optionalScore)),
    zpopmax: overloaded(pop("ZPOPMAX")),
    zpopmin: overloaded(pop("ZPOPMIN")),
    zrandmember: overloaded((key: T["keyIn"], options?: { count: number; withScores?: boolean }) => {
      if (options === undefined) return command("ZRANDMEMBER", [K.one(key)], V.option)
      const parts = [K.one(key), options.count, flag("WITHSCORES", options.withScores)]
      return command<unknown>("ZRANDMEMBER", parts, options.withScores ? scored : V.array)
    }),
    zrank: overloaded(rank("ZRANK")),
    zrem: (key, ...members) => command("ZREM", [K.one(key), orReply(V.rest(members), 0)], D.integer),
    zrevrank: overloaded(rank("ZREVRANK")),
    zscan: overloaded(zscan),
    zscanStream: overloaded((key: T["keyIn"], options?: ZscanOptions) =>
      allPages((cursor) => zscan(key, cursor, options))
    ),
    zscore: (key, member) => command("ZSCORE", [K.one(key), V.one(member)], optionalScore),
    zunion: overloaded(combine("ZUNION")),
    zunionstore: (destination, keys, options) => store("ZUNIONSTORE", destination, K.many(keys), options)
  }
}
