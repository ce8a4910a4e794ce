import type { Call, Handler, Handlers } from "../server/call.ts"
import { Block } from "../server/request.ts"
import type { Delivery, Group, Stream, StreamId } from "../server/data.ts"
import { type Args, atLeast, integer, Options, timeout } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import { type Bytes, map, nullArray, type Value } from "../server/value.ts"
import { groupAt, pendingOf, seeConsumer } from "./streamGroups.ts"
import { countUpTo, entriesAfter, entryAt, entryReply, firstId, formatId, parseId, trustedCount } from "./streamIds.ts"

interface Read {
  limit: number
  block?: number
  group?: Bytes
  consumer: Bytes
  noAck: boolean
  /** Entries that have been pending for this long are taken over first. */
  claim?: number
  keys: Args
  ids: Args
}

const parse = (args: Args, { name }: Call): Read => {
  const read: Read = { limit: Infinity, consumer: "", noAck: false, keys: [], ids: [] }
  const grouped = name === "XREADGROUP"
  const options = new Options(args)
  const acceptIfGrouped = (word: string, values: number): boolean => {
    if (!options.accept(word, values)) return false
    if (grouped) return true
    throw error(`The ${word} option is only supported by XREADGROUP. You called XREAD instead.`)
  }
  while (!options.accept("STREAMS", 1)) {
    if (options.accept("BLOCK", 1)) read.block = timeout(options.take(), "millis")
    else if (options.accept("COUNT", 1)) read.limit = Math.max(integer(options.take()), 0) || Infinity
    else if (acceptIfGrouped("GROUP", 2)) [read.group, read.consumer] = [options.take(), options.take()]
    else if (acceptIfGrouped("NOACK", 0)) read.noAck = true
    else if (acceptIfGrouped("CLAIM", 1))
      read.claim = atLeast(options.take(), 0, "min-idle-time must be a positive integer")
    else throw syntaxError
  }
  const rest = options.rest()
  if (rest.length % 2 === 1) {
    const advice = `for each stream key ${grouped ? "an ID or '>'" : "an ID, '+', or '$'"} must be specified.`
    throw error(`Unbalanced '${name.toLowerCase()}' list of streams: ${advice}`)
  }
  if (grouped && read.group === undefined) throw error("Missing GROUP option for XREADGROUP")
  return { ...read, keys: rest.slice(0, rest.length / 2), ids: rest.slice(rest.length / 2) }
}

/** Replies with the streams that have something to give, or else blocks if asked to. */
const answer = (
  { keys, block }: Read,
  results: ReadonlyArray<Value | undefined>,
  { protocol }: Call,
  retry: { readonly type?: "stream"; readonly args?: Args; readonly retryIn?: number }
): Value | Block => {
  const found = results.flatMap((entries, index) => (entries === undefined ? [] : [[keys[index], entries] as const]))
  if (found.length > 0) return protocol === 3 ? map(found.flat(1)) : found
  return block === undefined ? nullArray : new Block({ keys, timeout: block, otherwise: () => nullArray, ...retry })
}

const startOf = (stream: Stream, text: Bytes): StreamId => {
  if (text === "$") return stream.lastId
  if (text === "+") return (stream.entries.at(-1)?.id ?? stream.lastId + 1n) - 1n
  if (text !== ">") return parseId(text)
  throw error("The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
}

const read: Handler = (args, call) => {
  const options = parse(args, call)
  const starts = options.keys.map((key, index) => startOf(call.db.view(key, "stream"), options.ids[index]))
  const results = options.keys.map((key, index) => {
    const entries = entriesAfter(call.db.view(key, "stream"), starts[index], options.limit)
    return entries.length > 0 ? entries.map(entryReply) : undefined
  })
  // While it is blocked, `$` must go on meaning the id that it meant at first.
  const pinned = [...args.slice(0, -starts.length), ...starts.map(formatId)]
  return answer(options, results, call, { type: "stream", args: pinned })
}

const groupStart = (text: Bytes): StreamId | undefined => {
  if (text !== "$" && text !== "+") return text === ">" ? undefined : parseId(text)
  throw error(
    `The ${text} ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The ${text} ID would just return an empty result set.`
  )
}

const deliverNew = (stream: Stream, group: Group, { limit, consumer, noAck, claim }: Read, now: number): Array<Value> =>
  entriesAfter(stream, group.lastId, limit).map((entry) => {
    const counted = group.lastId >= firstId(stream) ? trustedCount(stream, group) : undefined
    group.entriesRead = counted === undefined ? countUpTo(stream, entry.id) : counted + 1
    group.lastId = entry.id
    if (!noAck) group.pending.set(entry.id, { consumer, time: now, count: 1 })
    return claim === undefined ? entryReply(entry) : [formatId(entry.id), entry.fields, 0, 0]
  })

/** The pending entries that still exist, the longest idle first. */
const claimable = (stream: Stream, group: Group): Array<[StreamId, Delivery]> =>
  pendingOf(group)
    .filter(([id]) => entryAt(stream, id) !== undefined)
    .sort(([, a], [, b]) => a.time - b.time)

const takeOver = (stream: Stream, group: Group, { limit, consumer, claim }: Read, now: number): Array<Value> =>
  (claim === undefined ? [] : claimable(stream, group).filter(([, { time }]) => now - time >= claim))
    .slice(0, limit)
    .map(([id, { time, count }]) => {
      group.pending.set(id, { consumer, time: now, count: count + 1 })
      return [formatId(id), entryAt(stream, id)!.fields, now - time, count]
    })

const deliverAgain = (stream: Stream, group: Group, after: StreamId, options: Read, now: number): Array<Value> =>
  pendingOf(group, options.consumer)
    .filter(([id]) => id > after)
    .slice(0, options.limit)
    .map(([id, delivery]) => {
      const entry = entryAt(stream, id)
      if (entry === undefined) return [formatId(id), nullArray]
      delivery.time = now
      delivery.count++
      return entryReply(entry)
    })

const readGroup: Handler = (args, call) => {
  const options = parse(args, call)
  const { now } = call.server
  const targets = options.keys.map((key, index) => {
    const [stream, group] = groupAt(call, key, options.group!, " in XREADGROUP with GROUP option")
    return { key, stream, group, after: groupStart(options.ids[index]) }
  })
  const results = targets.map(({ key, stream, group, after }) => {
    const consumer = seeConsumer(call, key, group, options.consumer)
    if (after !== undefined) return deliverAgain(stream, group, after, options, now)
    const taken = takeOver(stream, group, options, now)
    const entries = [...taken, ...deliverNew(stream, group, { ...options, limit: options.limit - taken.length }, now)]
    if (entries.length === 0) return undefined
    if (!options.noAck) consumer.activeAt = now
    return entries
  })
  const { claim } = options
  const oldest = claim === undefined ? [] : targets.flatMap(({ stream, group }) => claimable(stream, group).slice(0, 1))
  const retryIn = Math.min(...oldest.map(([, { time }]) => time + claim! - now))
  // Any change wakes it, so that it hears when the stream or the group has gone.
  return answer(options, results, call, { retryIn })
}

export const streamReads: Handlers = { XREAD: read, XREADGROUP: readGroup }
