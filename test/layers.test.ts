// The linter keeps the layers. Each of its rules is tried here on a small tree that breaks it.
import { spawnSync } from "node:child_process"
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { expect, it, onTestFinished } from "vitest"

const project = join(import.meta.dirname, "..")

/** The files that break the rule. */
const offenders = (rule: string, sources: Record<string, string>) => {
  const root = mkdtempSync(join(tmpdir(), "redwheel-layers-"))
  onTestFinished(() => rmSync(root, { recursive: true }))
  copyFileSync(join(project, ".oxlintrc.json"), join(root, ".oxlintrc.json"))
  for (const [path, source] of Object.entries(sources)) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), source)
  }
  const { stdout } = spawnSync(join(project, "node_modules/.bin/oxlint"), ["--format=json"], { cwd: root })
  const diagnostics: Array<{ code: string; filename: string }> = JSON.parse(String(stdout)).diagnostics
  return diagnostics.filter(({ code }) => code.includes(rule)).map(({ filename }) => filename)
}

const internal = "packages/core/src/internal"

const imports: Record<string, { refused: Array<string>; allowed: Array<string> }> = {
  [`${internal}/ground/wheel`]: {
    refused: [
      "../../model/errors.ts",
      "../../engine/index.ts",
      "../../features/cache/cache.ts",
      "../../../Redis.ts",
      "../../../index.ts"
    ],
    allowed: ["../protocol/reply.ts", "effect/Effect"]
  },
  [`${internal}/model`]: {
    refused: [
      "../engine/index.ts",
      "../features/cache/cache.ts",
      "../../operations/caching.ts",
      "#core/Codec",
      "../../index.ts",
      "../../inferred.ts",
      "../../../src/index.ts"
    ],
    allowed: ["../ground/protocol/reply.ts", "./commands/index.ts"]
  },
  [`${internal}/engine`]: { refused: ["../../index.ts"], allowed: ["./executor/executor.ts"] },
  [`${internal}/engine/executor`]: {
    refused: [
      "../../features/cache/cache.ts",
      "../../../Policy.ts",
      "redwheel",
      "../index.ts",
      "../../engine/index.ts",
      "../routing.ts",
      "../client.ts"
    ],
    allowed: ["../../model/client.ts", "../router/router.ts", "../node/node.ts", "../engine.ts"]
  },
  [`${internal}/engine/router`]: {
    refused: [
      "../executor/request.ts",
      "../../engine/executor/request.ts",
      "../once/writer.ts",
      "../engine.ts",
      "../index.ts"
    ],
    allowed: ["../node/node.ts", "../../model/once/coverage.ts"]
  },
  [`${internal}/engine/node`]: {
    refused: [
      "../executor/request.ts",
      "../router/router.ts",
      "../confirm/witness.ts",
      "../index.ts",
      "../../features/cache/cache.ts"
    ],
    allowed: ["../connection/connection.ts", "../runtime.ts"]
  },
  [`${internal}/engine/connection`]: {
    refused: ["../executor/request.ts", "../router/router.ts", "../node/node.ts", "../routing.ts"],
    allowed: ["../runtime.ts", "../transport/nodeTransport.ts"]
  },
  [`${internal}/engine/transport`]: {
    refused: [
      "../executor/request.ts",
      "../router/router.ts",
      "../node/node.ts",
      "../connection/connection.ts",
      "../runtime.ts"
    ],
    allowed: ["../../model/transport.ts"]
  },
  [`${internal}/features/cache`]: {
    refused: [
      "../../engine/node/node.ts",
      "../../engine/routing.ts",
      "../../../Redis.ts",
      "../../../operations/a.ts",
      "../../../index.ts"
    ],
    allowed: ["../../engine/index.ts", "../../model/errors.ts", "../pubsub/topic.ts"]
  },
  "packages/core/src": {
    refused: ["#cluster/Cluster", "../../cluster/src/Cluster.ts", "ioredis"],
    allowed: ["./internal/engine/client.ts", "./Redis.ts"]
  },
  "packages/core/src/operations": { refused: ["../index.ts"], allowed: ["../internal/engine/index.ts"] },
  "packages/testing/src/memory/internal": { refused: ["../../index.ts"], allowed: ["./commands/index.ts"] },
  "packages/cluster/src": {
    refused: ["#core/internal/model/errors", "#core/operations/caching", "../../core/src/Redis.ts", "redis"],
    allowed: ["#core/ground", "#core/model", "#core/routing", "#core/RedisClient", "./internal/cluster/router.ts"]
  }
}

it("refuses an import that goes up or around a layer, even of a type", () => {
  const cases = Object.entries(imports).flatMap(([folder, { refused, allowed }]) =>
    [...refused, ...allowed].map((from, index) => ({
      path: `${folder}/file${index}.ts`,
      source: `import type { A } from "${from}"\nexport type B = A\n`,
      refused: refused.includes(from)
    }))
  )
  const found = offenders("no-restricted-imports", Object.fromEntries(cases.map(({ path, source }) => [path, source])))
  expect(cases.filter(({ path, refused }) => found.includes(path) !== refused)).toEqual([])
})

it("keeps the runtime, which connections import, below the nodes", () => {
  const path = `${internal}/engine/runtime.ts`
  expect(offenders("no-restricted-imports", { [path]: 'export type { Node } from "./node/node.ts"\n' })).toEqual([path])
})

it("refuses an inline import of a type, which the other rules cannot see", () => {
  const path = `${internal}/model/a.ts`
  const source = 'export type A = import("../engine/index.ts").Engine\n'
  expect(offenders("consistent-type-imports", { [path]: source })).toEqual([path])
})

it("refuses a re-export or a dynamic import that goes up", () => {
  const sources = {
    [`${internal}/ground/a.ts`]: 'export * from "../../index.ts"\n',
    [`${internal}/model/a.ts`]: 'export const engine = import("../engine/index.ts")\n'
  }
  expect(offenders("no-restricted-imports", sources).toSorted()).toEqual(Object.keys(sources))
})

it("refuses a circle of imports, even of types", () => {
  const found = offenders("no-cycle", {
    "packages/cluster/src/a.ts": 'import type { B } from "./b.ts"\nexport type A = Array<B>\n',
    "packages/cluster/src/b.ts": 'export type { A as B } from "./a.ts"\n',
    "packages/cluster/src/c.ts": 'export type { A } from "./a.ts"\n'
  })
  expect(found.toSorted()).toEqual(["packages/cluster/src/a.ts", "packages/cluster/src/b.ts"])
})
