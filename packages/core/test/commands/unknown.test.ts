import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Option } from "effect"
import { Redis, RedisClient } from "redwheel"
import { failure, type Rig, start, until, withRig } from "../support.ts"

const renamed = ["BLMOVE SHIFT", "ZUNIONSTORE MERGE", "RPUSH PUSH", "SELECT PICK", "MGET JSON.MGET"]
const server = { config: renamed.map((names) => `rename-command ${names}`) }

/** A server describes a renamed command under its real name. Without that, it is like one of a module. */
const disguise = ({ proxy }: Rig) =>
  proxy.rewriteReplies((reply, request) =>
    request?.command === "COMMAND INFO"
      ? reply.toString().replace(/blmove|zunionstore/, (name) => `x${name.slice(1)}`)
      : reply
  )

const untilBlocked = ({ server }: Rig) =>
  until(Effect.map(server.call("INFO", "clients"), (info) => String(info).includes("blocked_clients:1")))

describe.concurrent("a command that the table lacks", () => {
  for (const kind of ["renamed", "new"]) {
    it.live(
      `blocks on a connection of its own if it is ${kind}, and the server is asked once`,
      withRig({ server }, function* (rig) {
        if (kind === "new") yield* disguise(rig)
        for (const item of ["one", "two"]) {
          const waiting = yield* start(Redis.raw("SHIFT", "from", "to", "LEFT", "LEFT", 0))
          yield* untilBlocked(rig)
          yield* Redis.lpush("from", item)
          expect(yield* Fiber.join(waiting)).toBe(item)
        }
        expect(yield* rig.sent("COMMAND INFO")).toHaveLength(1)
      })
    )
  }

  it.live(
    "gets the prefix by position, though other arguments spell its keys",
    withRig({ server, keyPrefix: "app:" }, function* (rig) {
      yield* disguise(rig)
      yield* Redis.zadd("2", 1, "m")
      yield* Redis.zadd("7", 10, "m")
      expect(yield* Redis.raw("MERGE", "out", "2", "7", "2", "WEIGHTS", "7", "2")).toBe(1)
      expect(Number(yield* rig.server.call("ZSCORE", "app:out", "m"))).toBe(72)
    })
  )

  it.live(
    "gets the prefix on every key, though its module declares only the first",
    withRig({ server, keyPrefix: "app:" }, function* (rig) {
      yield* rig.server.call("MSET", "app:a", "1", "app:b", "2", "b", "theirs", "$", "the path")
      expect(yield* Redis.raw("JSON.MGET", "a", "b", "$")).toEqual(["1", "2", "the path"])
    })
  )

  it.live(
    "is not overtaken while the server is asked about it",
    withRig({ server }, function* () {
      const commands = [Redis.raw("PUSH", "list", "a"), Redis.lpush("list", "b"), Redis.raw("PUSH", "list", "c")]
      expect(yield* Fiber.joinAll(yield* Effect.forEach(commands, start))).toEqual([1, 2, 3])
    })
  )

  it.live(
    "is refused if it is another name for one that changes the connection",
    withRig({ server }, function* () {
      expect((yield* failure(Redis.raw("PICK", 1))).message).toContain("`database` option")
    })
  )

  it.live(
    "is sent when the server will not describe it, unless its keys are needed",
    withRig({ server }, function* ({ server }) {
      yield* server.call("ACL", "SETUSER", "default", "-command")
      expect(yield* Redis.raw("PUSH", "list", "a")).toBe(1)
      const prefixed = yield* RedisClient.make({ url: server.url, keyPrefix: "app:" })
      const error = yield* Effect.flip(prefixed.run(Redis.raw("PUSH", "list", "a")))
      expect(error).toMatchObject({ command: "PUSH", outcome: "NotExecuted", reason: { code: "NOPERM" } })
    })
  )
})

describe.concurrent("after a lost reply", () => {
  it.live(
    "LSET is not sent again, so it overwrites no element that another client pushed",
    withRig({}, function* ({ server, proxy, sent }) {
      yield* Redis.rpush("list", "old")
      yield* proxy.cutAfter({ command: "LSET" })
      expect((yield* failure(Redis.lset("list", 0, "new"))).outcome).toBe("Unknown")
      yield* server.call("LPUSH", "list", "theirs")
      expect(yield* Redis.lrange("list", 0, -1)).toEqual(["theirs", "new"])
      expect(yield* sent("LSET")).toHaveLength(1)
    })
  )

  it.live("XADD with an idempotency id is sent again, and adds one entry", ({ skip }) =>
    withRig({}, function* ({ proxy, sent }) {
      if (Option.isNone((yield* Redis.commandInfo("xcfgset"))[0])) return skip("needs Redis 8.6")
      yield* proxy.cutAfter({ command: "XADD" })
      const id = yield* Redis.xadd("s", { n: 1 }, { idmp: { producer: "p", id: "1" } })
      expect(yield* Redis.xrange("s", "-", "+")).toEqual([{ id, fields: { n: "1" } }])
      expect(yield* sent("XADD")).toHaveLength(2)
    })()
  )
})
