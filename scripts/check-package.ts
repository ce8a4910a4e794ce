// Checks the package as a user meets it: the tarball, its types, the manual, the examples and the API listing.
//   npm run check:package -- [--git] [--runtimes]
// --git also installs the last commit from a git URL. --runtimes also runs on Bun and Deno, fetched from npm.
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, FileSystem } from "effect"
import { globSync } from "node:fs"
import { basename, join } from "node:path"
import { pathToFileURL } from "node:url"
import { parseArgs } from "node:util"
import { RedisServer } from "redwheel/testing"
import { makeCertificates } from "../packages/testing/test/real/certificates.ts"
import { checkApi } from "./package/api.ts"
import { bunAndDeno, checkImports, node, runDoctor, runInConsumer, setUpConsumer } from "./package/consumer.ts"
import { checkDeclarations } from "./package/declarations.ts"
import { checkLinks, checkTypes } from "./package/manual.ts"
import { project, run, tool } from "./package/run.ts"

const flags = parseArgs({ options: { git: { type: "boolean" }, runtimes: { type: "boolean" } } }).values

/** Reports one check and carries on, so that one run shows every failure. */
const check = async (name: string, body: () => unknown): Promise<void> => {
  const start = performance.now()
  try {
    await body()
    console.log(`ok      ${name} (${((performance.now() - start) / 1000).toFixed(1)} s)`)
  } catch (error) {
    console.log(`FAILED  ${name}\n${(error as Error).message.trimEnd().replace(/^/gm, "        ")}`)
    process.exitCode = 1
  }
}

const checkTarball = async (scratch: string, servers: NodeJS.ProcessEnv): Promise<void> => {
  const packed = await run(["npm", "pack", "--ignore-scripts", "--silent", "--pack-destination", scratch])
  const tarball = join(scratch, packed.trim().split("\n").at(-1)!)
  await check("publint", () => run([tool("publint"), "run", tarball, "--strict"]))
  await check("are the types wrong", () => run([tool("attw"), tarball, "--profile", "esm-only"]))

  const runtimes = [
    await node(scratch, 20),
    await node(scratch, 24),
    ...(flags.runtimes ? await bunAndDeno(scratch) : [])
  ]
  const sources = { tarball, ...(flags.git && { git: `git+${pathToFileURL(project)}` }) }
  for (const [kind, source] of Object.entries(sources)) {
    const folder = join(scratch, kind)
    await check(`${kind}: installs, and the README's example compiles`, () => setUpConsumer(folder, source))
    await check(`${kind}: inferred types can be named in declarations`, () => checkDeclarations(folder))
    await check(`${kind}: the installed manual's links`, () => checkLinks(join(folder, "node_modules/redwheel")))
    for (const runtime of runtimes) {
      const version = /\d+\.\d+\.\d+/.exec(await run([runtime[0], "--version"]))?.[0]
      await check(`${kind}: runs on ${basename(runtime[0])} ${version}`, () => runInConsumer(folder, runtime, servers))
      if (basename(runtime[0]) !== "node") continue
      await check(`${kind}: the doctor runs on node ${version}`, () => runDoctor(folder, runtime, servers))
    }
  }
}

const checkProject = async (): Promise<void> => {
  await check("the manual's code, the examples and the type-level tests compile", checkTypes)
  await check("imports load no more than they need", checkImports)
  for (const example of globSync("examples/*.ts", { cwd: project })) {
    await check(example, () => run([process.execPath, example]))
  }
}

const main = Effect.gen(function* () {
  const scratch = yield* (yield* FileSystem.FileSystem).makeTempDirectoryScoped({ prefix: "redwheel-package-" })
  const tls = yield* (yield* makeCertificates).issue("127.0.0.1")
  const servers = {
    REDIS_URL: (yield* RedisServer.make()).url,
    REDIS_TLS_URL: (yield* RedisServer.make({ tls })).url,
    REDIS_CA: tls.ca
  }
  yield* Effect.promise(async () => {
    await check("links", () => checkLinks(project))
    await check("the API is listed, documented and free of any", checkApi)
    await Promise.all([check("npm pack and the runtimes", () => checkTarball(scratch, servers)), checkProject()])
  })
})

NodeRuntime.runMain(main.pipe(Effect.scoped, Effect.provide(NodeFileSystem.layer)))
