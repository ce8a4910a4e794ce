import type { Call, Handler, Handlers } from "../server/call.ts"
import { Block } from "../server/request.ts"
import type { Scored } from "../server/data.ts"
import { formatDouble } from "../server/doubles.ts"
import { type Args, float, inPairs, keyword, natural, timeout } from "../server/parse.ts"
import { error, syntaxError, wrongArity } from "../server/refusals.ts"
import { type Bytes, double, nullArray, type Value } from "../server/value.ts"
import { rankOf, removeMember, scoredReply, setScore, withScore } from "./scores.ts"
import { count, multiPop, sample, sampleOptions, scanCursor, scanPage } from "./shared.ts"

type End = "MIN" | "MAX"

const addOptions = (args: Args): { readonly flags: Set<string>; readonly members: ReadonlyArray<Scored> } => {
  const first = args.findIndex((arg) => !/^(NX|XX|GT|LT|CH|INCR)$/i.test(arg))
  if (first === -1 || (args.length - first) % 2 === 1) throw syntaxError
  const flags = new Set(args.slice(0, first).map((arg) => arg.toUpperCase()))
  if (flags.has("NX") && flags.has("XX")) throw error("XX and NX options at the same time are not compatible")
  if (count(["NX", "GT", "LT"], (flag) => flags.has(flag)) > 1) {
    throw error("GT, LT, and/or NX options at the same time are not compatible")
  }
  if (flags.has("INCR") && args.length - first > 2) throw error("INCR option supports a single increment-element pair")
  return { flags, members: inPairs(args.slice(first)).map(([score, member]) => [member, float(score)]) }
}

const add: Handler = ([key, ...rest], { db }) => {
  const { flags, members } = addOptions(rest)
  const zset = flags.has("XX") ? db.view(key, "zset") : db.open(key, "zset")
  const before = zset.scores.size
  let changed = 0
  let last: Value = null
  for (const [member, given] of members) {
    const old = zset.scores.get(member)
    if (flags.has(old === undefined ? "XX" : "NX")) continue
    const score = flags.has("INCR") && old !== undefined ? old + given : given
    if (Number.isNaN(score)) throw error("resulting score is not a number (NaN)")
    if (old !== undefined && ((flags.has("GT") && score <= old) || (flags.has("LT") && score >= old))) continue
    last = double(score)
    if (score === old) continue
    setScore(zset, member, score)
    changed++
  }
  if (changed > 0) db.changed(key, "z", flags.has("INCR") ? "zincr" : "zadd")
  if (flags.has("INCR")) return last
  return flags.has("CH") ? changed : zset.scores.size - before
}

const score = ({ db }: Call, key: Bytes, member: Bytes): Value => {
  const found = db.read(key, "zset")?.scores.get(member)
  return found === undefined ? null : double(found)
}

const rank: Handler = ([key, member, ...rest], { db, name }) => {
  if (rest.length > 1) throw wrongArity(name)
  const scored = rest.length === 1 && keyword(rest[0], "WITHSCORE")
  const zset = db.view(key, "zset")
  const found = zset.scores.get(member)
  if (found === undefined) return scored ? nullArray : null
  const ascending = rankOf(zset, [member, found])
  const place = name === "ZRANK" ? ascending : zset.sorted.length - 1 - ascending
  return scored ? [place, double(found)] : place
}

const take = ({ db }: Call, key: Bytes, end: End, wanted: number): Array<Scored> => {
  const { sorted, scores } = db.view(key, "zset")
  const taken = end === "MIN" ? sorted.splice(0, wanted) : sorted.splice(Math.max(sorted.length - wanted, 0)).reverse()
  for (const [member] of taken) scores.delete(member)
  if (taken.length > 0) db.changed(key, "z", `zpop${end.toLowerCase()}`)
  return taken
}

const pop =
  (end: End): Handler =>
  ([key, ...rest], call) => {
    if (rest.length > 1) throw syntaxError
    return scoredReply(take(call, key, end, natural(rest[0] ?? "1")), true, rest.length === 0 ? 2 : call.protocol)
  }

/** Replies from the first key that has members. Without one it blocks, if it was given a timeout. */
const fromFirst = (call: Call, keys: Args, seconds: Bytes | undefined, reply: (key: Bytes) => Value): Value | Block => {
  const millis = seconds === undefined ? undefined : timeout(seconds, "seconds")
  const key = keys.find((candidate) => call.db.read(candidate, "zset"))
  if (key !== undefined) return reply(key)
  if (millis === undefined) return nullArray
  return new Block({ keys, type: "zset", timeout: millis, otherwise: () => nullArray })
}

const blockingPop =
  (end: End): Handler =>
  (args, call) =>
    fromFirst(call, args.slice(0, -1), args.at(-1), (key) => [key, ...withScore(take(call, key, end, 1)[0])])

const popMany = (args: Args, call: Call, seconds?: Bytes): Value | Block => {
  const { keys, end, wanted } = multiPop(args, "MIN", "MAX")
  return fromFirst(call, keys, seconds, (key) => [key, take(call, key, end, wanted).map(withScore)])
}

export const sortedSets: Handlers = {
  ZADD: add,
  ZINCRBY: ([key, ...rest], call) => add([key, "INCR", ...rest], call),
  ZCARD: ([key], { db }) => db.view(key, "zset").sorted.length,
  ZSCORE: ([key, member], call) => score(call, key, member),
  ZMSCORE: ([key, ...members], call) => members.map((member) => score(call, key, member)),
  ZRANK: rank,
  ZREVRANK: rank,
  ZREM: ([key, ...members], { db }) => {
    const zset = db.view(key, "zset")
    const removed = count(members, (member) => removeMember(zset, member))
    if (removed > 0) db.changed(key, "z", "zrem")
    return removed
  },
  ZPOPMIN: pop("MIN"),
  ZPOPMAX: pop("MAX"),
  BZPOPMIN: blockingPop("MIN"),
  BZPOPMAX: blockingPop("MAX"),
  ZMPOP: (args, call) => popMany(args, call),
  BZMPOP: ([seconds, ...rest], call) => popMany(rest, call, seconds),
  ZRANDMEMBER: ([key, ...rest], call) => {
    if (rest.length === 0) return sample(call.db.view(key, "zset").scores.keys(), 1, call)[0] ?? null
    const [wanted, withScores] = sampleOptions(rest, "WITHSCORES")
    return scoredReply(sample(call.db.view(key, "zset").sorted, wanted, call), withScores, call.protocol)
  },
  ZSCAN: ([key, from, ...rest], call) => {
    const start = scanCursor(from)
    const { sorted, scores } = call.db.view(key, "zset")
    const members = sorted.map(([member]) => member)
    const { cursor, names, noValues } = scanPage(members, start, rest, call)
    return [cursor, noValues ? names : names.flatMap((member) => [member, formatDouble(scores.get(member)!)])]
  }
}
