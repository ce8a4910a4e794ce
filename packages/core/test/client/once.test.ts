import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option, Result, Schema } from "effect"
import { Policy, Redis, RedisClient, Script } from "redwheel"
import { Fault, RedisServer } from "redwheel/testing"
import { failure, type Rig, start, until, withRig } from "../support.ts"

const exactlyOnce = { policy: Policy.presets.exactlyOnce }
const warmUp = Redis.once(Redis.incr("warm"))
const records = ({ server }: Pick<Rig, "server">) => server.call("KEYS", "*redwheel:once:*")

/** Runs it on a connection that has a lane, and cuts that connection once the server has answered. */
const withReplyLost = ({ proxy }: Pick<Rig, "proxy">, effect, meanwhile = Effect.void) =>
  Effect.gen(function* () {
    yield* warmUp
    yield* proxy.holdReplies({ sockets: "existing" })
    const running = yield* start(effect)
    yield* proxy.awaitHeldReplies()
    yield* meanwhile
    yield* proxy.cut
    return yield* Fiber.join(running)
  })

describe.concurrent("Redis.once", () => {
  for (const protocol of [2, 3] as const) {
    it.live(
      `a retry gets the recorded reply, exactly, over RESP${protocol}`,
      withRig({ protocol, policy: { reconnect: { backoff: { cap: 5 } } } }, function* (rig) {
        const binary = Buffer.from([0, 255, 13, 10])
        yield* Redis.rpush("list", [binary, "second"])
        const retried = (command) => withReplyLost(rig, Redis.once(command))
        expect(yield* retried(Redis.incr("n"))).toBe(1)
        expect(yield* retried(Redis.lpop("nothing"))).toEqual(Option.none())
        expect(binary.equals((yield* retried(Redis.bytes.lpop("list"))).value)).toBe(true)
        expect(yield* retried(Redis.incrbyfloat("f", 0.3))).toBe(0.3)
        expect(yield* retried(Redis.raw("ZINCRBY", "z", "-inf", "m"))).toBe(protocol === 3 ? -Infinity : "-inf")
        expect(yield* retried(Redis.raw("INCRBY", "big", 2n ** 63n - 1n))).toBe(2n ** 63n - 1n)
        expect(yield* retried(Redis.raw("HINCRBY", "h", "f", -(2n ** 53n) - 1n))).toBe(-(2n ** 53n) - 1n)
        expect(yield* failure(retried(Redis.incr("list")))).toMatchObject({
          code: "WRONGTYPE",
          outcome: "Executed",
          message: expect.stringMatching(/^INCR/)
        })
        expect(yield* retried(Redis.transaction([Redis.incr("n"), Redis.get("none")]))).toEqual([2, Option.none()])
        expect(yield* Redis.lrange("list", 0, -1)).toEqual(["second"])
        expect(rig.tagged("Lost")).toHaveLength(9)
      })
    )

    it.live(
      `a script gives what it gives without once, over RESP${protocol}`,
      withRig({ protocol }, function* () {
        for (const source of [
          "return nil",
          "return {1, 2.9, -2.9, 'a', {true, false, {}}, nil, 5}",
          "return {KEYS[1], ARGV[1], #ARGV}",
          "return {1, 2, name = 'ignored'}",
          "return redis.call('SET', KEYS[1], 'v')",
          "return redis.call('GET', 'nothing') -- a comment at the end",
          "return 2^60",
          "return {double = 1.5}",
          "return {map = {a = 1}}",
          "return {set = {a = true}}",
          "redis.setresp(3) return {true, false}",
          "#!lua flags=allow-oom\nreturn 7"
        ]) {
          const script = Redis.raw("EVAL", source, 1, "k", "x", "y")
          expect(yield* Redis.once(script), source).toEqual(yield* script)
        }
        for (const source of ["return redis.error_reply('MINE no')", "redis.call('INCR', 'k')", "error('boom')"]) {
          const script = Redis.raw("EVAL", source, 0)
          const { code, outcome } = yield* failure(script)
          expect(yield* failure(Redis.once(script)), source).toMatchObject({ code, outcome })
        }
        expect(yield* failure(Redis.once(Redis.raw("EVAL", "return (", 0)))).toMatchObject({ outcome: "NotExecuted" })
      })
    )
  }

  it.live(
    "each run of one value is a write of its own",
    withRig({}, function* () {
      const increment = Redis.once(Redis.incr("n"))
      expect([yield* increment, yield* increment]).toEqual([1, 2])
      expect((yield* Redis.pipeline([increment, increment])).map((result) => result.success)).toEqual([3, 4])
    })
  )

  it.live(
    "the writes of one flush share a script call, and keep their own results",
    withRig(exactlyOnce, function* (rig) {
      yield* Redis.set("text", "v")
      yield* rig.proxy.faults.clearRecord
      const writes = [Redis.incr("n"), Redis.incr("text"), Redis.get("other"), Redis.rpush("l", "a"), Redis.incr("n")]
      const results = yield* Redis.pipeline(writes)
      expect(results.map(Result.getOrElse((error) => error.reason.code))).toEqual([1, "ERR", Option.none(), 1, 2])
      const record = yield* rig.proxy.record
      expect(record.map(({ command }) => command)).toEqual(["GET", "EVALSHA"])
      expect(record[1].args.join("").length).toBeLessThan(250)
      const again = yield* withReplyLost(rig, Redis.pipeline(writes))
      expect(again.map(Result.getOrElse((error) => error.reason.code))).toEqual([3, "ERR", Option.none(), 2, 4])
    })
  )

  it.live(
    "keys grow with the batches in flight, not with the writes",
    withRig(exactlyOnce, function* (rig) {
      yield* Effect.forEach(Array(5000).fill("n"), (key) => Redis.incr(key), { concurrency: 64 })
      expect(yield* Redis.get("n")).toEqual(Option.some("5000"))
      expect((yield* records(rig)).length).toBeLessThanOrEqual(16)
    })
  )

  it.live(
    "a write that is interrupted leaves the others of its batch alone",
    withRig(exactlyOnce, function* (rig) {
      const pair = Effect.gen(function* () {
        const [first, second] = [yield* start(Redis.incr("a")), yield* start(Redis.incr("b"))]
        yield* rig.proxy.awaitHeldReplies()
        yield* Fiber.interrupt(first)
        return yield* Fiber.join(second)
      })
      expect(yield* withReplyLost(rig, pair)).toBe(1)
    })
  )

  it.live(
    "covers scripts, alone and in a transaction",
    withRig(exactlyOnce, function* (rig) {
      const add = Script.make({
        source: "return redis.call('INCRBY', KEYS[1], ARGV[1])",
        keys: [Schema.String],
        args: [Schema.Int],
        result: Schema.Int
      })
      expect(yield* withReplyLost(rig, add({ keys: ["n"], args: [2] }))).toBe(2)
      const both = Redis.transaction([
        add({ keys: ["n"], args: [3] }),
        Redis.incr("n"),
        Redis.raw("EVAL", "return 9", 0)
      ])
      expect(yield* withReplyLost(rig, both)).toEqual([5, 6, 9])
    })
  )

  it.live(
    "a script gives what it would plainly, JSON nulls too, or says that it nests too deeply",
    withRig({}, function* () {
      const script = (source) => Redis.raw("EVAL", source, 0)
      const nested = (depth, value) => `return ${"{".repeat(depth)}${value}${"}".repeat(depth)}`
      for (const source of [
        "return cjson.null",
        `return cjson.decode('[7,null,[null],8]')`,
        nested(14, "cjson.null"),
        nested(15, 1),
        "#!lua flags=allow-oom,allow-stale\nreturn 1"
      ]) {
        expect(yield* Redis.once(script(source))).toEqual(yield* script(source))
      }
      expect((yield* failure(Redis.once(script(nested(16, 1))))).message).toContain("nested too deeply")
      for (const shebang of ["#!js", "#!lua flags=no-write", "#!lua flags=no-writes"]) {
        expect((yield* failure(Redis.once(script(`${shebang}\nreturn 1`)))).tag).toBe("InvalidArgument")
      }
    })
  )

  it.live(
    "a blocking pop loses no element when its reply is cut",
    withRig(exactlyOnce, function* ({ proxy, server }) {
      const pops = [
        [
          ["BLPOP", "q", 0],
          ["RPUSH", "q", "a", "b"],
          ["q", "a"]
        ],
        [
          ["BRPOP", "none", "r", 0],
          ["RPUSH", "r", "a", "b"],
          ["r", "b"]
        ],
        [["BLMOVE", "s", "done", "LEFT", "RIGHT", 0], ["RPUSH", "s", "a", "b"], "a"],
        [
          ["BZPOPMIN", "z", 0],
          ["ZADD", "z", 1, "a", 2, "b"],
          ["z", "a", 1]
        ]
      ]
      for (const [pop, push, expected] of pops) {
        yield* warmUp
        yield* proxy.faults.clearRecord
        const popping = yield* start(Redis.raw(pop))
        yield* until(Effect.map(proxy.record, (all) => all.some(({ command }) => /^(BLMOVE|EXISTS)$/.test(command))))
        yield* proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" }))
        yield* server.call(...push)
        expect(yield* Fiber.join(popping)).toEqual(expected)
        expect(yield* server.call(push[0] === "ZADD" ? "ZCARD" : "LLEN", push[1])).toBe(1)
      }
      expect(yield* Redis.raw("BLPOP", "none", 0.05)).toBe(null)
    })
  )

  it.live(
    "an original that arrives after its retry does nothing, even when its record has expired",
    withRig({ policy: { reconnect: { fence: false } } }, function* (rig) {
      for (const [round, lapse] of [false, true].entries()) {
        yield* warmUp
        yield* rig.server.call("CONFIG", "RESETSTAT")
        yield* rig.proxy.holdRequests({ sockets: "existing" })
        expect(yield* Redis.once(Redis.incr("n"))).toBe(round + 1)
        if (lapse) yield* rig.server.call("DEL", ...(yield* records(rig)))
        yield* rig.proxy.releaseRequests
        yield* until(Effect.map(rig.server.call("INFO", "commandstats"), (stats) => stats.includes("cmdstat_evalsha:")))
        expect(yield* Redis.get("n")).toEqual(Option.some(String(round + 1)))
      }
    })
  )

  it.live(
    "a write whose record may have been evicted fails as Unknown, and does not run again",
    withRig({}, function* (rig) {
      const evict = Effect.flatMap(records(rig), (keys) => rig.server.call("DEL", ...keys))
      const error = yield* withReplyLost(rig, failure(Redis.once(Redis.incr("n"))), evict)
      expect(error).toMatchObject({ outcome: "Unknown", message: expect.stringContaining("record is gone") })
      expect(yield* Redis.get("n")).toEqual(Option.some("1"))
    })
  )

  it.live(
    "a record that went while no write depended on it is replaced",
    withRig({}, function* ({ server }) {
      yield* warmUp
      yield* server.call("FLUSHALL")
      yield* server.call("SCRIPT", "FLUSH")
      expect(yield* Redis.once(Redis.incr("n"))).toBe(1)
    })
  )

  it.live(
    "a script that answers with an error is not run again, whatever resend allows",
    withRig({ policy: { retry: { resend: "all", alsoOn: { codes: ["ERR"] } } } }, function* () {
      const source = "redis.call('INCR', KEYS[1]) return redis.error_reply('ERR after a write')"
      expect((yield* failure(Redis.once(Redis.eval(source, { keys: ["n"] })))).outcome).toBe("Executed")
      expect(yield* Redis.get("n")).toEqual(Option.some("1"))
    })
  )

  it.live(
    "writes that time out and are then refused are all sent again, in their order",
    withRig(
      { policy: { timeout: { attempt: 100 }, retry: { once: true, maxAttempts: 100 }, health: { silence: "off" } } },
      function* (rig) {
        const { proxy, server, tagged } = rig
        yield* Redis.pipeline([1, 2, 3].map((n) => Redis.transaction([Redis.incr(`warm${n}`)])))
        yield* proxy.holdRequests({ sockets: "existing" })
        const writes = yield* Effect.forEach([1, 2], (n) => start(Redis.transaction([Redis.rpush("l", n)])))
        yield* until(Effect.sync(() => tagged("Retried").length >= 2))
        yield* Effect.andThen(server.call("REPLICAOF", server.host, server.port), proxy.releaseRequests)
        yield* until(Effect.map(rig.node, ({ state }) => state === "refusing"))
        yield* server.call("REPLICAOF", "NO", "ONE")
        expect(yield* Fiber.joinAll(writes)).toEqual([[1], [2]])
      }
    )
  )

  it.live(
    "behind a proxy, a write to keys that may be on several servers is not put into one script",
    withRig({ minimalHandshake: true, policy: { retry: { once: true } } }, function* ({ sent }) {
      expect((yield* failure(Redis.once(Redis.del("a", "b")))).message).toContain("one hash tag")
      yield* Redis.mset({ a: "1", b: "1" })
      expect(yield* Redis.transaction([Redis.incr("a"), Redis.incr("b")])).toEqual([2, 2])
      expect(yield* sent("EVAL")).toEqual([])
      expect(yield* Redis.once(Redis.del("{a}1", "{a}2"))).toBe(0)
    })
  )

  it.live(
    "a write that is lost time after time is sent for maxAttempts",
    withRig({ policy: { retry: { maxAttempts: 3 } } }, function* ({ proxy, server }) {
      yield* Redis.once(Redis.incr("warm"))
      yield* proxy.faults.inject(Fault.dropRequest({ key: "n", times: 5 }))
      expect(yield* failure(Redis.once(Redis.incr("n")))).toMatchObject({ tag: "ConnectionLost", attempts: 3 })
      expect(yield* proxy.faults.strikes).toHaveLength(3)
      expect(yield* server.call("GET", "n")).toBe(null)
    })
  )

  it.live(
    "a record that cannot be opened is tried for maxAttempts",
    withRig({ policy: { retry: { maxAttempts: 3, alsoOn: { codes: ["ERR"] } } } }, function* ({ proxy }) {
      yield* proxy.faults.inject(Fault.error("ERR out of luck", { command: "EVAL", times: 5 }))
      expect(yield* failure(Redis.once(Redis.incr("n")))).toMatchObject({ code: "ERR", outcome: "NotExecuted" })
      expect(yield* proxy.faults.strikes).toHaveLength(3)
    })
  )

  it.live(
    "a question about eviction that is lost with the batch changes nothing",
    withRig({}, function* ({ proxy }) {
      const successor = yield* RedisServer.make()
      yield* Redis.once(Redis.incr("warm"))
      yield* proxy.faults.clearRecord
      yield* proxy.holdReplies()
      // The second needs a record of its own, and asks about eviction as it opens one.
      const transactions = ["a", "b"].map((key) => Redis.once(Redis.transaction([Redis.incr(key)])))
      const writes = yield* Effect.forEach(transactions, start)
      yield* proxy.awaitRequest({ command: "INFO" })
      yield* proxy.retarget(successor)
      yield* proxy.cut
      yield* proxy.heal
      expect(yield* Fiber.joinAll(writes)).toEqual([[1], [1]])
    })
  )

  for (const [config, outcome] of [
    [[], 1],
    [["maxmemory 100mb", "maxmemory-policy volatile-ttl"], "Unknown"]
  ]) {
    it.live(
      `another server that lacks the record ${outcome === 1 ? "runs the write" : "proves nothing if it evicts"}`,
      withRig({}, function* (rig) {
        const successor = yield* RedisServer.make({ config })
        const write = Effect.catch(Redis.once(Redis.incr("n")), (error) => Effect.succeed(error.outcome))
        expect(yield* withReplyLost(rig, write, rig.proxy.retarget(successor))).toBe(outcome)
      })
    )
  }

  it.live(
    "a promoted replica that got the record and its removal proves nothing",
    withRig({ replicas: 1 }, function* (rig) {
      const [replica] = rig.replicas
      const failOver = Effect.gen(function* () {
        yield* rig.server.call("DEL", ...(yield* records(rig)))
        yield* rig.server.call("SET", "last", 1)
        yield* until(Effect.map(replica.call("GET", "last"), (value) => value === "1"))
        yield* replica.call("REPLICAOF", "NO", "ONE")
        yield* rig.proxy.retarget(replica)
      })
      expect((yield* withReplyLost(rig, failure(Redis.once(Redis.incr("n"))), failOver)).outcome).toBe("Unknown")
      expect(yield* replica.call("GET", "n")).toBe("1")
    })
  )

  it.live(
    "the record keeps its format, lies in the key's slot, and outlives the deadline",
    withRig({ keyPrefix: "app:", anyMode: true, server: { config: ["cluster-enabled yes"] } }, function* ({ server }) {
      yield* server.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
      yield* Redis.once(Redis.incr("odd}key{")).pipe(Policy.override({ timeout: { total: "2 minutes" } }))
      const [record] = yield* server.call("KEYS", "app:redwheel:once:*")
      const hex =
        "return (redis.call('GET', KEYS[1]):gsub('[^%w:=]', function(c) return ('<%x>'):format(c:byte()) end))"
      expect(yield* server.call("EVAL", hex, 1, record)).toMatch(/^2:\d+:=<91><1>$/)
      expect(yield* server.call("CLUSTER", "KEYSLOT", record)).toBe(
        yield* server.call("CLUSTER", "KEYSLOT", "app:odd}key{")
      )
      expect(yield* server.call("PTTL", record)).toBeGreaterThan(120_000)
      // This server, as a sharding proxy does, takes the keys of one slot at a time.
      const spread = yield* Redis.pipeline(["a", "b", "c", "a"].map((key) => Redis.once(Redis.incr(key))))
      expect(spread.map((result) => result.success)).toEqual([1, 1, 1, 2])
    })
  )

  it.live(
    "leaves alone the records of the first format",
    withRig({}, function* (rig) {
      const old = "redwheel:once:{3560}:AAAAAAAAAAAAAAAA:0"
      yield* rig.server.call("SET", old, ":1\r\n", "PX", 30_000)
      expect(yield* withReplyLost(rig, Redis.once(Redis.incr("n")))).toBe(1)
      expect(yield* rig.server.call("GET", old)).toBe(":1\r\n")
    })
  )

  it.live(
    "needs no more rights than its keys, EVAL, EVALSHA, GET and SET, and names them when they are missing",
    withRig({}, function* (rig) {
      const rights = ["on", ">pw", "-@all", "+eval", "+evalsha", "+get", "+set", "+incr", "~n", "~warm"]
      yield* rig.server.call("ACL", "SETUSER", "app", ...rights)
      const client = yield* RedisClient.make({ url: rig.proxy.url, username: "app", password: "pw" })
      const use = Effect.provideService(RedisClient, client)
      expect(yield* use(failure(warmUp))).toMatchObject({
        code: "NOPERM",
        outcome: "NotExecuted",
        message: expect.stringContaining("~redwheel:once:*")
      })
      yield* rig.server.call("ACL", "SETUSER", "app", "~redwheel:once:*")
      expect(yield* use(withReplyLost(rig, Redis.once(Redis.incr("n"))))).toBe(1)
      const mixed = yield* use(Redis.pipeline([Redis.incr("n"), Redis.incr("secret"), Redis.decr("n")].map(Redis.once)))
      expect(mixed.map(Result.getOrElse(({ reason, outcome }) => `${reason.code} ${outcome}`))).toEqual([
        2,
        "NOPERM NotExecuted",
        "NOPERM NotExecuted"
      ])
    })
  )

  const uncovered = [
    Redis.raw("EVALSHA", "0".repeat(40), 0),
    Redis.raw("XREADGROUP", "GROUP", "g", "c", "BLOCK", 1, "STREAMS", "s", ">"),
    Redis.raw("BITFIELD", "b", "INCRBY", "i64", 0, 1),
    Redis.raw("FLUSHALL"),
    Redis.raw("INCR"),
    Redis.rpush("l", Array(9000).fill("x")),
    Redis.transaction([Redis.incr("n"), Redis.raw("FCALL", "f", 0)])
  ]

  it.live(
    "what it cannot record is refused before anything is sent",
    withRig({}, function* ({ proxy }) {
      yield* proxy.faults.clearRecord
      for (const command of uncovered) {
        expect(yield* failure(Redis.once(command))).toMatchObject({ tag: "InvalidArgument", outcome: "NotExecuted" })
      }
      expect(yield* proxy.record).toEqual([])
    })
  )

  it.live(
    "the policy sends plainly what it cannot cover, and what a full server would otherwise refuse",
    withRig(exactlyOnce, function* ({ sent, server }) {
      yield* Effect.forEach(uncovered, Effect.result)
      expect(yield* sent("EVAL")).toEqual([])
      expect(yield* Redis.llen("l")).toBe(9000)
      yield* server.call("CONFIG", "SET", "maxmemory", 1)
      expect(yield* Redis.lpop("l")).toEqual(Option.some("x"))
      expect(yield* Redis.raw("BLPOP", "l", 1)).toEqual(["l", "x"])
      expect(yield* Redis.raw("BLPOP", "empty", 0.05)).toBe(null)
      expect(yield* failure(Redis.incr("m"))).toMatchObject({ code: "OOM", outcome: "NotExecuted" })
    })
  )

  it.live(
    "on a replica it records nothing and waits for a primary",
    withRig({}, function* ({ server, node }) {
      for (const expected of [1, 2]) {
        yield* server.call("REPLICAOF", server.host, server.port)
        const write = yield* start(Redis.once(Redis.incr("n")))
        yield* until(Effect.map(node, ({ state }) => state === "refusing"))
        yield* server.call("REPLICAOF", "NO", "ONE")
        expect(yield* Fiber.join(write)).toBe(expected)
      }
    })
  )

  it.live(
    "is retried even where nothing else is",
    withRig({ policy: { retry: { resend: "none" } } }, function* (rig) {
      expect(yield* withReplyLost(rig, Redis.once(Redis.incr("n")))).toBe(1)
    })
  )
})
