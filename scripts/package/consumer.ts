// The package as it arrives in someone else's project.
import assert from "node:assert/strict"
import { copyFileSync, existsSync, mkdirSync, writeFileSync } from "node:fs"
import { delimiter, dirname, join } from "node:path"
import { codeBlocks } from "./manual.ts"
import { type Argv, project, run, tool } from "./run.ts"

/** Makes an empty project and installs packages into it. */
const install = async (folder: string, packages: ReadonlyArray<string>, allowScripts = {}): Promise<void> => {
  mkdirSync(folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify({ type: "module", allowScripts }))
  // npm hands its settings down to scripts, and a new project would have none of them.
  const inherited = Object.keys(process.env).filter((name) => /^npm_config_(local_prefix|allow_scripts)$/i.test(name))
  const env = Object.fromEntries(inherited.map((name) => [name, undefined]))
  await run(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...packages], folder, env)
}

const fetchProgram = async (scratch: string, name: string, version: string): Promise<string> => {
  const folder = join(scratch, `${name}-${version}`)
  await install(folder, [`${name}@${version}`], { [name]: true })
  return join(folder, "node_modules/.bin", name)
}

/** A Node of that major version from the PATH, or else from npm. */
export const node = async (scratch: string, major: number): Promise<Argv> => {
  const candidates = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "node"))
  for (const path of candidates.filter(existsSync)) {
    if ((await run([path, "--version"])).startsWith(`v${major}.`)) return [path]
  }
  return [await fetchProgram(scratch, "node", String(major))]
}

export const bunAndDeno = async (scratch: string): Promise<Array<Argv>> => [
  [await fetchProgram(scratch, "bun", "latest")],
  [await fetchProgram(scratch, "deno", "latest"), "run", "--allow-net", "--allow-env", "--allow-read"]
]

/** Installs the package alone, so that npm brings what it requires, and compiles the README's first example. */
export const setUpConsumer = async (folder: string, source: string): Promise<void> => {
  await install(folder, [source])
  writeFileSync(join(folder, "hello.ts"), codeBlocks("README.md")[0].code)
  // Where an import of a library's types does not resolve, the types that use it turn into `any`.
  const adapters = `import type { Adapters } from "redwheel/adapters"
    type Shape = ReturnType<(typeof Adapters)[keyof typeof Adapters]>
    export const isAny: 0 extends 1 & Shape ? true : false = false`
  writeFileSync(join(folder, "adapters.ts"), adapters)
  copyFileSync(join(import.meta.dirname, "exercise.mjs"), join(folder, "exercise.mjs"))
  const compilerOptions = {
    strict: true,
    module: "nodenext",
    target: "es2022",
    skipLibCheck: true,
    types: ["node"],
    typeRoots: [join(project, "node_modules/@types")]
  }
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["hello.ts", "adapters.ts"] }))
  await run([tool("tsc")], folder)
}

export const runInConsumer = async (folder: string, runtime: Argv, servers: NodeJS.ProcessEnv): Promise<void> => {
  const env = { ...servers, NO_COLOR: "1", DENO_NO_UPDATE_CHECK: "1" }
  assert.match(await run([...runtime, "hello.js"], folder, env), /hello[^]*\b\d+\n$/)
  await run([...runtime, "exercise.mjs"], folder, env)
}

/** Runs `npx redwheel doctor` on that Node. With `--no`, npx fetches nothing if the package has no such command. */
export const runDoctor = async (folder: string, [nodePath]: Argv, servers: NodeJS.ProcessEnv): Promise<void> => {
  const env = { PATH: `${dirname(nodePath)}${delimiter}${process.env.PATH}`, REDIS_PASSWORD: undefined }
  const doctor = (...args: Array<string>) => run(["npx", "--no", "--", "redwheel", "doctor", ...args], folder, env)
  writeFileSync(join(folder, "policy.json"), '{ "timeout": { "total": "30s" } }')
  const { holds, kind } = JSON.parse(await doctor(servers.REDIS_URL!, "--json", "--policy", "policy.json"))
  assert.deepEqual({ holds, kind }, { holds: true, kind: "standalone" })
  await assert.rejects(doctor(servers.REDIS_TLS_URL!), /ended with 1\n[^]*the certificate is not trusted/)
  await assert.rejects(doctor(), /ended with 2\n[^]*USAGE/)
}

/** The clients load no test support, and the Lua VM waits for the first in-memory server. */
export const checkImports = async (): Promise<void> => {
  const listImports = `
    import { registerHooks } from "node:module"
    const loaded = []
    registerHooks({ load: (url, context, next) => (loaded.push(url), next(url, context)) })
    const packagesAfter = async (...names) => {
      for (const name of names) await import(name)
      return [...new Set(loaded.flatMap((url) => /.*\\/node_modules\\/((?:@[^/]+\\/)?[^/]+)/.exec(url)?.[1] ?? []))]
    }
    console.log(JSON.stringify([await packagesAfter("redwheel", "redwheel/cluster", "redwheel/adapters"), await packagesAfter("redwheel/testing")]))`
  const [clients, testing] = JSON.parse(await run([process.execPath, "--input-type=module", "--eval", listImports]))
  assert.deepEqual(clients, ["effect"], `redwheel, redwheel/cluster and redwheel/adapters load ${clients}`)
  const listBuiltins = `await import("redwheel"); console.log(process.moduleLoadList.join("\\n"))`
  const builtins = await run([process.execPath, "--input-type=module", "--eval", listBuiltins])
  assert.match(builtins, /^NativeModule net$/m)
  assert.doesNotMatch(builtins, /^NativeModule (crypto|tls)$/m)
  assert.ok(!testing.includes("wasmoon-lua5.1"), "importing redwheel/testing loads the Lua VM")
}
