// The command cases through twemproxy. `NUTCRACKER` names its executable; the default is `nutcracker` on the PATH.
import { Effect, Layer, Record, Schedule, Schema, Stream } from "effect"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { type Command, Redis, RedisClient, Script } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { expect, it } from "vitest"
import { groups } from "../packages/core/test/commands/cases/index.ts"
import { commandSuite, installedServer } from "../packages/core/test/commands/suite.ts"
import { onFreePort } from "../packages/testing/src/real/internal/ports.ts"

/** What twemproxy 0.5 passes on. It hangs up on anything else. */
const allowed = new Set(
  `APPEND BITCOUNT BITFIELD BITPOS COPY DECR DECRBY DEL DUMP EVAL EVALSHA EXISTS EXPIRE EXPIREAT GEOADD GEODIST
  GEOHASH GEOPOS GEORADIUS GEORADIUSBYMEMBER GEOSEARCH GEOSEARCHSTORE GET GETBIT GETDEL GETEX GETRANGE GETSET HDEL
  HEXISTS HGET HGETALL HINCRBY HINCRBYFLOAT HKEYS HLEN HMGET HMSET HRANDFIELD HSCAN HSET HSETNX HSTRLEN HVALS INCR
  INCRBY INCRBYFLOAT LINDEX LINSERT LLEN LMOVE LOLWUT LPOP LPOS LPUSH LPUSHX LRANGE LREM LSET LTRIM MGET MSET
  PERSIST PEXPIRE PEXPIREAT PFADD PFCOUNT PFMERGE PING PSETEX PTTL RESTORE RPOP RPOPLPUSH RPUSH RPUSHX SADD SCARD
  SDIFF SDIFFSTORE SET SETBIT SETEX SETNX SETRANGE SINTER SINTERSTORE SISMEMBER SMEMBERS SMISMEMBER SMOVE SORT SPOP
  SRANDMEMBER SREM SSCAN STRLEN SUNION SUNIONSTORE TOUCH TTL TYPE UNLINK ZADD ZCARD ZCOUNT ZDIFF ZDIFFSTORE ZINCRBY
  ZINTER ZINTERSTORE ZLEXCOUNT ZMSCORE ZPOPMAX ZPOPMIN ZRANDMEMBER ZRANGE ZRANGEBYLEX ZRANGEBYSCORE ZRANGESTORE
  ZRANK ZREM ZREMRANGEBYLEX ZREMRANGEBYRANK ZREMRANGEBYSCORE ZREVRANGE ZREVRANGEBYLEX ZREVRANGEBYSCORE ZREVRANK
  ZSCAN ZSCORE ZUNION ZUNIONSTORE`.split(/\s+/)
)

/** It counts the arguments of some commands, and routes by a key. */
const refusesForm = ({ name, args, keys }: Command<unknown>) =>
  (/^P?EXPIRE(AT)?$/.test(name) && args.length > 3) ||
  (name === "PING" && args.length > 1) ||
  (name === "EVAL" && keys.length === 0)

const refusedForm = "such form in twemproxy"
const marked = Record.map(groups, ({ cases }) => ({
  cases: cases.map((example) => (refusesForm(example.command) ? { ...example, needs: [refusedForm] } : example))
}))

const lacks = (need: string) =>
  installedServer.commands.has(need) ? !allowed.has(need) : [refusedForm, "databases"].includes(need)

const freePort = onFreePort(() => Effect.void)

/** Starts twemproxy in front of a new server, and gives its URL and that server. */
const twemproxy = Effect.gen(function* () {
  const server = yield* RedisServer.make()
  const address = `127.0.0.1:${yield* freePort}`
  const config = join(dirname(server.socketPath), "twemproxy.yml")
  const pool = [`listen: ${address}`, "redis: true", 'hash_tag: "{}"', "servers:", `  - ${server.address}:1`]
  writeFileSync(config, `pool:\n${pool.map((line) => `  ${line}\n`).join("")}`)
  const flags = ["--conf-file", config, "--stats-addr", "127.0.0.1", "--stats-port", String(yield* freePort)]
  // Debian's build logs to a folder that only its installed package has.
  flags.push("--output", join(dirname(config), "twemproxy.log"))
  yield* Effect.acquireRelease(
    Effect.promise(async () => {
      const child = spawn(process.env.NUTCRACKER || "nutcracker", flags, { stdio: "ignore" })
      await once(child, "spawn")
      return child
    }),
    (child) => Effect.sync(() => child.kill("SIGKILL"))
  )
  const url = `redis://${address}`
  const listening = Effect.scoped(RedisClient.make({ url, minimalHandshake: true }))
  yield* Effect.retry(listening, { schedule: Schedule.spaced("20 millis"), times: 20 })
  return { url, server }
})

const handshakes = { "the default handshake": {}, minimalHandshake: { minimalHandshake: true } }

for (const [name, options] of Object.entries(handshakes)) {
  const layer = Layer.unwrap(Effect.map(twemproxy, ({ url }) => RedisClient.layer({ url, ...options })))
  commandSuite({ name: `twemproxy, with ${name}`, layer, lacks }, marked)

  it(`scans every member though the server restarts between two pages, with ${name}`, () =>
    Effect.gen(function* () {
      const { url, server } = yield* twemproxy
      const members = Array.from({ length: 5000 }, (_, index) => `m${index}`)
      yield* server.call("SADD", "set", ...members)
      yield* server.call("SAVE")
      const scan = Redis.sscanStream("set", { count: 200 }).pipe(
        Stream.mapEffect((member, index) => Effect.as(index === 2500 ? server.restart() : Effect.void, member)),
        Stream.runCollect
      )
      expect(new Set(yield* Effect.provide(scan, RedisClient.layer({ url, ...options }))).size).toBe(members.length)
    }).pipe(Effect.scoped, Effect.runPromise))

  it(`runs a typed script and once, and outlives a refused command, with ${name}`, () =>
    Effect.gen(function* () {
      const add = Script.make({ source: "return redis.call('INCR', KEYS[1])", keys: [Schema.String] })
      expect([yield* add({ keys: ["n"] }), yield* add({ keys: ["n"] })]).toEqual([1, 2])
      expect(yield* Redis.once(Redis.incr("n"))).toBe(3)
      expect((yield* Effect.flip(Redis.publish("news", "hello"))).reason._tag).toBe("ConnectionLost")
      expect(yield* Redis.incr("n")).toBe(4)
    }).pipe(Effect.provide(layer), Effect.runPromise))
}
