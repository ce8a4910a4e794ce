import * as Effect from "effect/Effect"
import { execFile } from "node:child_process"
import { existsSync } from "node:fs"
import { createRequire } from "node:module"
import * as Path from "node:path"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"

export interface Executable {
  readonly path: string
  readonly flavour: "redis" | "valkey"
  readonly version: string
}

const onPath = (name: string): string | undefined =>
  (process.env.PATH ?? "")
    .split(Path.delimiter)
    .map((folder) => Path.resolve(folder, name))
    .find(existsSync)

/** Where scripts/setup.mjs leaves one, in a clone of this project. */
const unpacked = (): string | undefined => {
  try {
    const manifest = createRequire(import.meta.url).resolve("redwheel/package.json")
    return [Path.resolve(manifest, "../.servers/system/redis-server")].find(existsSync)
  } catch {
    // Within someone's bundle there is no package to look in.
    return undefined
  }
}

const identified = new Map<string, Executable>()

const identify = (path: string): Effect.Effect<Executable, RedisError> =>
  Effect.callback((resume) => {
    execFile(path, ["--version"], { timeout: 30_000 }, (error, output) => {
      const version = /\bv=(\d+\.\d+\.\d+)/.exec(output)?.[1]
      if (version === undefined) {
        const why = error === null ? "it printed no version" : `running it gave ${error.code ?? error.signal}`
        return resume(Effect.fail(invalidConfig(`${path} is not a Redis or Valkey server: ${why}`)))
      }
      const executable: Executable = { path, version, flavour: output.startsWith("Redis") ? "redis" : "valkey" }
      identified.set(path, executable)
      resume(Effect.succeed(executable))
    })
  })

export const findExecutable = (given: string | undefined): Effect.Effect<Executable, RedisError> =>
  Effect.suspend(() => {
    const path = given || process.env.REDIS_SERVER || onPath("redis-server") || onPath("valkey-server") || unpacked()
    if (path === undefined) {
      return Effect.fail(
        invalidConfig("found no redis-server: install Redis or Valkey, or set REDIS_SERVER to its path")
      )
    }
    const known = identified.get(path)
    return known === undefined ? identify(path) : Effect.succeed(known)
  })

export const isAtLeast = ({ version }: Pick<Executable, "version">, wanted: string): boolean =>
  version.localeCompare(wanted, "en", { numeric: true }) >= 0
