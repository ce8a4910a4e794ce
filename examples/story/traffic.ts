import { Console, Duration, Effect, FiberSet, Result, Schedule } from "effect"
import { Redis, type RedisError } from "redwheel"
import { type Ledger, reconcile } from "./ledger.ts"
import type { Narrator } from "./narrator.ts"

/** Its own keys, in one cluster slot. They are deleted at the end, and expire if the end never comes. */
const tag = `{redwheel-story:${crypto.randomUUID()}}`
export const counter = `${tag}:count`
const journal = `${tag}:journal`
/** A read of the counter itself would wait its turn behind the increments. */
const neighbour = `${tag}:neighbour`

/** Counts one, and notes a token by which the tally can tell a lost write from a repeated one. */
const increment = (token: string) =>
  Redis.transaction([
    Redis.incr(counter),
    Redis.rpush(journal, token),
    Redis.expire(counter, "5 minutes"),
    Redis.expire(journal, "5 minutes")
  ])

/** Increments the counter and reads a key beside it while `plot` runs, however slow the replies, then checks with the server. */
export const underTraffic = Effect.fnUntraced(function* <E, R>(narrator: Narrator, plot: Effect.Effect<void, E, R>) {
  const ledger: Ledger = { acknowledged: new Set(), unknown: new Set(), refused: new Set() }
  const errors: Array<RedisError> = []
  const running = yield* FiberSet.make()
  let writes = 0

  const watched = Effect.fnUntraced(function* <A, R>(command: Effect.Effect<A, RedisError, R>) {
    const [took, result] = yield* Effect.timed(Effect.result(command))
    narrator.settled(Duration.toMillis(took), Result.isFailure(result))
    if (Result.isFailure(result)) errors.push(result.failure)
    return result
  })
  const write = Effect.gen(function* () {
    const token = String(++writes)
    const result = yield* watched(increment(token))
    if (Result.isSuccess(result)) ledger.acknowledged.add(token)
    else ledger[result.failure.outcome === "NotExecuted" ? "refused" : "unknown"].add(token)
  })
  const send = Effect.andThen(FiberSet.run(running, write), FiberSet.run(running, watched(Redis.get(neighbour))))

  yield* narrator.during(
    Effect.andThen(
      Effect.raceFirst(plot, Effect.repeat(send, Schedule.fixed("10 millis"))),
      FiberSet.awaitEmpty(running)
    )
  )

  const [count, stored] = yield* Redis.transaction([Redis.incrby(counter, 0), Redis.lrange(journal, 0, -1)]).pipe(
    Effect.tap(Redis.discard(Redis.del(counter, journal)))
  )
  const { duplicated, landed, lost, unexplained } = reconcile(ledger, stored)
  const { acknowledged, refused, unknown } = ledger
  const rows = {
    "increments sent": writes,
    acknowledged: acknowledged.size,
    "failed, not run": refused.size,
    "failed, outcome unknown": unknown.size === 0 ? 0 : `${unknown.size}, of which ${landed} did run`,
    "failed reads": errors.length - refused.size - unknown.size,
    "counter on the server": count,
    "run twice": duplicated,
    "acknowledged, then lost": lost
  }
  yield* Console.log(`\n${narrator.summary()}\n\nThe tally, checked against the server:`)
  for (const [label, value] of Object.entries(rows)) yield* Console.log(`  ${label.padEnd(26)}${value}`)
  if (errors.length > 0) yield* Console.log(`\nThe first failure: ${errors[0].message}`)
  if (lost > 0 || duplicated > 0 || unexplained > 0 || count !== stored.length) {
    return yield* Effect.fail(new Error("what the server holds does not match the client's answers"))
  }
  if (errors.length > 0) return yield* Effect.fail(new Error(`${errors.length} commands failed`))
  yield* Console.log("\nEvery increment ran exactly once, and none was lost.")
})
