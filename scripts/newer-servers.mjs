// Unpacks the supported servers after Redis 7.0 into .servers/, and prints their paths for REDIS_SERVER.
import { existsSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { obtain, run, serversFolder } from "./debian-packages.mjs"

/** Gives the path back if that server is this version, such as `8.6` or `9`. */
export const requireVersion = (path, version) => {
  const found = /v=(\S+)/.exec(run(path, "--version"))?.[1]
  if (!found?.startsWith(`${version}.`)) throw new Error(`${path} is version ${found}, not ${version}`)
  return path
}

/** Debian's unreleased suites move on to later versions. Conda-forge keeps the old ones, but needs micromamba. */
const fromMovingSuite = (name, version, suite) => {
  const prefix = join(serversFolder, "conda", `${name}-${version}`)
  const pinned = join(prefix, "bin", name)
  if (existsSync(pinned)) return requireVersion(pinned, version)
  try {
    return requireVersion(obtain([name], suite)[0], version)
  } catch (fromDebian) {
    try {
      run("micromamba", "create", "-y", "-p", prefix, "--override-channels", "-c", "conda-forge", `${name}=${version}`)
    } catch (fromConda) {
      throw new Error(`no ${name} ${version} from Debian (${fromDebian.message}) or conda-forge (${fromConda.message})`)
    }
    return requireVersion(pinned, version)
  }
}

/** The servers that the command table is generated from. */
export const newestServers = () => ({
  "Redis 8.6": fromMovingSuite("redis-server", "8.6", "experimental"),
  "Valkey 9": fromMovingSuite("valkey-server", "9", "forky")
})

export const newerServers = () => {
  const [redis, valkey] = obtain(["redis-server", "valkey-server"], "trixie")
  return { "Redis 8.0": requireVersion(redis, "8.0"), "Valkey 8.1": requireVersion(valkey, "8.1"), ...newestServers() }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  try {
    console.log(Object.values(newerServers()).join("\n"))
  } catch (error) {
    console.error(`Could not fetch the servers: ${error.message}`)
    process.exitCode = 1
  }
}
