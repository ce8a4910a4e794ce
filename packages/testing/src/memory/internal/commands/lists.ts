import type { Call, Handler, Handlers } from "../server/call.ts"
import { Block } from "../server/request.ts"
import {
  type Args,
  atLeast,
  between,
  integer,
  keyword,
  maxInt64,
  natural,
  Options,
  span,
  timeout
} from "../server/parse.ts"
import { error, noSuchKey, syntaxError, wrongArity } from "../server/refusals.ts"
import { type Bytes, nullArray, ok, type Value } from "../server/value.ts"
import { multiPop } from "./shared.ts"

type End = "LEFT" | "RIGHT"

const end = (text: Bytes): End => keyword(text, "LEFT", "RIGHT")
const eventAt = (side: End, verb: string): string => (side === "LEFT" ? "l" : "r") + verb

const add = ({ db }: Call, key: Bytes, side: End, elements: Args): number => {
  const list = db.open(key, "list")
  const after = side === "LEFT" ? list.splice(0) : []
  for (const element of side === "LEFT" ? elements.toReversed() : elements) list.push(element)
  for (const element of after) list.push(element)
  db.changed(key, "l", eventAt(side, "push"))
  return list.length
}

const take = ({ db }: Call, key: Bytes, side: End, wanted: number): Args => {
  const list = db.view(key, "list")
  const taken = side === "LEFT" ? list.splice(0, wanted) : list.splice(Math.max(list.length - wanted, 0)).reverse()
  if (taken.length > 0) db.changed(key, "l", eventAt(side, "pop"))
  return taken
}

const push =
  (side: End, create: boolean): Handler =>
  ([key, ...elements], call) =>
    create || call.db.read(key, "list") ? add(call, key, side, elements) : 0

const pop =
  (side: End): Handler =>
  ([key, ...rest], call) => {
    if (rest.length > 1) throw wrongArity(call.name)
    if (rest.length === 0) return take(call, key, side, 1)[0] ?? null
    const wanted = natural(rest[0])
    return call.db.has(key) ? take(call, key, side, wanted) : nullArray
  }

const move = (call: Call, source: Bytes, destination: Bytes, from: End, to: End): Bytes | null => {
  const list = call.db.read(source, "list")
  if (list === undefined) return null
  call.db.read(destination, "list")
  const element = (from === "LEFT" ? list.shift() : list.pop())!
  add(call, destination, to, [element])
  call.db.changed(source, "l", eventAt(from, "pop"))
  return element
}

const wait = (keys: Args, millis: number, otherwise: Value = nullArray): Block =>
  new Block({ keys, type: "list", timeout: millis, otherwise: () => otherwise })

const blockingMove = (call: Call, [source, destination]: Args, from: End, to: End, seconds: Bytes): Value | Block => {
  const millis = timeout(seconds, "seconds")
  return move(call, source, destination, from, to) ?? wait([source], millis, call.via === "command" ? nullArray : null)
}

const firstList = ({ db }: Call, keys: Args): Bytes | undefined => keys.find((key) => db.read(key, "list"))

const blockingPop =
  (side: End): Handler =>
  (args, call) => {
    const [keys, millis] = [args.slice(0, -1), timeout(args.at(-1)!, "seconds")]
    const key = firstList(call, keys)
    return key === undefined ? wait(keys, millis) : [key, take(call, key, side, 1)[0]]
  }

const popMany = (args: Args, call: Call, seconds?: Bytes): Value | Block => {
  const { keys, end: side, wanted } = multiPop(args, "LEFT", "RIGHT")
  const millis = seconds === undefined ? undefined : timeout(seconds, "seconds")
  const key = firstList(call, keys)
  if (key !== undefined) return [key, take(call, key, side, wanted)]
  return millis === undefined ? nullArray : wait(keys, millis)
}

const indexesOf = (list: Args, element: Bytes, fromTail: boolean, within: number = list.length): Array<number> => {
  const indexes = fromTail ? [...list.keys()].reverse() : [...list.keys()]
  return indexes.slice(0, within).filter((index) => list[index] === element)
}

const keepOnly = (list: Array<Bytes>, keep: (index: number) => boolean): void => {
  list.splice(0).forEach((element, index) => keep(index) && list.push(element))
}

export const lists: Handlers = {
  LPUSH: push("LEFT", true),
  RPUSH: push("RIGHT", true),
  LPUSHX: push("LEFT", false),
  RPUSHX: push("RIGHT", false),
  LPOP: pop("LEFT"),
  RPOP: pop("RIGHT"),
  BLPOP: blockingPop("LEFT"),
  BRPOP: blockingPop("RIGHT"),
  LMPOP: (args, call) => popMany(args, call),
  BLMPOP: ([seconds, ...rest], call) => popMany(rest, call, seconds),
  LMOVE: ([source, destination, from, to], call) => move(call, source, destination, end(from), end(to)),
  RPOPLPUSH: ([source, destination], call) => move(call, source, destination, "RIGHT", "LEFT"),
  BLMOVE: (args, call) => blockingMove(call, args, end(args[2]), end(args[3]), args[4]),
  BRPOPLPUSH: (args, call) => blockingMove(call, args, "RIGHT", "LEFT", args[2]),
  LLEN: ([key], { db }) => db.view(key, "list").length,
  LINDEX: ([key, index], { db }) => db.read(key, "list")?.at(integer(index)) ?? null,
  LRANGE: ([key, first, last], { db }) => {
    const [start, stop, list] = [integer(first), integer(last), db.view(key, "list")]
    return list.slice(...span(start, stop, list.length))
  },
  LSET: ([key, at, element], { db }) => {
    const list = db.read(key, "list")
    if (list === undefined) throw noSuchKey
    const index = integer(at)
    if (list.at(index) === undefined) throw error("index out of range")
    list.splice(index, 1, element)
    db.changed(key, "l", "lset")
    return ok
  },
  LINSERT: ([key, where, pivot, element], { db }) => {
    const after = keyword(where, "BEFORE", "AFTER") === "AFTER"
    const list = db.view(key, "list")
    const index = list.indexOf(pivot)
    if (index === -1) return list.length === 0 ? 0 : -1
    list.splice(index + Number(after), 0, element)
    db.changed(key, "l", "linsert")
    return list.length
  },
  LTRIM: ([key, first, last], { db }) => {
    const [start, stop, list] = [integer(first), integer(last), db.read(key, "list")]
    if (list === undefined) return ok
    const [from, to] = span(start, stop, list.length)
    keepOnly(list, (index) => index >= from && index < to)
    db.changed(key, "l", "ltrim")
    return ok
  },
  LREM: ([key, limit, element], { db }) => {
    const wanted = between(limit, -maxInt64, maxInt64)
    const list = db.view(key, "list")
    const removed = new Set(indexesOf(list, element, wanted < 0).slice(0, Math.abs(wanted) || undefined))
    keepOnly(list, (index) => !removed.has(index))
    if (removed.size > 0) db.changed(key, "l", "lrem")
    return removed.size
  },
  LPOS: ([key, element, ...rest], { db }) => {
    let rank = 1
    let wanted: number | undefined
    let within: number | undefined
    for (const options = new Options(rest); options.left > 0;) {
      if (options.accept("RANK", 1)) rank = between(options.take(), -maxInt64, maxInt64)
      else if (options.accept("COUNT", 1)) wanted = atLeast(options.take(), 0, "COUNT can't be negative")
      else if (options.accept("MAXLEN", 1)) within = atLeast(options.take(), 0, "MAXLEN can't be negative") || undefined
      else throw syntaxError
      if (rank === 0) {
        throw error(
          "RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list"
        )
      }
    }
    const found = indexesOf(db.view(key, "list"), element, rank < 0, within).slice(Math.abs(rank) - 1)
    return wanted === undefined ? (found[0] ?? null) : found.slice(0, wanted || undefined)
  }
}
