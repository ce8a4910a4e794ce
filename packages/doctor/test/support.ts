import * as NodeServices from "@effect/platform-node/NodeServices"
import { expect } from "@effect/vitest"
import { ConfigProvider, Console, Effect, FileSystem } from "effect"
import { Transport } from "redwheel"
import type { RedisServer } from "redwheel/testing"
import { runCli } from "../src/cli.ts"

/** Runs the command line, and notes what it printed and where it dialled. */
export const redwheel = Effect.fnUntraced(function* (args: Array<string>, env: Record<string, string> = {}) {
  const out: Array<string> = []
  const err: Array<string> = []
  const dialled = new Set<string>()
  const sockets = Transport.make()
  const code = yield* runCli(args, "0.0.0").pipe(
    Effect.provideService(Console.Console, {
      ...console,
      log: (line) => out.push(line),
      error: (line) => err.push(line)
    }),
    Effect.provideService(Transport.Transport, {
      connect: (endpoint, listener) => {
        dialled.add(endpoint.path ?? `${endpoint.host}:${endpoint.port}`)
        return sockets.connect(endpoint, listener)
      }
    }),
    Effect.provide([NodeServices.layer, ConfigProvider.layer(ConfigProvider.fromEnv({ env }))])
  )
  return { code, out: out.join("\n"), err: err.join("\n"), dialled: [...dialled].sort() }
})

const policyFile = Effect.fnUntraced(function* (policy: object) {
  const files = yield* FileSystem.FileSystem
  const path = yield* files.makeTempFileScoped()
  yield* files.writeFileString(path, JSON.stringify(policy))
  return path
}, Effect.provide(NodeServices.layer))

export const examine = Effect.fnUntraced(function* (
  url: string,
  { policy, flags = [], env }: { policy?: object; flags?: Array<string>; env?: Record<string, string> } = {}
) {
  const policyFlags = policy === undefined ? [] : ["--policy", yield* policyFile(policy)]
  const run = yield* redwheel(["doctor", url, "--json", ...policyFlags, ...flags], env)
  const report = JSON.parse(run.out)
  const at = (level: string) => report.findings.filter((finding) => finding.level === level)
  const on = (topic: string) => report.findings.filter((finding) => finding.topic === topic)
  return { ...run, ...report, problems: at("problem"), warnings: at("warning"), on }
})

export const finding = (topic: string, message: string, fix = "") =>
  expect.objectContaining({ topic, message: expect.stringContaining(message), fix: expect.stringContaining(fix) })

export const addressesOf = (servers: ReadonlyArray<RedisServer.Service>) => servers.map(({ address }) => address).sort()

/** Whatever a command could change, apart from the counters and the ACL log. */
export const stateOf = Effect.fnUntraced(function* (server: RedisServer.Service) {
  const info = String(yield* server.call("INFO"))
  return [
    info.match(/^(role|rdb_changes_since_last_save|number_of_cached_scripts|db\d+):.*/gm),
    yield* server.call("CONFIG", "GET", "*"),
    yield* server.call("ACL", "LIST")
  ]
})
