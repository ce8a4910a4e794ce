import * as Effect from "effect/Effect"

interface Waiter {
  readonly condition: () => boolean
  readonly resume: () => void
}

/** Lets fibers wait on plain mutable state. Whoever changes the state calls `check`, which may resume them at once. */
export class Conditions {
  private waiters: ReadonlyArray<Waiter> = []

  until(condition: () => boolean): Effect.Effect<undefined> {
    return Effect.callback((resume) => {
      if (condition()) return resume(Effect.succeed(undefined))
      const waiter = { condition, resume: () => resume(Effect.succeed(undefined)) }
      this.waiters = [...this.waiters, waiter]
      return Effect.sync(() => this.remove(waiter))
    })
  }

  check(): void {
    const { waiters } = this
    for (let index = 0; index < waiters.length; index++) {
      if (!waiters[index].condition()) continue
      this.remove(waiters[index])
      waiters[index].resume()
    }
  }

  private remove(waiter: Waiter): void {
    this.waiters = this.waiters.filter((other) => other !== waiter)
  }
}
