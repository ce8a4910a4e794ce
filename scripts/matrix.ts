// Runs the tests on each supported server, then through twemproxy. Its arguments go to every run of vitest.
//   npm run test:matrix -- packages/core
import { spawnSync } from "node:child_process"
import { existsSync } from "node:fs"
import { obtain } from "./debian-packages.mjs"
import { newerServers, requireVersion } from "./newer-servers.mjs"
import { project, tool } from "./package/run.ts"

const twemproxyTest = "test/twemproxy.test.ts"
// Vitest passes over a missing file when another filter matches.
if (!existsSync(project + twemproxyTest)) throw new Error(`${twemproxyTest} is missing`)

const [redis7, nutcracker] = obtain(["redis-server", "nutcracker"], "bookworm")
const servers = { "Redis 7.0": requireVersion(redis7, "7.0"), ...newerServers() }

const runs = [
  ...Object.entries(servers).map(([name, path]) => ({
    name,
    env: { REDIS_SERVER: path },
    files: [`--exclude=${twemproxyTest}`]
  })),
  {
    name: "twemproxy",
    env: { REDIS_SERVER: redis7, NUTCRACKER: process.env.NUTCRACKER || nutcracker },
    files: [twemproxyTest]
  }
]

const results = runs.map(({ env, files, name }) => {
  console.log(`\n=== ${name} ===`)
  const start = performance.now()
  const { signal, status } = spawnSync(tool("vitest"), ["run", ...files, ...process.argv.slice(2)], {
    cwd: project,
    env: { ...process.env, ...env },
    stdio: "inherit"
  })
  if (signal === "SIGINT") process.exit(130)
  return { name, passed: status === 0, seconds: Math.round((performance.now() - start) / 1000) }
})

console.log("\n=== Summary ===")
for (const { name, passed, seconds } of results) {
  console.log(`${name.padEnd(12)} ${passed ? "passed" : "FAILED"} in ${seconds} s`)
}
process.exitCode = results.every(({ passed }) => passed) ? 0 : 1
