import * as Effect from "effect/Effect"
import { Cache } from "./cache.ts"
import { type Command, CommandImpl, implOf } from "../../model/command/command.ts"
import { notACommand } from "../../model/command/refused.ts"
import type { Engine } from "../../engine/index.ts"

/** `Redis.cached`. */
export const cached = <A>(command: Command<A>): Command<A> => {
  if (!(command instanceof CommandImpl)) return notACommand("cached")
  const impl = implOf(command)
  const { traits } = impl
  if (traits !== undefined && (traits.cached || (traits.local && impl.retry === "read"))) return command
  const run = (executor: Engine) => Effect.withFiber((fiber) => executor.extension(Cache).read(impl, fiber))
  if (traits !== undefined) return impl.with({ traits: { run, cached: true } })
  // Built for each hit, and cheaper than `with`.
  return new CommandImpl(impl.spec, impl.frame, impl.decode, impl.binary, impl.declaredRetry, { run, cached: true })
}
