import { Effect, Result } from "effect"
import { type Command, Redis } from "redwheel"
import { expect } from "vitest"
import { type Case, comparable } from "./case.ts"
import { dataGroups } from "./cases/index.ts"
import { standalone } from "./standalone.ts"
import { snapshot } from "./state.ts"
import { arrange, expectEqual, forEachCase, send } from "./suite.ts"

/** Chance or the clock has a part in what these answer or store, so two runs agree only in shape. */
const varying = /^(SPOP|\w+RAND\w+|H?P?TTL|OBJECT IDLETIME|XINFO .*|XPENDING)$/
const varies = ({ name, args }: Command<unknown>) =>
  varying.test(name) || (name === "XADD" && args.includes("*")) || args.includes("CLAIM")

/** Only these may be refused: `once` must not pass this test by refusing everything. */
const refusable = /^(B[LRZ]\w+|XREAD(GROUP)?|WAIT(AOF)?|MIGRATE|BITFIELD(_RO)?|VSIM|VLINKS)$/

const shapeOf = (value: unknown): unknown => {
  if (typeof value !== "object" || value === null) return value === null ? null : typeof value
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, shapeOf(part)]))
}

/** `once` leaves a read as it is, so a read meets its script only beside a write. */
const besideAWrite = (command: Command<unknown>) => Redis.transaction([Redis.del("{case}absent"), command])

const check = Effect.fnUntraced(function* (example: Case, has: (name: string) => boolean) {
  const { command: typed, expected, cleanUp } = example
  const isRead = typed.retry === "read"
  const blur = varies(typed) ? shapeOf : (value: unknown) => value
  const state = isRead ? Effect.void : Effect.map(snapshot(has), blur)
  const afresh = isRead ? Effect.void : Effect.andThen(send(cleanUp), arrange(example))
  if (isRead) {
    expect(Redis.once(typed)).toBe(typed)
    // Beside a write it could pick the record of `once`, which is a key like any other.
    if (typed.name === "RANDOMKEY") return
    yield* arrange(example)
  }

  for (const [form, alone] of Object.entries({ typed, raw: Redis.raw(typed.args) })) {
    const command = isRead ? besideAWrite(alone) : alone
    yield* afresh
    const plain = yield* command
    const plainState = yield* state

    yield* afresh
    const wrapped = Redis.once(command)
    const before = refusable.test(typed.name) ? yield* snapshot(has) : undefined
    const result = yield* Effect.result(wrapped)
    if (Result.isFailure(result)) {
      expect(result.failure, form).toMatchObject({
        reason: { _tag: "InvalidArgument" },
        outcome: "NotExecuted",
        attempts: 0
      })
      expect(typed.name).toMatch(refusable)
      expect(yield* snapshot(has), "the state after a refusal").toStrictEqual(before)
      continue
    }
    expect(wrapped.retry).toBe("idempotent")
    expect(blur(comparable(result.success)), `the ${form} result`).toStrictEqual(blur(comparable(plain)))
    expect(yield* state, `the state after the ${form} command`).toStrictEqual(plainState)
    if (alone === typed) expectEqual(result.success, isRead ? [0, expected] : expected)
  }
})

for (const protocol of [2, 3] as const) {
  forEachCase(
    { name: `once gives what the plain command gives, over RESP${protocol}`, layer: standalone(protocol) },
    dataGroups,
    check
  )
}
