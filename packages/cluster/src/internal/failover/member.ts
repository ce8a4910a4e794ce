import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Result from "effect/Result"
import * as Scope from "effect/Scope"
import { invalidConfig } from "#core/model"
import { type Executor, executorOf } from "#core/routing"
import { RedisClient } from "#core/RedisClient"
import { RedisError } from "#core/RedisError"
import { probe } from "./probe.ts"
import type { Candidate, Settings } from "./settings.ts"
import type { MemberStatus } from "./types.ts"

/** What a member needs of the one who chooses among them. */
export interface Overseer {
  readonly settings: Settings
  /** Takes in a new client, or says why it cannot be a member. */
  enlist(name: string, executor: Executor): string | undefined
  emit(event: RedisClient.Event): void
  review(): void
}

export interface Built {
  readonly client: RedisClient.Service
  readonly executor: Executor
}

/** In the context of a client, the scope of the member that made it. */
const MadeIn = Context.Service<Scope.Scope>("redwheel/cluster/Failover/MadeIn")

const reasonOf = (cause: Cause.Cause<unknown>): RedisError.Reason => {
  const error = Cause.squash(cause)
  if (error instanceof RedisError) return error.reason
  if (error instanceof Config.ConfigError) return { _tag: "InvalidConfig", message: error.message }
  return { _tag: "ConnectFailed", message: `its Layer failed: ${String(error)}` }
}

/** One database: its client, for as long as it has one, and what the checks say of it. */
export class Member {
  readonly name: string
  readonly weight: number
  state: MemberStatus["state"] = "starting"
  problem: RedisError.Reason | undefined = undefined
  /** The latest client. One that has given up stays until the next is built. */
  built: Built | undefined = undefined
  private readonly layer: Layer.Layer<RedisClient, unknown>
  private readonly overseer: Overseer
  private scope: Scope.Closeable | undefined = undefined
  private failures = 0
  private passingSince = 0

  constructor({ name, weight, layer }: Candidate<never>, overseer: Overseer) {
    this.name = name
    this.weight = weight
    this.layer = layer
    this.overseer = overseer
  }

  get answers(): boolean {
    return this.state === "up" || this.state === "recovering"
  }

  /** Builds and checks it until interrupted. Its clients live in the scope. */
  watch(scope: Scope.Scope): Effect.Effect<never> {
    const { interval, timeout } = this.overseer.settings
    const round = Effect.gen({ self: this }, function* () {
      if (this.built === undefined || this.built.executor.ended !== undefined) {
        const made = yield* Effect.exit(this.build(scope))
        if (Exit.isFailure(made)) return this.fall(reasonOf(made.cause))
      }
      const checked = yield* Effect.result(probe(this.built!.executor, timeout))
      if (Result.isFailure(checked)) this.noteFailure(checked.failure.reason)
      else this.notePass(Number(yield* Clock.monotonicTimeNanos) / 1e6)
    })
    return Effect.forever(Effect.andThen(round, Effect.sleep(interval)))
  }

  private build(parent: Scope.Scope): Effect.Effect<void, unknown> {
    return Effect.gen({ self: this }, function* () {
      if (this.scope !== undefined) yield* Effect.uninterruptible(Scope.close(this.scope, Exit.void))
      const scope = (this.scope = yield* Scope.fork(parent))
      const building = Layer.buildWithMemoMap(this.layer, Layer.makeMemoMapUnsafe(), scope)
      const client = Context.getOrUndefined(yield* Effect.provideService(building, MadeIn, scope), RedisClient)
      const executor = client && executorOf(client)
      if (!client || !executor) return yield* invalidConfig("its Layer provides no client of this library")
      // A member's commands move, and so would those of anyone else who had its client.
      if (Context.getOrUndefined(executor.runtime.context, MadeIn) !== scope || client.run !== executor.run)
        return yield* invalidConfig("its Layer must make a client of its own, of one database, and not wrap it")
      const objection = this.overseer.enlist(this.name, executor)
      if (objection !== undefined) return yield* invalidConfig(objection)
      // It is the member that has given up, not the whole.
      executor.runtime.listeners.add((event) =>
        event._tag === "GaveUp" ? this.fall(event.reason) : this.overseer.emit(event)
      )
      this.built = { client, executor }
      this.overseer.review()
    })
  }

  private notePass(now: number): void {
    const { state, overseer } = this
    if (state === "down" || this.failures > 0) this.passingSince = now
    this.failures = 0
    this.problem = undefined
    const inGrace = state === "down" || state === "recovering"
    this.state = inGrace && now - this.passingSince < overseer.settings.gracePeriod ? "recovering" : "up"
    if (state === "down") overseer.emit({ _tag: "MemberUp", member: this.name })
    overseer.review()
  }

  private noteFailure(reason: RedisError.Reason): void {
    this.problem = reason
    if (++this.failures >= this.overseer.settings.failures || this.state === "starting") this.fall(reason)
  }

  private fall(reason: RedisError.Reason): void {
    const { state } = this
    this.state = "down"
    this.problem = reason
    if (state !== "down") this.overseer.emit({ _tag: "MemberDown", member: this.name, reason })
    this.overseer.review()
  }
}
