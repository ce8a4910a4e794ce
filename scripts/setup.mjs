// Makes a fresh clone ready: installs, builds, and finds or fetches a redis-server. It runs on bare Node 20.
//   node scripts/setup.mjs [--bench]
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync, statSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { obtain, pathOf } from "./debian-packages.mjs"

const project = fileURLToPath(new URL("..", import.meta.url))
/** These can do without a server. */
const serverIsOptional = ["prestart", "presimulate"].includes(process.env.npm_lifecycle_event)

const fail = (message) => {
  console.error(message)
  process.exit(1)
}

const run = (folder, program, ...args) => {
  const { error, status } = spawnSync(program, args, { cwd: folder, stdio: "inherit" })
  if (status !== 0) fail(`Set-up stopped: ${[program, ...args].join(" ")} failed${error ? ` (${error.code})` : ""}.`)
}

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"))

const install = (folder) => {
  const [lockfile, installed] = [join(folder, "package-lock.json"), join(folder, "node_modules/.package-lock.json")]
  const locked = existsSync(lockfile)
  const isCurrent = () => {
    if (!locked) return statSync(installed).mtimeMs >= statSync(join(folder, "package.json")).mtimeMs
    // By content, since git and npm both touch a lockfile without changing it.
    return Object.entries(readJson(lockfile).packages).every(([path, { optional, version }]) => {
      const manifest = join(folder, path, "package.json")
      return path === "" || (existsSync(manifest) ? readJson(manifest).version.replace(/^v/, "") === version : optional)
    })
  }
  if (existsSync(installed) && isCurrent()) return
  const command = locked ? ["ci"] : ["install", "--no-package-lock"]
  run(folder, "npm", ...command, "--include=dev", "--no-audit", "--no-fund", "--loglevel=error")
}

const runs = (server) => spawnSync(server, ["--version"]).status === 0

/** Says why there is no server, if there is none. It looks where `RedisServer` looks. */
const provideServer = () => {
  const { REDIS_SERVER } = process.env
  if (REDIS_SERVER) return runs(REDIS_SERVER) ? undefined : `REDIS_SERVER names ${REDIS_SERVER}, which does not run.`
  if (["redis-server", "valkey-server", pathOf("redis-server")].some(runs)) return undefined
  const advice = "Install Redis or Valkey 7 or later (on macOS: brew install redis), or set REDIS_SERVER"
  if (!existsSync("/etc/debian_version")) return `${advice}: there is no redis-server here.`
  try {
    const [server] = obtain(["redis-server"])
    return runs(server) ? undefined : `${advice}: ${server} does not run.`
  } catch (error) {
    return `${advice}: no redis-server could be fetched, as ${error.message}`
  }
}

install(project)
run(project, process.execPath, "scripts/build.mjs")
if (process.argv.includes("--bench")) install(join(project, "bench"))

const problem = provideServer()
if (problem !== undefined) (serverIsOptional ? console.error : fail)(problem)
