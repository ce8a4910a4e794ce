import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { RedisServer } from "redwheel/testing"
import { reconcile } from "../examples/story/ledger.ts"
import { run } from "../scripts/package/run.ts"

const tell = (env: NodeJS.ProcessEnv) =>
  run([process.execPath, "--conditions=redwheel-source", "examples/failover-story.ts"], undefined, env)

const figure = (output: string, label: string) => Number(new RegExp(`^  ${label}  +(\\d+)`, "m").exec(output)?.[1])

// The story on a real cluster runs with the other examples, in `npm run check:package`.
describe.concurrent("npm start", () => {
  it.live("only counts on the server at REDIS_URL, and leaves it as it was", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make()
      yield* server.call("SET", "mine", "kept")
      const output = yield* Effect.promise(() => tell({ REDIS_URL: server.url }))

      const stats = String(yield* server.call("INFO", "commandstats"))
      expect(figure(output, "counter on the server")).toBe(Number(/cmdstat_incr:calls=(\d+)/.exec(stats)![1]))
      expect(figure(output, "acknowledged")).toBe(figure(output, "counter on the server"))
      expect(stats).not.toMatch(/flush|kill|shutdown/)
      expect(yield* server.call("GET", "mine")).toBe("kept")
      for (const key of (yield* server.call("KEYS", "*")) as Array<string>) {
        if (key !== "mine") expect(yield* server.call("TTL", key)).not.toBe(-1)
      }
    })
  )

  it("fails over in memory where there is no server, and says so", async () => {
    const output = await tell({ REDIS_SERVER: "/nonexistent/redis-server" })
    expect(output).toMatch(/in-memory cluster[^]*cutting[^]*cutting[^]*killing[^]*is now a primary[^]*is now a replica/)
    expect(figure(output, "counter on the server")).toBeGreaterThan(0)
    expect(figure(output, "counter on the server")).toBe(figure(output, "increments sent"))
    expect(figure(output, "acknowledged")).toBe(figure(output, "increments sent"))
  })

  it("tells lost, repeated and unaccounted writes apart", () => {
    const ledger = {
      acknowledged: new Set(["kept", "lost", "lost too", "twice"]),
      unknown: new Set(["landed", "never arrived"]),
      refused: new Set(["refused"])
    }
    expect(reconcile(ledger, ["kept", "twice", "landed", "twice", "refused"])).toEqual({
      lost: 2,
      duplicated: 1,
      landed: 1,
      unexplained: 1
    })
  })
})
