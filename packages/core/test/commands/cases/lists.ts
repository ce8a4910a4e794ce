import { Redis } from "redwheel"
import { a, b, none, some, type Group } from "../case.ts"

const xyz = ["RPUSH", a, "x", "y", "z"]
const xyx = ["RPUSH", a, "x", "y", "x"]
const holds = (key: string, ...values: ReadonlyArray<string>) => [Redis.lrange(key, 0, -1), values] as const

export const lists: Group = {
  cases: [
    {
      name: "moves an element",
      given: [xyz],
      command: Redis.blmove(a, b, { from: "left", to: "right" }, "1 second"),
      expected: some("x"),
      retry: "unsafe",
      after: holds(b, "x")
    },
    {
      name: "names the list that it took from",
      given: [xyz],
      command: Redis.blmpop([b, a], { from: "right", count: 2 }, "1 second"),
      expected: some({ key: a, values: ["z", "y"] }),
      retry: "unsafe"
    },
    {
      name: "names the list that it took from",
      given: [xyz],
      command: Redis.blpop([b, a], "Infinity"),
      expected: some({ key: a, value: "x" }),
      retry: "unsafe"
    },
    {
      name: "gives None after the shortest timeout",
      command: Redis.blpop(a, "1 micro"),
      expected: none,
      retry: "unsafe",
      needs: ["real time"]
    },
    {
      name: "takes the tail",
      given: [xyz],
      command: Redis.brpop(a, "1 second"),
      expected: some({ key: a, value: "z" }),
      retry: "unsafe"
    },
    {
      name: "moves the tail",
      given: [xyz],
      command: Redis.brpoplpush(a, b, "1 second"),
      expected: some("z"),
      retry: "unsafe",
      after: holds(b, "z")
    },
    { name: "counts from the tail", given: [xyz], command: Redis.lindex(a, -1), expected: some("z"), retry: "read" },
    { name: "gives None past the end", given: [xyz], command: Redis.lindex(a, 3), expected: none, retry: "read" },
    {
      name: "inserts beside the pivot",
      given: [xyz],
      command: Redis.linsert(a, "after", "x", "new"),
      expected: 4,
      retry: "unsafe",
      after: holds(a, "x", "new", "y", "z")
    },
    { name: "gives the length", given: [xyz], command: Redis.llen(a), expected: 3, retry: "read" },
    { name: "stands in for a push of nothing", given: [xyz], command: Redis.rpush(a, []), expected: 3, retry: "read" },
    {
      name: "rotates a list",
      given: [xyz],
      command: Redis.lmove(a, a, { from: "right", to: "left" }),
      expected: some("z"),
      retry: "unsafe",
      after: holds(a, "z", "x", "y")
    },
    {
      name: "takes from the first list that has any",
      given: [xyz],
      command: Redis.lmpop([b, a], { from: "left" }),
      expected: some({ key: a, values: ["x"] }),
      retry: "unsafe"
    },
    {
      name: "gives None when all are empty",
      command: Redis.lmpop([b, a], { from: "left" }),
      expected: none,
      retry: "unsafe"
    },
    { name: "takes the head", given: [xyz], command: Redis.lpop(a), expected: some("x"), retry: "unsafe" },
    {
      name: "takes several",
      given: [xyz],
      command: Redis.lpop(a, { count: 2 }),
      expected: ["x", "y"],
      retry: "unsafe"
    },
    { name: "takes none from an absent list", command: Redis.lpop(a, { count: 2 }), expected: [], retry: "unsafe" },
    {
      name: "finds a match by rank",
      given: [xyx],
      command: Redis.lpos(a, "x", { rank: 2 }),
      expected: some(2),
      retry: "read"
    },
    {
      name: "looks no further than maxLen",
      given: [xyz],
      command: Redis.lpos(a, "z", { maxLen: 2 }),
      expected: none,
      retry: "read"
    },
    {
      name: "finds all matches",
      given: [xyx],
      command: Redis.lpos(a, "x", { count: 0 }),
      expected: [0, 2],
      retry: "read"
    },
    {
      name: "adds at the head",
      command: Redis.lpush(a, "x", "y"),
      expected: 2,
      retry: "unsafe",
      after: holds(a, "y", "x")
    },
    { name: "leaves an absent list", command: Redis.lpushx(a, "x"), expected: 0, retry: "unsafe" },
    { name: "gives a range", given: [xyz], command: Redis.lrange(a, 1, -1), expected: ["y", "z"], retry: "read" },
    { name: "removes all matches", given: [xyx], command: Redis.lrem(a, 0, "x"), expected: 2, retry: "convergent" },
    {
      name: "removes some matches",
      given: [xyx],
      command: Redis.lrem(a, -1, "x"),
      expected: 1,
      retry: "unsafe",
      after: holds(a, "x", "y")
    },
    {
      name: "replaces an element",
      given: [xyz],
      command: Redis.lset(a, 1, "new"),
      expected: undefined,
      retry: "unsafe",
      after: holds(a, "x", "new", "z")
    },
    {
      name: "keeps the first elements",
      given: [xyz],
      command: Redis.ltrim(a, 0, 1),
      expected: undefined,
      retry: "idempotent",
      after: holds(a, "x", "y")
    },
    {
      name: "keeps the last elements",
      given: [xyz],
      command: Redis.ltrim(a, -2, -1),
      expected: undefined,
      retry: "idempotent",
      after: holds(a, "y", "z")
    },
    {
      name: "drops the head",
      given: [xyz],
      command: Redis.ltrim(a, 1, -1),
      expected: undefined,
      retry: "unsafe",
      after: holds(a, "y", "z")
    },
    {
      name: "drops the tail",
      given: [xyz],
      command: Redis.ltrim(a, 0, -2),
      expected: undefined,
      retry: "unsafe",
      after: holds(a, "x", "y")
    },
    { name: "takes the tail", given: [xyz], command: Redis.rpop(a), expected: some("z"), retry: "unsafe" },
    {
      name: "takes several",
      given: [xyz],
      command: Redis.rpop(a, { count: 2 }),
      expected: ["z", "y"],
      retry: "unsafe"
    },
    {
      name: "moves the tail",
      given: [xyz],
      command: Redis.rpoplpush(a, b),
      expected: some("z"),
      retry: "unsafe",
      after: holds(b, "z")
    },
    { name: "takes one value", command: Redis.rpush(a, "xy"), expected: 1, retry: "unsafe", after: holds(a, "xy") },
    {
      name: "takes an array",
      command: Redis.rpush(a, ["x", 2]),
      expected: 2,
      retry: "unsafe",
      after: holds(a, "x", "2")
    },
    { name: "adds to a present list", given: [xyz], command: Redis.rpushx(a, "new"), expected: 4, retry: "unsafe" }
  ]
}
