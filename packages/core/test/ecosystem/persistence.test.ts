import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Option, Queue, Scope } from "effect"
import { KeyValueStore, RateLimiter, Redis as Store } from "effect/persistence"
import { Redis, RedisPersistence } from "redwheel"
import { Fault } from "redwheel/testing"
import { failure, start, until, withRig } from "../support.ts"
import { runStoresAcross, stores } from "./stores.ts"

const service = Effect.provide(Store.Redis, RedisPersistence.layer)
const causeOf = (effect) => failure(Effect.mapError(effect, (error) => error.cause))
const lua = (source: string, numberOfKeys = 0) => Store.script((...args) => args, { lua: source, numberOfKeys })

describe.concurrent("Effect's stores", () => {
  for (const options of [{ protocol: 2 }, { protocol: 3 }, { keyPrefix: "app*:" }] as const) {
    it.live(
      `keep their state while the server forgets its scripts, with ${JSON.stringify(options)}`,
      withRig(options, function* ({ server, sent }) {
        yield* runStoresAcross(server.call("SCRIPT", "FLUSH"))
        expect(yield* sent("SCRIPT LOAD")).toEqual([])
        const keys = yield* server.call("KEYS", "*")
        expect(keys.length).toBeGreaterThan(5)
        expect(keys.filter((key) => !key.startsWith(options.keyPrefix ?? ""))).toEqual([])
      })
    )
  }

  it.live(
    "a script whose reply is lost is not run twice",
    withRig({}, function* ({ proxy }) {
      const limiter = yield* Effect.provide(RateLimiter.RateLimiter, stores)
      const consume = limiter.consume({ key: "k", limit: 10, window: "1 hour" })
      yield* consume
      yield* proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" }))
      expect((yield* Effect.flip(consume)).reason.cause).toMatchObject({ outcome: "Unknown", attempts: 1 })
      expect((yield* consume).remaining).toBe(7)
    })
  )
})

describe.concurrent("the Redis service of effect/persistence", () => {
  for (const protocol of [2, 3] as const) {
    it.live(
      `gives strings, numbers and arrays over RESP${protocol}`,
      withRig({ protocol }, function* () {
        const redis = yield* service
        expect(yield* redis.send("hset", "h", "f", "v")).toBe(1)
        expect(yield* redis.send("hgetall", "h")).toEqual(["f", "v"])
        expect(yield* redis.send("mget", "none")).toEqual([null])
        expect(yield* redis.send("INCRBY", "big", "9223372036854775807")).toBe("9223372036854775807")
        expect(yield* redis.eval(lua("redis.setresp(3) return {true, {false}}"))()).toEqual([1, [0]])
        expect(yield* redis.send("ZINCRBY", "z", "1.5", "m")).toBe(protocol === 3 ? 1.5 : "1.5")
        expect(yield* redis.eval(lua("return ARGV"))(1, undefined)).toEqual(["1", "undefined"])
      })
    )
  }

  it.live(
    "fails with Effect's error around ours, and keeps state off the shared connection",
    withRig({}, function* () {
      const redis = yield* service
      const error = yield* Effect.flip(redis.send("EVALSHA", "0".repeat(40), "0"))
      expect(error).toBeInstanceOf(Store.RedisError)
      expect(String(error.cause)).toContain("NOSCRIPT")
      expect((yield* causeOf(redis.send("select", "1"))).tag).toBe("InvalidArgument")
    })
  )

  it.live(
    "a subscription is live at once, comes back after a cut, and ends with its scope",
    withRig({}, function* ({ server, proxy }) {
      const redis = yield* service
      const scope = yield* Scope.make()
      const queue = yield* Scope.provide(redis.subscribe("news"), scope)
      yield* server.call("PUBLISH", "news", "one")
      expect(yield* Queue.take(queue)).toEqual({ channel: "news", message: "one" })
      yield* proxy.cut
      yield* proxy.awaitRequest({ command: "SUBSCRIBE", count: 2 })
      yield* until(Effect.map(server.call("PUBLISH", "news", "two"), (count) => count > 0))
      expect((yield* Queue.take(queue)).message).toBe("two")
      yield* Scope.close(scope, Exit.void)
      yield* until(Effect.map(server.call("PUBLISH", "news", "three"), (count) => count === 0))
    })
  )

  it.live(
    "a refused subscription fails its queue",
    withRig({}, function* ({ server }) {
      yield* server.call("ACL", "SETUSER", "default", "resetchannels")
      const queue = yield* (yield* service).subscribe("news")
      expect((yield* causeOf(Queue.take(queue))).code).toBe("NOPERM")
    })
  )
})

describe.concurrent("a reserved connection", () => {
  const reserved = (use) =>
    Effect.scoped(
      Effect.flatMap(
        Effect.flatMap(service, (redis) => redis.reserve),
        use
      )
    )
  const inTurn = (...commands: Array<string>) =>
    reserved(({ send }) => Effect.forEach(commands, (command) => send(...command.split(" "))))

  it.live(
    "blocks without holding others up, and is closed when interrupted",
    withRig({ policy: { pool: { maxTotal: 1, maxWait: 50 } } }, function* ({ server }) {
      const blocked = (count: number) =>
        until(Effect.map(server.call("INFO", "clients"), (info) => info.includes(`blocked_clients:${count}`)))
      const popping = yield* start(inTurn("BLPOP q 0"))
      yield* blocked(1)
      expect((yield* causeOf(inTurn())).tag).toBe("PoolExhausted")
      yield* Redis.rpush("q", "a")
      expect(yield* Fiber.join(popping)).toEqual([["q", "a"]])
      const abandoned = yield* start(inTurn("BLPOP q 0"))
      yield* blocked(1)
      yield* Fiber.interrupt(abandoned)
      yield* blocked(0)
    })
  )

  it.live(
    "goes back to the pool only as it came",
    withRig({ keyPrefix: "app:" }, function* ({ server, node }) {
      const idleAfter = (...commands) =>
        Effect.andThen(
          Effect.exit(inTurn(...commands)),
          Effect.map(node, ({ pool }) => pool.idle)
        )
      expect(yield* idleAfter("WATCH k", "MULTI", "INCR k", "EXEC")).toBe(1)
      expect(yield* server.call("GET", "app:k")).toBe("1")
      for (const command of ["SELECT 1", "MULTI", "WATCH k", "CLIENT SETNAME mine", "LPOP k"]) {
        expect([command, yield* idleAfter(command)]).toEqual([command, 0])
      }
      expect(yield* inTurn("GET k", "CLIENT GETNAME")).toEqual(["1", null])
      expect((yield* causeOf(inTurn("SUBSCRIBE news"))).tag).toBe("InvalidArgument")
    })
  )

  it.live(
    "keeps the order of commands that do not wait for each other, a new script among them",
    withRig({}, function* () {
      const increment = lua("return redis.call('INCR', KEYS[1])", 1)
      const replies = yield* reserved((connection) =>
        Effect.all([connection.send("MULTI"), connection.eval(increment)("n"), connection.send("EXEC")], {
          concurrency: "unbounded"
        })
      )
      expect(replies).toEqual(["OK", "QUEUED", [1]])
    })
  )

  it.live(
    "waits for the server at first, but is never replaced once it holds state",
    withRig({}, function* ({ proxy, server }) {
      yield* proxy.faults.inject(Fault.refuse({ sockets: "new", times: 2 }))
      const connection = yield* (yield* service).reserve
      yield* connection.send("WATCH", "k")
      yield* proxy.cut
      for (const command of [["MULTI"], ["SET", "k", "v"], ["EXEC"]]) {
        expect((yield* causeOf(connection.send(...command))).tag).toBe("ConnectionLost")
      }
      expect(yield* server.call("EXISTS", "k")).toBe(0)
    })
  )

  it.live(
    "takes no command after its scope",
    withRig({}, function* () {
      const connection = yield* reserved(Effect.succeed)
      expect(yield* causeOf(connection.send("PING"))).toMatchObject({ tag: "Closed", outcome: "NotExecuted" })
    })
  )
})

describe.concurrent("the KeyValueStore", () => {
  const storeIn = (namespace?: string) =>
    Layer.build(RedisPersistence.layerKeyValueStore({ namespace })).pipe(
      Effect.flatMap((context) => Effect.provide(KeyValueStore.KeyValueStore, context))
    )

  it.live(
    "sees and clears its own namespace alone, without KEYS",
    withRig({}, function* ({ sent }) {
      const [store, neighbour] = [yield* storeIn("a*"), yield* storeIn("ab")]
      yield* Redis.mset(Array.from({ length: 2500 }, (_, index) => [`kv:a*:n${index}`, "v"]))
      yield* Effect.all([Redis.set("other", "v"), neighbour.set("k", "v"), store.set("n*", "v"), store.set("", "v")])
      expect(yield* store.size).toBe(2502)
      yield* store.clearPrefix("n*")
      expect([yield* store.size, yield* store.has("n*"), yield* store.has("")]).toEqual([2501, false, true])
      yield* store.clear
      expect([yield* store.isEmpty, yield* neighbour.isEmpty, yield* Redis.dbsize()]).toEqual([true, false, 2])
      expect(yield* sent("KEYS")).toEqual([])
      for (const namespace of ["", "a:b"]) expect((yield* failure(storeIn(namespace))).tag).toBe("InvalidConfig")
    })
  )

  it.live(
    "keeps bytes intact, also through a modify that changes them in place",
    withRig({}, function* () {
      const store = yield* storeIn()
      const bytes = Uint8Array.from({ length: 256 }, (_, index) => index)
      yield* store.set("k", bytes)
      yield* store.modifyUint8Array("k", (old) => old.reverse())
      expect([...(yield* store.getUint8Array("k"))]).toEqual([...bytes].toReversed())
      yield* store.remove("k")
      expect([yield* store.get("k"), yield* store.modify("k", () => "new"), yield* store.has("k")]).toEqual([
        undefined,
        undefined,
        false
      ])
    })
  )

  it.live(
    "gives bytes that are not text as Base64, as Effect's own store does, and stores them as they are",
    withRig({}, function* () {
      const bytes = Uint8Array.of(0x00, 0x2a, 0xff, 0x80)
      const inMemory = yield* Effect.provide(KeyValueStore.KeyValueStore, KeyValueStore.layerMemory)
      for (const store of [yield* storeIn(), inMemory]) {
        yield* Effect.all([store.set("read", bytes), store.set("changed", bytes), store.set("text", "\ufeffé\ufffd")])
        expect([yield* store.get("read"), yield* store.get("text")]).toEqual(["ACr/gA==", "\ufeffé\ufffd"])
        expect(yield* store.modify("changed", (old) => `${old}!`)).toBe("ACr/gA==!")
      }
      expect([...Option.getOrThrow(yield* Redis.bytes.get("kv:default:read"))]).toEqual([...bytes])
    })
  )

  it.live(
    "loses no concurrent modify, and repeats none after a lost reply",
    withRig({}, function* ({ proxy }) {
      const rivals = yield* Effect.all([storeIn(), storeIn(), storeIn()])
      const increment = (store) => store.modify("n", (value) => String(Number(value) + 1))
      yield* rivals[0].set("n", "0")
      const all = Array.from({ length: 60 }, (_, index) => increment(rivals[index % 3]))
      expect(new Set(yield* Effect.all(all, { concurrency: "unbounded" })).size).toBe(60)
      yield* proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" }))
      expect(yield* Effect.flip(increment(rivals[0]))).toMatchObject({
        _tag: "KeyValueStoreError",
        method: "modify",
        cause: { outcome: "Unknown" }
      })
      expect(yield* rivals[0].get("n")).toBe("61")
    })
  )
})
