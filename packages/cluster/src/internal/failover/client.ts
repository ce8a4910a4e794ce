import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { closed, ExecutorKey, redisError } from "#core/model"
import { eventsOf, type Executor, type Front } from "#core/routing"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import { type Candidate, readOptions } from "./settings.ts"
import { Switchboard } from "./switchboard.ts"
import type { Options, Service } from "./types.ts"

/** Without an address it spares the members that are down, which are being dialled anyway. */
const reconnect = (board: Switchboard, address: string | undefined): Effect.Effect<void, RedisError> => {
  const executors = board.members.flatMap((member) =>
    member.built && (address !== undefined || member.answers || member === board.active) ? [member.built.executor] : []
  )
  const addressesOf = ({ availability }: Executor): Array<string> => availability.dataNodes.map((node) => node.address)
  const chosen = executors.filter((executor) => address === undefined || addressesOf(executor).includes(address))
  if (chosen.length > 0)
    return Effect.forEach(chosen, (executor) => executor.reconnect(address), {
      concurrency: "unbounded",
      discard: true
    })
  const message = `the client has no such node; it has ${executors.flatMap(addressesOf).join(", ")}`
  return redisError({ _tag: "InvalidArgument", message })
}

/** A command goes straight to the engine in use, which moves it if the client leaves. */
const frontOf = (board: Switchboard): Front => ({
  get serving() {
    return board.serving
  },
  run: (command) => Effect.suspend(() => board.serving.run(command)),
  start: (command, fiber) => board.serving.start(command, fiber),
  call: (command, caller, sink, waiter) => board.serving.call(command, caller, sink, waiter),
  reconnect: (address) => reconnect(board, address)
})

const healthOf = (board: Switchboard): Effect.Effect<RedisClient.Health> =>
  Effect.gen(function* () {
    const { active, isClosed } = board
    const others = board.members.filter((member) => member !== active)
    const all = yield* Effect.all([active, ...others].flatMap(({ built }) => built?.client.health ?? []))
    return {
      ready: !isClosed && active.answers && all[0].ready,
      ended: isClosed ? closed : undefined,
      pending: all.reduce((sum, { pending }) => sum + pending, 0),
      nodes: all.flatMap(({ nodes }) => nodes)
    }
  })

export const makeFailover = <R>(options: Options<R>): Effect.Effect<Service, RedisError, R | Scope.Scope> =>
  Effect.gen(function* () {
    const { candidates, settings } = yield* readOptions(options)
    // The fibers that build the members inherit what their Layers require.
    const board = new Switchboard(candidates as ReadonlyArray<Candidate<never>>, settings, yield* Effect.context<R>())
    const ended = Deferred.makeUnsafe<void>()

    // Closing goes from the last of these to the first: the checks stop, and then the members drain side by side.
    const scope = yield* Scope.fork(yield* Effect.scope)
    yield* Scope.addFinalizer(scope, Deferred.succeed(ended, undefined))
    const clients = yield* Scope.fork(scope, "parallel")
    for (const member of board.members) yield* Effect.forkIn(member.watch(clients), scope)
    yield* Scope.addFinalizer(
      scope,
      Effect.sync(() => board.close())
    )

    const patience = Effect.sleep(settings.failures * settings.timeout)
    const impatient = Effect.andThen(patience, () => (board.stopWaiting(), Effect.never))
    yield* Effect.onError(Effect.raceFirst(Deferred.await(board.started), impatient), () =>
      Scope.close(scope, Exit.void)
    )

    const front = frontOf(board)
    const client: Service = {
      run: front.run,
      events: eventsOf(board.listeners, Deferred.await(ended)),
      health: healthOf(board),
      policy: Effect.suspend(() => board.active.built!.client.policy),
      active: Effect.sync(() => board.active.name),
      members: Effect.sync(() =>
        board.members.map((member) => {
          const { name, weight, state, problem } = member
          return { name, weight, state, active: member === board.active, problem }
        })
      ),
      switchTo: (name) => board.switchTo(name),
      resumeFailback: Effect.sync(() => board.resumeFailback())
    }
    return Object.assign(client, { [ExecutorKey]: front })
  })
