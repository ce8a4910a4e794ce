import { Command, Redis } from "redwheel"
import { expect } from "vitest"
import { a, about, anyDuration, b, c, type Case, future, type Group, none, some } from "../case.ts"
import { convergent, given, idempotent, unsafe } from "../given.ts"

/** For an option of an older command. */
const having = (option: string, since: NonNullable<Case["since"]>, more: Partial<Case> = {}): Partial<Case> => ({
  needs: [option],
  since,
  ...more
})

const empty = given()
const text = given(["SET", a, "v"])
const digestOfV = "f7042be43fb80714"
const is = (value: string | undefined) => [Redis.get(a), value === undefined ? none : some(value)] as const
const comparing = (value: string) => having("SET IFNE", { redis: "8.4" }, convergent(is(value)))

const strings = [
  text("gives the hash", Redis.digest(a), some(digestOfV)),
  empty("gives None for no key", Redis.digest(a), none),
  text("deletes", Redis.delex(a), true, convergent(is(undefined))),
  text("deletes an equal value", Redis.delex(a, { ifEq: "v" }), true, convergent(is(undefined))),
  text("keeps an equal value", Redis.delex(a, { ifNe: "v" }), false, convergent(is("v"))),
  text("deletes by an equal digest", Redis.delex(a, { ifDeq: digestOfV }), true, convergent(is(undefined))),
  text("keeps by an equal digest", Redis.delex(a, { ifDne: digestOfV }), false, convergent(is("v"))),
  text("deletes an equal value", Redis.delifeq(a, "v"), true, convergent(is(undefined))),
  text("keeps another value", Redis.delifeq(a, "w"), false, convergent(is("v"))),
  text("replaces another value", Redis.set(a, "w", { ifNe: "w" }), true, comparing("w")),
  text("replaces by an equal digest", Redis.set(a, "w", { ifDeq: digestOfV }), true, comparing("w")),
  text("keeps by an equal digest", Redis.set(a, "w", { ifDne: digestOfV }), false, comparing("v")),
  empty(
    "sets keys with a TTL, where a value spells a key",
    Redis.msetex({ [a]: b, [b]: "NX" }, { ttl: "1 hour" }),
    true,
    idempotent([Redis.transaction([Redis.mget(a, b), Redis.pttl(b)]), [[some(b), some("NX")], some(about("1 hour"))]])
  ),
  text(
    "sets none if one exists",
    Redis.msetex({ [a]: 1, [b]: 2 }, { nx: true, expiresAt: future }),
    false,
    convergent(is("v"))
  ),
  text("sets what exists", Redis.msetex({ [a]: 1 }, { xx: true, keepTtl: true }), true, idempotent(is("1")))
]

const bits = given(["MSET", a, Buffer.of(0b1100), b, Buffer.of(0b1010)])
const bitmaps = (
  [
    ["diff", 0b0100],
    ["diff1", 0b0010],
    ["andor", 0b1000],
    ["one", 0b0110]
  ] as const
).map(([operation, result]) =>
  bits(
    operation,
    Redis.bitop(operation, c, a, b),
    1,
    having("BITOP DIFF", { redis: "8.2" }, idempotent([Redis.bytes.get(c), some(Buffer.of(result))]))
  )
)

const hashes = [
  empty(
    "makes an absent hash",
    Redis.hsetex(a, { f: 1 }, { nx: true }),
    true,
    having("HSETEX NX", { valkey: "9.0" }, convergent())
  ),
  empty(
    "leaves an absent hash",
    Redis.hsetex(a, { f: 1 }, { xx: true }),
    false,
    having("HSETEX NX", { valkey: "9.0" }, idempotent())
  )
]

const places = given(["GEOADD", a, 1, 1, "in", 5, 5, "out"])
const triangle = [
  [0, 0],
  [3, 0],
  [0, 3]
].map(([longitude, latitude]) => ({ longitude, latitude }))
const byPolygon = (more?: Partial<Case>) => having("GEOSEARCH BYPOLYGON", { valkey: "9.0" }, more)
const geo = [
  places(
    "in a polygon",
    Redis.geosearchPolygon(a, triangle, { withHash: true }),
    [{ member: "in", hash: expect.any(Number) }],
    byPolygon()
  ),
  places(
    "in a polygon",
    Redis.geosearchstorePolygon(b, a, triangle),
    1,
    byPolygon(idempotent([Redis.zrange(b, 0, -1), ["in"]]))
  )
]

const entries = [1, 2, 3].map((n) => ["XADD", a, `${n}-0`, "n", n])
const reader = (group: string) => [
  ["XGROUP", "CREATE", a, group, "0"],
  ["XREADGROUP", "GROUP", group, "ada", "COUNT", 2, "STREAMS", a, ">"]
]
const delivered = given(...entries, ...reader("g"))
const deliveredTwice = given(...entries, ...reader("g"), ...reader("h"))
const length = (count: number) => [Redis.xlen(a), count] as const
const pending = (count: number) => [Command.map(Redis.xpending(a, "g"), (summary) => summary.count), count] as const
const anId = expect.stringMatching(/^\d+-\d+$/)
const withRefs = (more: Partial<Case>) => having("XTRIM DELREF", { redis: "8.2" }, more)
const withIdmp = having("XADD IDMP", { redis: "8.6" }, idempotent(length(1)))

const streams = [
  delivered(
    "answers for each entry",
    Redis.xdelex(a, ["1-0", "9-0"], { keepRef: true }),
    ["deleted", "missing"],
    convergent(pending(2))
  ),
  delivered("makes groups forget", Redis.xdelex(a, "1-0", { delRef: true }), ["deleted"], convergent(pending(1))),
  delivered("keeps what is pending", Redis.xdelex(a, "1-0", { acked: true }), ["kept"], convergent(length(3))),
  delivered(
    "acknowledges and deletes",
    Redis.xackdel(a, "g", ["1-0", "3-0"]),
    ["deleted", "missing"],
    convergent(length(2))
  ),
  deliveredTwice(
    "waits for other groups",
    Redis.xackdel(a, "g", "1-0", { acked: true }),
    ["kept"],
    convergent(pending(1))
  ),
  delivered("makes groups forget", Redis.xtrim(a, { maxLen: 1, delRef: true }), 2, withRefs(convergent(pending(0)))),
  delivered(
    "trims only what is acknowledged",
    Redis.xadd(a, { n: 4 }, { id: "4", maxLen: 1, acked: true }),
    "4-0",
    withRefs(unsafe(length(4)))
  ),
  empty(
    "drops a repeat by its id",
    Redis.xadd(a, { n: 1 }, { idmp: { producer: "p", id: "1" }, maxLen: 9, approximate: true }),
    anId,
    withIdmp
  ),
  empty("drops a repeat by its fields", Redis.xadd(a, { n: 1 }, { idmpAuto: "p" }), anId, withIdmp),
  delivered(
    "sets the limits",
    Redis.xcfgset(a, { idmpDuration: "1m", idmpMaxSize: 500 }),
    undefined,
    idempotent([
      Command.map(Redis.raw("XINFO", "STREAM", a), String),
      expect.stringContaining("idmp-duration,60,idmp-maxsize,500")
    ])
  ),
  delivered(
    "first takes over what is pending",
    Redis.xreadgroup("g", "bob", { [a]: ">" }, { claim: 0 }),
    [
      {
        key: a,
        entries: [1, 2, 3].map((n) => ({ id: `${n}-0`, fields: { n: String(n) } })),
        deleted: [],
        claimed: ["1-0", "2-0"].map((id) => ({ id, idle: anyDuration, deliveries: 1 }))
      }
    ],
    having("XREADGROUP CLAIM", { redis: "8.4" }, unsafe(pending(3)))
  )
]

const vectors = given(["VADD", a, "VALUES", 2, 1, 0, "x", "SETATTR", '{"n":1}'], ["VADD", a, "VALUES", 2, 0, 1, "y"])
const withAttribs = having("VSIM WITHATTRIBS", { redis: "8.2" })
const [x, y] = [
  { member: "x", attributes: some({ n: 1 }) },
  { member: "y", attributes: none }
]
const vectorSets = [
  vectors("gives every member", Redis.vrange(a, "-", "+"), ["x", "y"]),
  vectors("gives the next page", Redis.vrange(a, { exclusive: "x" }, "+", { count: 1 }), ["y"]),
  vectors("gives attributes", Redis.vsim(a, { member: "x" }, { withAttribs: true }), [x, y], withAttribs),
  vectors(
    "gives scores and attributes",
    Redis.vsim(a, { member: "x" }, { withAttribs: true, withScores: true }),
    [
      { ...x, score: expect.closeTo(1, 2) },
      { ...y, score: expect.closeTo(0.5, 2) }
    ],
    withAttribs
  )
]

/** What came after Redis 8.0 and Valkey 8.1. */
export const recent: Group = {
  testedApart: [
    ...["GET", "RESET", "START", "STOP"].map((name) => `HOTKEYS ${name}`),
    ...["CANCELSLOTMIGRATIONS", "FLUSHSLOT", "GETSLOTMIGRATIONS", "MIGRATESLOTS", "MIGRATION"].map(
      (name) => `CLUSTER ${name}`
    ),
    "CLUSTERSCAN",
    "TRIMSLOTS"
  ],
  cases: [...strings, ...bitmaps, ...hashes, ...geo, ...streams, ...vectorSets]
}
