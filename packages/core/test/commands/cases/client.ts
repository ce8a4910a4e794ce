import { Command, Redis } from "redwheel"
import { expect } from "vitest"
import { anyDuration, type Group, none, oneShard as needs, some } from "../case.ts"

const named = ["CLIENT", "SETNAME", "cases"]
const unnamed = ["CLIENT", "SETNAME", ""]
const flags = Command.map(Redis.clientInfo(), (info) => info.flags)
const absentId = 987_654_321

const connection = (cmd: string) => ({
  id: expect.any(Number),
  addr: expect.stringMatching(/:\d+$/),
  name: some("cases"),
  user: "default",
  db: 0,
  age: anyDuration,
  idle: anyDuration,
  flags: "N",
  cmd,
  fields: expect.objectContaining({ name: "cases", sub: "0" })
})

export const client: Group = {
  cases: [
    {
      name: "gives None for no name",
      given: [unnamed],
      command: Redis.clientGetname(),
      expected: none,
      retry: "read",
      needs
    },
    { name: "gives None with tracking off", command: Redis.clientGetredir(), expected: none, retry: "read" },
    { name: "gives a number", command: Redis.clientId(), expected: expect.any(Number), retry: "read" },
    {
      name: "describes the connection",
      given: [named],
      command: Redis.clientInfo(),
      expected: connection("client|info"),
      retry: "read",
      cleanUp: [unnamed],
      needs
    },
    {
      name: "counts the connections that fit",
      command: Redis.clientKill({ id: absentId, type: "primary", user: "default", skipMe: true }),
      expected: 0,
      retry: "unsafe"
    },
    {
      name: "spares young connections",
      command: Redis.clientKill({ olderThan: "1 day", skipMe: false }),
      expected: 0,
      retry: "unsafe",
      needs: ["CLIENT KILL MAXAGE"],
      since: { redis: "7.4", valkey: "8.0" }
    },
    {
      name: "describes the connections",
      given: [named],
      command: Command.map(Redis.clientList({ type: "normal" }), (all) => all.find(({ cmd }) => cmd === "client|list")),
      expected: connection("client|list"),
      retry: "read",
      cleanUp: [unnamed],
      needs
    },
    { name: "picks by id", command: Redis.clientList({ id: [absentId, absentId + 1] }), expected: [], retry: "read" },
    {
      name: "picks by several fields",
      command: Redis.clientList({ user: "default", laddr: "127.0.0.1:1", skipMe: true }),
      expected: [],
      retry: "read",
      needs: ["CLIENT LIST USER"],
      since: { valkey: "8.1" }
    },
    {
      name: "sets the flag",
      command: Redis.clientNoEvict(true),
      expected: undefined,
      retry: "idempotent",
      after: [flags, "e"],
      cleanUp: [["CLIENT", "NO-EVICT", "OFF"]],
      needs
    },
    {
      name: "sets the flag",
      command: Redis.clientNoTouch(true),
      expected: undefined,
      retry: "idempotent",
      after: [flags, "T"],
      cleanUp: [["CLIENT", "NO-TOUCH", "OFF"]],
      needs
    },
    {
      name: "lets reads go on",
      command: Redis.clientPause("1 minute", { mode: "write" }),
      expected: undefined,
      retry: "unsafe",
      after: [Redis.dbsize(), expect.any(Number)],
      cleanUp: [["CLIENT", "UNPAUSE"]],
      needs
    },
    {
      name: "sets the library's version",
      command: Redis.clientSetinfo("lib-ver", "9.9"),
      expected: undefined,
      retry: "idempotent",
      after: [Command.map(Redis.clientInfo(), ({ fields }) => fields["lib-ver"]), "9.9"],
      needs
    },
    {
      name: "names the connection",
      command: Redis.clientSetname("cases"),
      expected: undefined,
      retry: "idempotent",
      after: [Redis.clientGetname(), some("cases")],
      cleanUp: [unnamed],
      needs
    },
    {
      name: "says that tracking is off",
      command: Redis.clientTrackinginfo(),
      expected: { flags: ["off"], redirect: none, prefixes: [] },
      retry: "read"
    },
    { name: "finds nobody blocked", command: Redis.clientUnblock(absentId), expected: false, retry: "unsafe" },
    { name: "succeeds with no pause", command: Redis.clientUnpause(), expected: undefined, retry: "unsafe" },
    { name: "gives the message back", command: Redis.echo("héllo"), expected: "héllo", retry: "read" },
    { name: "gives PONG", command: Redis.ping(), expected: "PONG", retry: "read" },
    {
      name: "gives the message back",
      command: Redis.ping("hello"),
      expected: "hello",
      retry: "read"
    }
  ]
}
