// Builds what is published: a declaration file for each module, and the JavaScript as a few bundles, since Node takes
// longer to find and link hundreds of modules than to run them. It runs on bare Node 20.
import { spawnSync } from "node:child_process"
import { readdirSync, readFileSync, rmSync } from "node:fs"
import { isAbsolute, join } from "node:path"
import { fileURLToPath } from "node:url"
import { build } from "rolldown"

const project = fileURLToPath(new URL("..", import.meta.url))
const packages = join(project, "packages")
const manifest = JSON.parse(readFileSync(join(project, "package.json"), "utf8"))

/** The source of each file that package.json offers, by that file's name under packages/. */
const entries = Object.fromEntries(
  [...Object.values(manifest.exports).flatMap((target) => target.default ?? []), ...Object.values(manifest.bin)]
    .map((path) => /packages\/(.*)\.js$/.exec(path)[1])
    .map((name) => [name, join(packages, `${name.replace("/dist/", "/src/")}.ts`)])
)

for (const name of readdirSync(packages)) rmSync(join(packages, name, "dist"), { recursive: true, force: true })

const tsc = [join(project, "node_modules/typescript/bin/tsc"), "-b", "--emitDeclarationOnly"]
if (spawnSync(process.execPath, tsc, { cwd: project, stdio: "inherit" }).status !== 0) process.exit(1)

// One build for all entry points, so that what they share exists once.
await build({
  cwd: project,
  input: entries,
  platform: "node",
  external: (id) => !/^[.#]/.test(id) && !isAbsolute(id),
  resolve: { conditionNames: ["redwheel-source"] },
  transform: { target: "es2023" },
  onwarn: (warning) => {
    throw new Error(warning.message)
  },
  output: {
    dir: packages,
    chunkFileNames: "core/dist/shared/[name].js",
    minifyInternalExports: false,
    // Node resolves each import of Effect anew for each file, so the core is one file.
    codeSplitting: { groups: [{ name: "core", test: /packages[\\/]core[\\/]src[\\/](?!index\.ts)/ }] },
    comments: false,
    // Names and lines stay, for stack traces. One character beyond ASCII would double a file's size in memory.
    minify: { compress: false, mangle: false, codegen: { removeWhitespace: false, asciiOnly: true } },
    sourcemap: true,
    sourcemapExcludeSources: true
  }
})
