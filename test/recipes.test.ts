// Runs recipes as the manual prints them. What a recipe only declares, the test supplies.
import { expect, it } from "@effect/vitest"
import { Clock, Effect } from "effect"
import { TestClock } from "effect/testing"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Redis } from "redwheel"
import { FaultProxy, RedisServer } from "redwheel/testing"
import { onTestFinished } from "vitest"
import { quiet, until } from "../packages/core/test/support.ts"
import { codeBlocks } from "../scripts/package/manual.ts"

/** The file of the recipe that declares a name, with a definition in the declaration's place. */
const recipeWith = (name: string, definition: string): string => {
  const declaration = new RegExp(`^declare const ${name}:.*$`, "m")
  const { code } = codeBlocks("docs/recipes.md").find((block) => declaration.test(block.code))
  // Inside the project, where `redwheel` resolves.
  const folder = mkdtempSync(join(import.meta.dirname, ".recipe-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const file = join(folder, "recipe.ts")
  writeFileSync(file, code.replace(declaration, definition))
  return file
}

it.live("on SIGTERM the worker finishes and acknowledges the job in hand, and takes no other", () => {
  const file = recipeWith(
    "send",
    `const send = ({ to }) => Effect.promise(() => new Promise((sent) => {
      process.once("SIGTERM", () => setImmediate(sent))
      console.log(to)
    })).pipe(Effect.andThen(Redis.rpush("sent", to)))`
  )
  return Effect.gen(function* () {
    const { url, call } = yield* RedisServer.make()
    yield* call("XGROUP", "CREATE", "mail", "mailers", "0", "MKSTREAM")
    for (const to of ["ann", "bob"]) yield* call("XADD", "mail", "*", "to", to)
    const worker = spawn(process.execPath, ["--conditions=redwheel-source", file], {
      env: { REDIS_URL: url },
      stdio: ["ignore", "pipe", "inherit"]
    })
    yield* Effect.addFinalizer(() => Effect.sync(() => worker.kill("SIGKILL")))
    yield* Effect.promise(() => once(worker.stdout, "data"))
    worker.kill("SIGTERM")
    const [, signal] = yield* Effect.promise(() => once(worker, "exit"))
    expect([signal, yield* call("LRANGE", "sent", 0, -1)]).toEqual([null, ["ann"]])
    expect(yield* call("XPENDING", "mail", "mailers", "-", "+", 10)).toEqual([])
  })
})

it.effect("connections share a fetched token, and send the next before it expires, without closing", () => {
  const file = recipeWith("fetchToken", "export const cloud = {}\nconst fetchToken = () => cloud.fetchToken()")
  return Effect.gen(function* () {
    const { cloud, redisWithTokens } = yield* Effect.promise(() => import(file))
    const server = yield* RedisServer.make({ config: ["user app on >token-1 >token-2 ~* &* +@all"] })
    const proxy = yield* FaultProxy.make({ target: server })
    const clock = yield* Clock.Clock
    let fetches = 0
    cloud.fetchToken = async () => ({
      token: `token-${++fetches}`,
      expiresAt: clock.currentTimeMillisUnsafe() + 60_000
    })

    yield* Effect.gen(function* () {
      const id = yield* Redis.raw("CLIENT", "ID")
      yield* Redis.rpush("list", "a")
      yield* Redis.blpop("list", "1 second")
      expect([fetches, (yield* server.call("CLIENT", "LIST")).match(/user=app/g).length]).toEqual([1, 2])
      for (let second = 0; second < 59; second++) yield* Effect.andThen(TestClock.adjust("1 second"), Redis.ping())
      yield* until(
        Effect.map(proxy.record, (record) =>
          record.some(({ command, args }) => command === "AUTH" && String(args).includes("token-2"))
        )
      )
      expect([fetches, yield* Redis.raw("CLIENT", "ID")]).toEqual([2, id])
    }).pipe(Effect.provide(redisWithTokens(proxy.url)))
  }).pipe(quiet)
})
