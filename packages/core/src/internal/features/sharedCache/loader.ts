import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { sha1, uniqueId } from "../../ground/builtins.ts"
import { ClientKey, type RedisClient } from "../../model/client.ts"
import * as D from "../../model/command/decoders.ts"
import type { RedisError } from "../../model/errors.ts"
import { override } from "../../model/policy/override.ts"
import { now } from "../lock/lease.ts"
import { resending } from "../lock/settings.ts"
import { listen, type Nap, wake } from "../lock/waking.ts"
import type { Entry } from "./entry.ts"
import * as Script from "./script.ts"
import type { Settings } from "./settings.ts"

/** What is published when a claim ends. */
const claimEnded = "ended"
const renewalsPerLease = 3
/** The least time between two refreshes of one key that came to nothing. */
const refreshPause = 1000
const warningGap = 10_000

/** A value, for the callers who came no later than `asOf`. A later one may know of an invalidation that it predates. */
export interface Fetched<Value> {
  readonly value: Value
  readonly asOf: number
}

type Fetching<A, E> = Effect.Effect<A, E | Cause.TimeoutError | RedisError, RedisClient>

const announce = (channel: string, { awaited }: Script.Result): Effect.Effect<void, never, RedisClient> =>
  wake(channel, awaited ? [claimEnded] : [])

const slotIsMoving = "TRYAGAIN"

/** Fails with TRYAGAIN, rather than waits it out. */
const unlessMoving = <A>(step: Effect.Effect<A, RedisError, RedisClient>): Effect.Effect<A, RedisError, RedisClient> =>
  ClientKey.use(({ policy }) =>
    Effect.flatMap(policy, ({ retry }) =>
      override(step, { retry: { on: { codes: retry.on.codes.filter((code) => code !== slotIsMoving) } } })
    )
  )

/**
 * While a slot moves, a script for two keys is refused until the move ends, though the old value can still be read. The
 * keys then go one by one, the claim first, so that no load that is under way stores after the value has gone.
 */
export const invalidate = <Params, Value>({
  keys,
  channel
}: Entry<Params, Value>): Effect.Effect<void, RedisError, RedisClient> =>
  unlessMoving(Script.step("invalidate", keys)).pipe(
    Effect.catchIf(
      ({ reason }) => reason._tag === "Server" && reason.code === slotIsMoving,
      () => Effect.tap(Script.drop(keys[1]), () => Script.drop(keys[0]))
    ),
    resending,
    Effect.flatMap((result) => announce(channel, result))
  )

/** Gets values from Redis or from their source, taking turns with other processes. */
export class Loader<Params, Value, E> {
  /** Counts the callers, which puts them in order with what is asked of the server. */
  callers = 0

  private readonly lookup: (params: Params) => Effect.Effect<Value, E>
  private readonly settings: Settings
  private readonly scope: Scope.Scope
  private readonly hurried: <A, X, R>(effect: Effect.Effect<A, X, R>) => Effect.Effect<A, X | RedisError, R>
  private readonly refreshing = new Set<string>()
  private warnedAt = -Infinity

  constructor(lookup: (params: Params) => Effect.Effect<Value, E>, settings: Settings, scope: Scope.Scope) {
    this.lookup = lookup
    this.settings = settings
    this.scope = scope
    // A failover that drops a claim or a value costs only a load, while a missing replica must not stop all caching.
    const hurried = override({ timeout: { total: settings.redisTimeout }, confirm: { replicas: 0, fsync: false } })
    this.hurried = (steps) => hurried(resending(steps))
  }

  fetch(entry: Entry<Params, Value>): Fetching<Fetched<Value>, E> {
    return Effect.gen({ self: this }, function* () {
      const asOf = this.callers
      const stored = yield* this.ask(entry.read())
      if (stored === undefined) return yield* this.withoutRedis(entry)
      if (Option.isNone(stored.value)) return yield* this.fill(entry)
      if (stored.stale) yield* this.refresh(entry)
      return { value: stored.value.value, asOf }
    })
  }

  /** Gives nothing if Redis does not answer in time, or refuses. */
  private ask<A>(command: Effect.Effect<A, RedisError, RedisClient>): Effect.Effect<A | undefined, never, RedisClient> {
    return Effect.catch(this.hurried(command), (error) =>
      Effect.flatMap(now, (time) => {
        if (time - this.warnedAt < warningGap) return Effect.undefined
        this.warnedAt = time
        return Effect.as(Effect.logWarning(`A shared cache does without Redis: ${error.message}`), undefined)
      })
    )
  }

  private inBackground(effect: Effect.Effect<unknown, never, RedisClient>): Effect.Effect<unknown, never, RedisClient> {
    return Effect.forkIn(effect, this.scope, { startImmediately: true })
  }

  private fromSource({ params }: Entry<Params, Value>): Fetching<Value, E> {
    return Effect.timeout(this.lookup(params), this.settings.lookupTimeout)
  }

  private withoutRedis(entry: Entry<Params, Value>): Fetching<Fetched<Value>, E> {
    return Effect.map(this.fromSource(entry), (value) => ({ value, asOf: Infinity }))
  }

  private fill(entry: Entry<Params, Value>): Fetching<Fetched<Value>, E> {
    return Effect.scopedWith((waiting) =>
      Effect.gen({ self: this }, function* () {
        const id = uniqueId()
        // Long enough for a loader that dies at its last moment. Without a limit, a source that hangs would keep a
        // process waiting through the turn of every other.
        const giveUpAt = (yield* now) + this.settings.lookupTimeout + this.settings.lease
        let unfit = ""
        let nap: Nap | undefined
        while (true) {
          const asOf = this.callers
          const answer = yield* this.claim(entry, id, 0, unfit)
          if (answer === undefined) return yield* this.withoutRedis(entry)
          const { verdict, detail } = answer
          if (verdict === "granted") return yield* this.load(entry, id, detail)
          if (verdict === "found") {
            const value = entry.decode(detail)
            if (Option.isSome(value)) return { value: value.value, asOf }
            unfit = sha1(detail)
          } else {
            const left = giveUpAt - (yield* now)
            if (left <= 0) return yield* new Cause.TimeoutError("other processes did not load the value in time")
            nap ??= yield* Scope.provide(listen(entry.channel, claimEnded), waiting)
            yield* nap(Math.min(D.integer(detail), left))
          }
        }
      })
    )
  }

  private refresh(entry: Entry<Params, Value>): Effect.Effect<unknown, never, RedisClient> {
    if (this.refreshing.has(entry.key)) return Effect.void
    this.refreshing.add(entry.key)
    const id = uniqueId()
    const pause = Effect.sleep(refreshPause)
    return this.claim(entry, id, this.settings.staleWhileRevalidate, "").pipe(
      Effect.flatMap((answer): Fetching<unknown, E> =>
        answer?.verdict === "granted" ? this.load(entry, id, answer.detail) : pause
      ),
      Effect.catchCause((cause) => Effect.andThen(Effect.logWarning("A stale value was not refreshed", cause), pause)),
      Effect.map(() => this.refreshing.delete(entry.key)),
      (refreshing) => this.inBackground(refreshing)
    )
  }

  /** A claim that was not answered may have been granted. */
  private claim(
    entry: Entry<Params, Value>,
    id: string,
    freshAbove: number,
    unfit: string
  ): Effect.Effect<Script.Answer | undefined, never, RedisClient> {
    return this.ask(Script.claim(entry.keys, id, this.settings.lease, freshAbove, unfit)).pipe(
      Effect.tap((answer) => (answer === undefined ? this.inBackground(this.abandon(entry, id)) : Effect.void)),
      Effect.onInterrupt(() => this.abandon(entry, id))
    )
  }

  private load(entry: Entry<Params, Value>, id: string, since: Uint8Array): Fetching<Fetched<Value>, E> {
    const { lease } = this.settings
    const renewal = Effect.ignore(this.hurried(Script.step("renew", entry.keys, id, lease)))
    const renewals = Effect.forever(Effect.delay(renewal, lease / renewalsPerLease))
    return Effect.gen({ self: this }, function* () {
      const beforeLookup = this.callers
      const value = yield* Effect.raceFirst(this.fromSource(entry), renewals)
      const encoded = yield* entry.encode(value)
      const beforeStore = this.callers
      const result = yield* this.endClaim(entry, Script.step("store", entry.keys, id, since, ...encoded))
      if (result !== undefined) return { value, asOf: result.done ? beforeStore : beforeLookup }
      // A full server refuses the value, and the others should not wait for it.
      yield* this.inBackground(this.abandon(entry, id))
      return { value, asOf: Infinity }
    }).pipe(Effect.onError(() => this.abandon(entry, id)))
  }

  private abandon(entry: Entry<Params, Value>, id: string): Effect.Effect<unknown, never, RedisClient> {
    return this.endClaim(entry, Script.step("abandon", entry.keys, id))
  }

  private endClaim(
    { channel }: Entry<Params, Value>,
    step: Effect.Effect<Script.Result, RedisError, RedisClient>
  ): Effect.Effect<Script.Result | undefined, never, RedisClient> {
    return this.ask(Effect.tap(step, (result) => announce(channel, result)))
  }
}
