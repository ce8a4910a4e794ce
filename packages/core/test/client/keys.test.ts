import { describe, expect, it } from "@effect/vitest"
import { Option, Stream } from "effect"
import { Command, Redis } from "redwheel"
import { slotCount, slotOf, tagForSlot } from "#core/model"
import { seeded, withRig } from "../support.ts"

describe.concurrent("keys", () => {
  it.live(
    "hash to the server's slots",
    withRig({ anyMode: true, server: { config: ["cluster-enabled yes"] } }, function* () {
      const random = seeded(3)
      const texts = Array.from({ length: 400 }, () =>
        Array.from({ length: random.below(7) }, () => random.pick([..."{}{}ab", "é", "🙂"])).join("")
      )
      const keys = [...texts, ...texts.map((text) => Buffer.from(`${text}\xff`, "latin1"))]
      const slots = yield* Redis.pipeline(keys.map((key) => Redis.raw("CLUSTER", "KEYSLOT", key)))
      expect(keys.map(slotOf)).toEqual(slots.map((slot) => slot.success))
      expect(Array.from({ length: slotCount }).every((_, slot) => slotOf(`x{${tagForSlot(slot)}}`) === slot)).toBe(true)
    })
  )

  it.live(
    "a prefix holds for patterns, scripts, batches and keys in replies",
    withRig({ keyPrefix: "a[1]*:" }, function* ({ server }) {
      yield* server.call("MSET", "a1x:foreign", "v", "foreign", "v")
      expect(yield* Redis.raw("RANDOMKEY")).toBe(null)
      yield* Redis.raw("EVAL", "return redis.call('RPUSH', KEYS[1], 'x', 'y', 'z')", 1, "list")
      expect(yield* server.call("LLEN", "a[1]*:list")).toBe(3)
      expect(yield* Redis.raw("RANDOMKEY")).toBe("list")
      expect([
        yield* Redis.keys("*"),
        yield* Stream.runCollect(Redis.scanStream()),
        yield* Stream.runCollect(Redis.scanStream({ match: "l*" }))
      ]).toEqual([["list"], ["list"], ["list"]])
      expect(yield* Redis.raw("BLPOP", "list", 1)).toEqual(["list", "x"])
      const pop = Redis.raw("LMPOP", 1, "list", "LEFT")
      expect([yield* Redis.transaction([pop]), yield* Redis.once(pop)]).toEqual([[["list", ["y"]]], ["list", ["z"]]])
      yield* Redis.pipeline([Redis.set("k", "v"), Command.make({ name: "COPY", args: ["k", "copy"] })])
      expect(yield* Redis.get("copy")).toEqual(Option.some("v"))
    })
  )

  it.live(
    "those of a command that is not in the table are learnt from the server",
    withRig(
      { keyPrefix: "p:", server: { config: ["rename-command MSET PUTALL", "rename-command ZUNIONSTORE MERGE"] } },
      function* ({ server, sent }) {
        yield* Redis.raw("PUTALL", "a", 1, "b", 2)
        yield* Redis.transaction([Redis.raw("putall", "c", 3), Redis.raw("ZADD", "z", 1, "m")])
        yield* Redis.raw("MERGE", "out", 1, "z")
        expect((yield* server.call("KEYS", "*")).sort()).toEqual(["p:a", "p:b", "p:c", "p:out", "p:z"])
        expect(yield* sent("COMMAND INFO")).toHaveLength(2)
      }
    )
  )
})
