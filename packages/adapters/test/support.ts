import { RedisConnection } from "bullmq"
import { Effect, Exit, Layer, Logger, Scope } from "effect"
import { RedisClient, RedisPromise } from "redwheel"
import { FaultProxy, RedisServer } from "redwheel/testing"
import { afterAll, beforeAll, beforeEach, onTestFinished, vi } from "vitest"

// BullMQ dials a default address when it is given no connection.
RedisConnection.clientFactory = () => {
  throw new Error("BullMQ was given no connection")
}

export const eventually = <A>(check: () => A | Promise<A>) => vi.waitFor(check, { timeout: 40_000, interval: 10 })

const quietly = (layer) => Layer.provideMerge(layer, Logger.layer([]))

/** Runs Effects in a scope that lasts as long as the suite. */
export const suiteScope = () => {
  const scope = Scope.makeUnsafe()
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  const run = (effect) => Effect.runPromise(Scope.provide(effect, scope))
  return {
    run,
    connect: (layer) =>
      run(Effect.flatMap(Layer.build(quietly(layer)), (context) => Effect.provideContext(RedisPromise.make, context))),
    atEnd: (close: () => unknown) => run(Effect.addFinalizer(() => Effect.promise(async () => close())))
  }
}

/** One real server for a file, emptied before each test. */
export const useServer = () => {
  const { run } = suiteScope()
  let server: RedisServer.Service
  const call = (...args) => run(server.call(...args))
  beforeAll(async () => void (server = await run(RedisServer.make())))
  beforeEach(async () => void (await call("FLUSHALL")))

  /** A client for the rest of the test, behind a proxy of its own. */
  const connectByProxy = async (options = {}) => {
    const proxy = await run(FaultProxy.make({ target: server }))
    const client = await RedisPromise.connect(quietly(RedisClient.layer({ url: proxy.url, ...options })))
    onTestFinished(() => client.close())
    return { client, proxy }
  }
  return { run, call, connectByProxy }
}
