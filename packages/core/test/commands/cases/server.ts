import { Redacted } from "effect"
import { Command, Redis } from "redwheel"
import { expect } from "vitest"
import { a, type Group, none, oneShard as needs, recently, satisfying, some } from "../case.ts"

const one = ["SET", a, "1"]

export const server: Group = {
  testedApart: [
    "BGREWRITEAOF",
    "BGSAVE",
    "CONFIG REWRITE",
    "FAILOVER",
    "MODULE LOAD",
    "MODULE LOADEX",
    "MODULE UNLOAD",
    "REPLICAOF",
    "SAVE",
    "SHUTDOWN",
    "SLAVEOF"
  ],
  cases: [
    {
      name: "gives the settings that match, with passwords hidden",
      command: Redis.configGet("maxmemory-sam*", "requirepass"),
      expected: { "maxmemory-samples": "5", requirepass: Redacted.make("") },
      retry: "read"
    },
    {
      name: "zeroes the counters",
      given: [["GET", a]],
      command: Redis.configResetstat(),
      expected: undefined,
      retry: "idempotent",
      after: [Command.map(Redis.info("stats"), (info) => info.keyspace_misses), "0"],
      needs
    },
    {
      name: "takes numbers, booleans and secrets",
      command: Redis.configSet({
        "maxmemory-samples": 7,
        "latency-tracking": false,
        masterauth: Redacted.make("hush")
      }),
      expected: undefined,
      retry: "idempotent",
      after: [
        Redis.configGet("maxmemory-samples", "latency-tracking", "masterauth"),
        { "maxmemory-samples": "7", "latency-tracking": "no", masterauth: Redacted.make("hush") }
      ],
      cleanUp: [["CONFIG", "SET", "maxmemory-samples", 5, "latency-tracking", "yes", "masterauth", ""]],
      needs
    },
    { name: "counts the keys", given: [["FLUSHDB"], one], command: Redis.dbsize(), expected: 1, retry: "read" },
    {
      name: "deletes the keys",
      given: [one],
      command: Redis.flushall(),
      expected: undefined,
      retry: "unsafe",
      after: [Redis.get(a), none]
    },
    {
      name: "deletes the keys in the background",
      given: [one],
      command: Redis.flushdb({ mode: "async" }),
      expected: undefined,
      retry: "unsafe",
      after: [Redis.get(a), none]
    },
    { name: "gives a time", command: Redis.lastsave(), expected: recently, retry: "read", needs: ["real time"] },
    {
      name: "ends with the version",
      command: Redis.lolwut({ version: 1 }),
      expected: expect.stringMatching(/ver\. ?\d/),
      retry: "read"
    },
    {
      name: "lists no module from a file",
      command: Command.map(Redis.moduleList(), (all) => all.filter(({ path }) => path._tag === "Some")),
      expected: [],
      retry: "read"
    },
    {
      name: "describes a primary",
      command: Redis.role(),
      expected: { role: "primary", offset: expect.any(Number), replicas: expect.any(Array) },
      retry: "read",
      needs
    },
    {
      name: "exchanges two databases",
      given: [one, ["MOVE", a, 9]],
      command: Redis.swapdb(0, 9),
      expected: undefined,
      retry: "unsafe",
      after: [Redis.get(a), some("1")],
      cleanUp: [["FLUSHALL"]],
      needs: ["databases"]
    },
    {
      name: "gives the clock",
      command: Redis.time(),
      expected: {
        time: recently,
        epochMicros: satisfying("about now", (micros) => Math.abs(micros / 1000 - Date.now()) < 600_000)
      },
      retry: "read",
      needs: ["real time"]
    }
  ]
}
