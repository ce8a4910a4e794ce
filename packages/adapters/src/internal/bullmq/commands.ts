/** BullMQ expects replies in the shapes of RESP2, whichever protocol the client speaks. */
import * as Arr from "effect/Array"
import * as Command from "#core/Command"
import { Redis } from "#core/Redis"
import * as Arguments from "../arguments.ts"
import { call, type CommandsFor, option, scanPage } from "../commands.ts"
import type { BullMQ, BullMQCommands, StreamEntries } from "./types.ts"

const scoreText = (score: unknown): string =>
  typeof score === "number" ? String(score).replace("Infinity", "inf") : String(score)

const range =
  (name: string): CommandsFor<BullMQCommands>["zrange"] =>
  (key, start, end, options) =>
    Command.map(call<Array<unknown>>(name, key, start, end, options?.WITHSCORES ? ["WITHSCORES"] : []), (items) =>
      items.flat().map(scoreText)
    )

const maxLength = (length: number | undefined, approximate = true): Array<unknown> =>
  length === undefined ? [] : ["MAXLEN", approximate ? "~" : "=", length]

const fitForSet = Arguments.options({ PX: Arguments.word, EX: Arguments.word })

export const commands: CommandsFor<BullMQCommands> = {
  get: (key) => call("GET", key),
  set(key, value, expiry = {}) {
    fitForSet("argument 3 of set", expiry)
    return call("SET", key, value, expiry.PX === undefined ? option("EX", expiry.EX) : ["PX", expiry.PX])
  },
  del: (...keys) => Redis.del(keys.flat()),
  scan: scanPage,

  hgetall: (key) =>
    Command.map(call<Array<string>>("HGETALL", key), (flat) => Object.fromEntries(Arr.chunksOf(flat, 2))),
  hget: (key, field) => call("HGET", key, field),
  hmget: (key, ...fields) => call("HMGET", key, ...fields),
  hset: (key, data) => call("HSET", key, Object.entries(data).flat()),
  hdel: (key, ...fields) => call("HDEL", key, ...fields),
  hexists: (key, field) => call("HEXISTS", key, field),
  hscan: (key, cursor, options) => call("HSCAN", key, cursor, option("COUNT", options?.COUNT)),

  zadd: (key, ...scoresAndMembers) => call("ZADD", key, ...scoresAndMembers),
  zrange: range("ZRANGE"),
  zrevrange: range("ZREVRANGE"),
  zcard: (key) => call("ZCARD", key),
  zscore: (key, member) =>
    Command.map(call("ZSCORE", key, member), (score) => (score === null ? null : scoreText(score))),

  lpush: (key, ...values) => call("LPUSH", key, ...values),
  lrange: (key, start, end) => call("LRANGE", key, start, end),
  llen: (key) => call("LLEN", key),
  ltrim: (key, start, end) => call("LTRIM", key, start, end),
  lpos: (key, value) => call("LPOS", key, value),

  sadd: (key, ...members) => call("SADD", key, ...members),
  smembers: (key) => call("SMEMBERS", key),
  sscan: (key, cursor, options) => call("SSCAN", key, cursor, option("COUNT", options?.COUNT)),

  xadd: (key, id, fields, options) =>
    call("XADD", key, maxLength(options?.MAXLEN, options?.approximate), id, Object.entries(fields).flat()),
  xlen: (key) => call("XLEN", key),
  xtrim: (key, _strategy, threshold, options) => call("XTRIM", key, maxLength(threshold, options?.approximate)),

  clientInfo: () => call("CLIENT", "INFO")
}

/** BullMQ pops only a marker that wakes a worker, and never a job, so the pop may be sent again. */
export const bzpopmin: CommandsFor<BullMQ>["bzpopmin"] = (key, timeout) =>
  Redis.idempotent(
    Command.map(
      call<[string, string, unknown] | null>("BZPOPMIN", key, timeout),
      (popped) => popped && [popped[0], popped[1], scoreText(popped[2])]
    )
  )

export const xread: CommandsFor<BullMQ>["xread"] = (streams, { BLOCK, COUNT } = {}) => {
  const [keys, ids] = [streams.map(({ key }) => key), streams.map(({ id }) => id)]
  return Command.map(
    call<Array<unknown> | null>("XREAD", option("BLOCK", BLOCK), option("COUNT", COUNT), "STREAMS", keys, ids),
    (reply) => (reply === null || Array.isArray(reply[0]) ? reply : Arr.chunksOf(reply, 2)) as StreamEntries | null
  )
}

/** The id after which a stream's next entry will come. */
export const endOfStream = (key: string): Command.Command<string> =>
  Command.map(call<Array<[string]>>("XREVRANGE", key, "+", "-", "COUNT", 1), (entries) => entries[0]?.[0] ?? "0-0")
