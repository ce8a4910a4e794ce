import type { Option } from "effect/Option"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { allPages, oneOrCount, page, scanOptions } from "../command/options.ts"
import { atLeastOne, counted, option, orReply, overloaded } from "../command/parts.ts"
import type { Many, OneOrMany, Page, Scan, ScanOptions, Types } from "./types.ts"

/** Commands on sets. Members come in no fixed order, and are equal when their stored bytes are. */
export interface SetCommands<T extends Types> {
  /** Adds members, and gives how many are new. */
  sadd(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<number>
  /** How many members there are. */
  scard(key: T["keyIn"]): Command<number>
  /** The members of the first set that are in none of the others. */
  sdiff(...keys: Many<T["keyIn"]>): Command<ReadonlyArray<T["value"]>>
  /** Stores `sdiff`, and gives its size. */
  sdiffstore(destination: T["keyIn"], ...keys: Many<T["keyIn"]>): Command<number>
  /** The members that are in every set. */
  sinter(...keys: Many<T["keyIn"]>): Command<ReadonlyArray<T["value"]>>
  /** The size of `sinter`, counted no further than `limit`. */
  sintercard(keys: OneOrMany<T["keyIn"]>, options?: { readonly limit?: number | undefined }): Command<number>
  /** Stores `sinter`, and gives its size. */
  sinterstore(destination: T["keyIn"], ...keys: Many<T["keyIn"]>): Command<number>
  /** Whether the set has the member. */
  sismember(key: T["keyIn"], member: T["valueIn"]): Command<boolean>
  /** Every member. */
  smembers(key: T["keyIn"]): Command<ReadonlyArray<T["value"]>>
  /** Whether the set has each member, in order. */
  smismember(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<ReadonlyArray<boolean>>
  /** Moves a member between sets, and says whether the source had it. */
  smove(source: T["keyIn"], destination: T["keyIn"], member: T["valueIn"]): Command<boolean>
  /** Takes a random member, or up to `count` of them. */
  spop(key: T["keyIn"]): Command<Option<T["value"]>>
  spop(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["value"]>>
  /** A random member, or up to `count` distinct ones. A negative count allows repeats. */
  srandmember(key: T["keyIn"]): Command<Option<T["value"]>>
  srandmember(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["value"]>>
  /** Removes members, and gives how many the set had. */
  srem(key: T["keyIn"], ...members: Many<T["valueIn"]>): Command<number>
  /** One page of members. Start at `"0"`. */
  sscan(key: T["keyIn"], cursor: string, options?: ScanOptions): Command<Page<T["value"]>>
  /** Every member, fetched a page at a time. */
  sscanStream(key: T["keyIn"], options?: ScanOptions): Scan<T["value"]>
  /** The members that are in any of the sets. */
  sunion(...keys: Many<T["keyIn"]>): Command<ReadonlyArray<T["value"]>>
  /** Stores `sunion`, and gives its size. */
  sunionstore(destination: T["keyIn"], ...keys: Many<T["keyIn"]>): Command<number>
}

export const makeSets = <T extends Types>(codecs: Codecs<T>): SetCommands<T> => {
  const { command, key: K, value: V } = codecs
  const combine =
    (name: string) =>
    (...keys: Many<T["keyIn"]>) =>
      command(name, [orReply(K.rest(keys), [])], V.array)
  const store =
    (name: string) =>
    (destination: T["keyIn"], ...keys: Many<T["keyIn"]>) =>
      command(name, [K.one(destination), atLeastOne(K.rest(keys), "source key")], D.integer)
  const sscan: SetCommands<T>["sscan"] = (key, cursor, options) =>
    command("SSCAN", [K.one(key), cursor, scanOptions(options)], page(V.array))
  return {
    sadd: (key, ...members) => command("SADD", [K.one(key), orReply(V.rest(members), 0)], D.integer),
    scard: (key) => command("SCARD", [K.one(key)], D.integer),
    sdiff: combine("SDIFF"),
    sdiffstore: store("SDIFFSTORE"),
    sinter: combine("SINTER"),
    sintercard: (keys, options) =>
      command("SINTERCARD", [orReply(counted(K.many(keys)), 0), option("LIMIT", options?.limit)], D.integer),
    sinterstore: store("SINTERSTORE"),
    sismember: (key, member) => command("SISMEMBER", [K.one(key), V.one(member)], D.boolean),
    smembers: (key) => command("SMEMBERS", [K.one(key)], V.array),
    smismember: (key, ...members) =>
      command("SMISMEMBER", [K.one(key), orReply(V.rest(members), [])], D.array(D.boolean)),
    smove: (source, destination, member) =>
      command("SMOVE", [K.one(source), K.one(destination), V.one(member)], D.boolean),
    spop: overloaded(oneOrCount(codecs, "SPOP")),
    srandmember: overloaded(oneOrCount(codecs, "SRANDMEMBER")),
    srem: (key, ...members) => command("SREM", [K.one(key), orReply(V.rest(members), 0)], D.integer),
    sscan,
    sscanStream: (key, options) => allPages((cursor) => sscan(key, cursor, options)),
    sunion: combine("SUNION"),
    sunionstore: store("SUNIONSTORE")
  }
}
