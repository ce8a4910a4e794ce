import { createRequire, registerHooks } from "node:module"
import { resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"

interface EntryPoints {
  redwheel: typeof import("../../packages/core/src/index.ts")
  "redwheel/cluster": typeof import("../../packages/cluster/src/index.ts")
  "redwheel/testing": typeof import("../../packages/testing/src/index.ts")
}

export const sourceCondition = "--conditions=redwheel-source"

/** bench/ is a package of its own, so Redwheel's name only resolves, through its `exports`, from the root. */
const root = fileURLToPath(new URL("../..", import.meta.url))

/** Set in a worker that runs another build of Redwheel, to that build's folder. */
export const buildVariable = "REDWHEEL_BENCH_BUILD"

export const urlIn = (folder: string, specifier: string): string =>
  pathToFileURL(createRequire(resolve(folder, "package.json")).resolve(specifier)).href

export const urlOf = (specifier: string): string => urlIn(root, specifier)

const build = process.env[buildVariable]

// Two copies of Effect in one process would slow the other build down, so it gets this one's.
if (build !== undefined) {
  registerHooks({
    resolve: (specifier, context, next) =>
      next(specifier, /^@?effect(\/|$)/.test(specifier) ? { ...context, parentURL: import.meta.url } : context)
  })
}

export const load = <Name extends keyof EntryPoints>(name: Name): Promise<EntryPoints[Name]> =>
  import(urlIn(build ?? root, name))

/** Conditions are fixed when Node starts, so this replaces the process. Workers inherit the flag. */
export const restartFromSource = (): void => {
  if (process.execArgv.includes(sourceCondition)) return
  const args = [process.execPath, sourceCondition, ...process.execArgv, ...process.argv.slice(1)]
  if (process.execve === undefined) throw new Error(`this Node cannot restart itself: run it with ${sourceCondition}`)
  process.execve(process.execPath, args, process.env)
}
