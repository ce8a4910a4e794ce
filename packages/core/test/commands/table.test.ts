import { layer } from "@effect/vitest"
import { Effect } from "effect"
import { Redis } from "redwheel"
import { describe, expect, it } from "vitest"
import { rows, specNamed, specOf } from "#core/model"
import { standalone } from "./standalone.ts"
import { installedServer, keysOnServer } from "./suite.ts"

const words = (line: string) => line.split(" ").map((word) => (word === "''" ? "" : word))

describe("looking a command up", () => {
  it("takes any letter case, bytes and subcommands", () => {
    expect(specOf(["get", "k"])).toBe(specNamed("GET"))
    expect(specOf([Buffer.from("Client"), Buffer.from("list")])).toBe(specNamed("client list"))
    expect(specOf(["command"]).name).toBe("COMMAND")
    expect(specOf(["sentinel", "masters"])).toMatchObject({ name: "SENTINEL MASTERS", known: true })
  })

  it("knows every command of the server", () => {
    expect([...installedServer.commands].filter((name) => !specNamed(name).known)).toEqual([])
  })

  it("can place the keys of every command in the table", () => {
    for (const name of Object.keys(rows)) expect(specNamed(name).keyIndexes([name]), name).toEqual([])
  })

  it.each(["MINE.SET", "constructor", "__proto__", "OBJECT NEW"])("takes %s for unknown and unsafe", (name) => {
    const spec = specOf(words(name))
    expect([spec.name, spec.known, spec.retryClass([])]).toEqual([name.toUpperCase(), false, "unsafe"])
  })

  it("forgets unknown names rather than grow for ever", () => {
    const first = specNamed("MODULE.FIRST")
    expect(specNamed("MODULE.FIRST")).toBe(first)
    for (let index = 0; index < 5000; index++) specNamed(`MODULE.${index}`)
    expect(specNamed("MODULE.FIRST")).not.toBe(first)
  })
})

layer(standalone(), { excludeTestServices: true })("keys, as the server finds them", (it) => {
  it.effect.each([
    "XREAD COUNT 1 BLOCK 5 STREAMS a streams 0 0",
    "XREADGROUP GROUP streams streams NOACK STREAMS a b > >",
    "SORT a BY store GET store LIMIT 0 1",
    "sort a alpha store b",
    "SORT a STORE b STORE c",
    "GEORADIUS a 0 0 1 km COUNT 1 STORE b",
    "GEORADIUSBYMEMBER a store 1 km STOREDIST b",
    "MIGRATE host 1 a 0 5 COPY",
    "MIGRATE host 1 '' 0 5 AUTH2 user secret KEYS a b",
    "EVAL body 2 a b argument",
    "EVAL body 0 argument",
    "ZUNIONSTORE a 2 b c WEIGHTS 1 2",
    "BZMPOP 1 2 a b MIN",
    "BITOP AND a b c",
    "MEMORY USAGE a"
  ])("%s", (line) =>
    Effect.gen(function* () {
      const onServer = (yield* keysOnServer(words(line))) as ReadonlyArray<Uint8Array>
      expect(Redis.raw(words(line)).keys).toEqual(onServer.map(String))
    })
  )
})

it.each([
  ["SPUBLISH channel message", ["channel"]],
  ["MIGRATE host 1 '' 0 5 AUTH keys KEYS a keys", ["a", "keys"]],
  ["EVAL body 99999999999 a", ["a"]],
  ["EVAL body many a", []],
  ["XREAD COUNT 1", []],
  ["MSETEX 2 a b c d PX 5", ["a", "c"]],
  ["XREADGROUP GROUP g c CLAIM 5 STREAMS a >", ["a"]],
  ["JSON.MGET a b $", ["a", "b"]],
  ["JSON.MSET a $ 1 b $ 2", ["a", "b"]],
  ["JSON.DEBUG MEMORY a $", ["a"]],
  ["CMS.MERGE a 2 b c WEIGHTS 1 2", ["a", "b", "c"]],
  ["TDIGEST.MERGE a 1 b OVERRIDE", ["a", "b"]],
  ["TS.CREATERULE a b AGGREGATION avg 5", ["a", "b"]],
  ["TS.MADD a 1 1 b 2 2", ["a", "b"]],
  ["TS.NRANGE 2 a b - +", ["a", "b"]],
  ["FT.SEARCH index query", []],
  ["FT.SUGADD a word 1", ["a"]]
])("routes %s by %j", (line, keys) => {
  expect(Redis.raw(words(line)).keys).toEqual(keys)
})

const classes = {
  read: [
    "ping",
    "INFO server",
    "TIME",
    "CONFIG GET x",
    "ACL LOG 1",
    "EVAL_RO body 0",
    "XREAD BLOCK 0 STREAMS a $",
    "JSON.GET a",
    "BF.EXISTS a x"
  ],
  idempotent: [
    "set a NX",
    "SET a b ex 5",
    "BITOP AND a b c",
    "ZUNIONSTORE a 1 b",
    "BITFIELD a GET u8 0",
    "SCRIPT LOAD x",
    "HSETEX a PX 5 FIELDS 1 FNX FNX",
    "XADD a MAXLEN ~ 5 LIMIT 9 IDMP p 1 * f v"
  ],
  convergent: [
    "set a b nx",
    "EXPIRE a 0",
    "EXPIRE a -1",
    "ZADD a GT CH 1 INCR",
    "XTRIM a MAXLEN 5",
    "BITFIELD a SET u8 0 1",
    "ZADD a inf m",
    "XTRIM a DELREF MINID = 5-0"
  ],
  unsafe: [
    "zadd a xx incr 1 m",
    "BITOP NOT a a",
    "ZUNIONSTORE a 2 b a",
    "SORT a BY w* STORE b",
    "GEORADIUS a 0 0 1 km STORE a",
    "BITFIELD a GET u8 0 incrby u8 0 1",
    "XADD a 1-1 f v",
    "XTRIM a MAXLEN ~ 5",
    "XGROUP SETID a g $",
    "EVAL body 0",
    "PUBLISH c m",
    "LSET a 0 v",
    "XGROUP SETID a g 0",
    "HSETEX a FIELDS 1 f v FNX",
    "HEXPIRE a 5 FIELDS 1 f NX",
    "HGETEX a FIELDS 1 f PXAT 1",
    "SET a b NOVEL",
    "GETEX a NOVEL",
    "EXPIRE a 5 NOVEL",
    "ZADD a NOVEL 1 m",
    "ZUNIONSTORE a 1 b NOVEL",
    "COPY a b REPLACE NOVEL",
    "SETEX a 5 b NOVEL",
    "XTRIM a ACKED MAXLEN ~ 5",
    "XADD a * IDMP p",
    "XADD a 5 IDMPAUTO p * v",
    "JSON.SET a $[0] 1",
    "FT.CURSOR READ index 7",
    "FLUSHALL",
    "SWAPDB 0 1",
    "SHUTDOWN"
  ]
}

describe.each(Object.entries(classes))("%s commands", (retry, lines) => {
  it.each(lines)("%s", (line) => {
    expect(Redis.raw(words(line)).retry).toBe(retry)
    expect(Redis.raw(words(line).map((word) => Buffer.from(word))).retry).toBe(retry)
  })
})

describe("how long a command may block", () => {
  it.each([
    ["BLPOP a b 1.5", 1500],
    ["BLMOVE a b LEFT LEFT 0", Infinity],
    ["BZMPOP 2 1 a MIN", 2000],
    ["BLPOP a soon", 0],
    ["XREAD block 250 STREAMS a $", 250],
    ["XREAD STREAMS block 5", 0],
    ["XREADGROUP GROUP block 7 BLOCK 0 STREAMS a >", Infinity],
    ["TS.READ a 0 BLOCK 40 1", 40],
    ["WAITAOF 1 0 300", 300]
  ])("%s", (line, millis) => {
    expect(specOf(words(line)).blockTime?.(words(line))).toBe(millis)
  })

  it("is known for exactly the commands that the server flags as blocking", () => {
    const specs = Object.keys(rows).map(specNamed)
    expect(specs.filter((spec) => spec.flags.has("blocking") !== (spec.blockTime !== undefined))).toEqual([])
  })
})
