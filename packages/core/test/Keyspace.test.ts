import { layer } from "@effect/vitest"
import { Duration, Effect, Layer, Option, Schema, Stream } from "effect"
import { Codec, Keyspace, Redis, RedisClient } from "redwheel"
import { RedisServer } from "redwheel/testing"
import { describe, expect, it } from "vitest"
import { slotOf } from "#core/model"

const Users = Keyspace.make("user:{id}", {
  params: { id: Schema.Int },
  value: Codec.json(Schema.Struct({ name: Schema.String })),
  ttl: "1 hour"
})
const ada = { name: "Ada" }
const awkward = ["a", "a:b", "a-b", "b-a-b", "-", "%", "%3A", "{a}", "}", "*", "[a]", "\\", "é🙂", "a\nb"]

const reasonThrownBy = (attempt: () => unknown) => {
  try {
    return attempt()
  } catch (error: any) {
    return error.reason
  }
}

describe("a key pattern", () => {
  it("leaves ordinary parameters as they are", () => {
    expect(Users.key({ id: 7 })).toBe("user:7")
    expect(Keyspace.make("mail:{to}:inbox").key({ to: "a-b_c@d.é" })).toBe("mail:a-b_c@d.é:inbox")
  })

  it("gives different parameters different keys", () => {
    const Pairs = Keyspace.make("{first}-{second}")
    const keys = awkward.flatMap((first) => awkward.map((second) => Pairs.key({ first, second })))
    expect(new Set(keys).size).toBe(awkward.length ** 2)
  })

  it("keeps a parameter out of a longer pattern's keys", () => {
    expect(Keyspace.make("user:{id}").key({ id: "1:cart" })).toBe("user:1%3Acart")
  })

  it("keeps a hash tag, whatever the parameters hold", () => {
    const Carts = Keyspace.make("{shop}:cart:{{id}}")
    const Orders = Keyspace.make("orders:{{id}}:{day}")
    expect(Carts.key({ shop: "s", id: "7" })).toBe("s:cart:{7}")
    for (const id of awkward) expect(slotOf(Carts.key({ shop: "{x}", id }))).toBe(slotOf(Orders.key({ id, day: "}" })))
  })

  it.each(["user", "{a}{b}", "{a}x{b}", "{a}%{b}", "{a}:{a}"])("refuses %s", (pattern) => {
    expect(reasonThrownBy(() => Keyspace.make(pattern))).toMatchObject({ _tag: "InvalidConfig" })
  })

  it("refuses a bad TTL, a Schema for no parameter, and a parameter that does not fit", () => {
    const attempts = [
      () => Keyspace.make("user:{id}", { ttl: 0 }),
      () => Keyspace.make("user:{id}", { params: { id: Schema.Int, other: Schema.Int } }),
      () => Users.key({ id: 0.5 })
    ]
    expect(attempts.map((attempt) => reasonThrownBy(attempt)._tag)).toEqual([
      "InvalidConfig",
      "InvalidConfig",
      "InvalidArgument"
    ])
  })
})

const prefixed = Layer.unwrap(RedisServer.useSync(({ url }) => RedisClient.layer({ url, keyPrefix: "app:" })))

layer(Layer.provideMerge(prefixed, RedisServer.layer()), { excludeTestServices: true })("a keyspace", (it) => {
  const minutesLeft = (id: number) =>
    Effect.map(Users.ttl({ id }), (ttl) => Math.round(Duration.toMinutes(Option.getOrThrow(ttl))))

  it.effect("stores plain keys and values, and reads them back", () =>
    Effect.gen(function* () {
      yield* Redis.transaction([Users.set({ id: 1 }, ada), Users.set({ id: 2 }, { name: "Bob" })])
      expect(yield* (yield* RedisServer).call("GET", "app:user:1")).toBe('{"name":"Ada"}')
      expect(yield* Users.mget([{ id: 1 }, { id: 3 }])).toEqual([Option.some(ada), Option.none()])
      expect(yield* Users.set({ id: 1 }, { name: "Eve" }, { nx: true })).toBe(false)
      expect(yield* Users.set({ id: 2 }, ada, { get: true })).toEqual(Option.some({ name: "Bob" }))
      expect(yield* Users.exists({ id: 1 }, { id: 2 }, { id: 3 })).toBe(2)
      expect(yield* Users.getdel({ id: 2 })).toEqual(Option.some(ada))
      expect(yield* Users.del({ id: 1 }, { id: 2 })).toBe(1)
      expect(yield* Users.get({ id: 1 })).toEqual(Option.none())
    })
  )

  it.effect("applies its TTL unless another expiry is given", () =>
    Effect.gen(function* () {
      const id = 10
      const steps = [
        [Users.set({ id }, ada), 60],
        [Users.set({ id }, ada, { ttl: "2 hours" }), 120],
        [Users.set({ id }, ada, { keepTtl: true }), 120],
        [Users.set({ id }, ada, { xx: true, ttl: undefined }), 60],
        [Users.set({ id }, ada, { expiresAt: new Date(Date.now() + 30 * 60_000) }), 30],
        [Users.set({ id }, ada, { ttl: "Infinity" }), Infinity],
        [Users.getex({ id }), 60],
        [Users.getex({ id }, { ttl: "Infinity" }), Infinity],
        [Users.expire({ id }, "5 minutes"), 5],
        [Users.persist({ id }), Infinity]
      ] as const
      const seen = yield* Effect.forEach(steps, ([step]) =>
        Effect.andThen(step as Effect.Effect<unknown, unknown, RedisClient>, minutesLeft(id))
      )
      expect(seen).toEqual(steps.map(([, minutes]) => minutes))
      yield* Users.del({ id })
    })
  )

  it.effect("fails a command whose parameter or value does not fit, and names it", () =>
    Effect.gen(function* () {
      const Names = Keyspace.make("name:{name}")
      yield* Redis.set("user:20", "{}")
      const commands = [Users.get({ id: 0.5 }), Names.get({ name: "" }), Users.get(7 as never), Users.get({ id: 20 })]
      const errors = yield* Effect.forEach(commands, (command) => Effect.flip<unknown, any, RedisClient>(command))
      expect(errors.map(({ reason }) => reason)).toMatchObject([
        { _tag: "InvalidArgument", message: expect.stringContaining('"id"') },
        { _tag: "InvalidArgument", message: expect.stringContaining('"name"') },
        { _tag: "InvalidArgument" },
        { _tag: "Decode", key: expect.stringContaining("user:20"), path: ["name"] }
      ])
      yield* Users.del({ id: 20 })
    })
  )

  it.effect("scans its own keys and no others", () =>
    Effect.gen(function* () {
      const ids = Array.from({ length: 50 }, (_, id) => ({ id: 100 + id }))
      yield* Redis.pipeline(ids.map((id) => Users.set(id, ada)))
      yield* Redis.mset({ "user:100:cart": 1, "user:count": 1, "user:007": 1, "user:%FF": 1, "users:1": 1 })
      const found = yield* Stream.runCollect(Users.scan({ count: 10 }))
      expect(new Set(found.map(({ id }) => id))).toEqual(new Set(ids.map(({ id }) => id)))
    })
  )

  it.effect("gives back awkward parameters, and narrows a scan to some of them", () =>
    Effect.gen(function* () {
      const Triples = Keyspace.make("t[*]:{a}-{b}-{c}", { value: Codec.bytes })
      const all = awkward.flatMap((b) => awkward.map((c) => ({ a: "1", b, c })))
      yield* Redis.pipeline(all.map((params) => Triples.set(params, Uint8Array.of(255))))
      const scanned = (where: { b?: string }) =>
        Effect.map(Stream.runCollect(Triples.scan({ where, count: 1000 })), (found) => new Set(found))
      expect(yield* scanned({})).toEqual(new Set(all))
      for (const b of awkward) expect(yield* scanned({ b })).toEqual(new Set(all.filter((params) => params.b === b)))
      expect((yield* Effect.flip(scanned({ b: "" }))).reason._tag).toBe("InvalidArgument")
    })
  )
})
