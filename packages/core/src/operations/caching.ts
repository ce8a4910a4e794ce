import * as Effect from "effect/Effect"
import { Cache } from "../internal/features/cache/cache.ts"
import { type Command, CommandImpl, implOf } from "../internal/model/command/command.ts"
import { notACommand } from "../internal/model/command/refused.ts"
import type { Engine } from "../internal/engine/index.ts"

/** Reads that the client remembers. */
export interface Caching {
  /**
   * Answers a read from the client's memory until the server says that one of its keys changed. The policy's `cache`
   * section bounds the memory. This client's writes show at once, and others' when their invalidation arrives; if the
   * connection goes silent, hits stop within two seconds.
   *
   * Writes, scripts, keyless commands and reads that change by themselves, such as TTL, fail with `InvalidArgument`.
   * Inside a transaction or `Redis.watch`, the read goes to the server.
   *
   * @example
   * const profile = yield* Redis.cached(Redis.hgetall("user:1"))
   */
  cached<A>(command: Command<A>): Command<A>
}

export const caching: Caching = {
  cached(command) {
    if (!(command instanceof CommandImpl)) return notACommand("cached")
    const impl = implOf(command)
    const { traits } = impl
    if (traits !== undefined && (traits.cached || (traits.local && impl.retry === "read"))) return command
    const run = (executor: Engine) => Effect.withFiber((fiber) => executor.extension(Cache).read(impl, fiber))
    if (traits !== undefined) return impl.with({ traits: { run, cached: true } })
    // Built for each hit, and cheaper than `with`.
    return new CommandImpl(impl.spec, impl.frame, impl.decode, impl.binary, impl.declaredRetry, { run, cached: true })
  }
}
