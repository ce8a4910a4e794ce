import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import { redisError } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type { Runtime } from "#core/routing"
import type { Topology } from "../../Topology.ts"
import { nameOf } from "./addressing.ts"
import { type Probe, survey } from "./survey.ts"

/** With our own servers away for this long, the client goes where a new client of the same seeds would go. */
export const strangerWait = 30_000

type Test = (report: Topology.Report) => boolean

/** Tells our deployment from another that one of its addresses has passed to. */
export class Kinship {
  /** The ids that our own nodes or Sentinels vouch for. Until there are some, everyone is taken for ours. */
  ids: ReadonlySet<string> = new Set()
  private readonly runtime: Runtime
  private readonly seeds: ReadonlySet<string>
  private missingSince: number | undefined = undefined

  constructor(runtime: Runtime, seeds: ReadonlyArray<Topology.Address>) {
    this.runtime = runtime
    this.seeds = new Set(seeds.map(nameOf))
  }

  knowsAny(candidates: ReadonlyArray<{ readonly id: string | undefined }>): boolean {
    return this.ids.size === 0 || candidates.some(({ id }) => id !== undefined && this.ids.has(id))
  }

  /**
   * The reports of our own. With none, the deployment may have been set up anew: then those of strangers that are
   * `plausible`, or of seeds once most of the seeds are strangers or ours have stayed away.
   */
  survey(probes: ReadonlyArray<Probe>, isOurs: Test, plausible?: Test): Effect.Effect<Topology.Reports, RedisError> {
    const { timers } = this.runtime
    const missing = (): number => timers.now() - (this.missingSince ??= timers.now())
    const believed = (strangers: Topology.Reports): ReadonlyArray<Topology.Report> => {
      if (plausible !== undefined && strangers.some(plausible)) return strangers.filter(plausible)
      const ofSeeds = strangers.filter(({ source }) => this.seeds.has(source))
      return ofSeeds.length > this.seeds.size / 2 || missing() >= strangerWait ? ofSeeds : []
    }
    return survey(this.runtime, probes, isOurs).pipe(
      Effect.tapError(() => Effect.sync(missing)),
      Effect.flatMap((reports) => {
        const taken = isOurs(reports[0]) ? reports : believed(reports)
        if (!Arr.isReadonlyArrayNonEmpty(taken)) {
          const message = "the only address in reach leads to another deployment"
          return redisError({ _tag: "Routing", message }, { node: reports[0].source })
        }
        this.missingSince = undefined
        return Effect.succeed(taken)
      })
    )
  }
}
