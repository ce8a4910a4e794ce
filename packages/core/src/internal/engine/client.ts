import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { ClientKey, type RedisClient } from "../model/client.ts"
import { invalidConfig, type RedisError } from "../model/errors.ts"
import { type AnyCommand, ExecutorKey, runnerOf } from "../model/command/command.ts"
import { limitsOf, type Profile } from "../model/config/options.ts"
import { Executor } from "./executor/executor.ts"
import { makeLivePolicy } from "../model/policy/live.ts"
import type { Router } from "./router/router.ts"
import { Fleet } from "./node/node.ts"
import type { Engine } from "./engine.ts"
import { type Results, runPipeline } from "./executor/pipeline.ts"
import { providedTimers } from "../ground/wheel/service.ts"
import { Timers } from "../ground/wheel/timers.ts"

/** A subscriber that falls this far behind loses its oldest events. */
const eventBuffer = 1024

/** What a client carries: its engine, or under `Failover` what stands for the one in use. */
export type Front = Pick<Executor, "run" | "start" | "call" | "reconnect" | "serving">

/** A client that is a mock through and through has none. */
export const frontOf = (client: RedisClient.Service): Front | undefined => runnerOf(client) as Front | undefined

export const executorOf = (client: RedisClient.Service): Executor => frontOf(client)?.serving as Executor

export const engineOf: (client: RedisClient.Service) => Engine = executorOf

/** For what needs more of the client in context than running a command. */
export const withExecutor = <A, E, R>(
  use: (engine: Engine) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | RedisClient> => ClientKey.use((client) => use(executorOf(client)))

export const pipeline = (commands: ReadonlyArray<AnyCommand>): Effect.Effect<Results, never, RedisClient> =>
  ClientKey.use((client) => runPipeline(executorOf(client), commands.slice()))

/** What the listeners hear, until the client ends. */
export const eventsOf = (
  listeners: Set<(event: RedisClient.Event) => void>,
  untilEnded: Effect.Effect<unknown>
): Stream.Stream<RedisClient.Event> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const queue = yield* Queue.sliding<RedisClient.Event, Cause.Done>(eventBuffer)
      const listener = (event: RedisClient.Event): void => {
        Queue.offerUnsafe(queue, event)
        if (event._tag === "GaveUp") Queue.endUnsafe(queue)
      }
      yield* Effect.acquireRelease(
        Effect.sync(() => listeners.add(listener)),
        () => Effect.sync(() => listeners.delete(listener))
      )
      yield* Effect.forkScoped(Effect.andThen(untilEnded, Queue.end(queue)))
      return Stream.fromQueue(queue)
    })
  )

const healthOf = (executor: Executor): RedisClient.Health => {
  const nodes = executor.availability.dataNodes.map((node) => ({
    node: node.address,
    state: node.state,
    problem: node.obstacle,
    queued: node.queued,
    inFlight: node.connection?.receivers.count ?? 0,
    latency: node.latency,
    breakerOpen: node.breaker.isOpen,
    pool: { inUse: node.pool.inUse, idle: node.pool.idleCount }
  }))
  const primaries = executor.router.primaries()
  const ready =
    executor.ended === undefined &&
    executor.router.hasConnected?.() !== false &&
    primaries.length > 0 &&
    primaries.every((node) => node.usable)
  return { ready, ended: executor.ended, pending: executor.pending, nodes }
}

/** Builds a client around a router. Closing the scope drains, then ends the router, then every connection and fiber. */
export const makeClient: <R>(
  options: RedisClient.CommonOptions,
  profile: Profile,
  makeRouter: (executor: Executor) => Effect.Effect<Router, RedisError, R>
) => Effect.Effect<RedisClient.Service, RedisError, R | Scope.Scope> = Effect.fnUntraced(
  function* (options, profile, makeRouter) {
    const { keyPrefix = "", metrics = false } = options
    if (typeof keyPrefix !== "string") return yield* invalidConfig("keyPrefix must be a string")
    const limits = yield* limitsOf(options.limits)
    const policy = yield* makeLivePolicy(options)
    const context = yield* Effect.context<never>()
    const wheel = providedTimers(context)
    const timers = wheel ?? new Timers(context)
    const runtime = new Fleet(context, timers, policy, profile, limits)
    const executor = new Executor(runtime, { keyPrefix, metrics })
    policy.onChange(() => runtime.nodes.forEach((node) => node.onPolicyChange()))

    const end = Effect.map(runtime.end, () => {
      executor.telemetry.stop()
      if (wheel === undefined) timers.stop()
    })
    yield* Effect.addFinalizer(() => end)
    // A client that fails to start stops dialling at once, however long its scope lives.
    executor.router = yield* Effect.onError(makeRouter(executor), () => end)
    yield* Effect.addFinalizer(() => executor.drain)

    const client: RedisClient.Service = {
      run: executor.run,
      events: eventsOf(runtime.listeners, executor.untilEnded),
      health: Effect.sync(() => healthOf(executor)),
      policy: Effect.sync(() => policy.current)
    }
    return Object.assign(client, { [ExecutorKey]: executor })
  }
)
