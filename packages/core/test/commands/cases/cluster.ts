import { Command, Redis } from "redwheel"
import { expect } from "vitest"
import { a, anyOrder, b, type Case, type Group, none, some } from "../case.ts"

const needs = ["cluster mode"]
/** The node that answers must be the one that holds the keys. */
const alone = ["cluster mode", "one shard"]
const slot = 3932
const both = ["MSET", a, "1", b, "2"]
const id = expect.stringMatching(/^[\da-f]{40}$/)
const everySlot = { start: 0, end: 16_383 }
const port = expect.any(Number)
const counted = some(expect.any(Number))

const topSlots = (measured: string, since: NonNullable<Case["since"]>): Case => ({
  name: `gives the top slots, measuring ${measured}`,
  given: [["CONFIG", "SET", "cluster-slot-stats-enabled", measured], both],
  command: Redis.clusterSlotStats({ orderBy: "key-count", limit: 1, order: "desc" }),
  expected: [{ slot, keyCount: 2, cpuUsec: counted, networkBytesIn: counted, networkBytesOut: counted }],
  retry: "read",
  cleanUp: [["CONFIG", "SET", "cluster-slot-stats-enabled", "no"]],
  needs: alone,
  since
})

export const cluster: Group = {
  testedApart: [
    "ADDSLOTS",
    "ADDSLOTSRANGE",
    "BUMPEPOCH",
    "COUNT-FAILURE-REPORTS",
    "DELSLOTS",
    "DELSLOTSRANGE",
    "FAILOVER",
    "FLUSHSLOTS",
    "FORGET",
    "LINKS",
    "MEET",
    "REPLICAS",
    "REPLICATE",
    "RESET",
    "SET-CONFIG-EPOCH",
    "SETSLOT",
    "SLAVES"
  ].map((name) => `CLUSTER ${name}`),
  cases: [
    {
      name: "counts a slot's keys",
      given: [both],
      command: Redis.clusterCountkeysinslot(slot),
      expected: 2,
      retry: "read",
      needs: alone
    },
    {
      name: "gives a slot's keys",
      given: [both],
      command: Redis.clusterGetkeysinslot(slot, 5),
      expected: anyOrder(a, b),
      retry: "read",
      needs: alone
    },
    {
      name: "sums the cluster up",
      command: Redis.clusterInfo(),
      expected: {
        state: "ok",
        slotsAssigned: 16_384,
        slotsOk: 16_384,
        slotsPfail: 0,
        slotsFail: 0,
        knownNodes: expect.any(Number),
        size: expect.any(Number),
        currentEpoch: expect.any(Number),
        myEpoch: expect.any(Number),
        fields: expect.objectContaining({ cluster_state: "ok" })
      },
      retry: "read",
      needs
    },
    { name: "gives the key's slot", command: Redis.clusterKeyslot(a), expected: slot, retry: "read", keys: [a], needs },
    { name: "gives an id", command: Redis.clusterMyid(), expected: id, retry: "read", needs },
    { name: "gives an id", command: Redis.clusterMyshardid(), expected: id, retry: "read", needs },
    {
      name: "marks the node that answers",
      command: Command.map(Redis.clusterNodes(), (nodes) => nodes.filter(({ flags }) => flags.includes("myself"))),
      expected: [expect.objectContaining({ id, port, connected: true, migrating: [], importing: [] })],
      retry: "read",
      needs
    },
    { name: "succeeds", command: Redis.clusterSaveconfig(), expected: undefined, retry: "idempotent", needs },
    {
      name: "gives the slots of each shard",
      command: Command.map(Redis.clusterShards(), (shards) => shards.map(({ slots }) => slots)),
      expected: [[everySlot]],
      retry: "read",
      needs: alone
    },
    {
      name: "gives a range of slots",
      given: [both],
      command: Redis.clusterSlotStats({ start: slot, end: slot }),
      expected: [{ slot, keyCount: 2, cpuUsec: none, networkBytesIn: none, networkBytesOut: none }],
      retry: "read",
      needs: alone
    },
    topSlots("yes", { valkey: "8.0" }),
    topSlots("cpu net", { redis: "8.6" }),
    {
      name: "gives each range with its primary",
      command: Redis.clusterSlots(),
      expected: [{ ...everySlot, primary: expect.objectContaining({ id, port }), replicas: expect.any(Array) }],
      retry: "read",
      needs: alone
    }
  ]
}
