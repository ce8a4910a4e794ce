import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { once } from "node:events"
import { Lock, RedisPromise } from "redwheel"
import { FaultProxy, RedisServer } from "redwheel/testing"
import { Prices, tea } from "../sharedCache/support.ts"

/** Runs an async test with a way to connect through a proxy, and one more client that goes round it. */
const promising = (body) => () =>
  Effect.gen(function* () {
    const server = yield* RedisServer.make()
    const proxy = yield* FaultProxy.make({ target: server })
    yield* Effect.promise(async () => {
      await using redis = await RedisPromise.connect({ url: proxy.url, policy: { queue: { drainTimeout: 100 } } })
      await using other = await RedisPromise.connect({ url: server.url })
      await body({ redis, other, proxy })
    })
  })

const tryOnce = (redis) => redis.withLock("job", () => "free", { timeout: 0 }).catch((error) => error._tag)

it.live(
  "a lock is held until it is disposed of or its body settles, and is left to expire if its client closes first",
  promising(async ({ redis, other }) => {
    let first
    {
      await using lock = await redis.lock("job")
      first = lock
      expect([lock.signal.aborted, await tryOnce(other)]).toEqual([false, "LockTimeout"])
    }
    expect([first.signal.aborted, await tryOnce(other)]).toEqual([true, "free"])

    const [token, inside] = await redis.withLock("job", async ({ token }) => [token, await tryOnce(other)])
    expect([token > first.token, inside]).toEqual([true, "LockTimeout"])
    await expect(redis.withLock("job", () => Promise.reject("mine"))).rejects.toBe("mine")
    await expect(redis.withLock("job", { timeout: 0 })).rejects.toMatchObject({ reason: { _tag: "InvalidArgument" } })

    const last = await redis.lock("job", { timeout: 0 })
    await redis.close()
    expect([last.signal.reason.reason._tag, await tryOnce(other)]).toEqual(["Closed", "LockTimeout"])
    await last.release()
  })
)

it.live(
  "a holder that is cut off has its signal aborted before the next one begins",
  promising(async ({ redis, other, proxy }) => {
    let next
    const holding = redis.withLock(
      "job",
      async ({ signal }) => {
        next = other.withLock("job", () => signal.reason)
        await Effect.runPromise(proxy.silence())
        await once(signal, "abort")
        return "done regardless"
      },
      { lease: "1 second" }
    )
    await expect(holding).rejects.toBeInstanceOf(Lock.LockLost)
    expect(await next).toBeInstanceOf(Lock.LockLost)
  })
)

it.live(
  "a signal ends the wait for a lock, and leaves no place in the queue",
  promising(async ({ redis, other }) => {
    const lock = await other.lock("job")
    const controller = new AbortController()
    const waiting = redis.withOptions({ signal: controller.signal }).lock("job")
    await expect.poll(() => other.hlen("redwheel:lock:job"), { timeout: 20_000 }).toBe(3)
    controller.abort("enough")
    await expect(waiting).rejects.toBe("enough")
    await redis.ping()
    await lock.release()
    expect(await tryOnce(other)).toBe("free")
  })
)

it.live(
  "a shared cache loads once, passes on rejections, and aborts a lookup that hangs",
  promising(async ({ redis, other }) => {
    let loads = 0
    let aborted
    const lookup = async ({ id }, signal) => {
      if (id === "tea") return ++loads
      if (id === "milk") throw new RangeError("no milk")
      await (aborted = once(signal, "abort"))
    }
    const options = { keyspace: Prices, lookup, redisTimeout: "20 seconds", lookupTimeout: 200 }
    const [here, there] = [redis.sharedCache(options), other.sharedCache(options)]
    expect(await Promise.all([here, there, here, there].map((cache) => cache.get(tea)))).toEqual([1, 1, 1, 1])
    await here.invalidate(tea)
    expect(await there.get(tea)).toBe(2)
    await expect(here.get({ id: "milk" })).rejects.toBeInstanceOf(RangeError)
    await expect(here.get({ id: "jam" })).rejects.toMatchObject({ _tag: "TimeoutError" })
    expect(await aborted).toHaveLength(1)
    expect(() => redis.sharedCache({ keyspace: Prices })).toThrow("lookup must be a function")
  })
)

it.live(
  "a client that closes aborts every holder at once, and hands on no lock before its body has ended",
  promising(async ({ other, proxy }) => {
    const closing = await RedisPromise.connect({ url: proxy.url, policy: { queue: { drainTimeout: "1 minute" } } })
    const [inside, mayStop] = [Promise.withResolvers(), Promise.withResolvers()]
    const body = ({ signal }) => (inside.resolve(signal), mayStop.promise)
    const holding = closing.withLock("job", body).catch((error) => error.reason._tag)
    const signal = await inside.promise
    const second = await closing.lock("second")
    const closed = closing.close()
    await expect.poll(() => [signal.aborted, second.signal.aborted]).toEqual([true, true])
    await closing.ping()
    expect(await tryOnce(other)).toBe("LockTimeout")
    mayStop.resolve()
    await Promise.all([second.release(), closed])
    expect([await holding, await tryOnce(other)]).toEqual(["Closed", "free"])
  })
)
