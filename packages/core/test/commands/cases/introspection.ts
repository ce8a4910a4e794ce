import { Command, Redis } from "redwheel"
import { expect } from "vitest"
import { anyOrder, type Group, none, satisfying, some } from "../case.ts"

const get = {
  name: "get",
  arity: 2,
  flags: ["readonly", "fast"],
  firstKey: 1,
  lastKey: 1,
  keyStep: 1,
  categories: ["@read", "@string", "@fast"],
  tips: [],
  keySpecs: [
    {
      notes: none,
      flags: ["RO", "access"],
      beginSearch: { type: "index", spec: { index: 1 } },
      findKeys: { type: "range", spec: { lastkey: 0, keystep: 1, limit: 0 } }
    }
  ],
  subcommands: []
}

export const introspection: Group = {
  cases: [
    {
      name: "describes every command",
      command: Command.map(Redis.command(), (all) => [
        all.find(({ name }) => name === "get"),
        all.find(({ name }) => name === "config")?.subcommands.map(({ name }) => name)
      ]),
      expected: [get, expect.arrayContaining(["config|get"])],
      retry: "read"
    },
    {
      name: "counts them",
      command: Redis.commandCount(),
      expected: satisfying("over 100", (count) => count > 100),
      retry: "read"
    },
    {
      name: "documents every command",
      command: Command.map(Redis.commandDocs(), ({ getset, set, config }) => ({
        since: getset.since,
        history: set.history[0].version,
        condition: set.arguments[2].arguments.slice(0, 2).map(({ token }) => token),
        subcommand: config.subcommands["config|get"].group
      })),
      expected: {
        since: some("1.0.0"),
        history: "2.6.12",
        condition: [some("NX"), some("XX")],
        subcommand: "server"
      },
      retry: "read"
    },
    {
      name: "says since when a command is deprecated",
      command: Command.map(Redis.commandDocs("getset"), ({ getset }) => getset.deprecatedSince),
      expected: some("6.2.0"),
      retry: "read",
      // Valkey 9 deprecates none.
      since: { redis: "7.0" }
    },
    { name: "leaves out an unknown one", command: Redis.commandDocs("nothing"), expected: {}, retry: "read" },
    {
      name: "finds the keys",
      command: Redis.commandGetkeys(["MSET", "x", 1, "y", 2]),
      expected: ["x", "y"],
      retry: "read"
    },
    {
      name: "says how each key is used",
      command: Redis.commandGetkeysandflags(["GET", "x"]),
      expected: [{ key: "x", flags: ["RO", "access"] }],
      retry: "read"
    },
    {
      name: "answers for each name",
      command: Redis.commandInfo("get", "nothing"),
      expected: [some(get), none],
      retry: "read"
    },
    {
      name: "names every command",
      command: Redis.commandList(),
      expected: expect.arrayContaining(["get"]),
      retry: "read"
    },
    {
      name: "filters by pattern",
      command: Redis.commandList({ match: "incrby*" }),
      expected: anyOrder("incrby", "incrbyfloat"),
      retry: "read"
    },
    {
      name: "filters by category",
      command: Redis.commandList({ category: "transaction" }),
      expected: anyOrder("multi", "exec", "discard", "watch", "unwatch"),
      retry: "read"
    },
    { name: "filters by module", command: Redis.commandList({ module: "nothing" }), expected: [], retry: "read" }
  ]
}
