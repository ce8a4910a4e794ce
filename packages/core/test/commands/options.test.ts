import { layer } from "@effect/vitest"
import { Duration, Effect, Layer, Logger, Stream } from "effect"
import { Command, Keyspace, Policy, Redis, RedisClient, type RedisError, RedisPersistence, Script } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { expect, it } from "vitest"
import { textCodecs } from "../../src/internal/model/command/codecs.ts"
import { makeCommands } from "../../src/internal/model/commands/index.ts"
import { commandSignatures } from "../../src/internal/model/commands/signatures.ts"
import { about, some } from "./case.ts"
import { standalone } from "./standalone.ts"
import { expectEqual } from "./suite.ts"

/** As a JavaScript program sees it. */
const loose: any = Redis
const Users: any = Keyspace.make("user:{id}")
const rome = { longitude: 12.5, latitude: 41.9 }
const step = { op: "incrby", type: "u8", offset: 0, value: 300 }

const refusal = (operation: any) => {
  const effect: Effect.Effect<unknown, RedisError, RedisClient> = Effect.isEffect(operation)
    ? (operation as never)
    : Stream.runDrain(operation)
  return Effect.map(Effect.flip(Effect.scoped(effect)), ({ reason, outcome }) => {
    expect([reason._tag, outcome]).toEqual(["InvalidArgument", "NotExecuted"])
    return reason.message
  })
}

const warningsOf = Effect.fnUntraced(function* (effect: Effect.Effect<unknown, unknown, RedisClient>) {
  const warnings: Array<string> = []
  const logger = Logger.make(({ logLevel, message }) => logLevel === "Warn" && warnings.push(String(message)))
  yield* Effect.provide(effect, Logger.layer([logger]))
  return warnings
})

/** A command warns through the logger that its client was made with. */
const onOwnClient = (effect: Effect.Effect<unknown, unknown, RedisClient>) =>
  Effect.scoped(Effect.flatMap(RedisServer.make(), ({ url }) => Effect.provide(effect, RedisClient.layer({ url }))))

layer(standalone(), { excludeTestServices: true })("options", (it) => {
  it.effect("deletes nothing when the pattern of a scan is misspelt", () =>
    Effect.gen(function* () {
      yield* Redis.mset({ "session:1": "a", keep: "b" })
      for (const key of ["MATCH", "pattern", "mach", "mathc"]) {
        const purge = Stream.runForEachArray(loose.scanStream({ [key]: "session:*" }), (keys) => loose.unlink(keys))
        expect(yield* refusal(purge)).toBe(`there is no option "${key}": write "match"`)
      }
      expect(yield* Redis.exists("session:1", "keep")).toBe(2)
    })
  )

  it.effect.each<[string, unknown]>([
    ['write "ttl"', loose.getex("k", { EX: 5 })],
    ['write "ttl"', loose.set("k", "v", { expiration: { type: "EX", value: 5 } })],
    ['write "ttl"', loose.bytes.hsetex("k", { f: "v" }, { px: 5 })],
    ['write "expiresAt"', Users.set({ id: "1" }, "v", { EXAT: 5 })],
    ['write "count"', loose.xrange("k", "-", "+", { COUNT: 1 })],
    ['write "count"', Users.scan({ COUNT: 1 })],
    ['write "withScores"', loose.zunion(["k"], { with_scores: true })],
    ['write "nx"', loose.zadd("k", 1, "m", { NX: true })],
    ['write "bytes"', loose.raw(["GET", "k"], { returnBuffers: true })],
    ['write "keys"', Command.make({ name: "GET", args: ["k"], Keys: [0] } as never)],
    ['write "mode"', loose.transaction([Redis.get("k")], { Mode: "result" })],
    ['write "schedule"', loose.watch("k", Effect.succeed([]), { shedule: 1 })],
    ['write "maxMessages"', loose.subscribe("c", { maxmessages: 1 })],
    ['write "match"', loose.keyspaceEvents({ pattern: "k*" })],
    ['write "count"', loose.consume("k", { group: "g", consumer: "c", COUNT: 1 })],
    ['no option "TYPE"; the options are: match, count', loose.sscanStream("k", { TYPE: "set" })],
    ["must be an object, such as { nx: … }", loose.expire("k", "1 hour", "NX")],
    ["must be an object, such as { ttl: … }", loose.set("k", "v", "EX", 60)],
    ["must be an object", loose.scan("0", ["MATCH", "k*"])],
    ["must be an object", loose.getex("k", Duration.seconds(5))],
    ["must be an object", loose.getex("k", 60)],
    ["must be an object", loose.xtrim("k")],
    ["a Promise: await it", loose.scanStream(Promise.resolve({ match: "k*" }))],
    ["must be an object", loose.scanStream(/^k/)],
    ["those of the parameters: id", Users.scan({ where: Promise.resolve({ id: "7" }) })],
    ['"id" goes in the option "where"', Users.scan({ id: "7" })],
    ['write "namespace"', Layer.build(RedisPersistence.layerKeyValueStore({ prefix: "a" } as never))],
    ["must be an object", Layer.build(RedisPersistence.layerKeyValueStore("a" as never))],
    ['write "interval"', Policy.watchFile("policy.json", { intervall: 5 } as never)],
    ["must be an object", Policy.explain({}, "GET" as never)],
    ['write "where"', Users.scan({ match: "7" })],
    ['write "match"', loose.scanStream({ keyPattern: "k*" })],
    ['write "match"', loose.scanStream({ prefix: "k" })],
    ['write "match"', loose.hscanStream("k", { match: undefined, pattern: "k*" })],
    ['write "match"', loose.scanStream(undefined, "MATCH", "k*")],
    ['write "match"', loose.scanStream({ count: 5 }, { pattern: "k*" })],
    ['write "match"', loose.scan("0", undefined, "k*")],
    ["TYPE would be lost", loose.scanStream({ match: "k*" }, "TYPE", "set")],
    ['write "where"', Users.scan({ filter: { id: "7" } })],
    ['write "count"', loose.scanStream({ LIMIT: 1 })],
    ['write "count"', loose.xrange("k", "-", "+", { limit: 1 })],
    ['write "nx"', loose.expire("k", "5s", { mode: "nx" })],
    ['write "policy"', loose.functionRestore(Uint8Array.of(0), { mode: "flush" })],
    ['write "score"', loose.zadd("k", [{ member: "a", Score: 1 }])],
    ["must be an object", loose.lpop("k", 0)],
    ["must be an object", loose.delex("k", false)],
    ['write "start"', loose.consume("k", { group: "g", consumer: "c", startId: "$" })],
    ['write "ttl"', loose.getex("k", { type: "EX", value: 5 })],
    ['write "gt"', loose.expire("k", "5s", { option: "GT" })],
    ["NX must be true or false", loose.set("k", "v", { nx: "false" })],
    ["REPLACE must be true or false", loose.copy("k", "l", { replace: "0" })],
    ["must be true or false", loose.consume("k", { group: "g", consumer: "c", createGroup: "false" })],
    ["the DECR that follows would not run", loose.once(Redis.incr("k"), Redis.decr("l"))],
    ["the DECR that follows would not run", loose.pipeline([Redis.incr("k")], Redis.decr("l"))],
    ["it takes no options", loose.mset({ k: "v" }, { ttl: "1 hour" })],
    ["it takes no options", loose.cached(Redis.get("k"), { ttl: "1 hour" })],
    ["NX would be lost", loose.setex("k", "1 hour", "v", "NX")],
    ["NX would be lost", loose.set("k", "v", { ttl: "5s" }, "NX")],
    ["NX would be lost", loose.set("k", "v", undefined, "NX")],
    ['one object, so "nx" would be lost', loose.set("k", "v", { ttl: "5s" }, { nx: true })],
    ['one object, so "expiresAt" would be lost', Users.set({ id: "1" }, "v", {}, { expiresAt: new Date() })],
    ["use Redis.bytes", loose.get("k", { bytes: true })],
    ["use Redis.bytes", Users.get({ id: "1" }, { bytes: true })],
    ["use Redis.bytes", loose.hgetall("k", { returnBuffers: true })],
    ["use Redis.watch", loose.transaction([Redis.get("k")], { watch: "k" })],
    ["use Redis.transaction", loose.pipeline([Redis.get("k")], { transaction: true })],
    ['"mode" must be "result"', loose.transaction([Redis.get("k")], { mode: "results" })],
    ['"nx" goes in the object of options', loose.zadd("k", { score: 1, member: "a", nx: true })],
    [
      '"xx" goes in the object of options',
      loose.geoadd("k", [
        { ...rome, member: "a" },
        { ...rome, member: "b", XX: true }
      ])
    ],
    ['"count" goes in the object of options', loose.geosearch("k", rome, { radius: 1, unit: "m", count: 1 })],
    ['"filter" goes in the object of options', loose.vsim("k", { member: "a", filter: ".a" })],
    ['"rev" goes in the object of options', loose.zrange("k", 0, 1, { limit: { offset: 0, count: 1, rev: true } })],
    ['"offset" goes inside the option "limit"', loose.sort("k", { offset: 0, count: 10 })],
    ['write "overflow"', loose.bitfield("k", { ...step, OVERFLOW: "sat" })],
    ['"overflow" goes in { op,', loose.bitfield("k", [step], { overflow: "sat" })],
    ['write "id"', loose.xadd("k", { f: "v" }, { idmp: { producer: "p", ID: "1" } })],
    ['"limit" has no effect without "maxLen" or "minId"', loose.xadd("k", { f: "v" }, { limit: 5 })],
    ['"minMatchLen" has no effect without "idx"', loose.lcs("k", "k", { minMatchLen: 2 })],
    ['"limit" has no effect without "orderBy"', loose.clusterSlotStats({ start: 0, end: 1, limit: 1 })],
    ['"expiresAt" or "ttl", not both', loose.restore("k", Uint8Array.of(0), { ttl: "1s", expiresAt: new Date() })],
    ['"radius" or "width", not both', loose.geosearch("k", rome, { radius: 1, width: 1, height: 1, unit: "m" })],
    ["those of the parameters: id", Users.scan({ where: { ID: "7" } })],
    ["those of the parameters: id", Users.scan({ where: { id: "7", userId: undefined } })],
    ["those of the parameters: id", Users.scan({ where: new Map([["id", "7"]]) })]
  ])("refuses, and says %s", ([message, operation]) =>
    Effect.map(refusal(operation), (said) => expect(said).toContain(message))
  )

  it.effect("refuses a keyword, and each option in capitals, in every command", () =>
    Effect.gen(function* () {
      for (const [name, signature] of Object.entries(commandSignatures)) {
        const { at, names } = signature!
        if (typeof at !== "number") continue
        const given = (options: unknown) => loose[name](...Array(at).fill("k"), options)
        expect(yield* refusal(given("NX")), name).toContain("must be an object")
        for (const option of names) {
          expect(yield* refusal(given({ [option.toUpperCase()]: 1 })), name).toContain(`write "${option}"`)
        }
      }
    })
  )

  it.effect("warns once of any other key, and goes on", () =>
    Effect.gen(function* () {
      yield* Redis.sadd("set", "m")
      const members = Stream.runCollect(loose.sscanStream("set", { match: "*", batch: 5, unset: undefined }))
      const twice = Effect.map(Effect.all([members, members]), (all) => expect(all).toEqual([["m"], ["m"]]))
      expect(yield* warningsOf(twice as never)).toEqual([
        expect.stringContaining('sscanStream: there is no option "batch",')
      ])
    })
  )

  it.effect("warns through the client's logger for a command, also inside a batch", () =>
    Effect.gen(function* () {
      const commands = Effect.gen(function* () {
        const { run } = yield* RedisClient.make({ url: (yield* RedisServer.make()).url })
        const copy = loose.copy("a", "b", { traceId: 1 })
        expect([yield* run(copy), yield* run(copy)]).toEqual([false, false])
        yield* run(Redis.transaction([loose.getex("a", { tenant: 1 })]))
        yield* run(loose.transaction([Redis.get("a")], { label: 1 }))
        yield* run(loose.get("a", { label: 1 }))
        expect(yield* run(loose.zadd("z", [{ member: "a", score: 1, rank: 1 }]))).toBe(1)
        expect([yield* run(loose.incr("n", 0)), yield* run(loose.incr("n", 1))]).toEqual([1, 2])
        expect(yield* run(loose.decr("n", 50))).toBe(1)
        yield* run(loose.sismember("s", "a", "b"))
        yield* run(loose.get("a", () => {}))
      })
      expect(yield* warningsOf(Effect.scoped(commands))).toEqual([
        expect.stringContaining('copy: there is no option "traceId"'),
        expect.stringContaining('getex: there is no option "tenant"'),
        expect.stringContaining('transaction: there is no option "label"'),
        expect.stringContaining('get: there is no option "label"'),
        expect.stringContaining('zadd: in { member, score } there is no option "rank"'),
        expect.stringMatching(/decr: a number .* use incrby or decrby/),
        expect.stringContaining("sismember: it takes 2 arguments, so the rest are ignored"),
        expect.stringContaining("get: it takes no callback")
      ])
    })
  )

  it.effect("warns once of a parameter that is undefined in the scan of a keyspace", () =>
    Effect.gen(function* () {
      yield* Users.set({ id: "7" }, "v")
      const found = Stream.runCollect(Users.scan({ where: { id: undefined } }))
      const twice = Effect.map(Effect.all([found, found]), (all) =>
        expect(all.flat()).toEqual([{ id: "7" }, { id: "7" }])
      )
      expect(yield* warningsOf(twice as never)).toEqual([expect.stringContaining("where.id is undefined")])
    })
  )

  it.effect("takes one object for two purposes, and an option whose partner is turned off", () =>
    Effect.gen(function* () {
      const search = { radius: 1, unit: "km", count: 1 } as const
      expect(yield* Redis.geosearch("nowhere", rome, search, search)).toEqual([])
      expect(yield* loose.xadd("log", { f: "v" }, { id: "1-0", maxLen: undefined, approximate: true })).toBe("1-0")
    })
  )

  it.effect("refuses a pattern of SORT that a star in the key prefix would spoil", () =>
    Effect.gen(function* () {
      const client = yield* RedisClient.make({ url: (yield* RedisServer.make()).url, keyPrefix: "a*:" })
      yield* client.run(Redis.rpush("list", 1))
      expect(yield* refusal(client.run(Redis.sort("list", { get: "weight:*" })))).toContain("keyPrefix that holds a *")
      expect(yield* client.run(Redis.sort("list", { by: "nosort" }))).toEqual(["1"])
    }).pipe(Effect.scoped)
  )

  it.effect("lets Effect.forEach and Array.map pass their index", () =>
    Effect.gen(function* () {
      expect(yield* Effect.forEach(["n", "n"], Redis.incr as (key: string) => Command<number>)).toEqual([1, 2])
      expect(yield* Effect.all(["none"].map(loose.hgetall) as Array<Command<unknown>>)).toEqual([{}])
      expect(yield* Effect.all(["n"].map(Redis.strlen))).toEqual([1])
    })
  )

  it.effect("takes an index in place of options, but no number that a finished run has passed", () =>
    Effect.gen(function* () {
      yield* Redis.mset({ a: "1", b: "2", c: "3" })
      const read = Effect.forEach(["a", "b", "c"], Redis.getex)
      const values = [some("1"), some("2"), some("3")]
      expectEqual(yield* Effect.all([read, read], { concurrency: 2 }), [values, values])
      expect(yield* refusal(loose.getex("a", 2))).toContain("must be an object")
      yield* Redis.xadd("indexed", { f: "v" })
      expect(yield* Effect.forEach(["indexed", "indexed"], Redis.xinfoStream)).toHaveLength(2)
    })
  )

  it.effect.each([false, null, 0, ""])("reads %j as no options", (none) =>
    Effect.gen(function* () {
      yield* Redis.set("plain", "v")
      expect(yield* loose.expire("plain", "1 hour", none)).toBe(true)
      expectEqual(yield* loose.getex("plain", none), some("v"))
      expect(loose.scan("0", none).args).toEqual(["SCAN", "0"])
    })
  )

  it.effect("takes rows of data, whatever their other members are called", () =>
    Effect.gen(function* () {
      const extras = [{ _score: 3 }, { transaction: "tx" }, { watch: true }, { ch: "general" }, { RANK: 1 }]
      const rows = extras.map((extra, at) => ({ member: `m${at}`, score: at, ...extra }))
      expect(yield* Redis.zadd("rows", rows)).toBe(5)
      const shop = { ...rome, member: "shop", ch: 3, count: 0, order: 7 }
      expect(yield* Redis.geoadd("shops", [shop])).toBe(1)
      expect(yield* Redis.geosearch("shops", shop, { radius: 1, unit: "km" })).toEqual(["shop"])
    })
  )

  it.effect("lets flatMap pass any value to a command without arguments, and logs none of it", () =>
    Effect.gen(function* () {
      const values = [{ id: 1, type: "email" }, { COUNT: 3, transaction: true }, Redis.get("k")]
      const passed = Effect.forEach(values, (value) => Effect.flatMap(Effect.succeed(value), Redis.time))
      expect(yield* warningsOf(onOwnClient(passed))).toEqual([
        "Redis: time: it takes no arguments, so the object is ignored"
      ])
    })
  )

  it.effect.each<[string, () => any]>([
    ['"limit", so it is ignored; the nearest is "count"', () => loose.scanStream({ match: "a", limit: 10 })],
    ['the nearest is "block"', () => loose.xread({ none: "0" }, { count: 1, timeout: 5000 })],
    ['"mode", so it is ignored', () => loose.expire("none", "1 hour", { gt: true, mode: "sliding" })],
    ['"expires", so it is ignored', () => loose.getex("none", { expires: false })],
    ['"prefix", so it is ignored', () => loose.scanStream({ match: "a*", prefix: "a" })],
    ['"approximate" has no effect', () => loose.xadd("loose", { f: "v" }, { approximate: true })],
    ['"count" has no effect without "full"', () => Effect.ignore(loose.xinfoStream("loose", { count: 1 }))]
  ])("goes on where the result is right, and says %s", ([message, make]) =>
    Effect.gen(function* () {
      const operation = make()
      const effect = Effect.isEffect(operation) ? operation : Stream.runDrain(operation)
      expect(yield* warningsOf(onOwnClient(effect as never))).toEqual([expect.stringContaining(message)])
    })
  )

  it.effect("reads a duration as the policy does, and a bare number as milliseconds", () =>
    Effect.gen(function* () {
      yield* Redis.set("short", "v", { ttl: "5m" })
      expectEqual(yield* Redis.pttl("short"), some(about("5 minutes")))
      expect(Redis.setex("k", 3600, "v").args).toEqual(["PSETEX", "k", 3600, "v"])
      expect(Redis.blpop("k", "infinite").args).toEqual(["BLPOP", "k", 0])
      expect(Keyspace.make("k:{id}", { ttl: "60s" }).set({ id: "1" }, "v").args).toContain(60_000)
    })
  )
})

it("throws for a misspelt option of a declaration", () => {
  expect(() => Keyspace.make("k:{id}", { TTL: "1 hour" } as never)).toThrow('write "ttl"')
  expect(() => Script.make({ source: "return 1", readonly: true } as never)).toThrow('write "readOnly"')
  expect(() => loose.with({ values: 1 })).toThrow('write "value"')
})

it("has a signature for each command that does not end in a list", () => {
  const commands = Object.entries(makeCommands(textCodecs))
  const endsInList = (make: unknown) => String(make).split("=>")[0].includes("...")
  const unchecked = commands.filter(([name, make]) => !(name in commandSignatures) && !endsInList(make))
  expect(unchecked.map(([name]) => name)).toEqual(["get", "set"])
  expect(Object.keys(commandSignatures).filter((name) => !(name in Redis))).toEqual([])
})
