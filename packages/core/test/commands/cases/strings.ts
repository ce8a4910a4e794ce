import { Duration } from "effect"
import { Redis } from "redwheel"
import { a, about, b, none, past, preciseFuture, some, type Group } from "../case.ts"

const hello = ["SET", a, "hello"]
const expiring = ["SET", a, "hello", "EX", 3600]
const ten = ["SET", a, 10]
const texts = ["MSET", a, "ohmytext", b, "mynewtext"]
const withIfEq = { needs: ["SET IFEQ"], since: { redis: "8.4", valkey: "8.1" } }

export const strings: Group = {
  cases: [
    {
      name: "gives the new length",
      given: [hello],
      command: Redis.append(a, "é"),
      expected: 7,
      retry: "unsafe",
      after: [Redis.get(a), some("helloé")]
    },
    { name: "subtracts one", given: [ten], command: Redis.decr(a), expected: 9, retry: "unsafe" },
    { name: "subtracts an amount", given: [ten], command: Redis.decrby(a, 15), expected: -5, retry: "unsafe" },
    {
      name: "reaches the lowest 64-bit integer",
      command: Redis.decrby(a, 2n ** 63n - 1n, { bigint: true }),
      expected: 1n - 2n ** 63n,
      retry: "unsafe"
    },
    { name: "gives the value", given: [hello], command: Redis.get(a), expected: some("hello"), retry: "read" },
    { name: "gives None for an absent key", command: Redis.get(a), expected: none, retry: "read" },
    {
      name: "tells an empty value from none",
      given: [["SET", a, ""]],
      command: Redis.get(a),
      expected: some(""),
      retry: "read"
    },
    {
      name: "gives bytes untouched",
      given: [["SET", a, Uint8Array.of(0, 255, 13, 10)]],
      command: Redis.bytes.get(a),
      expected: some(Uint8Array.of(0, 255, 13, 10)),
      retry: "read"
    },
    {
      name: "gives the value and deletes it",
      given: [hello],
      command: Redis.getdel(a),
      expected: some("hello"),
      retry: "convergent",
      after: [Redis.exists(a), 0]
    },
    {
      name: "sets a time to live",
      given: [hello],
      command: Redis.getex(a, { ttl: "1 hour" }),
      expected: some("hello"),
      retry: "idempotent",
      after: [Redis.pttl(a), some(about("1 hour"))]
    },
    {
      name: "removes the expiry",
      given: [expiring],
      command: Redis.getex(a, { persist: true }),
      expected: some("hello"),
      retry: "idempotent",
      after: [Redis.pttl(a), some(Duration.infinity)]
    },
    {
      name: "deletes at a time in the past",
      given: [hello],
      command: Redis.getex(a, { expiresAt: past }),
      expected: some("hello"),
      retry: "convergent",
      after: [Redis.exists(a), 0]
    },
    { name: "gives a part", given: [hello], command: Redis.getrange(a, 1, -2), expected: "ell", retry: "read" },
    {
      name: "gives the value before",
      given: [hello],
      command: Redis.getset(a, "new"),
      expected: some("hello"),
      retry: "convergent",
      after: [Redis.get(a), some("new")]
    },
    { name: "adds one", given: [ten], command: Redis.incr(a), expected: 11, retry: "unsafe" },
    {
      name: "is exact up to 2^53 - 1",
      given: [["SET", a, 2 ** 53 - 2]],
      command: Redis.incr(a),
      expected: Number.MAX_SAFE_INTEGER,
      retry: "unsafe"
    },
    {
      name: "gives a small bigint on request",
      command: Redis.incr(a, { bigint: true }),
      expected: 1n,
      retry: "unsafe"
    },
    { name: "adds an amount", given: [ten], command: Redis.incrby(a, 5), expected: 15, retry: "unsafe" },
    {
      name: "reaches the highest 64-bit integer",
      command: Redis.incrby(a, 2n ** 63n - 1n, { bigint: true }),
      expected: 2n ** 63n - 1n,
      retry: "unsafe"
    },
    { name: "adds a fraction", given: [ten], command: Redis.incrbyfloat(a, 0.5), expected: 10.5, retry: "unsafe" },
    {
      name: "gives the common subsequence",
      given: [texts],
      command: Redis.lcs(a, b),
      expected: "mytext",
      retry: "read"
    },
    { name: "gives its length", given: [texts], command: Redis.lcs(a, b, { len: true }), expected: 6, retry: "read" },
    {
      name: "gives where it lies",
      given: [texts],
      command: Redis.lcs(a, b, { idx: true, minMatchLen: 4 }),
      expected: { matches: [{ first: { start: 4, end: 7 }, second: { start: 5, end: 8 }, length: 4 }], len: 6 },
      retry: "read"
    },
    {
      name: "keeps the order of the keys",
      given: [hello],
      command: Redis.mget([b, a]),
      expected: [none, some("hello")],
      retry: "read"
    },
    {
      name: "takes a record",
      command: Redis.mset({ [a]: "1", [b]: 2 }),
      expected: undefined,
      retry: "idempotent",
      after: [Redis.mget(a, b), [some("1"), some("2")]]
    },
    {
      name: "takes a Map",
      command: Redis.msetnx(
        new Map([
          [a, "1"],
          [b, "2"]
        ])
      ),
      expected: true,
      retry: "convergent"
    },
    {
      name: "sets nothing if one key exists",
      given: [hello],
      command: Redis.msetnx([
        [a, "1"],
        [b, "2"]
      ]),
      expected: false,
      retry: "convergent",
      after: [Redis.exists(b), 0]
    },
    {
      name: "sets a value that expires",
      command: Redis.psetex(a, "1 hour", "x"),
      expected: undefined,
      retry: "idempotent",
      after: [Redis.pttl(a), some(about("1 hour"))]
    },
    {
      name: "stores text as UTF-8",
      command: Redis.set(a, "ü🙂"),
      expected: true,
      retry: "idempotent",
      after: [Redis.strlen(a), 6]
    },
    {
      name: "stores a number",
      command: Redis.set(a, 0.3),
      expected: true,
      retry: "idempotent",
      after: [Redis.get(a), some("0.3")]
    },
    {
      name: "takes a time to live",
      command: Redis.set(a, "x", { ttl: "1 hour" }),
      expected: true,
      retry: "idempotent",
      after: [Redis.pttl(a), some(about("1 hour"))]
    },
    {
      name: "takes a time to expire",
      command: Redis.set(a, "x", { expiresAt: preciseFuture }),
      expected: true,
      retry: "idempotent",
      after: [Redis.pexpiretime(a), some(preciseFuture)]
    },
    {
      name: "can keep the expiry",
      given: [expiring],
      command: Redis.set(a, "x", { keepTtl: true }),
      expected: true,
      retry: "idempotent",
      after: [Redis.pttl(a), some(about("1 hour"))]
    },
    {
      name: "with nx sets an absent key",
      command: Redis.set(a, "x", { nx: true }),
      expected: true,
      retry: "convergent"
    },
    {
      name: "with nx leaves a present key",
      given: [hello],
      command: Redis.set(a, "x", { nx: true }),
      expected: false,
      retry: "convergent",
      after: [Redis.get(a), some("hello")]
    },
    {
      name: "with xx sets a present key",
      given: [hello],
      command: Redis.set(a, "x", { xx: true }),
      expected: true,
      retry: "idempotent"
    },
    {
      name: "with xx leaves an absent key",
      command: Redis.set(a, "x", { xx: true }),
      expected: false,
      retry: "idempotent"
    },
    {
      name: "with xx can delete",
      given: [hello],
      command: Redis.set(a, "x", { xx: true, expiresAt: past }),
      expected: true,
      retry: "convergent"
    },
    {
      name: "with get gives the value before",
      given: [hello],
      command: Redis.set(a, "x", { get: true }),
      expected: some("hello"),
      retry: "convergent"
    },
    {
      name: "does not take a value for an option",
      command: Redis.set(a, "NX", { ttl: "1 hour" }),
      expected: true,
      retry: "idempotent"
    },
    {
      name: "with ifEq replaces that value",
      given: [hello],
      command: Redis.set(a, "x", { ifEq: "hello" }),
      expected: true,
      retry: "convergent",
      ...withIfEq
    },
    {
      name: "with ifEq leaves another value",
      given: [hello],
      command: Redis.set(a, "x", { ifEq: "other" }),
      expected: false,
      retry: "convergent",
      ...withIfEq
    },
    {
      name: "sets a value that expires",
      command: Redis.setex(a, "1 hour", "x"),
      expected: undefined,
      retry: "idempotent",
      after: [Redis.pttl(a), some(about("1 hour"))]
    },
    { name: "sets an absent key", command: Redis.setnx(a, "x"), expected: true, retry: "convergent" },
    {
      name: "overwrites a part",
      given: [hello],
      command: Redis.setrange(a, 4, "!!"),
      expected: 6,
      retry: "idempotent",
      after: [Redis.get(a), some("hell!!")]
    },
    { name: "gives the length", given: [hello], command: Redis.strlen(a), expected: 5, retry: "read" },
    { name: "gives a part", given: [hello], command: Redis.substr(a, 0, 1), expected: "he", retry: "read" }
  ]
}
