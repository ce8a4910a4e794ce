import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { withBlockTime } from "../../model/command/blockTime.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import { specNamed } from "../../model/command/table.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { immediatePop, nothing, sourcesOf } from "../../model/once/pops.ts"
import { override } from "../../model/policy/override.ts"
import { timeoutsAfter } from "../../model/policy/remaining.ts"
import type { Rules } from "../../model/policy/settings.ts"
import { Watching } from "../../model/watching.ts"
import type { Engine } from "../engine.ts"

const firstPoll = 5
const maxPoll = 100
/** A server rounds a shorter timeout down to none. */
const minBlock = 2
/** A pop that started later than this share of the total timeout would be too likely to time out with its element. */
const lateShare = 0.1

/** A blocking pop under `once`. The policy asks for that where it can be had, and a full server takes only the plain one. */
export const popOnce = (engine: Engine, blocking: AnyCommand): Effect.Effect<unknown, RedisError> =>
  Effect.contextWith((context: Context.Context<never>) => {
    const { spec, frame, traits } = blocking
    const until = engine.timers.now() + spec.blockTime!(frame)
    // Its later steps keep the timeouts that it started with, whatever becomes of the policy.
    const rules = engine.runtime.policy.rules(spec, context)
    return Effect.catchIf(
      override(waitThenPop(engine, blocking, until, rules), { timeout: timeoutsAfter(rules, 0) }),
      ({ reason, outcome }) =>
        traits?.once !== true && outcome === "NotExecuted" && reason._tag === "Server" && reason.code === "OOM",
      () => {
        const rest = until === Infinity ? frame : withBlockTime(spec.name, frame, until - engine.timers.now())!
        return engine.send(blocking.with({ frame: rest, traits: { once: false } }))
      }
    )
  })

/** Waits until there is something to pop, by a command that takes nothing. */
const waitThenPop = (
  engine: Engine,
  blocking: AnyCommand,
  until: number,
  rules: Rules
): Effect.Effect<unknown, RedisError> =>
  Effect.gen(function* () {
    const { timers, runtime } = engine
    const { spec } = blocking
    const sources = sourcesOf(blocking)
    const pop = immediatePop(blocking)
    const look = (args: AnyCommand["frame"], retry: "read" | "idempotent"): Effect.Effect<boolean, RedisError> =>
      engine.send(
        new CommandImpl(specNamed(String(args[0])), args, (reply) => reply !== null && reply !== 0, true, retry, {
          alias: spec,
          once: false,
          confirm: { replicas: 0, fsync: false }
        })
      )
    // Moving a list's head to its own head changes nothing. Nothing blocks like that on a sorted set or on several keys.
    const canBlock = sources.length === 1 && spec.categories.includes("@list")
    for (let ready = true, gap = firstPoll; ; gap = Math.min(maxPoll, gap * 2)) {
      const late = timers.now() - until
      const sent = late > 0 ? override(engine.send(pop), { timeout: timeoutsAfter(rules, late) }) : engine.send(pop)
      const popped = ready && late <= rules.totalTimeout * lateShare ? yield* sent : nothing
      if (popped !== nothing) return popped
      const left = until - timers.now()
      if (left < minBlock)
        return yield* engine.send(blocking.with({ traits: { once: false, local: { reply: null } } }), {})
      const seconds = left === Infinity ? 0 : Math.ceil(left) / 1000
      if (!canBlock) yield* timers.sleep(Math.min(left, runtime.jitter(gap)))
      const looking = canBlock
        ? look(["BLMOVE", sources[0], sources[0], "LEFT", "LEFT", seconds], "idempotent")
        : Effect.provideService(look(["EXISTS", ...sources], "read"), Watching, true)
      ready = yield* Effect.catch(looking, ({ reason, node, attempts }) =>
        reason._tag === "Timeout" && timers.now() < until
          ? Effect.succeed(false)
          : redisError(reason, { command: spec.name, node, attempts })
      )
    }
  })
