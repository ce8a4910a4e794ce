import { describe, expect, it } from "@effect/vitest"
import { Cause, Clock, Deferred, Effect, Exit, Fiber, Scope } from "effect"
import { Lock, Policy, Redis, RedisClient } from "redwheel"
import { Fault } from "redwheel/testing"
import { start, until, withRig } from "../support.ts"
import { contender, holder, inMemory, isFree, logOf, on } from "./support.ts"

const scripts = { command: "EVALSHA" }
const holding = (contenders) => contenders.map((each) => each.holds())

describe("waiting", () => {
  it.effect(
    "waiters get the lock in the order in which they came, each woken with no time passing",
    inMemory(function* ({ server, pass }) {
      const all = []
      for (let index = 0; index < 4; index++) {
        all.push(yield* on(yield* server.client())(contender("job")))
        yield* pass(10)
      }
      for (const [turn, each] of all.entries()) {
        expect(holding(all)).toEqual(all.map((_, index) => index === turn))
        yield* each.release
        yield* server.settle
      }
    })
  )

  it.effect(
    "a release wakes only the next waiter, and a newcomer cannot take its turn",
    inMemory(function* ({ server, faults, sent }) {
      const first = yield* holder("job")
      for (let index = 0; index < 5; index++) yield* on(yield* server.client())(contender("job"))
      yield* server.settle
      yield* faults.clearRecord
      yield* first.release
      yield* server.settle
      expect((yield* sent("EVALSHA")).map(({ args }) => args.at(-4))).toEqual(["release", "wait"])

      const other = yield* holder("other")
      yield* on(yield* server.client())(contender("other"))
      yield* server.settle
      yield* faults.inject(Fault.error("NOPERM no channels", { command: "PUBLISH" }))
      yield* other.release
      expect(yield* isFree("other")).toBe(false)
    })
  )

  it.effect(
    "two hundred waiters of one client ask once a second between them, and are served in order",
    inMemory(function* ({ server, faults, pass, sent }) {
      const first = yield* holder("job")
      const order = []
      const indexes = Array.from({ length: 200 }, (_, index) => index)
      const waiters = yield* Effect.forEach(indexes, (index) =>
        start(Lock.withLock("job")(Effect.sync(() => order.push(index))))
      )
      yield* server.settle
      yield* faults.clearRecord
      yield* pass(5000)
      expect(yield* sent("EVALSHA")).toHaveLength(5)
      yield* first.release
      yield* Fiber.joinAll(waiters)
      expect(order).toEqual(indexes)
    })
  )

  it.effect(
    "a waiter times out, or tries once, and leaves no place in the queue",
    inMemory(function* ({ pass }) {
      const first = yield* holder("job")
      expect(yield* isFree("job")).toBe(false)
      const { fiber } = yield* contender("job", { timeout: "2500 millis" })
      yield* pass(2400)
      expect(fiber.pollUnsafe()).toBeUndefined()
      yield* pass(100)
      expect(yield* Effect.flip(Fiber.join(fiber))).toMatchObject({ _tag: "LockTimeout", lock: "job" })
      yield* first.release
      expect(yield* isFree("job")).toBe(true)
    })
  )

  it.effect(
    "a dead holder is replaced when its lease ends, and a dead waiter loses its place",
    inMemory(function* ({ server, faults, pass }) {
      yield* holder("job", { lease: "4500 millis" })
      yield* contender("job")
      yield* server.settle
      yield* faults.inject(Fault.silence({ sockets: "existing" }))
      const survivor = yield* server.client()
      yield* faults.inject(Fault.refuse({ sockets: "new" }))
      const next = yield* on(survivor)(contender("job"))
      yield* pass(4400)
      expect(next.holds()).toBe(false)
      yield* pass(100)
      expect(next.holds()).toBe(true)
      yield* faults.clear
      yield* start(pass(10_000))
    })
  )

  it.effect(
    "a waiter outlasts an outage that is longer than the policy's timeouts",
    inMemory(
      function* ({ faults, pass }) {
        const first = yield* holder("job")
        const next = yield* contender("job")
        yield* pass(0)
        yield* faults.inject(Fault.refuse({ during: "10 seconds" }))
        yield* pass(12_000, 250)
        expect(holding([first, next])).toEqual([true, false])
        yield* first.release
        expect(yield* next.token).toBeGreaterThan(1)
      },
      { policy: { timeout: { total: "1 second" } } }
    )
  )
})

describe("permits", () => {
  it.effect(
    "that come free together go to those who waited, in order, and not to newcomers",
    inMemory(function* ({ server }) {
      const some = (count) => Effect.replicateEffect(contender("pool", { permits: 3 }), count)
      const first = yield* Effect.tap(some(3), server.settle)
      const waiters = yield* Effect.tap(some(5), server.settle)
      yield* Effect.forEach(first, ({ release }) => start(release))
      const newcomers = yield* Effect.tap(some(3), server.settle)
      expect(holding([...waiters, ...newcomers])).toEqual([true, true, true, false, false, false, false, false])
    })
  )

  it.effect(
    "so many hold it at once, and nobody shares it with more than it allows",
    inMemory(function* ({ server }) {
      const three = [yield* holder("pool", { permits: 3 }), yield* holder("pool", { permits: 3 })]
      expect(yield* Effect.forEach([1, 2, 3, 9], (permits) => isFree("pool", { permits }))).toEqual([
        false,
        false,
        true,
        true
      ])
      three.push(yield* holder("pool", { permits: 9 }))
      expect(yield* isFree("pool", { permits: 9 })).toBe(false)

      const alone = yield* contender("pool")
      yield* server.settle
      const later = [
        yield* on(yield* server.client())(contender("pool", { permits: 3 })),
        yield* contender("pool", { permits: 3 })
      ]
      for (const each of three) {
        yield* server.settle
        expect(holding([alone, ...later])).toEqual([false, false, false])
        yield* each.release
      }
      yield* server.settle
      expect(holding([alone, ...later])).toEqual([true, false, false])
      yield* alone.release
      yield* server.settle
      expect(holding(later)).toEqual([true, true])
    })
  )
})

describe("the lease", () => {
  it.effect(
    "renews itself, and by default rides out an outage of 40 seconds",
    inMemory(function* ({ faults, pass }) {
      const first = yield* holder("job")
      yield* pass(131_000, 1000)
      yield* faults.inject(Fault.refuse({ during: "40 seconds" }))
      yield* pass(120_000, 500)
      expect([first.holds(), yield* isFree("job")]).toEqual([true, false])
    })
  )

  it.effect(
    "is counted from before the request, and its holder is stopped while the server still keeps others out",
    inMemory(function* ({ server, faults, pass }) {
      yield* isFree("job")
      yield* faults.inject(Fault.delay("300 millis", scripts))
      const stoppedAt = yield* Deferred.make()
      const work = Effect.onInterrupt(Effect.never, () => Deferred.complete(stoppedAt, Clock.currentTimeMillis))
      const fiber = yield* start(Effect.flip(Lock.withLock("job", { lease: "2 seconds" })(work)))
      yield* pass(300)
      yield* faults.inject(Fault.silence())
      yield* pass(1900)
      expect(yield* Deferred.await(stoppedAt)).toBe(1800)
      expect(yield* Fiber.join(fiber)).toMatchObject({ _tag: "LockLost", lock: "job", reason: "Unrenewed" })
      expect(yield* server.call("HVALS", "redwheel:lock:job")).toContain("2000 1 2")
      yield* faults.clear
      yield* start(pass(10_000))
    })
  )

  it.effect(
    "is asked for again when the grant was held up for longer than it lasts",
    inMemory(function* ({ faults, pass }) {
      yield* faults.inject(Fault.refuse({ during: "3 seconds" }))
      yield* pass(0)
      const first = yield* contender("job", { lease: "1 second" })
      yield* pass(8000)
      expect(first.holds()).toBe(true)
    })
  )

  it.effect(
    "fails as lost when it is too short for the round trip",
    inMemory(function* ({ faults, pass }) {
      yield* isFree("job")
      yield* faults.inject(Fault.delay("100 millis", { ...scripts, times: 3 }))
      const first = yield* contender("job", { lease: "150 millis" })
      yield* pass(400)
      expect(yield* Effect.flip(first.token)).toMatchObject({ _tag: "LockLost" })
      expect(yield* isFree("job")).toBe(true)
    })
  )

  it.effect(
    "acquire interrupts its fiber, which ends with LockLost",
    inMemory(function* ({ server, pass }) {
      const fiber = yield* start(Effect.scoped(Effect.andThen(Lock.acquire("job"), Effect.never)))
      yield* server.settle
      yield* server.call("FLUSHALL")
      yield* pass(12_000, 1000)
      expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
      const caught = Effect.catchTag(Fiber.join(fiber), "LockLost", (error) => Effect.succeed(error.reason))
      expect(yield* caught).toBe("Gone")
    })
  )

  it.effect(
    "acquire logs the loss, which an interruption that passes a handler would hide",
    inMemory(function* ({ server, pass }) {
      const holding = Effect.scoped(Effect.andThen(Lock.acquire("job"), Effect.never))
      const losing = Effect.gen(function* () {
        const fiber = yield* start(Effect.mapError(holding, String))
        yield* server.settle
        yield* server.call("FLUSHALL")
        yield* pass(12_000, 1000)
        expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
      })
      expect(yield* logOf(losing)).toEqual([expect.stringContaining('the lock "job" is lost')])
    })
  )

  it.effect(
    "acquire closes the scope of a fiber that has ended",
    inMemory(function* ({ server, pass }) {
      const leading = Effect.andThen(Lock.acquire("leader"), Effect.forkScoped(Effect.never))
      const work = yield* Fiber.join(yield* start(Scope.provide(leading, yield* Scope.make())))
      yield* pass(20_000, 1000)
      expect(work.pollUnsafe()).toBeUndefined()
      yield* server.call("FLUSHALL")
      yield* pass(12_000, 1000)
      expect(Exit.hasInterrupts(yield* Fiber.await(work))).toBe(true)
    })
  )

  it.effect(
    "acquire warns when it runs in a fiber of its own",
    inMemory(function* () {
      expect(yield* logOf(Lock.acquire("one", { timeout: "1s" }))).toEqual([])
      const messages = yield* logOf(Effect.andThen(Effect.timeout(Lock.acquire("two"), 1000), Effect.yieldNow))
      expect(messages).toEqual([expect.stringContaining("Use the option timeout")])
    })
  )

  it.live(
    "is renewed, and released, on a server that is full",
    withRig({}, function* ({ server }) {
      const first = yield* holder("job", { lease: "2 seconds" })
      yield* server.call("CONFIG", "SET", "maxmemory", "1")
      const stored = Effect.map(server.call("HVALS", "redwheel:lock:job"), String)
      const before = yield* stored
      yield* until(Effect.map(stored, (now) => now !== before))
      yield* first.release
      expect((yield* server.call("HKEYS", "redwheel:lock:job")).sort()).toEqual(["ended", "token"])
    })
  )

  it.live(
    "work that blocked the event loop past it does not succeed",
    withRig({}, function* () {
      const blocking = Effect.sync(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400))
      const error = yield* Effect.flip(Lock.withLock("job", { lease: 400 })(blocking))
      expect(error).toMatchObject({ _tag: "LockLost", reason: "Unrenewed" })
    })
  )
})

describe("on a real server", () => {
  it.live(
    "a lost reply to acquiring or releasing neither fails nor strands the lock",
    withRig({}, function* ({ proxy }) {
      yield* isFree("job")
      yield* proxy.faults.inject(Fault.dropReply(scripts))
      const first = yield* holder("job", { permits: 2 })
      expect([yield* isFree("job"), yield* isFree("job", { permits: 2 })]).toEqual([false, true])
      yield* proxy.faults.inject(Fault.dropReply(scripts))
      yield* first.release
      yield* until(isFree("job"))
      expect(yield* proxy.faults.strikes).toHaveLength(2)
    })
  )

  it.live(
    "an acquire that is interrupted, or fails with an unknown outcome, gives back what the server granted",
    withRig({}, function* ({ proxy }) {
      yield* isFree("job")
      yield* proxy.holdReplies()
      const { fiber } = yield* contender("job", { lease: "1 hour" })
      yield* proxy.awaitHeldReplies()
      yield* Fiber.interrupt(fiber)
      yield* proxy.releaseReplies
      expect(yield* isFree("job")).toBe(true)

      yield* proxy.faults.inject(Fault.dropReply(scripts))
      const once = Policy.override(Lock.acquire("job", { lease: "1 hour" }), { retry: { maxAttempts: 1 } })
      expect(yield* Effect.flip(once)).toMatchObject({ _tag: "RedisError", outcome: "Unknown" })
      yield* until(isFree("job"))
    })
  )

  it.live(
    "a late copy of an acquire does not take the lock again",
    withRig({}, function* ({ server, sent }) {
      yield* isFree("job")
      yield* isFree("job")
      const [acquiring] = (yield* sent("EVALSHA")).slice(-2)
      expect(acquiring.args).toContain("try")
      yield* server.call(...acquiring.args)
      expect(yield* isFree("job")).toBe(true)
    })
  )

  it.live(
    "a token rises though the lock's key is lost, or the server's clock is behind",
    withRig({}, function* ({ server }) {
      const next = Lock.withLock("job")(({ token }) => Effect.succeed(token))
      const first = yield* next
      yield* server.call("FLUSHALL")
      expect(yield* next).toBeGreaterThan(first)
      yield* server.call("HSET", "redwheel:lock:job", "token", "9000000000000000")
      expect([yield* next, yield* next]).toEqual([9000000000000001, 9000000000000002])
    })
  )

  it.live(
    "the stored lock keeps its format, under the key prefix, and expires",
    withRig({ keyPrefix: "app:" }, function* ({ server }) {
      const direct = on(yield* RedisClient.make({ url: server.url }))
      const key = "app:redwheel:lock:job"
      const first = yield* holder("job")
      const token = yield* first.token
      yield* contender("job", { permits: 2 })
      yield* until(direct(Effect.map(Redis.hlen(key), (fields) => fields === 3)))
      const stored = Object.entries(yield* direct(Redis.hgetall(key))).map((pair) => pair.join("="))
      expect(stored.sort()).toEqual([
        expect.stringMatching(`^holder:[\\w-]{16}=\\d{13} 1 ${token}$`),
        `token=${token}`,
        expect.stringMatching(/^waiter:[\w-]{16}=\d{13} 2 1$/)
      ])
      expect(yield* direct(isFree("job"))).toBe(true)

      yield* Effect.replicateEffect(isFree("brief"), 40)
      expect(yield* server.call("HGET", "app:redwheel:lock:brief", "ended")).toMatch(/^([\w-]{16} ){32}$/)
      expect(yield* server.call("TTL", "app:redwheel:lock:brief")).toBeGreaterThan(0)
    })
  )

  it.live(
    "a user with no right to channels still gets its turn",
    withRig({}, function* ({ server }) {
      yield* server.call("ACL", "SETUSER", "app", "on", ">secret", "~redwheel:lock:*", "resetchannels", "+@all")
      const limited = on(yield* RedisClient.make({ url: server.url, username: "app", password: "secret" }))
      const first = yield* limited(holder("job"))
      const next = yield* limited(contender("job"))
      yield* until(Effect.map(Redis.hlen("redwheel:lock:job"), (fields) => fields === 3))
      const token = yield* first.token
      yield* first.release
      expect(yield* next.token).toBeGreaterThan(token)
    })
  )
})

it.effect(
  "a failing body releases the lock, and keeps its own error",
  inMemory(function* () {
    expect(yield* Effect.flip(Lock.withLock("job")(Effect.fail("mine")))).toBe("mine")
    const thrown = yield* Effect.exit(Lock.withLock("job")(() => JSON.parse("{")))
    expect(Cause.squash(thrown.cause)).toBeInstanceOf(SyntaxError)
    expect(yield* isFree("job")).toBe(true)
  })
)

it.effect(
  "a primary that turns read-only is a delay",
  inMemory(function* ({ server, pass }) {
    const first = yield* holder("job")
    yield* server.failover()
    const next = yield* contender("job")
    yield* pass(1000)
    yield* start(first.release)
    yield* pass(2000)
    expect(holding([first, next])).toEqual([false, true])
  })
)

it.effect(
  "bad input is refused by name, and nothing is sent",
  inMemory(function* ({ sent }) {
    const cases = [
      ["", undefined, "name"],
      [7, undefined, "name"],
      ["job", "10 seconds", "must be an object"],
      ["job", null, "must be an object"],
      ["job", { ttl: 1000 }, 'no option "ttl"'],
      ...[0, 30, "Infinity", "soon", NaN].map((lease) => ["job", { lease }, "lease"]),
      ...[0, 1.5, "2", Infinity].map((permits) => ["job", { permits }, "permits"]),
      ...[-1, "never", {}].map((timeout) => ["job", { timeout }, "timeout"])
    ]
    for (const [name, options, word] of cases) {
      const { reason } = yield* Effect.flip(Lock.acquire(name, options))
      expect(reason).toEqual({ _tag: "InvalidArgument", message: expect.stringContaining(word) })
    }
    expect(yield* sent("EVALSHA")).toEqual([])
  })
)
