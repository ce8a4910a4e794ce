import { readFileSync } from "node:fs"
import { TestRedis } from "redwheel/testing"
import { expect, it } from "vitest"
import { cluster } from "../../../core/test/commands/cases/cluster.ts"
import { commandSuite, type ServerFacts } from "../../../core/test/commands/suite.ts"
import { handlers } from "../../src/memory/internal/commands/index.ts"

/** It has the options of the newest Redis and of the newest Valkey, whichever it calls itself. */
const serverAs = (flavour: ServerFacts["flavour"]): ServerFacts => ({
  flavour,
  version: flavour === "redis" ? "8.6.0" : "9.1.0",
  commands: new Set(handlers.keys())
})
const server = serverAs("redis")

/** It has only a few settings. */
const partial = ["CONFIG GET", "CONFIG SET", "CLIENT LIST USER"]

for (const [protocol, flavour] of [
  [2, "redis"],
  [3, "valkey"]
] as const) {
  const layer = TestRedis.layer({ protocol, flavour })
  commandSuite({
    name: `in memory, RESP${protocol}`,
    layer,
    server: serverAs(flavour),
    lacks: [...partial, "cluster mode"]
  })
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
