import { describe, expect, layer } from "@effect/vitest"
import { Effect, Layer, Random } from "effect"
import { RedisServer, TestRedis } from "redwheel/testing"
import { installedServer } from "../../../core/test/commands/suite.ts"
import { firstMismatch, isBefore, isReference } from "./differential.ts"
import { firstServers, templates } from "./grammar.ts"
import { conversations, converse, scripts } from "./scenarios.ts"
import { dial } from "./wire.ts"

/** Sequences for each group and protocol. Raise it for a long run. */
const seeds = Number(process.env.DIFFERENTIAL_SEEDS ?? 8)

const both = Effect.gen(function* () {
  const [real, memory] = [yield* RedisServer, yield* TestRedis]
  return { real, dialers: [dial(real.address), dial(memory.address, memory.transport)] }
})

const servers = Layer.merge(RedisServer.layer(), TestRedis.layerTransport({ record: false }))

layer(servers, { excludeTestServices: true })("the in-memory server answers as a real one does", (it) => {
  for (const protocol of [2, 3]) {
    describe(`RESP${protocol}`, () => {
      const connect = Effect.gen(function* () {
        const { real, dialers } = yield* both
        const [one, other] = yield* Effect.all(dialers)
        for (const connection of [one, other]) yield* connection.askAll(`HELLO ${protocol}`, "FLUSHALL")
        return { real, connections: [one, other] as const }
      })

      for (const group of Object.keys(templates)) {
        const first = firstServers[group]?.[installedServer.flavour]
        it.effect.skipIf(group in firstServers && (first === undefined || isBefore(installedServer, first)))(
          `to random commands on ${group}`,
          Effect.fnUntraced(function* () {
            const { real, connections } = yield* connect
            for (let seed = 0; seed < seeds; seed++) {
              const run = Random.withSeed(firstMismatch(real, connections, group, 150), `${group} ${protocol} ${seed}`)
              expect(yield* run, `seed ${seed}`).toBeUndefined()
            }
          }),
          60_000 + seeds * 500
        )
      }

      /** Other servers word their errors otherwise. */
      const comparable = (real: RedisServer.Service, transcript: ReadonlyArray<unknown>) =>
        transcript
          .map((line) => JSON.stringify(line))
          .map((line) => (isReference(real) ? line : line.replace(/\["-","(\w*)(?:[^"\\]|\\.)*"\]/g, '["-","$1"]')))

      it.effect("to a HyperLogLog as it grows, byte for byte", () =>
        Effect.gen(function* () {
          const { connections } = yield* connect
          const requests = [10, 300, 1000, 20_000].flatMap((length) => [
            ["PFADD", "p", ...Array.from({ length }, (_, index) => `${length}:${index}`)],
            "PFCOUNT p"
          ])
          const [expected, actual] = yield* Effect.forEach(connections, (it) =>
            it.exchange([...requests, "GETRANGE p 16 -1"])
          )
          expect(actual).toEqual(expected)
        })
      )

      it.effect.skipIf(installedServer.flavour !== "redis" || isBefore(installedServer, "8.6"))(
        "to searches of a vector set",
        () =>
          Effect.gen(function* () {
            const { real, connections } = yield* connect
            const attributes = ['{"n":1,"s":"ab","t":["x",2]}', '{"n":2,"s":"7","on":true}', '{"n":-3,"s":""}', "{", ""]
            const filters = `.n > 1; .n >= 1 and .s == "ab"; .n < 0 || .on; !(.n == 1); not .s; .s == 7; .s != 'ab'; 1
              .n in [1, -3]; "x" in .t; "a" in .s; .n + 1 * 2 == 4; .n ** 2 % 2 == 1; (.n - 1) / 2 <= -2; .n >; (.n; .n 1`
            const requests = [
              ...attributes.map((json, at) => ["VADD", "v", "VALUES", "2", "2", `${at}`, `m${at}`, "SETATTR", json]),
              "VSIM v ELE m4 COUNT 3 WITHATTRIBS",
              "VSIM v VALUES 2 1 0 EPSILON 0.1",
              ...filters.split(/\s*[;\n]\s*/).map((filter) => ["VSIM", "v", "ELE", "m0", "FILTER", filter])
            ]
            const [expected, actual] = yield* Effect.forEach(connections, (connection) =>
              Effect.map(connection.exchange(requests), (replies) => replies.map((reply, at) => [requests[at], reply]))
            )
            expect(comparable(real, actual)).toEqual(comparable(real, expected))
          })
      )

      it.effect("to scripts", () =>
        Effect.gen(function* () {
          const { real, connections } = yield* connect
          const requests = scripts.map((script) => ["EVAL", script, "1", "key", "a\0\xff", "12"])
          const [expected, actual] = yield* Effect.forEach(connections, (connection) =>
            Effect.map(connection.exchange(requests), (replies) => replies.map((reply, at) => [scripts[at], reply]))
          )
          expect(comparable(real, actual)).toEqual(comparable(real, expected))
        })
      )

      for (const [name, lines] of Object.entries(conversations)) {
        it.effect(`in ${name}`, () =>
          Effect.gen(function* () {
            const { real, dialers } = yield* both
            const [expected, actual] = yield* Effect.forEach(dialers, (dialer) => converse(dialer, protocol, lines))
            expect(comparable(real, actual)).toEqual(comparable(real, expected))
          })
        )
      }
    })
  }
})
