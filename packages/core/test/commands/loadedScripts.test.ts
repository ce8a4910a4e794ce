import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Redis } from "redwheel"
import { failure, withRig } from "../support.ts"

describe.concurrent("EVALSHA of a script that the client loaded", () => {
  it.live(
    "publishes once on a replica, and says that it ran",
    withRig({}, function* ({ server }) {
      yield* server.call("REPLICAOF", server.host, server.port)
      const sha = yield* Redis.scriptLoad("redis.call('publish', 'c', 'x') return redis.pcall('set', 'k', 'v')")
      const calls = [
        Redis.evalsha(sha),
        Redis.raw("evalsha", sha.toUpperCase(), 0),
        Redis.transaction([Redis.evalsha(sha)])
      ]
      for (const call of calls) expect(yield* failure(call)).toMatchObject({ code: "READONLY", outcome: "Executed" })
      expect(String(yield* server.call("INFO", "commandstats"))).toContain("cmdstat_publish:calls=3,")
    })
  )

  it.live(
    "outlives the server's cache, but not the client's own SCRIPT FLUSH",
    withRig({ keyPrefix: "p:" }, function* ({ server }) {
      const call = Redis.evalsha_ro(yield* Redis.scriptLoad("return KEYS[1]"), { keys: ["k"] })
      yield* server.call("SCRIPT", "FLUSH")
      expect(yield* call).toBe("p:k")
      yield* Redis.scriptFlush()
      expect((yield* failure(call)).code).toBe("NOSCRIPT")
    })
  )

  it.live.each([
    { count: 1000, padding: 0 },
    { count: 3, padding: 2 ** 20 }
  ])("is forgotten once it is the least used of more than $count", ({ count, padding }) =>
    withRig({}, function* ({ server }) {
      const load = (index: number) => Redis.scriptLoad(`return ${index}${" ".repeat(padding)}`)
      const shas = yield* Effect.all(
        Array.from({ length: count }, (_, index) => load(index)),
        { concurrency: 50 }
      )
      yield* Redis.evalsha(shas[0])
      yield* load(count)
      yield* server.call("SCRIPT", "FLUSH")
      expect([yield* Redis.evalsha(shas[0]), yield* Redis.evalsha(shas[2])]).toEqual([0, 2])
      expect((yield* failure(Redis.evalsha(shas[1]))).code).toBe("NOSCRIPT")
    })()
  )
})
