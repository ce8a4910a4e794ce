import { Command, Redis } from "redwheel"
import { expect } from "vitest"
import { a, b, future, type Group, none, past, satisfying, some } from "../case.ts"
import { convergent, given, unsafe } from "../given.ts"

const [one, two, three] = [1, 2, 3].map((n) => ({ id: `${n}-0`, fields: { n: String(n) } }))
const add = [one, two, three].map(({ id, fields }) => ["XADD", a, id, "n", fields.n])
const group = ["XGROUP", "CREATE", a, "g", "0"]
const deliver = ["XREADGROUP", "GROUP", "g", "ada", "COUNT", 2, "STREAMS", a, ">"]

const empty = given()
const filled = given(...add)
const grouped = given(...add, group)
const delivered = given(...add, group, deliver)
const oneDeleted = given(...add, group, deliver, ["XDEL", a, "1-0"])
const oneStale = given(...add, group, deliver, ["XCLAIM", a, "g", "ada", 0, "2-0", "IDLE", 7_200_000, "JUSTID"])

const holds = (...entries: ReadonlyArray<unknown>) => [Redis.xrange(a, "-", "+"), entries] as const
const idleFor = (min: number, max = min + 60_000) =>
  satisfying(`idle for ${min} ms`, (actual) => actual.millis >= min && actual.millis < max)
const pendingEntry = (id: string, consumer: string, deliveries = 1, idle = idleFor(0)) => ({
  id,
  consumer,
  idle,
  deliveries
})
const pending = (...entries: ReadonlyArray<unknown>) => [Redis.xpending(a, "g", { count: 10 }), entries] as const
const groupHas = (facts: object) => [Redis.xinfoGroups(a), [expect.objectContaining(facts)]] as const
const aTime = { time: expect.any(String) }
const anyOption = satisfying("an Option", (actual) => "Some" in actual || "None" in actual)
const counters = {
  length: 3,
  radixTreeKeys: expect.any(Number),
  radixTreeNodes: expect.any(Number),
  lastGeneratedId: "3-0",
  maxDeletedEntryId: "0-0",
  entriesAdded: 3,
  recordedFirstEntryId: "1-0"
}
const progress = { name: "g", lastDeliveredId: "2-0", entriesRead: some(2), lag: some(1) }
const now = { minIdle: 0 }
const inactivity = Command.map(Redis.xinfoConsumers(a, "g"), (all) => all.map(({ inactive }) => inactive))

export const streams: Group = {
  cases: [
    empty("gives the new id", Redis.xadd(a, { n: 1 }), expect.stringMatching(/^\d+-0$/), unsafe()),
    empty("takes an id", Redis.xadd(a, { n: 1 }, { id: "1-*" }), "1-0", unsafe(holds(one))),
    empty("leaves an absent stream absent", Redis.xadd(a, { n: 1 }, { noMkStream: true }), none, unsafe(holds())),
    filled("adds to a stream", Redis.xadd(a, { n: 4 }, { id: "4", noMkStream: true }), some("4-0"), unsafe()),
    filled("trims by length", Redis.xadd(a, { n: 4 }, { id: "4", maxLen: 2 }), "4-0", unsafe([Redis.xlen(a), 2])),
    filled("trims by id", Redis.xadd(a, { n: 4 }, { id: "4", minId: "4" }), "4-0", unsafe([Redis.xlen(a), 1])),
    filled(
      "trims roughly",
      Redis.xadd(a, { n: 4 }, { id: "4", maxLen: 1, approximate: true, limit: 5 }),
      "4-0",
      unsafe([Redis.xlen(a), 4])
    ),
    filled("counts the entries", Redis.xlen(a), 3),
    filled("counts the entries that it had", Redis.xdel(a, "1-0", "9-0"), 1, convergent(holds(two, three))),
    filled("keeps a length", Redis.xtrim(a, { maxLen: 1 }), 2, convergent(holds(three))),
    filled("keeps from an id", Redis.xtrim(a, { minId: "2" }), 1, convergent(holds(two, three))),
    filled("trims roughly", Redis.xtrim(a, { maxLen: 0, approximate: true, limit: 100 }), 3, unsafe()),
    filled(
      "sets the counters",
      Redis.xsetid(a, "9-0", { entriesAdded: 7, maxDeletedId: "8-0" }),
      undefined,
      unsafe([
        Redis.xinfoStream(a),
        expect.objectContaining({ lastGeneratedId: "9-0", entriesAdded: 7, maxDeletedEntryId: "8-0" })
      ])
    ),

    filled("gives a range", Redis.xrange(a, { exclusive: "1-0" }, "+", { count: 1 }), [two]),
    filled("gives nothing for a count of 0", Redis.xrange(a, "-", "+", { count: 0 }), []),
    given(["XADD", a, "1-0", "f", "x", "f", "y"])("keeps repeated fields", Redis.xrange(a, "-", "+", { pairs: true }), [
      { id: "1-0", fields: ["x", "y"].map((value) => ["f", value]) }
    ]),
    filled("goes backwards", Redis.xrevrange(a, "+", "2"), [three, two]),
    given(...add, ["XADD", b, "1-0", "n", 1])(
      "reads several streams",
      Redis.xread({ [a]: "1", [b]: "0" }, { count: 1 }),
      [
        { key: a, entries: [two] },
        { key: b, entries: [one] }
      ]
    ),
    filled("leaves out a stream with nothing", Redis.xread({ [b]: "0", [a]: "2" }), [{ key: a, entries: [three] }]),
    filled("gives nothing after the timeout", Redis.xread({ [a]: "$" }, { block: "10 millis" }), []),

    empty(
      "makes the stream",
      Redis.xgroupCreate(a, "g", "$", { mkStream: true }),
      undefined,
      unsafe(groupHas({ name: "g" }))
    ),
    filled(
      "takes a count of entries read",
      Redis.xgroupCreate(a, "g", "2-0", { entriesRead: 2 }),
      undefined,
      unsafe([Redis.xinfoGroups(a), [{ ...progress, consumers: 0, pending: 0 }]])
    ),
    grouped("adds a consumer", Redis.xgroupCreateconsumer(a, "g", "ada"), true, convergent(groupHas({ consumers: 1 }))),
    delivered("counts what was pending", Redis.xgroupDelconsumer(a, "g", "ada"), 2, convergent(pending())),
    grouped("removes a group", Redis.xgroupDestroy(a, "g"), true, convergent([Redis.xinfoGroups(a), []])),
    grouped(
      "moves a group",
      Redis.xgroupSetid(a, "g", "2-0", { entriesRead: 2 }),
      undefined,
      unsafe([Redis.xinfoGroups(a), [{ ...progress, consumers: 0, pending: 0 }]])
    ),
    grouped(
      "moves to the end",
      Redis.xgroupSetid(a, "g", "$"),
      undefined,
      unsafe(groupHas({ lastDeliveredId: "3-0" }))
    ),

    grouped(
      "takes new entries",
      Redis.xreadgroup("g", "ada", { [a]: ">" }, { count: 1, block: "1 second" }),
      [{ key: a, entries: [one], deleted: [] }],
      unsafe(pending(pendingEntry("1-0", "ada")))
    ),
    delivered(
      "leaves nothing pending",
      Redis.xreadgroup("g", "bob", { [a]: ">" }, { noAck: true }),
      [{ key: a, entries: [three], deleted: [] }],
      unsafe(groupHas({ pending: 2 }))
    ),
    oneDeleted(
      "tells deleted entries apart",
      Redis.xreadgroup("g", "ada", { [a]: "0" }),
      [{ key: a, entries: [two], deleted: ["1-0"] }],
      unsafe()
    ),
    delivered(
      "counts what was pending",
      Redis.xack(a, "g", "1-0", "3-0"),
      1,
      convergent(pending(pendingEntry("2-0", "ada")))
    ),
    delivered("sums up", Redis.xpending(a, "g"), {
      count: 2,
      firstId: some("1-0"),
      lastId: some("2-0"),
      consumers: [{ name: "ada", count: 2 }]
    }),
    grouped("sums up nothing", Redis.xpending(a, "g"), { count: 0, firstId: none, lastId: none, consumers: [] }),
    delivered("lists a range", Redis.xpending(a, "g", { start: { exclusive: "1-0" }, end: "9", count: 5 }), [
      pendingEntry("2-0", "ada")
    ]),
    delivered("lists one consumer", Redis.xpending(a, "g", { count: 5, consumer: "bob" }), []),
    oneStale("lists the idle", Redis.xpending(a, "g", { count: 5, minIdle: "1 hour" }), [
      pendingEntry("2-0", "ada", 1, idleFor(7_200_000))
    ]),

    oneStale(
      "takes only the idle",
      Redis.xclaim(a, "g", "bob", ["1-0", "2-0"], { minIdle: "1 hour" }),
      [two],
      unsafe(pending(pendingEntry("1-0", "ada"), pendingEntry("2-0", "bob", 2)))
    ),
    grouped(
      "forces, and sets what is recorded",
      Redis.xclaim(a, "g", "bob", "3-0", { ...now, force: true, idle: "1 hour", retryCount: 7, justId: true }),
      ["3-0"],
      unsafe(pending(pendingEntry("3-0", "bob", 7, idleFor(3_600_000))))
    ),
    grouped(
      "sets the time of delivery",
      Redis.xclaim(a, "g", "bob", "1-0", { ...now, force: true, time: past, retryCount: 1 }),
      [one],
      unsafe(pending(pendingEntry("1-0", "bob", 1, idleFor(1e11, future.epochMilliseconds))))
    ),
    oneDeleted(
      "skips the deleted, and moves the group",
      Redis.xclaim(a, "g", "bob", ["1-0", "2-0"], { ...now, lastId: "3-0" }),
      [two],
      unsafe(groupHas({ lastDeliveredId: "3-0", pending: 1 }))
    ),
    oneDeleted(
      "tells deleted entries apart",
      Redis.xautoclaim(a, "g", "bob", now),
      { cursor: "0-0", entries: [two], deleted: ["1-0"] },
      unsafe(pending(pendingEntry("2-0", "bob", 2)))
    ),
    delivered(
      "gives a page of ids",
      Redis.xautoclaim(a, "g", "bob", { ...now, count: 1, justId: true }),
      { cursor: "2-0", entries: ["1-0"], deleted: [] },
      unsafe()
    ),
    delivered(
      "goes on from a cursor",
      Redis.xautoclaim(a, "g", "bob", { ...now, start: "2-0" }),
      { cursor: "0-0", entries: [two], deleted: [] },
      unsafe()
    ),

    delivered("lists groups", Redis.xinfoGroups(a), [{ ...progress, consumers: 1, pending: 2 }]),
    delivered("lists consumers", Redis.xinfoConsumers(a, "g"), [
      { name: "ada", pending: 2, idle: idleFor(0), inactive: anyOption }
    ]),
    delivered("says how long a consumer has had nothing", inactivity, [some(idleFor(0))], {
      needs: ["XINFO CONSUMERS inactive"],
      since: { redis: "7.2", valkey: "7.2" }
    }),
    given(...add, group, ["XGROUP", "CREATECONSUMER", a, "g", "ada"])("gives None for never", inactivity, [none]),
    grouped("describes a stream", Redis.xinfoStream(a), {
      ...counters,
      groups: 1,
      firstEntry: some(one),
      lastEntry: some(three)
    }),
    given([...group, "MKSTREAM"])(
      "describes an empty stream",
      Command.map(Redis.xinfoStream(a), ({ firstEntry, lastEntry }) => [firstEntry, lastEntry]),
      [none, none]
    ),
    delivered("describes everything", Redis.xinfoStream(a, { full: true, count: 1 }), {
      ...counters,
      entries: [one],
      groups: [
        {
          ...progress,
          pelCount: 2,
          pending: [{ id: "1-0", consumer: "ada", deliveredAt: aTime, deliveries: 1 }],
          consumers: [
            {
              name: "ada",
              seenTime: aTime,
              activeTime: anyOption,
              pelCount: 2,
              pending: [{ id: "1-0", deliveredAt: aTime, deliveries: 1 }]
            }
          ]
        }
      ]
    })
  ]
}
