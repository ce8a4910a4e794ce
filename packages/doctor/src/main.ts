#!/usr/bin/env node
import { createRequire } from "node:module"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as NodeServices from "@effect/platform-node/NodeServices"
import * as Effect from "effect/Effect"
import { runCli } from "./cli.ts"

const { version } = createRequire(import.meta.url)("redwheel/package.json") as { readonly version: string }

runCli(process.argv.slice(2), version).pipe(
  Effect.map((code) => void (process.exitCode = code)),
  Effect.provide(NodeServices.layer),
  NodeRuntime.runMain
)
