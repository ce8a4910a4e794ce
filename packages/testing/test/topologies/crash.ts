import { Effect } from "effect"

/** Waits until the primary's replica has every write. */
export const caughtUp = (primary) =>
  Effect.gen(function* () {
    const offsetIn = (info: string) => Number(/master_repl_offset:(\d+)/.exec(info)[1])
    const written = offsetIn(yield* primary.call("INFO", "replication"))
    yield* Effect.repeat(Effect.delay(primary.call("INFO", "replication"), 20), {
      until: (info) => Number(/slave0:.*offset=(\d+)/.exec(info)?.[1]) >= written
    })
  })

/** Crashes a primary once its replica has every write. It does not wait for the failover. */
export const crash = (primary) => Effect.andThen(caughtUp(primary), primary.kill)
