import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { type Connection, connectionLost, Dialer, type Node, type Runtime } from "#core/routing"
import { redisError } from "#core/model"
import { CallbackTimer } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type { Endpoint } from "#core/Transport"
import type { Topology } from "../../Topology.ts"

/** With no answer for this long, one more source is asked. */
const patience = 200
/** How long the first answer waits for the others. */
const grace = 50

export type Probe = Effect.Effect<Topology.Report, RedisError>
type Question<A> = (connection: Connection) => Effect.Effect<A, RedisError>

/** Trying again cannot help. */
export const isHopeless = ({ reason }: RedisError): boolean => reason._tag === "InvalidConfig" || reason._tag === "Auth"

export const shuffled = <A>(runtime: Runtime, items: ReadonlyArray<A>): Array<A> =>
  items
    .map((item) => ({ item, rank: runtime.jitter(1) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item)

const inTime = <A>(runtime: Runtime, connection: Connection, question: Question<A>): Effect.Effect<A, RedisError> => {
  const limit = runtime.policy.settings.connectTimeout
  const message = `no answer about the topology within ${limit} ms`
  return runtime.timers.timeout(question(connection), limit, () =>
    redisError({ _tag: "Timeout", phase: "connect", message }, { node: connection.address })
  )
}

/** Asks over the node's own connection, ahead of its queue. */
export const askNode = <A>(runtime: Runtime, node: Node, question: Question<A>): Effect.Effect<A, RedisError> =>
  Effect.flatMap(node.ready(1), (connection) => inTime(runtime, connection, question))

/** Asks over a connection of its own, so that the host is resolved anew. */
export const askOnce = <A>(runtime: Runtime, endpoint: Endpoint, question: Question<A>): Effect.Effect<A, RedisError> =>
  Effect.suspend(() => {
    let opened: Connection | undefined
    return new Dialer(runtime, endpoint, runtime.profile)
      .dial((connection) => Effect.sync(() => void (opened = connection)))
      .pipe(
        Effect.flatMap((connection) => inTime(runtime, connection, question)),
        Effect.ensuring(Effect.sync(() => opened?.destroy(connectionLost("the question was answered"))))
      )
  })

/**
 * Runs probes in turn, the policy's `sources` at a time, and never waits long for one that is slow. A report that does
 * not `count` is used only when no other comes.
 */
export const survey = (
  runtime: Runtime,
  probes: ReadonlyArray<Probe>,
  counts: (report: Topology.Report) => boolean = () => true
): Effect.Effect<Topology.Reports, RedisError> =>
  Effect.callback((resume) => {
    const { timers } = runtime
    const { sources } = runtime.policy.settings.topology
    const reports: Array<Topology.Report> = []
    const spares: Array<Topology.Report> = []
    const errors: Array<RedisError> = []
    const running = new Set<Fiber.Fiber<unknown>>()
    let started = 0
    let ended = 0
    let finished = false

    const stop = (): void => {
      finished = true
      timers.cancel(timer)
      for (const fiber of running) fiber.interruptUnsafe()
    }
    const finish = (): void => {
      stop()
      const [first, ...rest] = reports.length > 0 ? reports : spares
      if (first !== undefined) return resume(Effect.succeed([first, ...rest]))
      const answered = errors.find(isHopeless) ?? errors.find(({ reason }) => reason._tag === "Routing")
      resume(answered ?? errors[0] ?? redisError({ _tag: "Routing", message: "there is no node to ask" }))
    }
    const onExit = (exit: Exit.Exit<Topology.Report, RedisError>): void => {
      if (finished) return
      ended++
      const error = Exit.findErrorOption(exit)
      if (error._tag === "Some") errors.push(error.value)
      const counted = Exit.isSuccess(exit) && counts(exit.value)
      if (Exit.isSuccess(exit)) (counted ? reports : spares).push(exit.value)
      if (reports.length >= sources || ended === probes.length) finish()
      else if (!counted) startNext()
      else if (reports.length === 1) timers.arm(timer, timers.now() + grace)
    }
    const startNext = (): void => {
      if (!finished && started < probes.length)
        running.add(runtime.fork(Effect.map(Effect.exit(probes[started++]), onExit)))
    }
    const timer = new CallbackTimer((now) => {
      if (reports.length > 0) return finish()
      if (started < probes.length) timers.arm(timer, now + patience)
      startNext()
    })

    if (probes.length === 0) return finish()
    timers.arm(timer, timers.now() + patience)
    for (let count = Math.min(sources, probes.length); count > 0; count--) startNext()
    return Effect.sync(stop)
  })
