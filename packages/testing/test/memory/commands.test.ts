import { readFileSync } from "node:fs"
import { TestRedis } from "redwheel/testing"
import { expect, it } from "vitest"
import { cluster } from "../../../core/test/commands/cases/cluster.ts"
import { commandSuite, type ServerFacts } from "../../../core/test/commands/suite.ts"
import { handlers } from "../../src/memory/internal/commands/index.ts"
import { version } from "../../src/memory/internal/commands/info.ts"

const server: ServerFacts = { flavour: "redis", version, commands: new Set(handlers.keys()) }

/** It has only a few settings. */
const partial = ["CONFIG GET", "CONFIG SET"]

for (const protocol of [2, 3] as const) {
  const layer = TestRedis.layer({ protocol })
  commandSuite({ name: `in memory, RESP${protocol}`, layer, server, lacks: [...partial, "cluster mode"] })
}

commandSuite({
  name: "in-memory cluster",
  layer: TestRedis.layerCluster(),
  server,
  lacks: [...partial, "databases", "one shard"]
})

commandSuite(
  { name: "in-memory shard", layer: TestRedis.layerCluster({ shards: 1, protocol: 2 }), server, lacks: partial },
  { cluster }
)

it("has exactly the commands that its manual lists", () => {
  const manual = readFileSync(new URL("../../../../docs/in-memory.md", import.meta.url), "utf8")
  const covered = manual.split(/^## /m).find((section) => section.startsWith("Commands"))!
  const listed = covered.match(/^\|.*$/gm)!.flatMap((row) => row.match(/(?<=`)[A-Z][A-Z_ ]+(?=`)/g) ?? [])
  expect(listed.sort()).toEqual([...handlers.keys()].sort())
})
