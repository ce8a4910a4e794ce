import { describe, expect, it } from "@effect/vitest"
import { Effect, Queue, Stream } from "effect"
import { mkdirSync } from "node:fs"
import { join } from "node:path"
import { Redis } from "redwheel"
import { type Rig, until, withRig } from "./support.ts"

const jobs = Redis.consume("jobs", { group: "g", consumer: "me" })

const info = ({ server }: Rig, section: string, pattern: RegExp) =>
  until(Effect.map(server.call("INFO", section), (text) => pattern.test(String(text))))

const blocked = (rig: Rig) => info(rig, "clients", /blocked_clients:1\r/)

/** Consumes in the background, and gives the Effect that waits for the next entry's id. */
const consuming = Effect.map(Stream.toQueue(jobs, { capacity: "unbounded" }), (queue) =>
  Effect.map(Queue.take(queue), ({ id }) => id)
)

const changePassword = ({ server }: Rig) =>
  Effect.andThen(server.call("ACL", "SETUSER", "app", "<old", ">new"), server.call("CLIENT", "KILL", "USER", "app"))

const withUser = { config: ["user app on >old ~* &* +@all"] }

describe.concurrent("a consumer", () => {
  it.live(
    "runs through more outages than a command has attempts",
    withRig({ policy: { retry: { maxAttempts: 2 } } }, function* (rig) {
      const next = yield* consuming
      for (let outage = 1; outage <= 20; outage++) {
        yield* blocked(rig)
        yield* rig.proxy.cut
        yield* rig.server.call("XADD", "jobs", outage, "n", outage)
        expect(yield* next).toBe(`${outage}-0`)
      }
    })
  )

  it.live(
    "waits while a failed snapshot stops writes",
    withRig({ policy: { timeout: { total: "100 millis" } } }, function* (rig) {
      const { server } = rig
      yield* server.call("XADD", "jobs", 1, "n", 1)
      const [, folder] = yield* server.call("CONFIG", "GET", "dir")
      // No snapshot can take the place of a folder.
      mkdirSync(join(folder, "dump.rdb"))
      yield* server.call("CONFIG", "SET", "save", "3600 1")
      yield* server.call("BGSAVE")
      yield* info(rig, "persistence", /rdb_last_bgsave_status:err/)
      const next = yield* consuming
      yield* info(rig, "errorstats", /MISCONF:count=([5-9]|\d\d)/)
      yield* server.call("CONFIG", "SET", "save", "")
      expect(yield* next).toBe("1-0")
    })
  )

  it.live(
    "waits while the server has no room for its group",
    withRig({}, function* (rig) {
      yield* rig.server.call("XADD", "jobs", 1, "n", 1)
      yield* rig.server.call("CONFIG", "SET", "maxmemory", 1)
      const next = yield* consuming
      yield* info(rig, "errorstats", /OOM:count=([2-9]|\d\d)/)
      yield* rig.server.call("CONFIG", "SET", "maxmemory", 0)
      expect(yield* next).toBe("1-0")
    })
  )

  it.live(
    "waits while the server has no room for its connection",
    withRig({ policy: { timeout: { total: "100 millis" } } }, function* () {
      yield* Redis.xadd("jobs", { n: 1 }, { id: "1" })
      yield* Redis.raw("CONFIG", "SET", "maxclients", 1)
      const next = yield* consuming
      yield* until(Effect.map(Redis.raw("INFO", "stats"), (text) => /rejected_connections:([5-9]|\d\d)/.test(text)))
      yield* Redis.raw("CONFIG", "SET", "maxclients", 100)
      expect(yield* next).toBe("1-0")
    })
  )

  it.live(
    "fails with Auth when the password has changed",
    withRig({ server: withUser, username: "app", password: "old" }, function* (rig) {
      const next = yield* consuming
      yield* blocked(rig)
      yield* changePassword(rig)
      expect((yield* Effect.flip(next)).reason._tag).toBe("Auth")
    })
  )

  let password = "old"
  it.live(
    "waits for a credentials provider to learn the new password",
    withRig({ server: withUser, credentials: Effect.sync(() => ({ username: "app", password })) }, function* (rig) {
      const next = yield* consuming
      yield* blocked(rig)
      yield* changePassword(rig)
      yield* until(Effect.sync(() => rig.tagged("DialFailed").length >= 3))
      password = "new"
      yield* rig.server.call("XADD", "jobs", 1, "n", 1)
      expect(yield* next).toBe("1-0")
    })
  )

  it.live(
    "fails on an entry that is larger than a reply may be",
    withRig({ limits: { maxBulkLength: 10_000 } }, function* ({ server }) {
      yield* server.call("XADD", "jobs", 1, "n", "x".repeat(20_000))
      expect((yield* Effect.flip(Stream.runDrain(jobs))).reason).toMatchObject({ limit: "maxBulkLength" })
    })
  )
})
