import type { Option } from "effect/Option"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { oneOrCount } from "../command/options.ts"
import { atLeastOne, blockSeconds, counted, keyword, option, orReply, overloaded } from "../command/parts.ts"
import type { Many, OneOrMany, Types } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** An end of a list. The head is on the left. */
export type ListEnd = "left" | "right"

/** The end that an element leaves, and the end that it joins. */
export interface ListMove {
  readonly from: ListEnd
  readonly to: ListEnd
}

/** Which elements `lmpop` takes. */
export interface LmpopOptions {
  readonly from: ListEnd
  /** Default: 1. */
  readonly count?: number | undefined
}

/** Where `lpos` looks. */
export interface LposOptions {
  /** Starts at this match. A negative rank searches from the tail. */
  readonly rank?: number | undefined
  /** Compares no more than this many elements. */
  readonly maxLen?: number | undefined
}

/**
 * Commands on lists. The blocking ones wait on a connection of their own, for a positive `timeout` or for `"Infinity"`.
 * Interrupting one can lose an element that the server has just popped, which `blmove` keeps in its destination.
 */
export interface ListCommands<T extends Types> {
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  blmove(source: T["keyIn"], destination: T["keyIn"], ends: ListMove, timeout: number): Command<Option<T["value"]>>
  /** As `lmove`, but waits for an element. */
  blmove(
    source: T["keyIn"],
    destination: T["keyIn"],
    ends: ListMove,
    timeout: DurationInput
  ): Command<Option<T["value"]>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  blmpop(
    keys: OneOrMany<T["keyIn"]>,
    options: LmpopOptions,
    timeout: number
  ): Command<Option<{ readonly key: T["key"]; readonly values: ReadonlyArray<T["value"]> }>>
  /** As `lmpop`, but waits for an element. */
  blmpop(
    keys: OneOrMany<T["keyIn"]>,
    options: LmpopOptions,
    timeout: DurationInput
  ): Command<Option<{ readonly key: T["key"]; readonly values: ReadonlyArray<T["value"]> }>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  blpop(
    keys: OneOrMany<T["keyIn"]>,
    timeout: number
  ): Command<Option<{ readonly key: T["key"]; readonly value: T["value"] }>>
  /** Takes the head of the first list that has one, and waits if none has. A bare number is milliseconds. */
  blpop(
    keys: OneOrMany<T["keyIn"]>,
    timeout: DurationInput
  ): Command<Option<{ readonly key: T["key"]; readonly value: T["value"] }>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  brpop(
    keys: OneOrMany<T["keyIn"]>,
    timeout: number
  ): Command<Option<{ readonly key: T["key"]; readonly value: T["value"] }>>
  /** As `blpop`, from the tail. */
  brpop(
    keys: OneOrMany<T["keyIn"]>,
    timeout: DurationInput
  ): Command<Option<{ readonly key: T["key"]; readonly value: T["value"] }>>
  /** @deprecated A bare number is milliseconds here, though the server and other clients take seconds. Write `"5 seconds"`. */
  brpoplpush(source: T["keyIn"], destination: T["keyIn"], timeout: number): Command<Option<T["value"]>>
  /** As `rpoplpush`, but waits for an element. */
  brpoplpush(source: T["keyIn"], destination: T["keyIn"], timeout: DurationInput): Command<Option<T["value"]>>
  /** The element at an index. A negative index counts from the tail. */
  lindex(key: T["keyIn"], index: number): Command<Option<T["value"]>>
  /** Inserts beside the first `pivot`, and gives the new length: 0 if there is no list, -1 if there is no pivot. */
  linsert(key: T["keyIn"], side: "before" | "after", pivot: T["valueIn"], value: T["valueIn"]): Command<number>
  /** The list's length. */
  llen(key: T["keyIn"]): Command<number>
  /** Moves one element between lists, and gives it. */
  lmove(source: T["keyIn"], destination: T["keyIn"], ends: ListMove): Command<Option<T["value"]>>
  /** Takes elements from the first list that has any. */
  lmpop(
    keys: OneOrMany<T["keyIn"]>,
    options: LmpopOptions
  ): Command<Option<{ readonly key: T["key"]; readonly values: ReadonlyArray<T["value"]> }>>
  /** Takes the head, or up to `count` elements from it. */
  lpop(key: T["keyIn"]): Command<Option<T["value"]>>
  lpop(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["value"]>>
  /** The index of the first match, or of up to `count` matches, where 0 means all. */
  lpos(
    key: T["keyIn"],
    value: T["valueIn"],
    options: LposOptions & { readonly count: number }
  ): Command<ReadonlyArray<number>>
  lpos(key: T["keyIn"], value: T["valueIn"], options?: LposOptions): Command<Option<number>>
  /** Adds each value at the head, and gives the new length. With no values, it only reads the length. */
  lpush(key: T["keyIn"], ...values: Many<T["valueIn"]>): Command<number>
  /** As `lpush`, only if the list exists. */
  lpushx(key: T["keyIn"], ...values: Many<T["valueIn"]>): Command<number>
  /** The elements from `start` to `stop` inclusive. `0, -1` is all of them. */
  lrange(key: T["keyIn"], start: number, stop: number): Command<ReadonlyArray<T["value"]>>
  /** Removes up to `count` matches, from the tail if it is negative and all if it is 0, and gives how many. */
  lrem(key: T["keyIn"], count: number, value: T["valueIn"]): Command<number>
  /** Replaces the element at an index. */
  lset(key: T["keyIn"], index: number, value: T["valueIn"]): Command<void>
  /** Keeps only the elements from `start` to `stop` inclusive. */
  ltrim(key: T["keyIn"], start: number, stop: number): Command<void>
  /** Takes the tail, or up to `count` elements from it. */
  rpop(key: T["keyIn"]): Command<Option<T["value"]>>
  rpop(key: T["keyIn"], options: { readonly count: number }): Command<ReadonlyArray<T["value"]>>
  /** Moves the tail of one list to the head of another, and gives it. */
  rpoplpush(source: T["keyIn"], destination: T["keyIn"]): Command<Option<T["value"]>>
  /** Adds each value at the tail, and gives the new length. With no values, it only reads the length. */
  rpush(key: T["keyIn"], ...values: Many<T["valueIn"]>): Command<number>
  /** As `rpush`, only if the list exists. */
  rpushx(key: T["keyIn"], ...values: Many<T["valueIn"]>): Command<number>
}

export const makeLists = <T extends Types>(codecs: Codecs<T>): ListCommands<T> => {
  const { command, key: K, value: V } = codecs
  const oneValue = D.positional({ value: V.decode })
  const someValues = D.positional({ values: V.array })
  const llen = (key: T["keyIn"]) => command("LLEN", [K.one(key)], D.integer)
  const push =
    (name: string) =>
    (key: T["keyIn"], ...values: Many<T["valueIn"]>) => {
      const encoded = V.rest(values)
      return encoded.length === 0 ? llen(key) : command(name, [K.one(key), encoded], D.integer)
    }
  const blockingPop = (name: string) => (keys: OneOrMany<T["keyIn"]>, timeout: DurationInput) => {
    const names = K.many(keys)
    return command(name, [atLeastOne(names, "key"), blockSeconds(timeout)], D.popped(names, K.decode, oneValue))
  }
  const move = (source: T["keyIn"], destination: T["keyIn"], ends: ListMove) => [
    K.one(source),
    K.one(destination),
    keyword(ends.from),
    keyword(ends.to)
  ]
  return {
    blmove: (source, destination, ends, timeout) =>
      command("BLMOVE", [move(source, destination, ends), blockSeconds(timeout)], V.option),
    blmpop: (keys, { from, count }, timeout) => {
      const names = K.many(keys)
      const parts = [blockSeconds(timeout), atLeastOne(counted(names), "key"), keyword(from), option("COUNT", count)]
      return command("BLMPOP", parts, D.popped(names, K.decode, someValues))
    },
    blpop: blockingPop("BLPOP"),
    brpop: blockingPop("BRPOP"),
    brpoplpush: (source, destination, timeout) =>
      command("BRPOPLPUSH", [K.one(source), K.one(destination), blockSeconds(timeout)], V.option),
    lindex: (key, index) => command("LINDEX", [K.one(key), index], V.option),
    linsert: (key, side, pivot, value) =>
      command("LINSERT", [K.one(key), keyword(side), V.one(pivot), V.one(value)], D.integer),
    llen,
    lmove: (source, destination, ends) => command("LMOVE", move(source, destination, ends), V.option),
    lmpop: (keys, { from, count }) => {
      const names = K.many(keys)
      const parts = [orReply(counted(names), null), keyword(from), option("COUNT", count)]
      return command("LMPOP", parts, D.popped(names, K.decode, someValues))
    },
    lpop: overloaded(oneOrCount(codecs, "LPOP")),
    lpos: overloaded(
      (key: T["keyIn"], value: T["valueIn"], { rank, count, maxLen }: LposOptions & { count?: number } = {}) => {
        const parts = [K.one(key), V.one(value), option("RANK", rank), option("COUNT", count), option("MAXLEN", maxLen)]
        return command<unknown>("LPOS", parts, count === undefined ? D.option(D.integer) : D.array(D.integer))
      }
    ),
    lpush: push("LPUSH"),
    lpushx: push("LPUSHX"),
    lrange: (key, start, stop) => command("LRANGE", [K.one(key), start, stop], V.array),
    lrem: (key, count, value) => command("LREM", [K.one(key), count, V.one(value)], D.integer),
    lset: (key, index, value) => command("LSET", [K.one(key), index, V.one(value)], D.ok),
    ltrim: (key, start, stop) => command("LTRIM", [K.one(key), start, stop], D.ok),
    rpop: overloaded(oneOrCount(codecs, "RPOP")),
    rpoplpush: (source, destination) => command("RPOPLPUSH", [K.one(source), K.one(destination)], V.option),
    rpush: push("RPUSH"),
    rpushx: push("RPUSHX")
  }
}
