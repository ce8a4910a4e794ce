import { expect, it } from "vitest"
import { refusedCommands } from "#core/model"
import { groups } from "./cases/index.ts"
import { standalone } from "./standalone.ts"
import { commandSuite, installedServer } from "./suite.ts"

commandSuite({ name: "RESP3", layer: standalone(3), lacks: ["cluster mode"] })
commandSuite({ name: "RESP2", layer: standalone(2), lacks: ["cluster mode"] })

/** Servers send these to each other, or keep them for their own tests. */
const internal = ["CLUSTER SYNCSLOTS", "DEBUG", "PFDEBUG", "PFSELFTEST", "RESTORE-ASKING", "XIDMPRECORD"]

/** Help texts, and the names that mean nothing without a subcommand. */
const isOnlyAHeading = (name: string) =>
  name.endsWith(" HELP") || (name !== "COMMAND" && installedServer.commands.has(`${name} HELP`))

it("has a tested, typed form of every command that an application or an operator sends", () => {
  const covered = Object.values(groups).flatMap(({ cases, testedApart = [] }) => [
    ...cases.map(({ command }) => command.name),
    ...testedApart
  ])
  // Raw refuses replication, and whatever changes a connection's state, since those have APIs of their own.
  const accountedFor = new Set([...covered, ...internal, ...refusedCommands.keys()])
  const untyped = [...installedServer.commands].filter((name) => !accountedFor.has(name) && !isOnlyAHeading(name))
  expect(untyped.sort()).toEqual([])
})
