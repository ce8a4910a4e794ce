import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Schema, Stream } from "effect"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Policy } from "redwheel"
import { makeLivePolicy } from "../../src/internal/model/policy/live.ts"
import { captureWarnings, refusal, until } from "./support.ts"

const directory = Effect.acquireRelease(
  Effect.sync(() => fs.mkdtempSync(join(tmpdir(), "redwheel-policy-"))),
  (path) => Effect.sync(() => fs.rmSync(path, { recursive: true }))
)

const fileWith = (content: string | Uint8Array) =>
  Effect.map(directory, (folder) => {
    fs.writeFileSync(join(folder, "policy.json"), content)
    return join(folder, "policy.json")
  })

const json = (total: number) => JSON.stringify({ timeout: { total } }, undefined, 2)

describe("Policy.fromFile", () => {
  // Policy files are a stored format: never edit this fixture or these values. Add a new one for new settings.
  it.effect("opens a file written for release 0.1", () =>
    Effect.gen(function* () {
      expect(yield* Policy.fromFile(new URL("fixtures/policy-0.1.json", import.meta.url))).toMatchObject({
        timeout: { connect: Infinity, attempt: 250, total: 1500 },
        retry: {
          maxAttempts: 7,
          resend: "convergent",
          backoff: { kind: "fullJitter", base: 20, cap: 2000 },
          on: { reasons: ["ConnectionLost"], codes: ["LOADING"] },
          alsoOn: { reasons: ["QueueFull"], codes: ["OOM"] }
        },
        hedge: { enabled: true, delay: 30 },
        reconnect: { backoff: { base: 100, cap: 60_000 }, initialAttempts: Infinity, giveUpAfter: 3_600_000 },
        health: { silence: Infinity, idlePing: 60_000, maxTimeouts: Infinity, quietPeriod: 0 },
        queue: { maxCommands: 1000, maxBytes: 8_388_608, drainTimeout: 0 },
        budget: { ratio: 0.5, minPerSecond: 10, window: 30_000 },
        breaker: { enabled: true, failures: 9, cooldown: 3000 },
        pool: { maxTotal: 16, maxWait: Infinity, idleTimeout: 86_400_000, testWhileIdle: false },
        topology: { discovery: false, ask: "seeds", readFrom: "replicaPreferred" },
        cache: { maxEntries: 500, maxBytes: 65_536, maxAge: 120_000 },
        commands: { "@read": { timeout: { attempt: 100 } }, "CLIENT LIST": { retry: { maxAttempts: 1 } } }
      })
    })
  )

  it.effect("opens a whole policy as release 0.1 encoded it, and keeps its total a hard bound", () =>
    Effect.gen(function* () {
      const file = new URL("fixtures/policy-0.1-encoded.json", import.meta.url)
      const policy = yield* Policy.make(yield* Policy.fromFile(file))
      expect(Schema.encodeSync(Policy.schema)(policy)).toMatchObject(JSON.parse(fs.readFileSync(file, "utf8")))
      expect(policy.timeout).toMatchObject({ attempt: 250, total: 1500 })
      expect([policy.timeout.failover, policy.timeout.listen]).toEqual([1500, false])
    })
  )

  const utf16 = (text: string) => Buffer.from(text, "utf16le")

  it.effect.each([
    { saved: "with a byte-order mark", content: `\uFEFF${json(5)}` },
    { saved: "with comments", content: '// a "note"\r{ /* "retry": {},\n */ "timeout": { "total": 5 } } // end' },
    { saved: "with trailing commas", content: '{ "timeout": { "total": 5, // short\n }, }' },
    { saved: "with CRLF", content: json(5).replaceAll("\n", "\r\n") },
    { saved: "as UTF-16LE", content: utf16(`\uFEFF${json(5)}`) },
    { saved: "as UTF-16BE", content: utf16(`\uFEFF${json(5)}`).swap16() },
    { saved: "as UTF-16LE with no mark", content: utf16(json(5)) },
    { saved: "as UTF-16BE with no mark", content: utf16(json(5)).swap16() }
  ])("reads a file saved $saved", ({ content }) =>
    Effect.gen(function* () {
      expect(yield* Policy.fromFile(yield* fileWith(content))).toEqual({ timeout: { total: 5 } })
    })
  )

  it.effect("leaves alone what looks like a comment or a last comma inside a string", () =>
    Effect.gen(function* () {
      const path = yield* fileWith('{ "$schema": "file:///a/*\\",}", "retry": { "on": { "codes": ["OOM",] } } /**/ }')
      expect(yield* Policy.fromFile(path)).toEqual({ $schema: 'file:///a/*",}', retry: { on: { codes: ["OOM"] } } })
    })
  )

  it.effect("reads the bare Infinity that Python writes", () =>
    Effect.gen(function* () {
      const path = yield* fileWith('{ "timeout": { "total": Infinity } }')
      expect(yield* Policy.fromFile(path)).toEqual({ timeout: { total: Infinity } })
    })
  )

  it.effect("reads numbers that a template has quoted", () =>
    Effect.gen(function* () {
      const path = yield* fileWith('{ "retry": { "maxAttempts": "3" }, "budget": { "ratio": "0.5" } }')
      expect(yield* Policy.fromFile(path)).toEqual({ retry: { maxAttempts: 3 }, budget: { ratio: 0.5 } })
    })
  )

  it.effect.each([
    ["", "is empty"],
    ["[]", "expected an object"],
    [json(-1), "timeout.total: "],
    ['{ "$schema": "x",\n"budget": { "ratio": NaN } }', "is not JSON on line 2"],
    ["```json\n{}\n```", "is not JSON on line 1"],
    ["// nothing yet", "is empty"],
    ['{ /* one\ntwo */ "timeout": {}\n"retry": {} }', "is not JSON on line 3"],
    ['{ "timeout": {,} }', "is not JSON"],
    ['{ "timeout": {},, }', "is not JSON"],
    ['{ "timeout": {} } /* never closed', "is not JSON"],
    ["PASSWORD=MARKER", "is not JSON"],
    ['{ "$schema": "}\\":", "timeout": { "total": 1,\n "tot\\u0061l": 2 } }', "timeout.total a second time on line 2"]
  ])("refuses %j, naming the file and the cause", ([content, cause]) =>
    Effect.gen(function* () {
      const path = yield* fileWith(content)
      const message = yield* refusal(Policy.fromFile(path))
      expect(message).toContain(path)
      expect(message).toContain(cause)
      expect(message).not.toContain("MARKER")
    })
  )

  it.effect("says that a file is missing", () =>
    Effect.gen(function* () {
      expect(yield* refusal(Policy.fromFile(join(yield* directory, "none.json")))).toContain("ENOENT")
    })
  )
})

describe("Policy.watchFile", () => {
  const watch = (path: string) => makeLivePolicy({ policyUpdates: Policy.watchFile(path, { interval: 2 }) })
  const reaches = (live, total: number) => until(() => live.current.timeout.total === total)

  it.live("applies the file at once, and follows writes, renames and a removal", () => {
    const { warnings, logging } = captureWarnings()
    return Effect.gen(function* () {
      const path = yield* fileWith(json(1))
      const live = yield* watch(path)
      expect(live.current.timeout.total).toBe(1)
      fs.writeFileSync(path, json(2))
      yield* reaches(live, 2)
      for (const total of [3, 4]) {
        fs.writeFileSync(`${path}.new`, json(total))
        fs.renameSync(`${path}.new`, path)
        yield* reaches(live, total)
      }
      fs.rmSync(path)
      yield* until(() => warnings.length > 0)
      expect(live.current.timeout.total).toBe(4)
      fs.writeFileSync(path, json(5))
      yield* reaches(live, 5)
      expect(warnings).toEqual([expect.stringContaining("ENOENT")])
    }).pipe(logging)
  })

  it.live("follows the symlink swaps of a Kubernetes volume", () =>
    Effect.gen(function* () {
      const folder = yield* directory
      const publish = (total: number) => {
        fs.mkdirSync(join(folder, `..${total}`))
        fs.writeFileSync(join(folder, `..${total}`, "policy.json"), json(total))
        fs.symlinkSync(`..${total}`, join(folder, "..data_tmp"))
        fs.renameSync(join(folder, "..data_tmp"), join(folder, "..data"))
        fs.rmSync(join(folder, `..${total - 1}`), { recursive: true, force: true })
      }
      publish(1)
      fs.symlinkSync(join("..data", "policy.json"), join(folder, "policy.json"))
      const live = yield* watch(join(folder, "policy.json"))
      for (const total of [2, 3]) {
        publish(total)
        yield* reaches(live, total)
      }
      expect(live.current.timeout.total).toBe(3)
    })
  )

  it.effect("passes over a half-written file in silence, and warns once of one that stays wrong", () => {
    const { warnings, logging } = captureWarnings()
    const contents = ["", json(2).slice(0, -1), json(2), json(2), json(-3), json(-3), json(-3), json(4)]
    return Effect.gen(function* () {
      const path = yield* fileWith(json(1))
      // Each wait of the watcher puts the next content in place.
      const clock = yield* Clock.Clock
      const sleep = () => Effect.sync(() => fs.writeFileSync(path, contents.shift()))
      const emitted = yield* Policy.watchFile(path).pipe(
        Stream.take(3),
        Stream.runCollect,
        Effect.provideService(Clock.Clock, { ...clock, sleep })
      )
      expect(emitted.map((input) => input.timeout.total)).toEqual([1, 2, 4])
      expect(warnings).toEqual([expect.stringContaining("timeout.total: ")])
    }).pipe(logging)
  })

  it.effect("refuses an interval of zero", () =>
    Effect.gen(function* () {
      expect(yield* refusal(Stream.runDrain(Policy.watchFile("policy.json", { interval: 0 })))).toContain("interval: ")
    })
  )
})
