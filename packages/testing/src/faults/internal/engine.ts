/**
 * The fault engine, which knows RESP but neither sockets nor timers. To put it in front of servers:
 *
 *     const engine = yield* makeEngine({ failover: { primaries, run } }) // provide engine.faults as Faults
 *     const node = engine.addNode({ address: "127.0.0.1:6379", restart })
 *
 * and for each connection that a client opens:
 *
 *     const link = node.connect({ client: { write, close }, server: { write, close } })
 *     if (link === undefined) // refuse it
 *
 * Then pass on what each side does: `link.fromClient(bytes)`, `link.clientClosed()`, `link.fromServer(bytes)` and
 * `link.serverClosed()`. The link copies what it keeps. When it is over, it calls `close` on both ends, once.
 *
 * Bytes move synchronously unless a fault delays them, and the ends may call back into the link. So `client.write` and
 * `client.close` can run inside `fromClient`: a `Transport` must defer them, in order, on the Scheduler's dispatcher.
 * All waiting is on the `Clock` that the engine was made with.
 *
 * The server must let an unknown command abort a transaction, and read an inline `DISCARD`: they stand in for requests
 * that are answered with an error. `inject` and `clear` wait for the `restart` and `failover` hooks, so on virtual time
 * those must finish without the clock moving.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Fault } from "../Fault.ts"
import type { Faults } from "../Faults.ts"
import { Armed, flawOf, isNodeFault, type NodeFault, waitsForRequest } from "./aim.ts"
import type { LinkHost, Verdict } from "./link.ts"
import { FaultNode, type NodeOptions } from "./node.ts"
import { flawOfNotice, NoticeHandshake } from "./notices.ts"

export interface EngineOptions {
  /** Absent where there are no replicas. */
  readonly failover?: {
    /** The addresses that a failover with no aim strikes. */
    readonly primaries: Effect.Effect<ReadonlyArray<string>, RedisError>
    /** Fails over the primary that is, or is replicated by, this node. */
    run(address: string): Effect.Effect<void, RedisError>
  }
  /** False keeps no record of requests, for long runs. */
  readonly record?: boolean | undefined
}

export interface Engine {
  readonly faults: Faults.Service
  addNode(options: NodeOptions): FaultNode
  /** Also cuts its links. */
  removeNode(node: FaultNode): void
}

export const makeEngine = Effect.fnUntraced(function* (
  options: EngineOptions = {}
): Effect.fn.Return<Engine, never, Scope.Scope> {
  const clock = yield* Clock.clockWith(Effect.succeed)
  /** Delays of single requests and replies. */
  const forkDelay = yield* FiberSet.makeRuntime<never, void, never>()
  /** Faults that wait for their time, and outages that wait for their end. */
  const timers = yield* FiberSet.make<void, never>()
  const forkTimer = yield* FiberSet.runtime(timers)()
  /** Restarts and failovers, which nothing but the end of the scope may interrupt. */
  const hooks = yield* FiberSet.make<void, never>()
  const forkHook = yield* FiberSet.runtime(hooks)()

  const nodes = new Set<FaultNode>()
  const record: Array<Faults.Request> = []
  const strikes: Array<Faults.Strike> = []
  let armed: Array<Armed> = []
  let connections = 0
  let notices = 0
  let hookFailure: RedisError | undefined
  yield* Effect.addFinalizer(() => Effect.sync(() => nodes.forEach((node) => node.cut())))

  const now = (): number => clock.currentTimeMillisUnsafe()
  const monotonicNow = (): number => Number(clock.monotonicTimeNanosUnsafe() / 1000n) / 1000
  const nodeAt = (address: string | undefined): FaultNode | undefined =>
    address === undefined ? undefined : [...nodes].find((node) => [node.options.address, node.alias].includes(address))
  const noteStrike = (fault: Fault, node: string): void => void strikes.push({ fault, node, at: now() })

  const runHook = (hook: Effect.Effect<void, RedisError>): Effect.Effect<void> => {
    const noteFailure = (error: RedisError): Effect.Effect<void> => {
      hookFailure ??= error
      return Effect.logError(`A fault could not be applied: ${error.message}`)
    }
    return Effect.suspend(() => Fiber.join(forkHook(Effect.catch(hook, noteFailure))))
  }
  const reportHookFailure = Effect.suspend(() => {
    const failure = hookFailure
    hookFailure = undefined
    return failure === undefined ? Effect.void : Effect.fail(failure)
  })

  const endAfter = (during: Duration.Input, end: () => void): void =>
    void forkTimer(Effect.ensuring(Effect.sleep(during), Effect.sync(end)))

  const restart = Effect.fnUntraced(function* (node: FaultNode, during: Duration.Input | undefined) {
    const end = node.begin({ _tag: "Refuse" })
    if (during !== undefined) endAfter(during, node.begin({ _tag: "Refuse" }))
    yield* Effect.ensuring(node.options.restart ?? Effect.void, Effect.sync(end))
  })

  const strike = (fault: NodeFault, node: FaultNode): Effect.Effect<void> =>
    Effect.suspend(() => {
      noteStrike(fault, node.options.address)
      if (fault._tag === "Failover") return runHook(options.failover?.run(node.options.address) ?? Effect.void)
      if (fault._tag === "Restart") return runHook(restart(node, fault.during))
      return Effect.sync(() => endAfter(fault.during ?? Duration.infinity, node.begin(fault)))
    })

  const strikeAll = Effect.fnUntraced(function* (fault: NodeFault) {
    let addresses: ReadonlyArray<string> = [...nodes].map((node) => node.options.address)
    if (fault.node !== undefined) addresses = [fault.node]
    else if (fault._tag === "Failover" && options.failover !== undefined) {
      addresses = []
      yield* runHook(Effect.map(options.failover.primaries, (primaries) => void (addresses = primaries)))
    }
    const targets = addresses.flatMap((address) => nodeAt(address) ?? [])
    yield* Effect.forEach(targets, (node) => strike(fault, node), { concurrency: "unbounded", discard: true })
  })

  const judge = (request: Faults.Request): Verdict => {
    if (armed.length === 0) return {}
    const time = monotonicNow()
    armed = armed.filter((candidate) => !candidate.spent(time))
    let verdict: Verdict = {}
    for (const candidate of armed) {
      const { fault } = candidate
      const taken = fault._tag === "Delay" ? verdict.delay : verdict.fault
      if (taken !== undefined || !candidate.hits(request, time)) continue
      verdict = fault._tag === "Delay" ? { ...verdict, delay: fault } : { ...verdict, fault }
      if (!isNodeFault(fault)) noteStrike(fault, request.node)
    }
    return verdict
  }

  const hostFor = (node: FaultNode): Omit<LinkHost, "ended"> => ({
    node: node.options.address,
    connection: ++connections,
    flavour: node.options.flavour ?? "redis",
    notices: node.options.maintenanceNotices ? new NoticeHandshake() : undefined,
    now,
    fork: forkDelay,
    judge,
    strike: (fault) => strike(fault, node),
    arrived: (request) => node.options.onRequest?.(request),
    reached: (request) => void (options.record !== false && record.push(request))
  })

  const unreachable = (address: string | undefined): string | undefined => {
    if (nodes.size === 0) return "there is no proxy to apply it: set the option proxied"
    if (address === undefined || nodeAt(address) !== undefined) return undefined
    return `node must be one of ${[...nodes].map((node) => node.options.address).join(", ")}`
  }

  const obstacleTo = (fault: Fault): string | undefined => {
    const named = nodeAt(fault.node)
    if (fault._tag === "Failover" && options.failover === undefined) return "there is no replica to fail over to"
    if (fault._tag === "Restart" && (named ? [named] : [...nodes]).some((node) => node.options.restart === undefined)) {
      return "this Layer does not control the server"
    }
    return undefined
  }

  const inject = Effect.fnUntraced(function* (...faults: ReadonlyArray<Fault>) {
    for (const fault of faults) {
      const problem = flawOf(fault) ?? unreachable(fault.node) ?? obstacleTo(fault)
      if (problem !== undefined) return yield* invalidConfig(`cannot inject ${fault._tag}: ${problem}`)
    }
    const immediate: Array<NodeFault> = []
    for (const fault of faults) {
      if (waitsForRequest(fault)) armed.push(new Armed(fault, nodeAt(fault.node)?.options.address, monotonicNow()))
      else if (!isNodeFault(fault)) continue
      else if (Duration.toMillis(fault.after ?? 0) === 0) immediate.push(fault)
      else forkTimer(Effect.delay(strikeAll(fault), fault.after ?? 0))
    }
    yield* Effect.forEach(immediate, strikeAll, { discard: true })
    yield* reportHookFailure
  })

  const announce: Faults.Service["announce"] = Effect.fnUntraced(function* (notice, { node: address } = {}) {
    const targets = [...nodes].filter((node) => address === undefined || node === nodeAt(address))
    const isOffered = targets.every((node) => node.options.maintenanceNotices)
    const problem =
      flawOfNotice(notice) ?? unreachable(address) ?? (isOffered ? undefined : "set the option maintenanceNotices")
    if (problem !== undefined) return yield* invalidConfig(`cannot announce ${notice._tag}: ${problem}`)
    const sequence = ++notices
    const told = targets.flatMap((node) => [...node.links]).filter((link) => link.announce(notice, sequence))
    if (notice._tag === "Moving") {
      forkTimer(Effect.map(Effect.sleep(notice.within), () => told.forEach((link) => link.cut())))
    }
    return told.length
  })

  return {
    faults: {
      inject,
      announce,
      clear: Effect.sync(() => void (armed = [])).pipe(
        Effect.andThen(FiberSet.clear(timers)),
        Effect.andThen(FiberSet.awaitEmpty(hooks)),
        Effect.andThen(reportHookFailure)
      ),
      record: Effect.sync(() => [...record]),
      strikes: Effect.sync(() => [...strikes]),
      clearRecord: Effect.sync(() => {
        record.length = strikes.length = 0
        for (const node of nodes) node.options.onClearRecord?.()
      })
    },
    addNode: (nodeOptions) => {
      const node = new FaultNode(nodeOptions, hostFor)
      nodes.add(node)
      return node
    },
    removeNode: (node) => {
      nodes.delete(node)
      node.cut()
    }
  }
})
