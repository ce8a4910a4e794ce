import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Result from "effect/Result"
import * as Schedule from "effect/Schedule"
import type { RedisClient } from "../../model/client.ts"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { type Connection, connectionLost } from "../connection/connection.ts"
import type { Runtime } from "../runtime.ts"
import { type Fence, inspect } from "./fence.ts"

/** What a supervisor sees of its node, and does to it. */
export interface Supervised {
  readonly address: string
  readonly silent: boolean
  readonly owesUnsafe: boolean
  readonly recycling: RedisClient.RecycleReason | undefined
  readonly fence: Fence
  paused: boolean
  until(condition: () => boolean): Effect.Effect<undefined>
  dial(): Effect.Effect<Connection, RedisError>
  install(connection: Connection): void
  holdWrites(): void
  retire(old: Connection, why: RedisClient.RecycleReason): void
  endRecycle(): void
  noteDialFailure(reason: Reason): void
  noteScheduleEnded(): void
}

/** A connection that lived this long is replaced without a first delay. */
const stableAfter = 1000
/** How long a silent connection may lag behind a fresh one before it counts as stuck. */
const stuckGrace = 100
const maxDrain = 1000

const unused = connectionLost("the connection was not needed")

/** The fiber that keeps one node connected: it dials, waits for trouble, and replaces the connection. */
export class Supervisor {
  private readonly node: Supervised
  private readonly runtime: Runtime
  private backoff:
    | ((now: number, error: RedisError) => Effect.Effect<[unknown, Duration.Duration], unknown>)
    | undefined

  constructor(node: Supervised, runtime: Runtime) {
    this.node = node
    this.runtime = runtime
  }

  readonly run: Effect.Effect<void> = Effect.gen({ self: this }, function* () {
    const { node, runtime } = this
    while (true) {
      const dialled = yield* Effect.result(node.dial())
      let failure: Reason
      if (Result.isFailure(dialled)) failure = dialled.failure.reason
      else {
        const since = runtime.timers.now()
        const last = yield* this.serve(dialled.success)
        // A server that accepts and hangs up must not reset the backoff.
        if (last.heard) this.backoff = undefined
        if (last.heard && runtime.timers.now() - since >= stableAfter) continue
        failure = last.death ?? unused
      }
      if (Result.isFailure(dialled)) node.noteDialFailure(failure)
      const delay = yield* this.nextDelay(failure)
      if (delay === undefined) return node.noteScheduleEnded()
      yield* runtime.timers.sleep(delay)
    }
  })

  /** Serves on a connection and on its replacements, and returns the one that died with none ready. */
  private serve(first: Connection): Effect.Effect<Connection> {
    return Effect.gen({ self: this }, function* () {
      const { node } = this
      let connection = first
      node.install(connection)
      while (true) {
        yield* node.until(() => connection.death !== undefined || node.recycling !== undefined)
        const why = node.recycling
        if (connection.death !== undefined || why === undefined) return connection
        const fresh = yield* this.replace(connection, why)
        node.endRecycle()
        if (fresh !== undefined) node.install((connection = fresh))
      }
    })
  }

  /** Makes before it breaks: the old connection stays unless a fresh one proves better. */
  private replace(old: Connection, why: RedisClient.RecycleReason): Effect.Effect<Connection | undefined> {
    const { node, runtime } = this
    const recovered = (): boolean => old.death !== undefined || (why === "stuck" && !node.silent)
    let fresh: Connection | undefined
    const attempt = Effect.gen({ self: this }, function* () {
      const dialling = yield* Effect.forkChild(Effect.map(node.dial(), (dialled) => (fresh = dialled)))
      const candidate = yield* Effect.raceFirst(
        Fiber.join(dialling),
        node.until(() => why === "stuck" && recovered())
      )
      if (candidate === undefined) return yield* Effect.as(Fiber.interrupt(dialling), undefined)
      if (old.death === undefined && !(yield* this.isBetter(candidate, old, why, recovered))) return undefined
      if (old.death === undefined) node.retire(old, why)
      yield* runtime.timers.timeout(node.fence.raise(candidate), runtime.policy.settings.connectTimeout, () =>
        Effect.fail(redisError(connectionLost("the server did not confirm the fence")))
      )
      fresh = undefined
      return candidate
    })
    return attempt.pipe(
      Effect.catch((error) =>
        Effect.as(
          Effect.sync(() => node.noteDialFailure(error.reason)),
          undefined
        )
      ),
      Effect.ensuring(Effect.sync(() => fresh?.destroy(unused)))
    )
  }

  private isBetter(
    fresh: Connection,
    old: Connection,
    why: RedisClient.RecycleReason,
    recovered: () => boolean
  ): Effect.Effect<boolean, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { node, runtime } = this
      const within = <E>(millis: number, effect: Effect.Effect<unknown, E>): Effect.Effect<unknown, E> =>
        runtime.timers.timeout(effect, millis, () => Effect.void)
      const isSuccessor = fresh.facts.runId !== old.facts.runId
      if (why === "stuck") {
        // A minimal handshake sends nothing, so it has not shown that the server answers.
        if (!fresh.heard) yield* within(runtime.policy.settings.connectTimeout, fresh.call(["PING"]))
        const verdict = yield* within(runtime.policy.settings.connectTimeout, inspect(old, fresh))
        node.paused = verdict === "working"
        if (!fresh.heard || verdict === undefined || verdict === "working") return false
        if (isSuccessor && node.owesUnsafe) return yield* this.hearOut(old, old.progressAt)
        yield* within(stuckGrace, node.until(recovered))
        return node.silent || old.death !== undefined
      }
      if (why === "readonly" && fresh.facts.role === "replica" && fresh.facts.runId === old.facts.runId) return false
      if (why === "readonly" && isSuccessor && node.owesUnsafe) return yield* this.hearOut(old, runtime.timers.now())
      node.holdWrites()
      const drained = node.until(() => old.isIdle || old.death !== undefined || (node.silent && why !== "requested"))
      yield* within(why === "requested" ? runtime.policy.settings.queue.drainTimeout : maxDrain, drained)
      // Nothing is wrong with it, so a command that the server is holding on purpose is not given up.
      while (why === "requested" && !old.isIdle && old.death === undefined) {
        if ((yield* within(runtime.policy.settings.connectTimeout, inspect(old, fresh))) !== "working") break
        yield* within(maxDrain, drained)
      }
      return true
    })
  }

  /** The address leads to a successor. The old server's silence may be the pause of a handover, which ends in refusals. */
  private hearOut(old: Connection, since: number): Effect.Effect<true> {
    const { node, runtime } = this
    const patience = since + runtime.policy.settings.queue.drainTimeout - runtime.timers.now()
    node.holdWrites()
    const answered = node.until(() => (old.isIdle || old.death !== undefined) && !node.owesUnsafe)
    return Effect.as(
      runtime.timers.timeout(answered, Math.max(stuckGrace, patience), () => Effect.void),
      true
    )
  }

  /** `undefined` when the Schedule has ended. */
  private nextDelay(reason: Reason): Effect.Effect<number | undefined> {
    return Effect.gen({ self: this }, function* () {
      this.backoff ??= yield* Schedule.toStep(this.runtime.policy.settings.reconnect.schedule)
      const error = redisError(reason, { node: this.node.address })
      const step = yield* Effect.exit(this.backoff(yield* Clock.currentTimeMillis, error))
      return Exit.isSuccess(step) ? Duration.toMillis(step.value[1]) : undefined
    })
  }
}
