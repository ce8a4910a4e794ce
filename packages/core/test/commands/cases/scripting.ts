import { createHash } from "node:crypto"
import { Command, Redis } from "redwheel"
import { a, b, type Group, none, some } from "../case.ts"

const add = "return redis.call('INCRBY', KEYS[1], ARGV[1])"
const read = "return { redis.call('GET', KEYS[1]), redis.call('GET', KEYS[2]), ARGV[1] }"
const sha = (source: string) => createHash("sha1").update(source).digest("hex")

export const library = `#!lua name=counters
redis.register_function('add', function(keys, args) return redis.call('INCRBY', keys[1], args[1]) end)
redis.register_function{
  function_name = 'peek', description = 'Reads a counter', flags = { 'no-writes' },
  callback = function(keys) return redis.call('GET', keys[1]) end
}`

const one = ["SET", a, "1"]
const loaded = ["FUNCTION", "LOAD", "REPLACE", library]
const cleanUp = [["FUNCTION", "FLUSH"]]
const libraryNames = Command.map(Redis.functionList(), (all) => all.map(({ libraryName }) => libraryName))

export const scripting: Group = {
  testedApart: ["FUNCTION KILL", "FUNCTION RESTORE", "SCRIPT KILL"],
  cases: [
    {
      name: "passes keys and arguments",
      given: [one],
      command: Redis.eval(add, { keys: [a], args: [2] }),
      expected: 3,
      retry: "unsafe",
      after: [Redis.get(a), some("3")]
    },
    {
      name: "needs neither",
      command: Redis.eval("return 'hello'"),
      expected: "hello",
      retry: "unsafe"
    },
    {
      name: "gives the reply as it came",
      given: [one],
      command: Redis.eval_ro(read, { keys: [a, b], args: ["x"] }),
      expected: ["1", null, "x"],
      retry: "read"
    },
    {
      name: "runs a cached script",
      given: [["SCRIPT", "LOAD", add]],
      command: Redis.evalsha(sha(add), { keys: [a], args: [2] }),
      expected: 2,
      retry: "unsafe"
    },
    {
      name: "runs a cached script",
      given: [one, ["SCRIPT", "LOAD", read]],
      command: Redis.evalsha_ro(sha(read), { keys: [b, a], args: [7] }),
      expected: [null, "1", "7"],
      retry: "read"
    },
    {
      name: "passes keys and arguments",
      given: [one, loaded],
      command: Redis.fcall("add", { keys: [a], args: [2] }),
      expected: 3,
      retry: "unsafe",
      cleanUp
    },
    {
      name: "calls a function that does not write",
      given: [one, loaded],
      command: Redis.fcall_ro("peek", { keys: [a] }),
      expected: "1",
      retry: "read",
      cleanUp
    },
    {
      name: "deletes a library",
      given: [loaded],
      command: Redis.functionDelete("counters"),
      expected: undefined,
      retry: "unsafe",
      after: [libraryNames, []]
    },
    {
      name: "gives bytes",
      given: [loaded],
      command: Command.map(Redis.functionDump(), (dump) => dump instanceof Uint8Array && dump.length > 20),
      expected: true,
      retry: "read",
      cleanUp
    },
    {
      name: "deletes every library",
      given: [loaded],
      command: Redis.functionFlush({ mode: "sync" }),
      expected: undefined,
      retry: "unsafe",
      after: [libraryNames, []]
    },
    {
      name: "describes a library",
      given: [loaded],
      command: Command.map(Redis.functionList({ match: "count*", withCode: true }), (all) =>
        all.map((each) => ({ ...each, functions: each.functions.toSorted((x, y) => x.name.localeCompare(y.name)) }))
      ),
      expected: [
        {
          libraryName: "counters",
          engine: "LUA",
          functions: [
            { name: "add", description: none, flags: [] },
            { name: "peek", description: some("Reads a counter"), flags: ["no-writes"] }
          ],
          libraryCode: some(library)
        }
      ],
      retry: "read",
      cleanUp
    },
    {
      name: "gives the library's name",
      command: Redis.functionLoad(library),
      expected: "counters",
      retry: "unsafe",
      cleanUp
    },
    {
      name: "replaces a library",
      given: [loaded],
      command: Redis.functionLoad(library, { replace: true }),
      expected: "counters",
      retry: "idempotent",
      cleanUp
    },
    {
      name: "counts the functions",
      given: [loaded],
      command: Redis.functionStats(),
      expected: { runningScript: none, engines: { LUA: { librariesCount: 1, functionsCount: 2 } } },
      retry: "read",
      cleanUp
    },
    {
      name: "answers for each script",
      given: [["SCRIPT", "LOAD", add]],
      command: Redis.scriptExists(sha("never loaded"), sha(add)),
      expected: [false, true],
      retry: "read"
    },
    {
      name: "empties the cache",
      given: [["SCRIPT", "LOAD", add]],
      command: Redis.scriptFlush({ mode: "async" }),
      expected: undefined,
      retry: "unsafe",
      after: [Redis.scriptExists(sha(add)), [false]]
    },
    { name: "gives the SHA-1", command: Redis.scriptLoad(add), expected: sha(add), retry: "idempotent" },
    {
      name: "gives the source",
      given: [["SCRIPT", "LOAD", add]],
      command: Redis.scriptShow(sha(add)),
      expected: add,
      retry: "read"
    }
  ]
}
